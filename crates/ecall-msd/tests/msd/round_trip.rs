//! Properties over seeded random input.

use ecall_msd::{AdditionalData, Delta, Direction, EuroNcap, MAX_LEN, Msd, Position, Version};
use proptest::collection::vec;
use proptest::option;
use proptest::prelude::*;
use proptest::sample::{select, subsequence};
use proptest::test_runner::RngSeed;

use crate::V3;

prop_compose! {
    fn delta()(north in -512..=511_i16, east in -512..=511_i16) -> Delta {
        Delta::new(north, east).unwrap()
    }
}

prop_compose! {
    fn additional_data()(arcs in any::<(u8, u128)>(), data in vec(any::<u8>(), 0..70))
    -> AdditionalData {
        AdditionalData { oid: format!("{}.{}", arcs.0, arcs.1).parse().unwrap(), data }
    }
}

prop_compose! {
    fn msd()(
        version in select(&[Version::V2, Version::V3][..]),
        vin in "[0-9A-HJ-NPR-Z]{17}",
        category in select(&["M1", "N3", "L1e", "L7e"][..]),
        energies in subsequence(
            &["gasoline", "diesel", "cng", "lpg", "electric", "hydrogen", "other"][..], 0..=7),
        control in any::<(u8, bool, bool, bool, u32, Option<u8>)>(),
        place in (-95.0..95.0, -180.0..=180.0, -720.0..720.0),
        recent in (option::of(delta()), option::of(delta())),
        additional_data in option::of(additional_data()),
    ) -> Msd {
        let propulsion = energies.iter().map(|name| name.parse().unwrap()).collect();
        let mut msd = Msd::new(vin.parse().unwrap(), category.parse().unwrap(), propulsion);
        msd.version = version;
        (
            msd.message_identifier, msd.automatic_activation, msd.test_call,
            msd.position_can_be_trusted, msd.timestamp, msd.occupants,
        ) = control;
        msd.set_track(
            Position::from_degrees(place.0, place.1).unwrap_or(Position::UNKNOWN), None, None);
        msd.direction = Direction::from_degrees(place.2);
        msd.recent_location_n1 = recent.0.or(msd.recent_location_n1);
        msd.recent_location_n2 = recent.1.or(msd.recent_location_n2);
        msd.additional_data = additional_data;
        msd
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(15722),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn an_msd_survives_the_wire_and_json(msd in msd()) {
        let bytes = msd.encode().unwrap();
        prop_assert!(bytes.len() <= MAX_LEN);
        prop_assert_eq!(&Msd::decode(&bytes).unwrap(), &msd);
        let json = serde_json::to_string(&msd).unwrap();
        prop_assert_eq!(serde_json::from_str::<Msd>(&json).unwrap(), msd);
    }

    #[test]
    fn a_euro_ncap_block_survives_the_wire(
        impact in select(
            &["unknown", "none", "front", "rear", "driver-side", "non-driver-side", "other"][..]),
        rollover: Option<bool>,
        (limit, x, y) in (100..=255_u8, -255..=255_i16, -255..=255_i16),
    ) {
        let mut crash = EuroNcap::new(impact.parse().unwrap(), limit, x, y);
        crash.rollover = rollover;
        let mut msd = crate::example();
        msd.additional_data = Some(crash.try_into().unwrap());
        let block = Msd::decode(&msd.encode().unwrap()).unwrap().additional_data.unwrap();
        prop_assert_eq!(EuroNcap::try_from(&block), Ok(crash));
    }

    #[test]
    fn any_euro_ncap_block_that_is_read_can_be_written(bits: [u8; 5], edge: bool) {
        let mut data = bits.to_vec();
        // No extensions and no rollover; at the edge, the nine bits of delta-v along Y are all set.
        data[0] &= 0x1D;
        if edge {
            (data[3], data[4]) = (0xFF, 0x80);
        }
        let block = AdditionalData { oid: "8.1".parse().unwrap(), data };
        if let Ok(crash) = EuroNcap::try_from(&block) {
            prop_assert!(AdditionalData::try_from(crash).is_ok(), "{crash:?}");
        }
    }

    #[test]
    fn noise_in_an_extension_block_never_changes_the_fields_before_it(
        noise in vec(any::<u8>(), 0..90),
    ) {
        let mut bytes = hex::decode(V3).unwrap();
        bytes[1] += noise.len() as u8;
        bytes[2] |= 0x80;
        bytes.extend(noise);
        if let Ok(msd) = Msd::decode(&bytes) {
            prop_assert_eq!(msd, crate::example());
        }
    }
}
