//! Transfers over a line that inverts, slips, drops, echoes or hisses.

use ecall_inband::{Frame, Ivs, IvsEvent, Psap, PsapEvent, Tables, Timer, Timers};

use crate::line::{Line, Random, cut};

#[test]
fn each_direction_may_be_inverted_and_faint() {
    for (up, down) in [(-1, 1), (1, -1), (-30, -30)] {
        let divide = |by: i16| move |frame: &mut Frame| *frame = frame.map(|sample| sample / by);
        let mut line = Line::new(411);
        line.ivs.push();
        line.run_with(450, divide(up), divide(down));
        line.assert_delivered();
    }
}

#[test]
fn slips_are_followed_without_a_restart() {
    for slip in [-230, -160, -3, -1, 1, 4, 160, 230] {
        let mut line = Line::started();
        line.run(28);
        for samples in [&mut line.up, &mut line.down] {
            samples.resize(samples.len().strict_add_signed(slip), 0);
        }
        line.run(450);
        line.assert_delivered();
        assert_eq!(line.syncs().len(), 1, "slip {slip}");
    }
}

#[test]
fn a_gap_of_60_ms_anywhere_needs_no_restart() {
    for at in 0..90 {
        let mut line = Line::started();
        line.run(at);
        line.run_with(3, cut, cut);
        line.run(370 - at);
        line.assert_delivered();
        assert_eq!(line.syncs().len(), 1, "gap at frame {at}");
    }
}

#[test]
fn later_versions_overcome_noise_that_defeats_the_first() {
    let (mut line, mut random) = (Line::started(), Random(1));
    line.run(20);
    let hiss = |frame: &mut Frame| *frame = frame.map(|x| x / 2 + random.noise(9000));
    line.run_with(750, hiss, |_| {});
    line.assert_delivered();
    assert!(line.psap_log[0].0 - line.ivs_log[0].0 > 100);
}

#[test]
fn an_end_that_hears_only_its_own_echo_does_nothing() {
    let (tables, mut ivs, mut psap) = (Tables::lab(), Ivs::new(Timers::default()), Psap::new());
    ivs.push();
    psap.pull();
    let (mut up, mut down, mut events) = ([0; 160], [0; 160], (Vec::new(), Vec::new()));
    for _ in 0..1050 {
        events.0.extend(ivs.process(Some(&tables), &up.map(|x| x / 4), &mut up));
        events.1.extend(psap.process(&tables, &down.map(|x| x / 4), &mut down));
        assert!(!ivs.hears_modem());
    }
    assert_eq!(events, (vec![IvsEvent::TimedOut(Timer::T5)], vec![PsapEvent::Failed]));
}
