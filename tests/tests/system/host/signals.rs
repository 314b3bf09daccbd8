//! Signals that no one sends in order to end a call.

use Signal::*;

use super::*;

#[test]
fn stray_signals_neither_kill_nor_stop_a_call() {
    for caller in CALLERS {
        let (mut bench, invite) = Bench::calling(caller, folder(), "");
        let mut dialog = bench.answer(&invite, true);
        for stray in [SIGHUP, SIGXFSZ, SIGPIPE, SIGTTOU, SIGTTIN, SIGUSR1, SIGUSR2, SIGALRM] {
            signal(&bench.process, stray);
        }
        bench.fetch_msd(&mut dialog);
        bench.terminate();
        assert_eq!(bench.process.wait(), Some(0));
        assert!(caller == Caller::ReferenceUe || bench.process.stderr().contains("SIGHUP"));
    }
}

#[test]
fn files_that_reach_their_size_limit_do_not_end_a_call() {
    if !has_tools("a limit on the size of files", &["prlimit"]) {
        return;
    }
    let rest = "--pcap call.pcap --set audio.speaker=heard.wav >events";
    let (mut bench, invite) = Bench::calling(Caller::Call, folder(), rest);
    set_limit(&bench.process, "--fsize=100");
    let mut dialog = bench.answer(&invite, true);
    (0..5).for_each(|_| _ = bench.rtp.recv(&mut [0]).unwrap());
    bench.fetch_msd(&mut dialog);
    bench.terminate();
    assert_eq!(bench.process.wait(), Some(0));
}
