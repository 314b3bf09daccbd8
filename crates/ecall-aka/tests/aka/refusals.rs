//! What the card and the network refuse.

use ecall_aka::{Algorithm, Outcome, SoftSim};

fn algorithms() -> [Algorithm; 2] {
    [Algorithm::milenage(&[171; 16], &[205; 16]), Algorithm::xor(&[171; 16])]
}

#[test]
fn any_flipped_bit_of_autn_is_a_wrong_mac_and_costs_no_sequence_number() {
    for algorithm in algorithms() {
        let (genuine, keys) = algorithm.vector([7; 16], 32, [0x80, 0]);
        let mut sim = SoftSim::new(algorithm);
        for bit in 0..128 {
            let mut forged = genuine;
            forged.autn[bit / 8] ^= 1 << (bit % 8);
            assert_eq!(sim.authenticate(&forged), Outcome::WrongMac);
        }
        assert_eq!(sim.authenticate(&genuine), Outcome::Accepted(keys));
    }
}

#[test]
fn any_flipped_bit_of_auts_is_refused() {
    for algorithm in algorithms() {
        let (challenge, _) = algorithm.vector([7; 16], 32, [0xFF; 2]);
        let outcome = SoftSim::new(algorithm.clone()).with_sqn(32).authenticate(&challenge);
        let Outcome::OutOfSync(genuine) = outcome else { panic!("{outcome:?}") };
        for bit in 0..112 {
            let mut forged = genuine;
            forged[bit / 8] ^= 1 << (bit % 8);
            assert_eq!(algorithm.resynchronise(challenge.rand, &forged), None);
        }
    }
}

#[test]
fn only_milenage_minds_an_old_sequence_number() {
    let expected = [[false, true, false, false], [true; 4]];
    for (algorithm, expected) in algorithms().into_iter().zip(expected) {
        let mut sim = SoftSim::new(algorithm.clone()).with_sqn(64);
        let accepted = [64, 65, 65, 1].map(|sqn| {
            let (challenge, keys) = algorithm.vector([7; 16], sqn, [0x80, 0]);
            sim.authenticate(&challenge) == Outcome::Accepted(keys)
        });
        assert_eq!(accepted, expected);
    }
}

#[test]
fn debug_shows_no_key() {
    for algorithm in algorithms() {
        let text = format!("{:?}", SoftSim::new(algorithm));
        assert!(!text.contains("171") && !text.contains("205"), "{text}");
    }
}
