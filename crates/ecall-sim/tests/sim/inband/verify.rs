//! `verify`, on recordings of our own transmitter that are changed on purpose.

use ecall_inband::{BitOrder, Direction, Tables};

use super::{Desk, assert_has};

#[test]
fn raw_pcm_that_stops_after_an_ack_is_identical_as_far_as_it_goes() {
    let desk = Desk::new();
    desk.write("msd.bin", [3, 0xff]);
    desk.inband("encode 03ff a.wav --robust", 0);
    let sent = desk.samples("a.wav");
    let recording = [&[0; 333], &sent[..24_000], &[0; 9000], &sent[..3000]].concat();
    desk.write("a.pcm", recording.iter().flat_map(|s| s.to_le_bytes()).collect::<Vec<_>>());
    let report = desk.inband("verify a.pcm msd.bin", 0).stdout;
    assert_has(&report, "sample 333, robust mode");
    assert_has(&report, "1 of the 8");

    assert_has(&desk.inband("verify a.wav 03ff", 0).stdout, "8 of the 8");
    desk.write_samples("short.wav", &sent[..5000]);
    assert_has(&desk.inband("verify short.wav 03ff", 1).stderr, "before rv0 ends");
}

#[test]
fn the_first_difference_in_each_kind_of_field_is_placed() {
    let desk = Desk::new();
    desk.inband("encode 03 a.wav", 0);
    let mut samples = desk.samples("a.wav");
    samples[4] += 1;
    samples[2080 + 10560 + 160 + 35] += 1;
    desk.write_samples("a.wav", &[&[0; 160], &samples[..]].concat());
    let report = desk.inband("verify a.wav 03", 1).stdout;
    assert_has(&report, "First difference: sample 164, frame 1, the sync tone: recorded 10001");
    assert_has(&report, "Then: sample 12995, frame 81, data symbol 2 of rv1");
}

#[test]
fn other_conventions_are_recognised() {
    let desk = Desk::new();
    let theirs = Tables::lab().with_conventions(BitOrder::LsbFirst, Direction::Scatter);
    desk.write("theirs", theirs.to_string());
    assert_has(&desk.inband("encode 03 a.wav --tables theirs", 0).stderr, "lab tables");
    let report = desk.inband("verify a.wav 03", 1).stdout;
    assert_has(&report, "`bit-order lsb-first` and `interleaver-direction scatter`");
    desk.inband("verify a.wav 03 --tables theirs", 0);
}
