//! The status follows the network and the card.

use std::time::Duration;

use tokio::time::sleep;

use super::bench::Bench;
use crate::{Access, Profile, Registration, SimState};

const TEST_NETWORK: &str = "+COPS: 0,2,\"00101\",7\r\nOK";
const LIVE_NETWORK: &str = "+COPS: 0,2,\"26201\",7\r\nOK";

#[tokio::test(start_paused = true)]
async fn the_operator_is_unknown_from_a_change_until_it_is_read_again() {
    let mut bench = Bench::ready().await;
    bench.answer_once("AT+COPS?", 1000, LIVE_NETWORK);
    bench.say("+CEREG: 5,\"00B2\",\"00000007\",7");
    let status = bench.status().await;
    assert_eq!((status.eps, status.operator), (Registration::Roaming, None));
    assert_eq!(bench.status().await.operator.as_deref(), Some("26201"));
}

#[tokio::test(start_paused = true)]
async fn an_operator_that_a_change_overtakes_is_never_reported() {
    for overtaken in [
        "+COPS: 0,2,\"00101\",7\r\n+CEREG: 5,\"00B2\",\"07\",7\r\nOK",
        "+COPS: 0,2,\"00101\",7\r\nOK\r\n+CEREG: 5,\"00B2\",\"07\",7",
        "+COPS: 0,2,\"00101\",7\r\n+CEREG: 1,\"00A1\",\"0001B2C3\",7\r\nOK",
    ] {
        let mut bench = Bench::new();
        bench.answer_once("AT+COPS?", 0, overtaken);
        bench.answer_once("AT+COPS?", 1000, LIVE_NETWORK);
        assert_eq!(bench.status().await.operator.as_deref(), Some("26201"));
    }
}

#[tokio::test(start_paused = true)]
async fn the_operator_stays_unknown_while_the_network_keeps_changing() {
    let mut bench = Bench::new();
    bench.answer_once("AT+COPS?", 0, "+COPS: 0,2,\"00101\"\r\n+CEREG: 2\r\nOK");
    bench.answer_once("AT+COPS?", 0, "+COPS: 0,2,\"00101\"\r\n+CEREG: 5\r\nOK");
    bench.answer_once("AT+COPS?", 1000, LIVE_NETWORK);
    assert_eq!(bench.status().await.operator, None);
    assert_eq!(bench.status().await.operator.as_deref(), Some("26201"));
}

#[tokio::test(start_paused = true)]
async fn a_change_is_reported_while_a_slow_command_is_pending() {
    let mut bench = Bench::ready().await;
    bench.answer_once("AT+CPIN?", 0, "+CEREG: 2");
    bench.say("+QUSIM: 1");
    assert_eq!(bench.status().await.operator, None);
    assert_eq!(bench.script().commands, ["AT+CPIN?"]);
}

#[tokio::test(start_paused = true)]
async fn a_registration_repeated_in_every_reply_does_not_loop() {
    let mut bench = Bench::ready().await;
    bench.answer("AT+COPS?", "+CEREG: 1,\"00A1\",\"0001B2C3\",7\r\n+COPS: 0,2,\"26201\"\r\nOK");
    bench.say("+CEREG: 1,\"00A1\",\"0001B2C3\",7");
    assert_eq!(bench.final_status().await.operator.as_deref(), Some("26201"));
    assert_eq!(bench.script().commands, ["AT+COPS?"; 2]);
}

#[tokio::test(start_paused = true)]
async fn a_failed_read_of_the_operator_is_tried_again() {
    let mut bench = Bench::new();
    bench.answer_once("AT+COPS?", 0, "+CME ERROR: 14");
    bench.answer("AT+COPS?", TEST_NETWORK);
    assert_eq!(bench.status().await.operator, None);
    assert_eq!(bench.status().await.operator.as_deref(), Some("00101"));
}

#[tokio::test(start_paused = true)]
async fn of_a_reply_and_a_urc_the_later_one_counts() {
    for (reply, state) in [
        ("+CEREG: 0\r\n+CEREG: 2,1\r\nOK", Registration::Home),
        ("+CEREG: 2,1\r\n+CEREG: 0\r\nOK", Registration::NotRegistered),
        ("+CEREG: 2,1\r\n+CEREG: 5,\"00A1\",\"0001B2C3\",7\r\nOK", Registration::Roaming),
    ] {
        let mut bench = Bench::new();
        bench.answer("AT+CEREG?", reply);
        assert_eq!(bench.status().await.eps, state, "{reply}");
    }
}

#[tokio::test(start_paused = true)]
async fn emergency_support_is_that_of_the_serving_access() {
    let mut bench = Bench::ready().await;
    for (act, access, supported) in [(11, Access::Nr, false), (10, Access::EUtran5gc, true)] {
        bench.say(&format!("+C5GREG: 1,\"0000A1\",\"0001B2C3\",{act}"));
        let status = bench.final_status().await;
        assert_eq!(status.cell.unwrap().access, access);
        assert_eq!(status.emergency_bearers, Some(supported));
    }
}

#[tokio::test(start_paused = true)]
async fn the_card_is_read_again_after_a_sim_urc() {
    let mut bench = Bench::ready().await;
    bench.answer_once("AT+CPIN?", 0, "+CME ERROR: SIM not inserted");
    bench.say("+CPIN: NOT READY");
    let status = bench.final_status().await;
    assert_eq!((status.sim, status.imsi, status.mnc_length), (SimState::Absent, None, None));

    bench.answer("AT+CIMI", "310410123456789\r\nOK");
    bench.answer("AT+CRSM=176,28589,0,0,4", "+CRSM: 144, 0, 00000003\r\nOK");
    bench.say("+CPIN: READY");
    let status = bench.final_status().await;
    assert_eq!((status.imsi.as_deref(), status.mnc_length), (Some("310410123456789"), Some(3)));
}

#[tokio::test(start_paused = true)]
async fn the_module_is_told_of_ims_voice_at_each_change_after_a_restart_and_at_the_close() {
    for reply in ["OK", "ERROR"] {
        let mut bench = Bench::ready().await;
        bench.answer("AT+CAVIMS=1", reply);
        for available in [true, true, false, true] {
            bench.modem.set_ims_voice_available(available);
            sleep(Duration::from_secs(600)).await;
        }
        bench.say("RDY");
        bench.final_status().await;
        let mut commands = bench.close().await;
        commands.retain(|command| command.starts_with("AT+CAVIMS"));
        assert_eq!(commands, [1, 0, 1, 1, 0].map(|state| format!("AT+CAVIMS={state}")));
    }
}

#[tokio::test(start_paused = true)]
async fn cavims_is_not_sent_where_it_would_turn_the_modules_own_client_on() {
    let profile = Profile::parse("name = 'x'\nims_off = ['AT+CAVIMS=0']").unwrap();
    let mut bench = Bench::with(|settings| settings.profile = profile);
    bench.modem.set_ims_voice_available(true);
    bench.final_status().await;
    assert!(!bench.close().await.iter().any(|command| command.starts_with("AT+CAVIMS")));
}
