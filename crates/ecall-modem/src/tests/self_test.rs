//! The self-test, a card that comes and goes unannounced, and resetting a hung module.

use std::time::Duration;

use tokio::time::{Instant, sleep, timeout};

use super::bench::{Bench, IMSI};
use crate::{CallType, Error, Purpose, Report, SimState, Status};

const SECOND: Duration = Duration::from_secs(1);

impl Bench {
    /// Runs a self-test, and returns the status that was there by its end.
    async fn status_of_self_test(&mut self) -> Status {
        self.modem.self_test().await.unwrap();
        timeout(Duration::ZERO, self.status()).await.expect("the status came after the answer")
    }
}

#[tokio::test(start_paused = true)]
async fn a_self_test_is_one_command_and_starts_no_polling() {
    let bench = Bench::ready_with("generic", |_| {}).await;
    assert_eq!(bench.modem.self_test().await, Ok(()));
    sleep(SECOND * 86_400).await;
    assert_eq!(bench.script().commands, ["AT+CPIN?"]);
}

#[tokio::test(start_paused = true)]
async fn a_card_that_goes_and_returns_unannounced_is_reported_before_the_answer() {
    for (answer, sim) in [
        ("+CME ERROR: 10", SimState::Absent),
        ("+CME ERROR: 13", SimState::Failed),
        ("+CPIN: SIM PIN\r\nOK", SimState::Locked),
    ] {
        let mut bench = Bench::ready_with("generic", |_| {}).await;
        bench.script().latency_ms = 200;
        bench.answer("AT+CPIN?", answer);
        let status = bench.status_of_self_test().await;
        assert_eq!((status.sim, status.imsi), (sim, None));

        sleep(SECOND * 7).await;
        bench.answer("AT+CPIN?", "+CPIN: READY\r\nOK");
        let start = Instant::now();
        assert_eq!(bench.status_of_self_test().await.sim, SimState::Ready);
        assert!(start.elapsed() < SECOND, "the answer waited for the card's files");
        assert_eq!(bench.final_status().await.imsi.as_deref(), Some(IMSI));
    }
}

#[tokio::test(start_paused = true)]
async fn a_card_is_stuck_only_if_it_stays_unreadable() {
    let mut bench = Bench::ready_with("generic", |_| {}).await;
    bench.answer_once("AT+CPIN?", 0, "+CME ERROR: 14");
    let status = bench.status_of_self_test().await;
    assert_eq!((status.imsi.as_deref(), status.sim_is_stuck), (Some(IMSI), false));
    assert_eq!(bench.final_status().await.sim, SimState::Ready);

    // Some modules say no more than ERROR when they have no card.
    for answer in ["+CME ERROR: 14", "ERROR"] {
        let mut working = Bench::ready_with("generic", |_| {}).await;
        let mut starting = Bench::new();
        for bench in [&working, &starting] {
            bench.answer("AT+CPIN?", answer);
            bench.answer("AT+CIMI", answer);
        }
        let start = Instant::now();
        working.modem.self_test().await.unwrap();
        while !working.status().await.sim_is_stuck {}
        assert_eq!(start.elapsed(), SECOND * 2);
        while !starting.status().await.sim_is_stuck {}
        assert_eq!(start.elapsed(), SECOND * 8);
        working.answer("AT+CPIN?", "+CPIN: READY\r\nOK");
        working.answer("AT+CIMI", "001010123456789\r\nOK");
        assert!(!working.final_status().await.sim_is_stuck);
    }
}

#[tokio::test(start_paused = true)]
async fn a_card_that_is_switched_off_with_the_radio_is_not_called_absent() {
    for (level, sim) in
        [("+CFUN: 0\r\nOK", SimState::Unknown), ("+CFUN: 4\r\nOK", SimState::Absent)]
    {
        let mut bench = Bench::ready_with("generic", |_| {}).await;
        bench.answer("AT+CFUN?", level);
        bench.answer("AT+CPIN?", "+CME ERROR: 10");
        bench.answer("AT+CIMI", "+CME ERROR: 10");
        let status = bench.status_of_self_test().await;
        assert_eq!((status.sim, status.radio_off, status.sim_is_stuck), (sim, true, false));
    }
}

#[tokio::test(start_paused = true)]
async fn a_hung_module_fails_in_two_seconds_and_passes_once_it_is_back() {
    let mut bench = Bench::ready_with("generic", |_| {}).await;
    bench.script().mute = true;
    let start = Instant::now();
    assert_eq!(bench.modem.self_test().await, Err(Error::Silent));
    assert_eq!(start.elapsed(), SECOND * 2);
    assert_eq!(bench.report().await, Report::Unavailable(Error::Silent));
    assert_eq!(bench.modem.self_test().await, Err(Error::Silent));
    bench.script().mute = false;
    bench.status().await;
    assert_eq!(bench.modem.self_test().await, Ok(()));
}

