//! Challenges that Osmocom's authentication centre makes as the test runs.

use std::collections::HashMap;
use std::process::Command;

use ecall_aka::{Algorithm, Challenge, Keys, Outcome, SoftSim};

use crate::{bytes, skip};

const K: &str = "8baf473f2f8fd09487cccbd7097c6862";
const OPC: &str = "8e27b6af0e692e750f32667a3b14605d";

type Fields = HashMap<String, String>;

fn algorithms() -> Vec<(&'static str, Algorithm)> {
    if Command::new("osmo-auc-gen").arg("-h").output().is_err() {
        skip("fresh AKA challenges, because osmo-auc-gen is not installed");
        return Vec::new();
    }
    let milenage = Algorithm::milenage(&bytes(K), &bytes(OPC));
    vec![("MILENAGE", milenage), ("XOR", Algorithm::xor(&bytes(K)))]
}

/// The `name: value` lines that it prints. Without `-r` it draws RAND itself.
fn generate(algorithm: &str, arguments: &[&str]) -> Fields {
    let mut command = Command::new("osmo-auc-gen");
    let output = command.args(["-3", "-a", algorithm, "-k", K, "-o", OPC]).args(arguments).output();
    let output = output.unwrap();
    assert!(output.status.success(), "{output:?}");
    let text = String::from_utf8(output.stdout).unwrap();
    let lines = text.lines().filter_map(|line| line.split_once(':'));
    lines.map(|(name, value)| (name.to_owned(), value.trim().to_owned())).collect()
}

fn challenge(fields: &Fields) -> Challenge {
    Challenge { rand: bytes(&fields["RAND"]), autn: bytes(&fields["AUTN"]) }
}

fn assert_answers(sim: &mut SoftSim, fields: &Fields) {
    let [res, ck, ik] = ["RES", "CK", "IK"].map(|name| hex::decode(&fields[name]).unwrap());
    let expected = Outcome::Accepted(Keys::new(&res, &ck, &ik).unwrap());
    assert_eq!(sim.authenticate(&challenge(fields)), expected, "{fields:?}");
}

#[test]
fn fresh_challenges_are_answered() {
    for (name, algorithm) in algorithms() {
        let mut sim = SoftSim::new(algorithm);
        for round in 2..10 {
            assert_answers(&mut sim, &generate(name, &["-s", &(round * 32).to_string()]));
        }
    }
}

#[test]
fn a_zero_byte_in_res_is_kept() {
    for (name, algorithm) in algorithms() {
        let mut rands = (0..=u8::MAX).map(|byte| [byte; 16]);
        let rand = rands.find(|&rand| algorithm.vector(rand, 0, [0; 2]).1.res().contains(&0));
        let fields = generate(name, &["-s", "64", "-r", &hex::encode(rand.unwrap())]);
        assert!(hex::decode(&fields["RES"]).unwrap().contains(&0));
        assert_answers(&mut SoftSim::new(algorithm), &fields);
    }
}

#[test]
fn our_auts_resynchronises_it() {
    for (name, algorithm) in algorithms() {
        let mut sim = SoftSim::new(algorithm).with_sqn(96_000);
        let stale = generate(name, &["-s", "6400", "-f", "ffff"]);
        let outcome = sim.authenticate(&challenge(&stale));
        let Outcome::OutOfSync(auts) = outcome else { panic!("{outcome:?} for {stale:?}") };
        let next = generate(name, &["-r", &stale["RAND"], "-A", &hex::encode(auts)]);
        assert_eq!(next["SQN.MS"], if name == "XOR" { &stale["SQN"] } else { "96000" });
        assert_answers(&mut sim, &next);
    }
}
