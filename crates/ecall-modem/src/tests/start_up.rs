//! Start-up, on modules with and without the optional commands.

use std::time::Duration;

use tokio::time::{Instant, sleep};

use super::bench::{Bench, IMEI, IMSI};
use crate::{Access, Cell, Registration, SimState, Status};

#[tokio::test(start_paused = true)]
async fn reads_everything_without_waiting_and_then_leaves_the_module_alone() {
    let start = Instant::now();
    let mut bench = Bench::new();
    let status = bench.status().await;
    assert_eq!(start.elapsed(), Duration::ZERO);
    let expected = Status {
        imei: Some(IMEI.into()),
        imsi: Some(IMSI.into()),
        mnc_length: Some(2),
        sim: SimState::Ready,
        operator: Some("00101".into()),
        cs: Registration::NotRegistered,
        eps: Registration::Home,
        five_gs: Registration::NotRegistered,
        cell: Some(Cell { access: Access::EUtran, area: 0xA1, id: 0x1B2C3 }),
        ims_voice: Some(true),
        emergency_bearers: Some(true),
        module_ims_registered: Some(false),
        ..Status::default()
    };
    assert_eq!(status, expected);
    assert!(!format!("{status:?}").contains(IMSI));

    bench.script().commands.clear();
    sleep(Duration::from_secs(86_400)).await;
    assert_eq!(bench.script().commands, [""; 0]);
}

#[tokio::test(start_paused = true)]
async fn a_gap_comes_before_each_command_but_the_first() {
    let (start, gap) = (Instant::now(), Duration::from_millis(25));
    let mut bench = Bench::with_gap(gap);
    bench.status().await;
    assert_eq!(start.elapsed(), gap * (bench.script().commands.len() as u32 - 1));
}

#[tokio::test(start_paused = true)]
async fn a_refused_query_means_unknown() {
    let mut bench = Bench::new();
    for query in ["AT+CIREP?", "AT+CNEM?", "AT+CIREG?", "AT+C5GREG=2", "AT+C5GREG?", "AT+CMEE?"] {
        bench.answer(query, "ERROR");
    }
    bench.answer("AT+CRSM=176,28589,0,0,4", "+CRSM: 106,130,\"\"\r\nOK");
    let status = bench.status().await;
    assert_eq!([status.ims_voice, status.emergency_bearers], [None, None]);
    assert_eq!((status.module_ims_registered, status.mnc_length), (None, None));
    assert_eq!(status.five_gs, Registration::Unknown);
    assert_eq!(status.operator.as_deref(), Some("00101"));
}

#[tokio::test(start_paused = true)]
async fn a_module_left_with_numeric_results_is_switched_back() {
    let mut bench = Bench::new();
    bench.answer("AT", "0");
    assert_eq!(bench.status().await.imei.as_deref(), Some(IMEI));
    assert_eq!(bench.script().commands[..2], ["AT", "ATQ0V1"]);
}

#[tokio::test(start_paused = true)]
async fn a_busy_card_is_read_once_it_is_ready() {
    let mut bench = Bench::new();
    bench.answer_once("AT+CPIN?", 0, "+CME ERROR: 14");
    assert_eq!(bench.status().await.sim, SimState::Busy);
    assert_eq!(bench.status().await.imsi.as_deref(), Some(IMSI));
}

#[tokio::test(start_paused = true)]
async fn an_operator_name_is_asked_for_again_as_digits() {
    let mut bench = Bench::new();
    bench.answer_once("AT+COPS?", 0, "+COPS: 0,0,\"26201\"\r\nOK");
    assert_eq!(bench.status().await.operator.as_deref(), Some("00101"));
}

#[tokio::test(start_paused = true)]
async fn no_operator_is_given_where_a_change_would_go_unseen() {
    let mut bench = Bench::new();
    bench.answer("AT+CEREG=2", "ERROR");
    let status = bench.final_status().await;
    assert_eq!((status.eps, status.operator), (Registration::Home, None));
}
