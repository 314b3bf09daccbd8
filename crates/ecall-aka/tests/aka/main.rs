//! The algorithms and the soft SIM, against published vectors and osmo-auc-gen.

#![cfg(test)]

mod esp_keys;
mod osmo_auc_gen;
mod refusals;
mod round_trip;
mod vectors;

/// Notes that a test cannot run, which is a failure in CI.
fn skip(reason: &str) {
    assert!(!std::env::var("CI").is_ok_and(|ci| ci == "true"), "{reason}");
    eprintln!("SKIPPED: {reason}");
}

fn bytes<const N: usize>(text: &str) -> [u8; N] {
    hex::decode(text).unwrap().try_into().unwrap()
}
