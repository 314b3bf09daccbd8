//! A radio that is off, and switching it on for an eCall.

use std::time::Duration;

use tokio::time::sleep;

use super::bench::Bench;
use super::calls::ACTIVE;
use crate::CallEvent::{Connected, Ended};
use crate::CallType::Automatic;
use crate::Purpose;

const SECOND: Duration = Duration::from_secs(1);
const OFF: &str = "+CFUN: 4\r\nOK";
const ON: &str = "+CFUN: 1\r\nOK";

impl Bench {
    /// The commands that switch the radio, dial or activate a bearer.
    fn actions(&self) -> Vec<String> {
        let is_action = |it: &&String| {
            ["AT+CFUN=", "AT+CECALL", "ATD", "AT+CGACT="].iter().any(|start| it.starts_with(start))
        };
        self.script().commands.iter().filter(is_action).cloned().collect()
    }
}

#[tokio::test(start_paused = true)]
async fn the_radio_is_left_off_until_an_ecall_and_then_switched_ahead_of_it() {
    for has_control_port in [false, true] {
        let mut bench =
            Bench::with(|it| it.control_port = has_control_port.then(|| "second".into()));
        bench.answer("AT+CFUN?", OFF);
        assert!(bench.final_status().await.radio_off);
        assert_eq!(bench.actions(), [""; 0]);

        bench.answer("AT+CFUN?", ON);
        bench.answer_once("AT+CFUN=1", 3000, "OK");
        bench.modem.switch_radio_on();
        bench.modem.dial(Automatic, Vec::new());
        sleep(SECOND * 2).await;
        assert_eq!(bench.actions(), ["AT+CFUN=1"]);
        sleep(SECOND * 2).await;
        assert_eq!(bench.actions(), ["AT+CFUN=1", "AT+CECALL=3"]);
        assert!(!bench.status().await.radio_off);
    }
}

#[tokio::test(start_paused = true)]
async fn a_radio_that_is_on_costs_a_call_no_command() {
    let bench = Bench::ready_with("generic", |_| {}).await;
    bench.modem.switch_radio_on();
    bench.modem.open_bearer(Purpose::Emergency).await.unwrap();
    bench.modem.dial(Automatic, Vec::new());
    sleep(SECOND / 10).await;
    assert_eq!(bench.script().commands[0], "AT+CGACT=1,2");
    assert!(!bench.script().commands.iter().any(|it| it.contains("CFUN")));
}

#[tokio::test(start_paused = true)]
async fn a_request_waits_for_set_up_and_for_a_port_and_then_lapses() {
    for outage in [0, 600] {
        let mut bench = Bench::new();
        bench.script().unplugged = outage > 0;
        bench.answer_once("AT+CFUN?", 0, OFF);
        bench.modem.switch_radio_on();
        sleep(SECOND * outage).await;
        bench.script().unplugged = false;
        assert!(!bench.final_status().await.radio_off);
        assert_eq!(bench.actions(), ["AT+CFUN=1"]);

        // Only the registration shows that someone has switched the radio off again.
        bench.answer("AT+CFUN?", OFF);
        bench.say("+CEREG: 0");
        assert!(bench.final_status().await.radio_off);
        assert_eq!(bench.actions(), ["AT+CFUN=1"]);
    }
}

#[tokio::test(start_paused = true)]
async fn a_dial_that_finds_the_radio_off_is_repeated_as_an_ecall_until_there_is_a_network() {
    let mut bench = Bench::ready_with("generic", |_| {}).await;
    bench.answer_once("AT+CFUN?", 0, OFF);
    bench.answer_once("AT+CECALL=3", 0, "ERROR");
    bench.answer_once("AT+CECALL=3", 0, "+CME ERROR: 30");
    bench.answer("AT+CLCC", ACTIVE);
    bench.modem.switch_radio_on();
    bench.modem.dial(Automatic, Vec::new());
    assert_eq!(bench.events(2).await, [Connected]);
    assert_eq!(bench.actions(), ["AT+CECALL=3", "AT+CFUN=1", "AT+CECALL=3", "AT+CECALL=3"]);
}

#[tokio::test(start_paused = true)]
async fn a_dial_that_is_taken_and_then_fails_has_the_radio_on_for_the_next() {
    let mut bench = Bench::ready_with("generic", |_| {}).await;
    bench.answer_once("AT+CFUN?", 0, OFF);
    bench.answer_once("AT+CECALL=3", 0, "NO CARRIER");
    bench.modem.switch_radio_on();
    sleep(SECOND * 600).await;
    bench.modem.dial(Automatic, Vec::new());
    assert_eq!(bench.events(2).await, [Ended(None)]);
    assert_eq!(bench.actions(), ["AT+CECALL=3", "AT+CFUN=1"]);
}

#[tokio::test(start_paused = true)]
async fn a_bearer_that_finds_the_radio_off_is_opened_once_there_is_a_network() {
    let bench = Bench::ready_with("generic", |_| {}).await;
    bench.answer_once("AT+CFUN?", 0, OFF);
    (0..2).for_each(|_| bench.answer_once("AT+CGACT=1,2", 0, "ERROR"));
    bench.modem.switch_radio_on();
    bench.modem.open_bearer(Purpose::Emergency).await.unwrap();
    assert_eq!(bench.actions(), ["AT+CGACT=1,2", "AT+CFUN=1", "AT+CGACT=1,2", "AT+CGACT=1,2"]);
}

#[tokio::test(start_paused = true)]
async fn a_module_that_refuses_is_asked_twice_and_still_gets_the_dial() {
    let mut bench = Bench::new();
    bench.answer("AT+CFUN?", OFF);
    bench.answer("AT+CFUN=1", "ERROR");
    bench.final_status().await;
    bench.answer("AT+CLCC", ACTIVE);
    bench.modem.switch_radio_on();
    bench.modem.dial(Automatic, Vec::new());
    assert_eq!(bench.events(60).await, [Connected]);
    assert_eq!(bench.actions(), ["AT+CFUN=1", "AT+CECALL=3", "AT+CFUN=1"]);
}
