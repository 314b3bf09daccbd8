//! Placing, following and ending CS calls.

use std::time::Duration;

use tokio::time::{sleep, timeout};

use super::bench::Bench;
use super::lines::exchange;
use crate::CallEvent::{self, *};
use crate::CallType::{Automatic, Manual, Test};
use crate::call::lines::cause;
use crate::{Purpose, Report};

pub(super) const DATA_BEARER: &str = "+CLCC: 1,0,0,1,0,\"\",128\r\nOK";
pub(super) const ACTIVE: &str = "+CLCC: 1,0,0,1,0,\"\",128\r\n+CLCC: 2,0,0,0,0,\"112\",129\r\nOK";

impl Bench {
    /// The call events of the next `seconds`.
    pub(super) async fn events(&mut self, seconds: u64) -> Vec<CallEvent> {
        sleep(Duration::from_secs(seconds)).await;
        let mut events = Vec::new();
        while let Ok(report) = timeout(Duration::from_millis(1), self.modem.next_report()).await {
            if let Report::Call(event) = report {
                events.push(event);
            }
        }
        events
    }

    pub(super) async fn in_call(profile: &str) -> Self {
        let mut bench = Self::ready_with(profile, |_| {}).await;
        bench.answer("AT#MSDSEND", "> ");
        bench.answer_once("AT+CLCC", 0, "+CLCC: 2,0,3,0,0\r\nOK");
        bench.answer("AT+CLCC", ACTIVE);
        bench.modem.dial(Automatic, vec![0x03, 0xAB]);
        assert_eq!(bench.events(1).await, [Alerting, Connected]);
        bench
    }

    pub(super) fn release(&self) {
        self.answer("AT+CLCC", DATA_BEARER);
        self.answer("AT+CEER", "+CEER: Normal call clearing\r\nOK");
        self.say("NO CARRIER");
    }

    pub(super) fn count(&self, command: &str) -> usize {
        self.script().commands.iter().filter(|it| *it == command).count()
    }
}

#[tokio::test(start_paused = true)]
async fn an_ecall_runs_from_the_prompt_to_the_release_and_then_polling_stops() {
    let mut bench = Bench::in_call("telit").await;
    assert_eq!(bench.script().commands[..3], ["AT#MSDSEND", "03AB", "AT+CECALL=3"]);
    bench.say("#ECALLEV:0\r\n#ECALLEV:1");
    assert_eq!(bench.events(1).await, [MsdRequested]);
    bench.say("#ECALLEV:2,0");
    bench.release();
    assert_eq!(bench.events(60).await, [MsdDelivered, Ended(Some(16))]);
    assert_eq!(bench.script().commands.last().unwrap(), "AT+CEER");
}

#[tokio::test(start_paused = true)]
async fn an_ack_counts_shortly_after_the_release_but_not_long_after() {
    for (seconds, expected) in [(1, &[MsdDelivered][..]), (6, &[])] {
        let mut bench = Bench::in_call("simulator").await;
        bench.release();
        assert_eq!(bench.events(seconds).await, [Ended(Some(16))]);
        bench.say("+SIMECALL: DELIVERED");
        assert_eq!(bench.events(1).await, expected);
    }
}

#[tokio::test(start_paused = true)]
async fn a_clear_down_order_hangs_up() {
    let mut bench = Bench::in_call("telit").await;
    bench.say("#ECALLEV:2,1");
    assert_eq!(bench.events(9).await, [MsdDelivered, Ended(Some(16))]);
    assert_eq!(bench.count("AT+CHUP"), 1);
}

#[tokio::test(start_paused = true)]
async fn a_new_msd_is_delivered_only_if_the_psap_has_asked_again() {
    for (lines, expected) in [
        ("+SIMECALL: DELIVERED", &[][..]),
        ("+SIMECALL: CLEARDOWN", &[Ended(Some(16))]),
        ("+SIMECALL: REQUESTED\r\n+SIMECALL: DELIVERED", &[MsdRequested, MsdDelivered]),
    ] {
        let mut bench = Bench::in_call("simulator").await;
        bench.say("+SIMECALL: DELIVERED");
        assert_eq!(bench.events(1).await, [MsdDelivered]);
        bench.modem.load_msd(vec![2]);
        bench.events(1).await;
        bench.say(lines);
        assert_eq!(bench.events(1).await, expected);
    }
}

