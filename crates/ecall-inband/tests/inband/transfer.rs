//! Requests, acknowledgements, restarts and timers.

use std::time::Duration;

use ecall_inband::IvsEvent::{LinkAck, Started, TimedOut};
use ecall_inband::{ApplicationAck, Ivs, IvsEvent, PsapEvent, Timer, Timers};

use crate::line::{Line, Random, VOICE, cut, msd};

const ACCEPTED: IvsEvent = IvsEvent::ApplicationAck { clear_down: false };

#[test]
fn a_pull_needs_one_sync_frame_up_to_a_round_trip_of_a_second() {
    for delay in [0, 1, 2, 79, 158, 159, 1000, 4001] {
        let mut line = Line::new(delay);
        line.psap.pull();
        line.run(500);
        line.assert_delivered();
        assert_eq!(line.syncs(), [(line.ivs_log[0].0, 500)], "delay {delay}");
    }
}

#[test]
fn a_longer_round_trip_does_not_restart_for_ever() {
    let mut line = Line::new(9000);
    line.psap.pull();
    line.run(700);
    line.assert_delivered();
}

#[test]
fn a_push_is_answered_at_any_delay() {
    for delay in (0..4000).step_by(97) {
        let mut line = Line::new(delay);
        line.ivs.push();
        line.run(550);
        line.assert_delivered();
        assert_eq!(line.psap_events()[0], PsapEvent::PushHeard);
    }
}

#[test]
fn a_push_that_crosses_a_pull_makes_one_transfer() {
    for lead in 0..80 {
        let mut line = Line::new(555);
        line.psap.pull();
        line.run(lead);
        line.ivs.push();
        line.run(450);
        line.assert_delivered();
    }
}

#[test]
fn an_msd_loaded_during_a_transfer_waits_for_the_next() {
    let mut line = Line::started();
    line.ivs.load(&[1, 2, 3]);
    line.run(150);
    line.psap.pull();
    line.run(600);
    let mut padded = [0; 140];
    padded[..3].copy_from_slice(&[1, 2, 3]);
    let transfer = |msd| [PsapEvent::Msd(msd), PsapEvent::Finished];
    assert_eq!(line.psap_events(), [transfer(msd(1)), transfer(padded)].concat());
    assert_eq!(line.ivs_events(), [Started, LinkAck, ACCEPTED].repeat(2));
}

#[test]
fn clear_down_is_reported() {
    let mut line = Line::started();
    line.psap.set_application_ack(ApplicationAck::ClearDown);
    line.run(350);
    assert_eq!(line.ivs_events()[2..], [IvsEvent::ApplicationAck { clear_down: true }]);
}

#[test]
fn the_application_ack_is_enough_even_after_the_lock_was_lost() {
    let mut line = Line::started();
    line.run_with(190, |_| {}, cut);
    line.run(150);
    assert_eq!(line.ivs_events(), [Started, ACCEPTED]);
}

#[test]
fn an_unanswered_push_sends_for_t3_and_ends_at_t5() {
    let mut short = Timers::default();
    (short.t3, short.t5) = (Duration::from_millis(800), Duration::from_millis(1210));
    for (timers, sends, end) in [(Timers::default(), 5, 250), (short, 2, 61)] {
        let mut line = Line::new(0);
        line.ivs = Ivs::new(timers);
        line.ivs.push();
        line.run_with(300, cut, |_| {});
        assert_eq!(line.syncs().len(), sends);
        assert_eq!(line.ivs_log, [(end, TimedOut(Timer::T5))]);
        line.psap.pull();
        line.run(70);
        assert_eq!(line.ivs_events()[1..], [Started]);
    }
}

#[test]
fn a_link_ack_alone_silences_the_uplink_and_ends_at_t6() {
    let mut line = Line::started();
    line.psap.set_application_ack(ApplicationAck::None);
    line.run(450);
    let acked = line.ivs_log[1].0;
    assert_eq!(line.ivs_log[1..], [(acked, LinkAck), (acked + 250, TimedOut(Timer::T6))]);
    assert!(line.sent[acked..acked + 250].iter().all(|frame| *frame == [0; 160]));
}

#[test]
fn starts_after_a_link_ack_bring_the_msd_again() {
    let mut line = Line::started();
    line.psap.set_application_ack(ApplicationAck::None);
    line.run(150);
    line.psap.pull();
    line.run(100);
    line.psap.set_application_ack(ApplicationAck::Positive);
    line.run(400);
    assert_eq!(line.ivs_events(), [Started, LinkAck, LinkAck, ACCEPTED]);
}

#[test]
fn endless_starts_end_at_t7_and_leave_the_path_open_for_ten_seconds() {
    let mut line = Line::started();
    for _ in 0..1600 {
        line.psap.pull();
        line.run_with(1, cut, |_| {});
    }
    let start = line.ivs_log[0].0;
    assert_eq!(line.ivs_events(), [Started, TimedOut(Timer::T7), Started]);
    assert_eq!(line.ivs_log[1].0, start + 1000);
    assert!(line.sent[start + 1000..start + 1500].iter().all(|frame| *frame == VOICE));
    assert_eq!(line.psap_events(), [PsapEvent::Failed]);
}

#[test]
fn a_missed_sync_frame_is_sent_again_in_the_fast_mode() {
    let mut line = Line::started();
    line.run_with(25, cut, |_| {});
    line.run(450);
    line.assert_delivered();
    assert!(matches!(line.syncs()[..], [(_, 500), (_, 500)]));
}

#[test]
fn ten_nacks_and_a_lost_sync_bring_the_robust_mode() {
    let mut line = Line::started();
    line.run(30);
    // Only the sync fragments get through, then nothing.
    line.run_with(
        200,
        |frame| frame.iter_mut().filter(|x| x.abs() < 20000).for_each(|x| *x = 0),
        |_| {},
    );
    line.run_with(110, cut, |_| {});
    line.run(550);
    line.assert_delivered();
    assert!(matches!(line.syncs()[..], [(_, 500), (_, 800)]), "{:?}", line.syncs());
}

#[test]
fn without_feedback_it_starts_again_after_eight_versions() {
    let mut line = Line::started();
    line.run_with(600, cut, cut);
    let start = line.ivs_log[0].0;
    assert_eq!(line.syncs(), [(start, 500), (start + 13 + 8 * 66, 500)]);
}

#[test]
fn without_tables_it_reports_each_run_of_starts_and_never_sends() {
    let mut line = Line::new(300);
    line.ivs_tables = None;
    line.ivs.push();
    for runs in 1..=2 {
        assert!(!line.ivs.hears_modem());
        line.psap.pull();
        line.run(30);
        assert!(line.ivs.hears_modem());
        line.run(1200);
        assert_eq!(line.ivs_events(), [Started].repeat(runs));
    }
    assert!(line.sent.iter().all(|frame| *frame == VOICE));
}

#[test]
fn two_starts_are_not_a_request() {
    let mut line = Line::new(0);
    line.psap.pull();
    line.run(41);
    let mut random = Random(1);
    line.run_with(300, |_| {}, |frame| frame.fill_with(|| random.noise(9000)));
    assert_eq!(line.ivs_events(), []);
}
