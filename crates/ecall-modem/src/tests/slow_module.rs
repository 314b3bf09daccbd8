//! On a module that takes a second for each reply, a call waits only for what it needs.

use std::time::Duration;

use tokio::time::{Instant, sleep};

use super::bench::{Bench, IMEI, IMSI};
use crate::{CallType, Profile, Purpose, Status};

fn slow_module(ecall_flag: &'static str) -> Bench {
    let bench = Bench::with(|settings| {
        settings.profile = Profile::built_in("simulator").unwrap();
        settings.early_status = true;
    });
    bench.script().latency_ms = 1000;
    bench.answer("AT+SIMECL?", ecall_flag);
    // A card that is read on a logical channel, which is the longest run of commands.
    bench.answer("AT+CCHO=\"A0000000871002\"", "1\r\nOK");
    bench.answer("AT+CCHO=\"A0000000871004\"", "2\r\nOK");
    bench
}

const NO_FLAG: &str = "+SIMECL: 0\r\nOK";
const FLAG: &str = "+SIMECL: 1\r\nOK";

impl Bench {
    /// Dials, and returns how many other commands the module is sent ahead of the dial's own.
    async fn commands_ahead_of_a_dial(&self) -> usize {
        let before = self.script().commands.len();
        self.modem.dial(CallType::Automatic, vec![1]);
        sleep(Duration::from_secs(60)).await;
        let commands = &self.script().commands[before..];
        let ahead = commands.iter().position(|it| it == "AT+SIMMSD=\"01\"").unwrap();
        assert_eq!(commands[ahead + 1], "AT+CECALL=3");
        ahead
    }

    async fn status_where(&mut self, is_wanted: impl Fn(&Status) -> bool) -> Status {
        loop {
            let status = self.status().await;
            if is_wanted(&status) {
                return status;
            }
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_dial_at_start_up_waits_for_four_commands() {
    assert_eq!(slow_module(NO_FLAG).commands_ahead_of_a_dial().await, 4);
}

#[tokio::test(start_paused = true)]
async fn a_later_dial_waits_only_for_the_command_that_is_under_way() {
    for second in 3..70 {
        let bench = slow_module(NO_FLAG);
        sleep(Duration::from_millis(1000 * second + 500)).await;
        assert_eq!(bench.commands_ahead_of_a_dial().await, 0, "at {second} s");
    }
}

#[tokio::test(start_paused = true)]
async fn the_route_is_known_after_five_commands_and_the_operator_after_ten() {
    let (start, mut bench) = (Instant::now(), slow_module(NO_FLAG));
    let status = bench.status().await;
    assert_eq!((start.elapsed().as_secs(), status.ecall_over_ims), (5, Some(false)));
    assert_eq!(status.operator, None);
    bench.status_where(|it| it.operator.is_some()).await;
    assert_eq!(start.elapsed().as_secs(), 10);
    // What is read afterwards does not make either unknown again.
    let is_complete = |it: &Status| {
        assert_eq!((it.operator.as_deref(), it.ecall_over_ims), (Some("00101"), Some(false)));
        it.module_ims_registered.is_some()
    };
    bench.status_where(is_complete).await;
}

#[tokio::test(start_paused = true)]
async fn an_early_operator_is_given_only_while_a_change_would_be_seen() {
    let mut bench = slow_module(NO_FLAG);
    bench.status_where(|it| it.operator.is_some()).await;
    bench.say("+CREG: 5");
    assert_eq!(bench.status().await.operator, None);

    let mut bench = slow_module(NO_FLAG);
    bench.answer("AT+CEREG=2", "ERROR");
    let is_complete = |it: &Status| {
        assert_eq!(it.operator, None);
        it.module_ims_registered.is_some()
    };
    bench.status_where(is_complete).await;
}

#[tokio::test(start_paused = true)]
async fn a_call_over_ims_has_its_identities_and_its_bearer_before_the_card_is_read() {
    for (flag, status_at, bearer_at) in [(FLAG, 8, 14), (NO_FLAG, 5, 14)] {
        let (start, mut bench) = (Instant::now(), slow_module(flag));
        let first = bench.status().await;
        assert_eq!(start.elapsed().as_secs(), status_at);
        bench.modem.open_bearer(Purpose::Emergency).await.unwrap();
        assert_eq!(start.elapsed().as_secs(), bearer_at);
        let status = if flag == FLAG { first } else { bench.status().await };
        assert_eq!((status.imei.as_deref(), status.imsi.as_deref()), (Some(IMEI), Some(IMSI)));
        assert_eq!((status.mnc_length, status.can_authenticate), (Some(2), true));
    }
}

#[tokio::test(start_paused = true)]
async fn the_first_status_of_a_quick_module_is_complete() {
    let mut bench = Bench::with(|settings| settings.early_status = true);
    bench.script().latency_ms = 20;
    assert_eq!(bench.status().await, Bench::new().status().await);
}

/// The module is slower than a probe's time-out, so each round of probing leaves one surplus probe.
#[tokio::test(start_paused = true)]
async fn one_lost_reply_does_not_make_every_later_command_time_out() {
    let bench = slow_module(FLAG);
    bench.script().latency_ms = 1200;
    bench.answer_once("AT+CEREG=2", 0, "");
    sleep(Duration::from_secs(200)).await;
    let probes = bench.count("AT+CMEE?") + bench.count("AT+CMEE=?");
    assert!(probes <= 6, "{:?}", bench.script().commands);
}
