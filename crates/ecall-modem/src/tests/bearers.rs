//! Opening, reading, losing and closing bearers.

use std::time::Duration;

use tokio::time::{Instant, sleep};

use super::bench::Bench;
use super::lines::exchange;
use crate::Purpose::{Emergency, Normal};
use crate::bearer::lines::parameters;
use crate::{Error, Report};

const DUAL_STACK: &str = "+CGCONTRDP: 2,5,\"sos\",\"10.0.0.2.255.255.255.0\",\"10.0.0.1\",,,\
    \"192.0.2.1\",,0,,1400\r+CGCONTRDP: 2,5,\"sos\",\"2001:db8::2/64\",,,,\"2001:db8::5\",\
    \"192.0.2.1\"\r\nOK";

async fn with_emergency_bearer() -> Bench {
    let bench = Bench::ready().await;
    bench.answer("AT+CGCONTRDP=2", DUAL_STACK);
    bench.modem.open_bearer(Emergency).await.unwrap();
    bench
}

#[tokio::test(start_paused = true)]
async fn two_exchanges_give_both_lines_of_a_dual_stack_context() {
    let (bench, start) = (Bench::ready().await, Instant::now());
    bench.answer("AT+CGCONTRDP=2", DUAL_STACK);
    let bearer = bench.modem.open_bearer(Emergency).await.unwrap();
    assert_eq!(
        format!("{:?}", bearer.addresses),
        "[(10.0.0.2, Some(24)), (2001:db8::2, Some(64))]"
    );
    assert_eq!(format!("{:?}", bearer.pcscfs), "[192.0.2.1, 2001:db8::5]");
    assert_eq!((bearer.mtu, start.elapsed()), (Some(1400), Duration::ZERO));
    assert_eq!(bench.script().commands, ["AT+CGACT=1,2", "AT+CGCONTRDP=2"]);
}

#[test]
fn every_form_of_an_address_is_read() {
    let dotted =
        "32.1.13.184.0.0.0.0.0.0.0.0.0.0.0.1.255.255.255.255.255.255.255.255.0.0.0.0.0.0.0.0";
    for (field, expected) in [
        (dotted, "[(2001:db8::1, Some(64))]"),
        ("2001:db8::1 ffff:ffff:ffff:ffff::", "[(2001:db8::1, Some(64))]"),
        ("10.0.0.1,2001:db8::1", "[(10.0.0.1, None), (2001:db8::1, None)]"),
        ("10.0.0.1\" \"2001:db8::1/200", "[(10.0.0.1, None), (2001:db8::1, None)]"),
        ("0.0.0.0.0.0.0.0", "[]"),
        ("10.0.0.256", "[]"),
    ] {
        let text = format!("+CGCONTRDP: 1,5,\"ims\",\"{field}\"\r\nOK");
        let reply = exchange(Some("AT+CGCONTRDP=1"), &text).0.unwrap();
        assert_eq!(format!("{:?}", parameters(&reply, 1).addresses), expected);
    }
}

#[tokio::test(start_paused = true)]
async fn the_modules_contexts_are_used_and_only_ours_is_deactivated() {
    let mut bench = Bench::new();
    let defined = "+CGDCONT: 2,\"IP\",\"IMS\"\r\n+CGDCONT: 5,\"IP\",\"x\",,0,0,0,1\r\nOK";
    bench.answer("AT+CGDCONT?", defined);
    bench.answer("AT+CGACT?", "+CGACT: 2,1\r\n+CGACT: 5,0\r\nOK");
    bench.answer("AT+CGPADDR=5", "+CGPADDR: 5,\"10.0.0.9\"\r\nOK");
    bench.status().await;
    assert_eq!(bench.modem.open_bearer(Normal).await.unwrap().cid, 2);
    let bearer = bench.modem.open_bearer(Emergency).await.unwrap();
    assert_eq!(bearer.addresses, [([10, 0, 0, 9].into(), None)]);
    let mut commands = bench.close().await;
    commands.retain(|it| it.starts_with("AT+CGACT=") || it.starts_with("AT+CGDCONT="));
    assert_eq!(commands, ["AT+CGACT=1,5", "AT+CGACT=0,5"]);
}

