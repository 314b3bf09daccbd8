//! A working call outlasts the port and the driver, and a dead call is not held.

use super::bench::Bench;
use super::calls::{ACTIVE, DATA_BEARER};
use crate::CallEvent::*;
use crate::CallType::{Automatic, Manual, Test};
use crate::{Purpose, Report};

const FAULTS: [fn(&Bench); 2] = [Bench::unplug, |it| it.script().mute = true];

impl Bench {
    fn recover(&self) {
        let mut script = self.script();
        script.unplugged = false;
        script.mute = false;
    }

    /// A driver that starts while the module lists `calls`.
    pub(super) fn finding(calls: &'static str) -> Self {
        let bench = Self::with(|it| it.profile = crate::Profile::built_in("simulator").unwrap());
        bench.answer("AT+CLCC", calls);
        bench
    }

    fn hang_ups_and_dials(&self) -> (usize, usize) {
        let dials = self.script().commands.iter().filter(|it| it.contains("+CECALL=")).count();
        (self.count("AT+CHUP"), dials)
    }
}

#[tokio::test(start_paused = true)]
async fn a_call_is_followed_through_an_outage_of_the_port() {
    for fault in FAULTS.into_iter().chain([(|it| it.say("RDY")) as fn(&Bench)]) {
        for seconds in [1, 12, 25] {
            let mut bench = Bench::in_call("simulator").await;
            fault(&bench);
            assert_eq!(bench.events(seconds).await, []);
            bench.recover();
            assert_eq!(bench.events(100).await, []);
            bench.release();
            assert_eq!(bench.events(1).await, [Ended(Some(16))]);
            assert_eq!(bench.hang_ups_and_dials(), (0, 1));
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_module_that_comes_back_without_the_call_ends_it_at_once() {
    let mut bench = Bench::in_call("simulator").await;
    bench.answer("AT+CLCC", "OK");
    bench.unplug();
    bench.recover();
    assert_eq!(bench.events(1).await, [Ended(None)]);
}

#[tokio::test(start_paused = true)]
async fn a_call_that_cannot_be_confirmed_for_30_s_is_reported_as_ended() {
    let no_list: [fn(&Bench); 2] =
        [|it| it.answer("AT+CLCC", "ERROR"), |it| it.answer("AT+CLCC", "")];
    let lost_port = FAULTS.map(|fault| (fault, &[Ended(None)][..]));
    let working_port = no_list.map(|fault| (fault, &[ModuleLost, Ended(None)][..]));
    for (fault, events) in lost_port.into_iter().chain(working_port) {
        let mut bench = Bench::in_call("simulator").await;
        fault(&bench);
        assert_eq!(bench.events(28).await, []);
        assert_eq!(bench.events(3).await, events);
        assert_eq!(bench.count("AT+CHUP"), 0);
    }
}

#[tokio::test(start_paused = true)]
async fn a_call_that_had_yet_to_ring_is_given_up_sooner() {
    let mut bench = Bench::ready().await;
    bench.answer("AT+CLCC", "+CLCC: 1,0,2,0,0\r\nOK");
    bench.modem.dial(Automatic, vec![]);
    bench.events(1).await;
    bench.unplug();
    assert_eq!(bench.events(11).await, [Ended(None)]);
}

#[tokio::test(start_paused = true)]
async fn a_module_that_never_lists_calls_keeps_its_call() {
    let mut bench = Bench::ready().await;
    bench.answer("AT+CLCC", "ERROR");
    bench.modem.dial(Automatic, vec![]);
    assert_eq!(bench.events(100).await, []);
}

#[tokio::test(start_paused = true)]
async fn a_stuck_activation_hides_neither_a_working_call_nor_its_end() {
    let mut bench = Bench::in_call("simulator").await;
    bench.answer("AT+CGACT=1,3", "");
    let _request = bench.modem.open_bearer(Purpose::Normal);
    assert_eq!(bench.events(50).await, []);
    let _request = bench.modem.open_bearer(Purpose::Normal);
    bench.events(1).await;
    bench.release();
    assert_eq!(bench.events(15).await, [Ended(Some(16))]);
}

#[tokio::test(start_paused = true)]
async fn a_call_that_was_given_up_and_is_still_there_satisfies_the_redial() {
    let mut bench = Bench::in_call("simulator").await;
    bench.unplug();
    assert_eq!(bench.events(60).await, [Ended(None)]);
    bench.recover();
    assert_eq!(bench.events(5).await, [EmergencyCallFound]);
    bench.modem.dial(Automatic, vec![2]);
    assert_eq!(bench.events(1).await, [EmergencyCallFound, Connected]);
    assert_eq!((bench.hang_ups_and_dials(), bench.count("AT+SIMMSD=\"02\"")), ((0, 1), 1));
}

#[tokio::test(start_paused = true)]
async fn a_found_call_is_reported_ahead_of_the_first_status_and_can_be_adopted() {
    for (calls, found, progress) in [
        (ACTIVE, EmergencyCallFound, Connected),
        ("+CLCC: 1,0,3,0,0\r\nOK", EmergencyCallFound, Alerting),
        ("+CLCC: 1,1,0,0,0,\"+447700900123\",145\r\nOK", IncomingCallFound, Connected),
    ] {
        let mut bench = Bench::finding(calls);
        tokio::time::sleep(std::time::Duration::from_secs(1)).await;
        assert_eq!(bench.report().await, Report::Call(found));
        bench.status().await;
        bench.modem.adopt(vec![2]);
        assert_eq!(bench.events(60).await, [progress]);
        assert_eq!((bench.hang_ups_and_dials(), bench.count("AT+SIMMSD=\"02\"")), ((0, 0), 1));
        bench.release();
        assert_eq!(bench.events(1).await, [Ended(Some(16))]);
    }
}

#[tokio::test(start_paused = true)]
async fn a_transfer_from_before_the_adoption_delivers_nothing() {
    let mut bench = Bench::finding(ACTIVE);
    bench.modem.dial(Manual, vec![2]);
    assert_eq!(bench.events(10).await, [EmergencyCallFound, Connected]);
    bench.say("+SIMECALL: DELIVERED");
    assert_eq!(bench.events(1).await, []);
    bench.say("+SIMECALL: REQUESTED\r\n+SIMECALL: DELIVERED");
    assert_eq!(bench.events(1).await, [MsdRequested, MsdDelivered]);
}

#[tokio::test(start_paused = true)]
async fn a_found_call_that_has_gone_is_neither_adopted_nor_satisfies_a_dial() {
    let mut bench = Bench::finding(ACTIVE);
    bench.events(1).await;
    bench.answer("AT+CLCC", DATA_BEARER);
    bench.modem.adopt(vec![2]);
    assert_eq!(bench.events(1).await, [Ended(None)]);
    bench.modem.adopt(vec![2]);
    assert_eq!(bench.events(0).await, [Ended(None)]);

    let mut bench = Bench::finding(ACTIVE);
    bench.events(1).await;
    bench.answer("AT+CLCC", DATA_BEARER);
    bench.modem.dial(Automatic, vec![2]);
    assert_eq!((bench.events(1).await, bench.hang_ups_and_dials()), (vec![], (0, 1)));
}

#[tokio::test(start_paused = true)]
async fn a_call_to_another_number_makes_way_and_an_emergency_call_does_not() {
    let mut bench = Bench::finding("+CLCC: 1,0,0,0,0,\"07700900112\",129\r\nOK");
    assert_eq!(bench.events(1).await, []);
    bench.modem.dial(Automatic, vec![]);
    assert_eq!((bench.events(5).await, bench.hang_ups_and_dials()), (vec![], (1, 1)));

    let mut bench = Bench::finding(ACTIVE);
    bench.modem.dial(Test, vec![]);
    let events = bench.events(1).await;
    assert_eq!((events, bench.hang_ups_and_dials()), (vec![Ended(None)], (0, 0)));
}

#[tokio::test(start_paused = true)]
async fn a_test_call_that_is_listed_without_its_number_is_no_emergency_call() {
    let mut bench = Bench::ready().await;
    bench.answer("AT+CLCC", "+CLCC: 1,0,0,0,0\r\nOK");
    bench.modem.dial(Test, vec![]);
    assert_eq!(bench.events(1).await, [Connected]);
    bench.unplug();
    assert_eq!(bench.events(60).await, [Ended(None)]);
    bench.recover();
    assert_eq!(bench.events(5).await, []);
    bench.modem.dial(Automatic, vec![]);
    assert_eq!((bench.events(5).await, bench.hang_ups_and_dials()), (vec![], (1, 2)));
}

#[tokio::test(start_paused = true)]
async fn closing_the_driver_leaves_the_call_up() {
    let commands = Bench::in_call("simulator").await.close().await;
    assert!(!commands.contains(&"AT+CHUP".to_owned()));
}

#[tokio::test(start_paused = true)]
async fn a_hang_up_or_a_load_is_repeated_if_the_port_fails_in_the_middle_of_it() {
    let orders: [(fn(&Bench), _); 2] = [
        (|it| it.modem.hang_up(), "AT+CHUP"),
        (|it| it.modem.load_msd(vec![2]), "AT+SIMMSD=\"02\""),
    ];
    for (order, command) in orders {
        let mut bench = Bench::in_call("simulator").await;
        bench.answer_once(command, 0, "");
        order(&bench);
        bench.events(1).await;
        bench.unplug();
        bench.recover();
        assert_eq!((bench.events(10).await, bench.count(command)), (vec![], 2));
    }
}

#[tokio::test(start_paused = true)]
async fn a_hang_up_that_waited_for_the_port_does_not_reject_the_callback() {
    let mut bench = Bench::in_call("simulator").await;
    bench.unplug();
    bench.events(1).await;
    bench.modem.hang_up();
    bench.answer("AT+CLCC", "+CLCC: 2,1,4,0,0\r\nOK");
    bench.recover();
    assert_eq!((bench.events(10).await, bench.count("AT+CHUP")), (vec![], 0));
}

#[tokio::test(start_paused = true)]
async fn the_ack_of_a_call_that_ended_during_a_long_outage_is_not_the_next_calls() {
    let mut bench = Bench::in_call("simulator").await;
    bench.unplug();
    assert_eq!(bench.events(90).await, [Ended(None)]);
    bench.answer("AT+CLCC", DATA_BEARER);
    bench.recover();
    bench.events(10).await;
    bench.answer("AT+CLCC", "+CLCC: 2,0,2,0,0\r\nOK");
    bench.modem.dial(Automatic, vec![2]);
    bench.events(1).await;
    bench.say("+SIMECALL: DELIVERED");
    assert_eq!(bench.events(1).await, []);
}
