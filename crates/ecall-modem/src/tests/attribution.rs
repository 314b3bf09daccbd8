//! No report of one call is taken for the next call's.

use std::time::Duration;

use tokio::time::sleep;

use super::bench::Bench;
use super::calls::{ACTIVE, DATA_BEARER};
use crate::CallEvent::*;
use crate::CallType::Automatic;

const DIALLING: &str = "+CLCC: 2,0,2,0,0\r\nOK";

/// A call has been ended in mid-transfer, and the module lists the next one as `listed`.
async fn superseded(listed: &'static str) -> Bench {
    let mut bench = Bench::in_call("simulator").await;
    bench.say("+SIMECALL: REQUESTED");
    assert_eq!(bench.events(1).await, [MsdRequested]);
    bench.answer_once("AT+CLCC", 0, DATA_BEARER);
    bench.answer("AT+CLCC", listed);
    bench.modem.hang_up();
    bench.modem.dial(Automatic, vec![2]);
    bench
}

#[tokio::test(start_paused = true)]
async fn a_report_that_comes_while_the_next_call_is_dialled_is_dropped() {
    for report in ["DELIVERED", "CLEARDOWN", "FAILED", "REQUESTED\r\n+SIMECALL: DELIVERED"] {
        for (listed, seconds) in [(DIALLING, 1), (DIALLING, 20), (DATA_BEARER, 1)] {
            let mut bench = superseded(listed).await;
            assert_eq!(bench.events(seconds).await, []);
            bench.say(&format!("+SIMECALL: {report}"));
            assert_eq!(bench.events(1).await, [], "{report}");
            bench.answer("AT+CLCC", ACTIVE);
            bench.say("+SIMECALL: REQUESTED\r\n+SIMECALL: DELIVERED");
            assert_eq!(bench.events(1).await, [Connected, MsdRequested, MsdDelivered]);
            assert_eq!(bench.count("AT+CHUP"), 1);
        }
    }
}

#[tokio::test(start_paused = true)]
async fn an_ack_too_early_to_be_the_next_calls_is_dropped_even_if_that_call_is_up() {
    let mut bench = superseded(ACTIVE).await;
    assert_eq!(bench.events(1).await, [Connected]);
    bench.say("+SIMECALL: DELIVERED");
    assert_eq!(bench.events(1).await, []);
}

#[tokio::test(start_paused = true)]
async fn an_ack_is_not_taken_for_the_late_one_of_a_call_that_never_connected() {
    let mut bench = superseded(DIALLING).await;
    bench.events(6).await;
    bench.answer("AT+CLCC", DATA_BEARER);
    assert_eq!(bench.events(1).await, [Ended(None)]);
    bench.say("+SIMECALL: DELIVERED");
    assert_eq!(bench.events(1).await, []);
}

#[tokio::test(start_paused = true)]
async fn a_call_that_is_slow_to_clear_is_not_taken_for_the_next() {
    for polls in [3, 25] {
        let mut bench = Bench::in_call("simulator").await;
        (0..polls).for_each(|_| bench.answer_once("AT+CLCC", 0, ACTIVE));
        bench.answer_once("AT+CLCC", 0, DATA_BEARER);
        bench.answer("AT+CLCC", DIALLING);
        bench.modem.hang_up();
        bench.modem.dial(Automatic, vec![2]);
        assert_eq!((bench.events(9).await, bench.count("AT+CECALL=3")), (vec![], 2));
    }
}

#[tokio::test(start_paused = true)]
async fn an_unread_late_ack_is_dropped_by_the_next_dial() {
    let mut bench = Bench::in_call("simulator").await;
    bench.release();
    assert_eq!(bench.events(1).await, [Ended(Some(16))]);
    bench.say("+SIMECALL: DELIVERED");
    sleep(Duration::from_millis(10)).await;
    bench.modem.dial(Automatic, vec![2]);
    assert_eq!(bench.events(1).await, []);
}

#[tokio::test(start_paused = true)]
async fn a_report_of_a_call_that_ended_just_before_the_start_is_dropped() {
    let mut bench = Bench::ready_with("simulator", |_| {}).await;
    bench.answer("AT+CLCC", DIALLING);
    bench.modem.dial(Automatic, vec![2]);
    bench.events(1).await;
    bench.say("+SIMECALL: DELIVERED");
    assert_eq!(bench.events(1).await, []);
}

#[tokio::test(start_paused = true)]
async fn a_request_that_a_load_has_held_up_is_not_taken_to_be_for_the_new_msd() {
    let mut bench = superseded(DIALLING).await;
    bench.events(1).await;
    bench.answer_once("AT+SIMMSD=\"03\"", 500, "OK");
    bench.modem.load_msd(vec![3]);
    sleep(Duration::from_millis(100)).await;
    bench.answer("AT+CLCC", ACTIVE);
    bench.say("+SIMECALL: REQUESTED\r\n+SIMECALL: DELIVERED");
    assert_eq!(bench.events(2).await, [Connected, MsdRequested]);
    bench.say("+SIMECALL: REQUESTED\r\n+SIMECALL: DELIVERED");
    assert_eq!(bench.events(1).await, [MsdRequested, MsdDelivered]);
}

#[tokio::test(start_paused = true)]
async fn the_ack_of_a_found_call_that_has_just_ended_is_not_the_next_calls() {
    let mut bench = Bench::finding(ACTIVE);
    bench.events(60).await;
    bench.answer_once("AT+CLCC", 0, DATA_BEARER);
    bench.modem.dial(Automatic, vec![2]);
    assert_eq!(bench.events(1).await, [Connected]);
    bench.say("+SIMECALL: DELIVERED");
    assert_eq!(bench.events(1).await, []);
}

#[tokio::test(start_paused = true)]
async fn two_transfers_that_were_held_back_deliver_one_msd() {
    let mut bench = superseded(DIALLING).await;
    bench.events(1).await;
    bench.answer("AT+CLCC", ACTIVE);
    bench.say(&["+SIMECALL: REQUESTED\r\n+SIMECALL: DELIVERED"; 2].join("\r\n"));
    assert_eq!(bench.events(1).await, [Connected, MsdRequested, MsdDelivered]);
}
