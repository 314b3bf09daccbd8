//! The network and the card agree, over seeded random keys and numbers.

use ecall_aka::{Algorithm, Outcome, SoftSim};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

fn algorithm() -> impl Strategy<Value = Algorithm> {
    prop_oneof![
        any::<[[u8; 16]; 2]>().prop_map(|[k, opc]| Algorithm::milenage(&k, &opc)),
        any::<[u8; 16]>().prop_map(|k| Algorithm::xor(&k)),
    ]
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 64,
        rng_seed: RngSeed::Fixed(33102),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn the_card_gets_the_networks_keys(
        algorithm in algorithm(),
        rand: [u8; 16],
        sqn in 1..1_u64 << 48,
        amf in 0..u16::MAX,
    ) {
        let (challenge, keys) = algorithm.vector(rand, sqn, amf.to_be_bytes());
        let mut sim = SoftSim::new(algorithm).with_sqn(sqn - 1);
        prop_assert_eq!(sim.authenticate(&challenge), Outcome::Accepted(keys));
    }

    #[test]
    fn an_auts_gives_the_network_the_cards_sequence_number(
        algorithm in algorithm(),
        rand: [u8; 16],
        sqn in 0..1_u64 << 48,
    ) {
        let (challenge, _) = algorithm.vector(rand, sqn, [0xFF; 2]);
        let outcome = SoftSim::new(algorithm.clone()).with_sqn(sqn).authenticate(&challenge);
        let Outcome::OutOfSync(auts) = outcome else { panic!("{outcome:?}") };
        prop_assert_eq!(algorithm.resynchronise(rand, &auts), Some(sqn));
    }
}