#[tokio::test(start_paused = true)]
async fn an_ack_for_the_old_msd_is_not_taken_for_one_that_did_not_load() {
    let mut bench = Bench::in_call("simulator").await;
    bench.answer("AT+SIMMSD=\"02\"", "ERROR");
    bench.modem.load_msd(vec![2]);
    assert_eq!(bench.events(1).await, [MsdFailed]);
    bench.say("+SIMECALL: REQUESTED\r\n+SIMECALL: DELIVERED");
    assert_eq!(bench.events(1).await, [MsdRequested]);
}

#[tokio::test(start_paused = true)]
async fn an_msd_loaded_after_the_request_is_delivered_only_by_the_next() {
    let mut bench = Bench::in_call("simulator").await;
    bench.say("+SIMECALL: REQUESTED");
    assert_eq!(bench.events(1).await, [MsdRequested]);
    bench.modem.load_msd(vec![2]);
    bench.events(1).await;
    bench.say("+SIMECALL: DELIVERED\r\n+SIMECALL: DELIVERED");
    assert_eq!(bench.events(1).await, []);
    bench.say("+SIMECALL: REQUESTED\r\n+SIMECALL: DELIVERED");
    assert_eq!(bench.events(1).await, [MsdRequested, MsdDelivered]);
}

#[tokio::test(start_paused = true)]
async fn the_end_of_another_call_is_not_the_end_of_ours() {
    let mut bench = Bench::in_call("generic").await;
    bench.say("NO CARRIER");
    assert_eq!(bench.events(30).await, []);
    // The callback has taken our call's id.
    bench.answer("AT+CLCC", "+CLCC: 2,1,4,0,0\r\nOK");
    assert_eq!(bench.events(2).await, [Ended(None)]);
}

#[tokio::test(start_paused = true)]
async fn an_msd_that_does_not_load_neither_stops_the_dial_nor_counts_as_delivered() {
    for refusal in ["ERROR", ""] {
        let mut bench = Bench::ready_with("telit", |_| {}).await;
        bench.answer("AT#MSDSEND", refusal);
        bench.answer("AT+CLCC", ACTIVE);
        bench.modem.dial(Manual, vec![1]);
        assert_eq!(bench.events(3).await, [MsdFailed, Connected]);
        bench.say("#ECALLEV:2,0");
        assert_eq!(bench.events(1).await, []);
    }
}

#[tokio::test(start_paused = true)]
async fn a_refused_emergency_ecall_becomes_a_plain_call_and_a_test_call_never_does() {
    let mut bench = Bench::ready().await;
    bench.answer("AT+CECALL=0", "ERROR");
    bench.answer("AT+CECALL=2", "ERROR");
    bench.modem.dial(Test, vec![]);
    assert_eq!((bench.events(1).await, bench.count("ATD112;")), (vec![Ended(None)], 0));
    bench.answer("AT+CLCC", ACTIVE);
    bench.modem.dial(Manual, vec![]);
    assert_eq!((bench.events(1).await, bench.count("ATD112;")), (vec![Connected], 1));
    assert_eq!(bench.count("AT+CHUP"), 0);
}

#[tokio::test(start_paused = true)]
async fn a_call_that_never_began_does_not_take_an_old_normal_cause() {
    for result in ["OK", "NO CARRIER"] {
        let mut bench = Bench::ready().await;
        bench.answer("AT+CECALL=3", result);
        bench.answer("AT+CEER", "+CEER: Normal call clearing\r\nOK");
        bench.modem.dial(Automatic, vec![]);
        assert_eq!(bench.events(11).await, [Ended(None)]);
    }
}

