//! Late replies, silence, restarts and a port that vanishes.

use std::time::Duration;

use tokio::time::{Instant, sleep};

use super::bench::{Bench, IMEI, IMSI};
use crate::{Error, Report};

#[tokio::test(start_paused = true)]
async fn a_late_reply_is_never_taken_for_a_later_commands() {
    // An IMEI has the shape of an IMSI, and the IMSI is read soon after it.
    for delay_ms in (2100..7000).step_by(400) {
        for late in ["490154203237518\r\nOK", "ERROR"] {
            let mut bench = Bench::new();
            bench.answer_once("AT+CGSN", delay_ms, late);
            let status = bench.status().await;
            assert_eq!((status.imei, status.imsi.as_deref()), (None, Some(IMSI)));
            assert_eq!(status.operator.as_deref(), Some("00101"));
            assert_eq!(bench.status().await.imei.as_deref(), Some(IMEI));
            assert_eq!(bench.script().opens, 1);
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_surplus_probe_does_not_end_the_next_round_of_probing() {
    let mut bench = Bench::ready().await;
    // Two probes go out after this. The second is answered only when +CREG? has timed out too.
    bench.answer_once("AT+CPIN?", 0, "+CPIN: READY\r\nOK");
    bench.answer_once("AT+CIMI", 6500, "OK");
    bench.answer_once("AT+CMEE?", 0, "+CMEE: 1\r\nOK");
    bench.answer_once("AT+CMEE?", 2500, "+CMEE: 1\r\nOK");
    bench.answer_once("AT+CREG?", 100, "+CREG: 2,0\r\nOK");
    // Were replies one behind from there on, the operator would stay unread.
    for command in ["AT+CEREG?", "AT+C5GREG?"] {
        bench.answer_once(command, 100, "OK");
    }
    bench.answer_once("AT+COPS?", 100, "+COPS: 0,2,\"26201\"\r\nOK");
    bench.say("+CPIN: READY");
    assert_eq!(bench.final_status().await.operator.as_deref(), Some("26201"));
}

#[tokio::test(start_paused = true)]
async fn a_probe_of_the_previous_round_shows_that_results_are_still_owed() {
    let mut bench = Bench::ready().await;
    bench.script().commands.clear();
    // The last round used the other probe. The bare OK is that of some command in between.
    bench.answer_once("AT+CPIN?", 0, "+CMEE: 1\r\nOK\r\nOK");
    bench.answer("AT+COPS?", "+COPS: 0,2,\"26201\"\r\nOK");
    bench.say("+CPIN: READY");
    assert_eq!(bench.final_status().await.operator.as_deref(), Some("26201"));
    assert_eq!(bench.script().commands[..2], ["AT+CPIN?", "AT+CMEE?"]);
}

#[tokio::test(start_paused = true)]
async fn replies_owed_from_before_the_port_was_opened_are_skipped() {
    let mut bench = Bench::new();
    bench.answer_once("AT", 0, "RDY\r\nOK\r\n+CMEE: 1\r\nOK\r\n+CMEE: 1\r\nOK\r\nOK");
    let status = bench.status().await;
    assert_eq!((status.imei.as_deref(), status.imsi.as_deref()), (Some(IMEI), Some(IMSI)));
}

#[tokio::test(start_paused = true)]
async fn a_command_that_is_never_answered_means_unknown() {
    let mut bench = Bench::new();
    bench.answer("AT+CNEM?", "");
    let status = bench.final_status().await;
    assert_eq!((status.emergency_bearers, status.ims_voice), (None, Some(true)));
    assert_eq!(bench.script().opens, 1);
}

#[tokio::test(start_paused = true)]
async fn a_module_that_hangs_is_reopened() {
    let mut bench = Bench::ready().await;
    let start = Instant::now();
    bench.script().mute = true;
    bench.say("+CEREG: 2");
    bench.status().await;
    assert_eq!(bench.report().await, Report::Unavailable(Error::Silent));
    assert_eq!(start.elapsed(), Duration::from_secs(7));
    bench.script().mute = false;
    assert_eq!(bench.status().await.operator.as_deref(), Some("00101"));
    assert_eq!(bench.script().opens, 2);
}

#[tokio::test(start_paused = true)]
async fn a_restart_is_seen_by_its_banner_or_by_the_echo_coming_back() {
    for line in ["RDY", "+CPIN: READY"] {
        let mut bench = Bench::ready().await;
        if line != "RDY" {
            bench.answer_once("AT+CPIN?", 0, "AT+CPIN?\r\r\n+CPIN: READY\r\nOK");
        }
        bench.say(line);
        assert_eq!(bench.report().await, Report::Unavailable(Error::Restarted));
        assert_eq!(bench.status().await.imsi.as_deref(), Some(IMSI));
        assert!(bench.script().commands.contains(&"AT+CEREG=2".to_owned()));
    }
}

#[tokio::test(start_paused = true)]
async fn a_vanished_port_is_retried_with_back_off() {
    let mut bench = Bench::ready().await;
    bench.unplug();
    assert!(matches!(bench.report().await, Report::Unavailable(Error::Lost { .. })));
    sleep(Duration::from_secs(12)).await;
    assert!(matches!(bench.report().await, Report::Unavailable(Error::Open { .. })));
    // The first open, then tries at 0.25, 0.75, 1.75, 3.75, 7.75 and 11.75 s.
    assert_eq!(bench.script().opens, 7);
    bench.script().unplugged = false;
    assert_eq!(bench.status().await.imei.as_deref(), Some(IMEI));
}
