//! The test sets of TS 35.208, and vectors of the test algorithm.

use ecall_aka::{Algorithm, Challenge, Keys, Outcome, SoftSim};
use serde_json::Value;

use crate::{bytes, skip};

fn each(algorithm: &str, check: impl Fn(&Value)) {
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/../../../shared/data/aka.json");
    let Ok(text) = std::fs::read_to_string(path) else {
        return skip("AKA vectors, because ../shared/data/aka.json is absent");
    };
    let file: Value = serde_json::from_str(&text).unwrap();
    let vectors = file[algorithm].as_array().unwrap();
    assert!(vectors.len() >= 3);
    vectors.iter().for_each(check);
}

fn field<const N: usize>(value: &Value) -> [u8; N] {
    bytes(value.as_str().unwrap())
}

fn sqn(value: &Value) -> u64 {
    u64::from_str_radix(value.as_str().unwrap(), 16).unwrap()
}

/// Checks both sides of the exchange, and the network's side of the resynchronisation.
fn check(algorithm: &Algorithm, vector: &Value) -> Challenge {
    let challenge = Challenge { rand: field(&vector["rand"]), autn: field(&vector["autn"]) };
    let res = hex::decode(vector["res"].as_str().unwrap()).unwrap();
    let keys = Keys::new(&res, &field::<16>(&vector["ck"]), &field::<16>(&vector["ik"])).unwrap();
    let made = algorithm.vector(challenge.rand, sqn(&vector["sqn"]), field(&vector["amf"]));
    assert_eq!(made, (challenge, keys.clone()), "{vector}");

    let auts = field(&vector["resync"]["auts"]);
    let expected =
        if vector["amf"] == "ffff" { Outcome::OutOfSync(auts) } else { Outcome::Accepted(keys) };
    assert_eq!(SoftSim::new(algorithm.clone()).authenticate(&challenge), expected, "{vector}");
    let card_sqn = sqn(&vector["resync"]["sqn_ms"]);
    assert_eq!(algorithm.resynchronise(challenge.rand, &auts), Some(card_sqn), "{vector}");
    challenge
}

#[test]
fn every_milenage_vector_holds() {
    each("milenage", |vector| {
        let algorithm = Algorithm::milenage(&field(&vector["k"]), &field(&vector["opc"]));
        let from_op = Algorithm::milenage_with_op(&field(&vector["k"]), &field(&vector["op"]));
        assert_eq!(algorithm, from_op, "{vector}");
        let challenge = check(&algorithm, vector);
        let mut sim = SoftSim::new(algorithm).with_sqn(sqn(&vector["resync"]["sqn_ms"]));
        let auts = field(&vector["resync"]["auts"]);
        assert_eq!(sim.authenticate(&challenge), Outcome::OutOfSync(auts), "{vector}");
    });
}

#[test]
fn every_xor_vector_holds() {
    each("xor", |vector| {
        let algorithm = Algorithm::xor(&field(&vector["k"]));
        let rand = check(&algorithm, vector).rand;
        let (forced, _) = algorithm.vector(rand, sqn(&vector["resync"]["sqn_ms"]), [0xFF; 2]);
        let expected = Outcome::OutOfSync(field(&vector["resync"]["auts"]));
        assert_eq!(SoftSim::new(algorithm).authenticate(&forced), expected, "{vector}");
    });
}