#[tokio::test(start_paused = true)]
async fn nothing_is_reported_after_hanging_up() {
    let mut bench = Bench::in_call("simulator").await;
    bench.say("+SIMECALL: REQUESTED");
    sleep(Duration::from_millis(10)).await;
    bench.modem.hang_up();
    bench.say("+SIMECALL: DELIVERED\r\nNO CARRIER");
    assert_eq!((bench.events(30).await, bench.count("AT+CHUP")), (vec![], 1));
    bench.modem.dial(Manual, vec![]);
    bench.modem.hang_up();
    assert_eq!((bench.events(30).await, bench.count("AT+CECALL=2")), (vec![], 0));
}

#[tokio::test(start_paused = true)]
async fn a_callback_rings_is_answered_and_gets_a_fresh_msd() {
    let mut bench = Bench::ready_with("simulator", |_| {}).await;
    bench.say("+CRING: GPRS\r\n+CRING: VOICE\r\nRING");
    assert_eq!(bench.events(1).await, [Ringing, Ringing]);
    bench.answer("AT+CLCC", "+CLCC: 1,1,0,0,0\r\nOK");
    bench.modem.answer(vec![1]);
    assert_eq!(bench.events(1).await, [Connected]);
    bench.modem.load_msd(vec![2]);
    assert_eq!(bench.events(1).await, []);
    assert_eq!(bench.script().commands[..2], ["AT+SIMMSD=\"01\"", "ATA"]);
    assert_eq!(bench.count("AT+SIMMSD=\"02\""), 1);
    bench.release();
    assert_eq!(bench.events(1).await, [Ended(Some(16))]);
}

#[tokio::test(start_paused = true)]
async fn a_dial_ends_a_ringing_call_first() {
    let mut bench = Bench::ready().await;
    bench.say("RING");
    bench.events(1).await;
    bench.modem.dial(Automatic, vec![]);
    bench.events(1).await;
    assert_eq!(bench.script().commands[..2], ["AT+CHUP", "AT+CECALL=3"]);
}

#[tokio::test(start_paused = true)]
async fn a_call_that_was_handed_over_is_followed() {
    let mut bench = Bench::ready().await;
    bench.answer("AT+CLCC", ACTIVE);
    bench.say("+CIREPH: 0\r\n+CIREPH: 2\r\n+CIREPH: 1");
    assert_eq!(bench.events(30).await, [HandoverStarted, HandoverFailed, HandoverDone]);
    bench.release();
    assert_eq!(bench.events(1).await, [Ended(Some(16))]);
}

#[tokio::test(start_paused = true)]
async fn a_module_that_hangs_restarts_or_is_unplugged_ends_the_call_once() {
    let faults: [fn(&Bench); 3] = [|it| it.script().mute = true, |it| it.say("RDY"), Bench::unplug];
    for fault in faults {
        let mut bench = Bench::in_call("generic").await;
        bench.answer("AT+CLCC", "OK");
        fault(&bench);
        assert_eq!(bench.events(60).await, [Ended(None)]);
        assert!(bench.script().opens > 1);
    }
    let mut bench = Bench::ready().await;
    bench.unplug();
    bench.events(1).await;
    bench.modem.dial(Automatic, vec![]);
    assert_eq!(bench.events(0).await, [Ended(None)]);
}

#[tokio::test(start_paused = true)]
async fn a_stuck_activation_does_not_hold_the_dial() {
    // Aborted on the one port, or never answered while the control port dials.
    for (control_port, stall_ms) in [(None, 0), (Some("control".into()), 150_000)] {
        let mut bench = Bench::ready_with("generic", |it| it.control_port = control_port).await;
        bench.answer_once("AT+CGACT=1,2", stall_ms, "");
        bench.answer("AT+CLCC", ACTIVE);
        let _request = bench.modem.open_bearer(Purpose::Emergency);
        bench.events(5).await;
        bench.modem.dial(Automatic, vec![]);
        assert_eq!(bench.events(1).await, [Connected]);
        assert_eq!(bench.events(200).await, []);
    }
}