#[tokio::test(start_paused = true)]
async fn a_refusal_names_its_cause() {
    let bench = Bench::ready().await;
    bench.answer("AT+CGACT=1,2", "+CME ERROR: 133");
    let error = bench.modem.open_bearer(Emergency).await.unwrap_err();
    assert_eq!(error.to_string(), "cannot open the bearer: +CGACT gave +CME ERROR: 133");
    assert!(!bench.close().await.contains(&"AT+CGACT=0,2".to_owned()));
}

#[tokio::test(start_paused = true)]
async fn a_module_that_refuses_to_activate_an_active_context_still_gives_the_bearer() {
    let bench = with_emergency_bearer().await;
    bench.answer("AT+CGACT=1,2", "ERROR");
    bench.answer("AT+CGACT?", "+CGACT: 2,1\r\nOK");
    assert_eq!(bench.modem.open_bearer(Emergency).await.unwrap().pcscfs.len(), 2);
    assert!(bench.close().await.contains(&"AT+CGACT=0,2".to_owned()));
}

#[tokio::test(start_paused = true)]
async fn only_the_operator_is_read_ahead_of_the_challenge() {
    let bench = with_emergency_bearer().await;
    bench.say("+CEREG: 8,\"00B2\",\"00000007\",7");
    sleep(Duration::from_secs(3)).await;
    assert_eq!(bench.script().commands[2..], ["AT+COPS?"]);
    sleep(Duration::from_secs(2)).await;
    assert!(bench.script().commands.contains(&"AT+CNEM?".to_owned()));
}

#[tokio::test(start_paused = true)]
async fn the_emergency_bearer_does_not_wait_for_a_stuck_normal_one() {
    let bench = Bench::ready().await;
    bench.answer("AT+CGACT=1,3", "");
    let normal = bench.modem.open_bearer(Normal);
    sleep(Duration::from_secs(1)).await;
    let start = Instant::now();
    assert_eq!(bench.modem.open_bearer(Emergency).await.unwrap().cid, 2);
    assert_eq!((normal.await, start.elapsed()), (Err(Error::Interrupted), Duration::ZERO));
}

#[tokio::test(start_paused = true)]
async fn a_dropped_request_is_aborted_and_undone() {
    let bench = Bench::ready().await;
    bench.answer("AT+CGACT=1,2", "");
    let request = bench.modem.open_bearer(Emergency);
    sleep(Duration::from_secs(1)).await;
    drop(request);
    sleep(Duration::from_millis(1)).await;
    assert_eq!(bench.script().commands, ["AT+CGACT=1,2", "", "AT+CMEE?", "AT+CGACT=0,2"]);
}

#[tokio::test(start_paused = true)]
async fn only_the_loss_of_our_context_is_reported() {
    for loss in
        ["+CGEV: NW PDN DEACT 2", "+CGEV: NW DETACH", "+CGEV: NW DEACT \"IP\",\"10.0.0.2\",2"]
    {
        let mut bench = with_emergency_bearer().await;
        bench.say("+CGEV: NW PDN DEACT 1\r\n+CGEV: NW DEACT 2,7,2\r\nRING");
        assert!(matches!(bench.report().await, Report::Call(_)));
        bench.say(loss);
        assert_eq!(bench.report().await, Report::BearerLost(Emergency));
    }
    let mut bench = with_emergency_bearer().await;
    bench.answer("AT+CGACT?", "+CGACT: 2,0\r\nOK");
    assert_eq!(bench.report().await, Report::BearerLost(Emergency));
}

#[tokio::test(start_paused = true)]
async fn a_module_that_hangs_under_a_bearer_is_reopened() {
    let mut bench = with_emergency_bearer().await;
    bench.script().mute = true;
    assert_eq!(bench.report().await, Report::Unavailable(Error::Silent));
    assert_eq!(bench.report().await, Report::BearerInDoubt(Emergency));
    bench.script().mute = false;
    bench.status().await;
    assert_eq!(bench.script().opens, 2);
}
