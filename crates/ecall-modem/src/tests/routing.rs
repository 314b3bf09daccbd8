//! The profile's commands at connect and at release, and the number in a dial command.

use super::bench::Bench;
use super::calls::{ACTIVE, DATA_BEARER};
use crate::CallEvent::*;
use crate::CallType::{Automatic, Test};

const KEYS: &str = "[call]\non_connect = ['AT+ON=1', 'AT+ON=2']\non_release = ['AT+OFF']";
const INCOMING: &str = "+CLCC: 2,1,0,0,0\r\nOK";

impl Bench {
    fn routing(&self) -> Vec<String> {
        self.script().commands.iter().filter(|it| it.starts_with("AT+O")).cloned().collect()
    }

    async fn in_routed_call() -> Self {
        let mut bench = Self::ready_with_keys(KEYS).await;
        bench.answer("AT+CLCC", "+CLCC: 2,0,3,0,0\r\nOK");
        bench.modem.dial(Automatic, Vec::new());
        assert_eq!(bench.events(5).await, [Alerting]);
        assert_eq!(bench.routing(), [""; 0]);
        bench.answer("AT+CLCC", ACTIVE);
        assert_eq!(bench.events(5).await, [Connected]);
        bench
    }
}

#[tokio::test(start_paused = true)]
async fn every_kind_of_call_is_routed_once_and_a_failure_does_not_end_it() {
    for kind in ["dialled", "answered", "adopted", "handed over"] {
        for failure in ["ERROR", ""] {
            let mut bench = Bench::ready_with_keys(KEYS).await;
            bench.answer("AT+ON=1", failure);
            bench.answer("AT+CLCC", if kind == "answered" { INCOMING } else { ACTIVE });
            match kind {
                "dialled" => bench.modem.dial(Automatic, Vec::new()),
                "answered" => bench.modem.answer(Vec::new()),
                "adopted" => {
                    bench.say("RDY");
                    assert_eq!(bench.events(5).await, [EmergencyCallFound]);
                    bench.modem.adopt(Vec::new());
                }
                _ => bench.say("+CIREPH: 1"),
            }
            assert!(matches!(bench.events(60).await[..], [Connected | HandoverDone]), "{kind}");
            assert_eq!(bench.routing(), ["AT+ON=1", "AT+ON=2"], "{kind}");
            bench.release();
            assert_eq!(bench.events(60).await, [Ended(Some(16))], "{kind}");
            assert!(bench.script().commands.ends_with(&["AT+CEER".into(), "AT+OFF".into()]));
        }
    }
}

#[tokio::test(start_paused = true)]
async fn the_release_commands_follow_a_hang_up_a_close_and_an_outage() {
    let expected = ["AT+ON=1", "AT+ON=2", "AT+OFF"];
    let bench = Bench::in_routed_call().await;
    bench.answer("AT+CLCC", DATA_BEARER);
    bench.modem.hang_up();
    assert_eq!(bench.close().await.iter().filter(|it| *it == "AT+OFF").count(), 1);

    for is_still_up in [false, true] {
        let mut bench = Bench::in_routed_call().await;
        bench.unplug();
        assert_eq!(bench.events(60).await, [Ended(None)]);
        bench.answer("AT+CLCC", if is_still_up { ACTIVE } else { DATA_BEARER });
        bench.script().unplugged = false;
        bench.events(60).await;
        if is_still_up {
            assert_eq!(bench.routing(), expected[..2], "a working call lost its audio");
            bench.release();
            bench.events(1).await;
        }
        assert_eq!(bench.routing(), expected);
    }
}

#[tokio::test(start_paused = true)]
async fn one_calls_release_comes_before_the_next_calls_connect() {
    let mut bench = Bench::in_routed_call().await;
    bench.answer_once("AT+CLCC", 0, DATA_BEARER);
    bench.modem.dial(Automatic, Vec::new());
    assert_eq!(bench.events(5).await, [Ended(None), Connected]);
    assert_eq!(bench.routing(), ["AT+ON=1", "AT+ON=2", "AT+OFF", "AT+ON=1", "AT+ON=2"]);
}

#[tokio::test(start_paused = true)]
async fn the_number_is_112_for_an_emergency_and_never_for_a_test() {
    let keys = "[call]\ntest = ['AT+X={number}']\nautomatic = ['AT+X={number},1']";
    let mut bench = Bench::ready_with_keys(keys).await;
    bench.modem.dial(Test, Vec::new());
    assert_eq!(bench.events(1).await, [Ended(None)]);
    bench.modem.dial(Automatic, Vec::new());
    bench.events(1).await;
    let script = bench.script();
    let dials: Vec<_> = script.commands.iter().filter(|it| *it != "AT+CLCC").collect();
    assert_eq!(dials, ["AT+X=112,1"]);
}
