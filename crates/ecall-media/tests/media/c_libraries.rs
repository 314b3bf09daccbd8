//! The tests that use AMR and AMR-WB, once more with the C libraries in place of the built-in codecs.

use std::process::Command;

use crate::codec_sets::{VARIABLE, load};
use crate::lab::skip;

/// Those that code no AMR, or spend their time in tshark.
const LEFT_OUT: [&str; 5] =
    ["c_libraries::", "dissection::", "evs_", "resampling::", "wav_files::"];

#[test]
fn the_tests_pass_with_the_c_libraries_too() {
    if let Err(why) = load() {
        assert!(!why.contains("refused"), "{why}");
        return skip("the tests with the C codecs", &why);
    }
    let mut tests = Command::new(std::env::current_exe().unwrap());
    tests.env(VARIABLE, "1").args(LEFT_OUT.iter().flat_map(|name| ["--skip", name]));
    let output = tests.output().unwrap();
    let report = String::from_utf8_lossy(&output.stdout);
    assert!(output.status.success() && report.contains("test amr_payloads::"), "{report}");
}