#[tokio::test(start_paused = true)]
async fn a_dial_is_left_with_a_module_that_cannot_abort() {
    let mut bench = Bench::ready_with("simulator", |_| {}).await;
    bench.answer_once("AT+CGACT=1,2", 4000, "ERROR");
    bench.answer("AT+CLCC", ACTIVE);
    let _request = bench.modem.open_bearer(Purpose::Emergency);
    bench.events(1).await;
    bench.modem.dial(Automatic, vec![1]);
    assert_eq!(bench.events(4).await, [Connected]);
    assert_eq!([bench.count("AT+CECALL=3"), bench.count("AT+SIMMSD=\"01\"")], [1, 1]);
}

#[tokio::test(start_paused = true)]
async fn a_urc_on_both_ports_counts_once_and_the_main_port_stands_in() {
    let mut bench =
        Bench::ready_with("generic", |it| it.control_port = Some("control".into())).await;
    bench.say("RING");
    bench.script().control.as_ref().unwrap().send("RING".into()).unwrap();
    assert_eq!(bench.events(1).await, [Ringing]);
    bench.answer("AT+CLCC", "+CLCC: 1,1,0,0,0\r\nOK");
    bench.modem.answer(vec![]);
    assert_eq!(bench.events(1).await, [Connected]);
    bench.script().unplugged = true;
    bench.script().control = None;
    assert_eq!(bench.events(30).await, []);
    bench.release();
    assert_eq!(bench.events(1).await, [Ended(Some(16))]);
}

#[tokio::test(start_paused = true)]
async fn a_flood_of_urcs_does_not_push_the_end_of_a_call_out() {
    let mut bench = Bench::in_call("generic").await;
    bench.release();
    sleep(Duration::from_secs(1)).await;
    bench.say(&"RING\r\n".repeat(200));
    let events = bench.events(1).await;
    assert_eq!((events[0], events.len()), (Ended(Some(16)), 64));
}

#[test]
fn a_cause_is_read_from_words_or_numbers() {
    for (report, expected) in [
        ("Normal, unspecified", Some(31)),
        ("CC_CAUSE_USER_BUSY", Some(17)),
        ("\"CC disconnect\",34,\"x\"", Some(34)),
        ("0,41", Some(41)),
        ("\"SM deactivation\",16,\"x\"", None),
        ("Abnormal clearing", None),
    ] {
        let reply = exchange(Some("AT+CEER"), &format!("+CEER: {report}\r\nOK")).0.unwrap();
        assert_eq!(cause(&reply, &crate::Profile::default()), expected, "{report}");
    }
}

#[tokio::test(start_paused = true)]
async fn only_a_cause_of_call_control_is_reported() {
    for (profile, reply, expected) in [
        ("quectel", "+CEER: 4,36\r\nOK", None),
        ("quectel", "+CEER: 0,21\r\nOK", None),
        ("quectel", "+CEER: 1, 16\r\nOK", Some(16)),
        ("generic", "+CEER: 4,36\r\nOK", None),
        ("generic", "+CEER: 5,33\r\nOK", None),
        ("generic", "+CEER: 6,259\r\nOK", None),
        ("generic", "+CEER: 0,-1\r\nOK", None),
        ("generic", "+CEER: 0,0,0\r\nOK", None),
        ("generic", "+CEER: 8,16,0\r\nOK", Some(16)),
        ("generic", "+CEER: 0,NONE\r\nOK", None),
        ("generic", "+CEER: 44, CM_CHANNEL_NOT_AVAILABLE\r\nOK", Some(44)),
        ("generic", "+CEER: \"SM attach error\",22,\"Congestion\"\r\nOK", None),
        ("generic", "+CEER: EMM_CAUSE_22_CONGESTION\r\nOK", None),
    ] {
        let mut bench = Bench::in_call(profile).await;
        bench.release();
        bench.answer("AT+CEER", reply);
        assert_eq!(bench.events(1).await, [Ended(expected)], "{profile}: {reply}");
    }
}