#[tokio::test(start_paused = true)]
async fn a_module_that_is_rightly_busy_passes_at_once() {
    for command in ["AT+CGACT=1,2", "AT+CECALL=3"] {
        let bench = Bench::ready_with("generic", |_| {}).await;
        bench.answer_once(command, 20_000, "OK");
        let _bearer =
            (command != "AT+CECALL=3").then(|| bench.modem.open_bearer(Purpose::Emergency));
        if command == "AT+CECALL=3" {
            bench.modem.dial(CallType::Automatic, Vec::new());
        }
        sleep(SECOND).await;
        assert_eq!(timeout(SECOND / 100, bench.modem.self_test()).await, Ok(Ok(())));
        assert_eq!(bench.script().commands, [command]);
    }
    let bench = Bench::new();
    bench.script().latency_ms = 300;
    assert_eq!(timeout(SECOND * 2, bench.modem.self_test()).await, Ok(Ok(())), "during set-up");
}

#[tokio::test(start_paused = true)]
async fn a_hang_in_the_normal_bearers_activation_is_told_from_a_slow_network_within_10_s() {
    for (delay_ms, is_hung) in [(8_000, false), (600_000, true)] {
        let mut bench = Bench::ready_with("generic", |_| {}).await;
        bench.answer_once("AT+CGACT=1,3", delay_ms, "OK");
        let opened = timeout(SECOND * 10, bench.modem.open_bearer(Purpose::Normal)).await.unwrap();
        assert_eq!(opened.is_err(), is_hung, "{opened:?} {:?}", bench.script().commands);
        if is_hung {
            assert_eq!(bench.report().await, Report::Unavailable(Error::Silent));
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_self_test_that_is_never_answered_does_not_hold_up_a_dial() {
    let bench = Bench::ready_with("generic", |_| {}).await;
    bench.answer("AT+CPIN?", "");
    let _test = bench.modem.self_test();
    sleep(SECOND / 100).await;
    bench.modem.dial(CallType::Automatic, Vec::new());
    sleep(SECOND / 4).await;
    assert_eq!(bench.count("AT+CECALL=3"), 1);
}

#[tokio::test(start_paused = true)]
async fn an_idle_bearer_is_checked_only_along_with_self_tests() {
    let bench = Bench::ready_with("generic", |_| {}).await;
    bench.modem.open_bearer(Purpose::Normal).await.unwrap();
    bench.script().commands.clear();
    for _ in 0..8 {
        let before = bench.script().commands.len();
        sleep(SECOND * 7).await;
        assert_eq!(bench.script().commands.len(), before);
        bench.modem.self_test().await.unwrap();
        sleep(SECOND / 100).await;
    }
    assert_eq!(bench.count("AT+CGACT?"), 2);
}

#[tokio::test(start_paused = true)]
async fn a_reset_goes_out_at_once_on_each_port_whatever_a_hung_module_is_being_asked() {
    for hung_for_ms in (0..20_000).step_by(700) {
        let mut bench =
            Bench::ready_with("generic", |it| it.control_port = Some("second".into())).await;
        bench.script().mute = true;
        let _test = bench.modem.self_test();
        sleep(Duration::from_millis(hung_for_ms)).await;
        bench.modem.reset();
        sleep(SECOND / 2).await;
        assert_eq!(bench.count("AT+CFUN=1,1"), 2);
        bench.script().mute = false;
        assert_eq!(bench.final_status().await.imsi.as_deref(), Some(IMSI));
        assert_eq!(bench.count("AT+CFUN=1,1"), 2);
    }
}

#[tokio::test(start_paused = true)]
async fn a_reset_reaches_a_port_that_cannot_be_opened_again_at_once() {
    let bench = Bench::ready().await;
    bench.script().unplugged = true;
    bench.modem.reset();
    sleep(SECOND / 10).await;
    bench.script().unplugged = false;
    sleep(SECOND).await;
    assert_eq!(bench.count("AT+CFUN=1,1"), 1);
}

#[tokio::test(start_paused = true)]
async fn a_reset_needs_a_command_and_is_not_saved_up_for_a_port_that_returns() {
    let bench = Bench::ready_with_keys("").await;
    bench.modem.reset();
    sleep(SECOND * 60).await;
    assert_eq!(bench.script().commands, [""; 0]);

    let mut bench = Bench::ready().await;
    bench.unplug();
    bench.modem.reset();
    sleep(SECOND).await;
    bench.script().unplugged = false;
    bench.final_status().await;
    assert_eq!(bench.count("AT+CFUN=1,1"), 0);
}
