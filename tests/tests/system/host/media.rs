//! A call whose voice does not start.

use super::*;

/// It takes the real 20 s of silence.
#[test]
fn an_answered_call_with_no_rtp_and_no_dialog_is_probed_and_dialled_again() {
    let (mut bench, first) = Bench::calling(Caller::Daemon, folder(), "");
    bench.answer(&first, false);
    let probe = bench.pcscf.request(&Method::Options);
    bench.pcscf.respond(&probe.response(481));
    let second = bench.pcscf.request(&Method::Invite);
    assert_ne!(second.headers.get("Call-ID"), first.headers.get("Call-ID"));
    assert!(msd_in(&second).is_some());
}

/// The A-law codes of the two levels next to zero.
const QUIET: [u8; 2] = [0xD5, 0x55];

fn wait_for_sound(bench: &Bench) {
    wait_until("the RTP is not silent", || {
        let mut packet = [0; 172];
        bench.rtp.recv(&mut packet).unwrap();
        packet[12..].iter().any(|code| !QUIET.contains(code))
    });
}

#[test]
fn with_no_descriptor_to_spare_the_msd_still_goes_in_band() {
    if !has_tools("a shortage of descriptors", &["prlimit"]) {
        return;
    }
    let (mut bench, invite) = Bench::calling(Caller::Daemon, folder(), "");
    set_limit(&bench.process, "--nofile=3:");
    bench.answer(&invite, false);
    // There is no microphone, so any sound is the modem's.
    wait_for_sound(&bench);
}

#[test]
fn a_microphone_that_found_no_descriptor_opens_when_they_are_back() {
    if !has_tools("a shortage of descriptors", &["prlimit"]) {
        return;
    }
    let folder = folder();
    fs::write(folder.path().join("voice"), vec![0x20; 1 << 20]).unwrap();
    let rest = "--set audio.microphone=pipe:voice";
    let (mut bench, invite) = Bench::calling(Caller::Daemon, folder, rest);
    set_limit(&bench.process, "--nofile=3:");
    bench.answer(&invite, true);
    wait_until("the microphone fails", || bench.process.stderr().contains("Too many open files"));
    set_limit(&bench.process, "--nofile=256:");
    wait_for_sound(&bench);
}
