//! Odd and broken contents of the card's files.

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use crate::uicc::contents::{self, Layout};

#[test]
fn a_dialling_number_is_given_whole_or_not_at_all() {
    for (record, number) in [
        ("41FF038121F3FFFFFFFFFFFFFFFFFFFF", Some("123")),
        ("0391A1B2FFFFFFFFFFFFFFFFFFFF", Some("+1*2#")),
        ("038121C3FFFFFFFFFFFFFFFFFFFF", None),
        ("0B8111111111111111111111FF01", None),
        ("FFFFFFFFFFFFFFFFFFFFFFFFFFFF", None),
        ("038121F3", None),
    ] {
        assert_eq!(contents::number(&hex::decode(record).unwrap()).as_deref(), number, "{record}");
    }
}

#[test]
fn the_older_form_of_a_file_description_is_understood() {
    let layout = |digits| Layout::parse(&hex::decode(digits).unwrap());
    assert_eq!(layout("000000046FAD040004FF4401020000"), Some(Layout::Transparent { size: 4 }));
    let records = Layout::Records { length: 28, count: 2 };
    assert_eq!(layout("000000386F49040014FF440102011C"), Some(records));
    assert_eq!(layout("000000386F49040014FF4401020100"), None);
}

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(112), failure_persistence: None, ..Config::default() })]

    #[test]
    fn no_content_panics_or_yields_unsafe_text(
        tag in prop::sample::select(vec![0x00_u8, 0x61, 0x62, 0x80]),
        body in prop::collection::vec(prop_oneof![any::<u8>(), 0..12_u8, 0x80..0x83_u8], 0..20),
    ) {
        let file = [&[tag, body.len() as u8], &body[..]].concat();
        for bytes in [&file, &body] {
            Layout::parse(bytes);
            prop_assert!(contents::applications(bytes).iter().all(|aid| aid.len() <= 16));
            prop_assert!(contents::number(bytes).is_none_or(|number| number.len() <= 21));
            prop_assert!(contents::identity(bytes).is_none_or(|it| !it.contains(['\r', '\n', '"'])));
        }
    }
}
