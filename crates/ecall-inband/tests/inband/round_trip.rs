//! Tables and MSDs come through unchanged, over seeded random input.

use ecall_inband::{BitOrder, Direction, MSD_BYTES, PsapEvent, Tables};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::RngSeed;

use crate::line::Line;

fn conventions() -> impl Strategy<Value = (BitOrder, Direction)> {
    let orders = select(&[BitOrder::MsbFirst, BitOrder::LsbFirst][..]);
    (orders, select(&[Direction::Gather, Direction::Scatter][..]))
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 16,
        rng_seed: RngSeed::Fixed(26267),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn a_tables_file_is_read_as_it_was_written(
        scrambler in vec(0..=1_u16, 1148),
        interleaver in Just((0..1148).collect::<Vec<u16>>()).prop_shuffle(),
        versions in vec(0..3456_u16, 8 * 1380),
        (order, direction) in conventions(),
    ) {
        let tables = Tables::from_arrays(&scrambler, &interleaver, &versions).unwrap();
        let tables = tables.with_conventions(order, direction);
        prop_assert_eq!(Tables::parse(&tables.to_string()), Ok(tables));
    }

    #[test]
    fn any_msd_arrives_padded_whoever_begins(
        mut msd in vec(any::<u8>(), 0..=MSD_BYTES),
        (order, direction) in conventions(),
        delay in 0..2000_usize,
        pushes: bool,
    ) {
        let (mut line, tables) = (Line::new(delay), Tables::lab().with_conventions(order, direction));
        (line.ivs_tables, line.psap_tables) = (Some(tables.clone()), tables);
        line.ivs.load(&msd);
        if pushes { line.ivs.push() } else { line.psap.pull() }
        line.run(500);
        msd.resize(MSD_BYTES, 0);
        let end = [PsapEvent::Msd(msd.try_into().unwrap()), PsapEvent::Finished];
        prop_assert!(line.psap_events().ends_with(&end), "{:?}", line.psap_log);
    }
}
