//! The QMI driver's CS calls against the virtual module, on virtual time.

use std::time::Duration;

use ecall_modem::CallEvent::{self, *};
use ecall_modem::{CallType, Report};
use ecall_sim::modem::{CsCall, CsEvent, CsOutcome, ModemSettings};
use tokio::time::{Instant, sleep, timeout};

use crate::qmi_card::{Unit, start_driver};

const VOICE: u8 = 0x09;
const DIAL: u16 = 0x20;
const END: u16 = 0x21;
const LIST: u16 = 0x2F;
const MSD: [u8; 3] = [0x03, 0x1A, 0xFF];

/// A unit whose PSAP stays on the line.
async fn ready(change: impl FnOnce(&mut ModemSettings)) -> Unit {
    let (unit, _) = Unit::ready(change).await;
    unit.module.set_cs_outcome(CsOutcome::Stays);
    unit
}

async fn in_call(call_type: CallType) -> Unit {
    let mut unit = ready(|_| {}).await;
    unit.driver.dial(call_type, MSD.into());
    expect(&mut unit, &[Connected, MsdFailed]).await;
    unit
}

async fn next_event(unit: &mut Unit) -> CallEvent {
    loop {
        match unit.driver.next_report().await {
            Report::Call(Alerting) => {}
            Report::Call(event) => return event,
            _ => {}
        }
    }
}

async fn expect(unit: &mut Unit, events: &[CallEvent]) {
    for &event in events {
        assert_eq!(timeout(Duration::from_secs(60), next_event(unit)).await, Ok(event));
    }
}

async fn expect_silence(unit: &mut Unit) {
    assert_eq!(timeout(Duration::from_secs(90), next_event(unit)).await.ok(), None);
}

fn dialled(unit: &Unit) -> Vec<CsCall> {
    let events = unit.module.cs_events().into_iter();
    events
        .filter_map(|it| if let CsEvent::Dialled(kind) = it { Some(kind) } else { None })
        .collect()
}

#[tokio::test(start_paused = true)]
async fn each_kind_of_call_is_a_voice_call_whose_msd_fails_once() {
    for (call_type, kind) in [
        (CallType::Automatic, CsCall::Automatic),
        (CallType::Manual, CsCall::Manual),
        (CallType::Test, CsCall::Test),
    ] {
        let mut unit = in_call(call_type).await;
        assert_eq!(dialled(&unit), [kind]);
        unit.driver.load_msd(MSD.into());
        expect_silence(&mut unit).await;
        unit.module.release_call(16);
        expect(&mut unit, &[Ended(Some(16))]).await;
        expect_silence(&mut unit).await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_busy_psap_gives_its_cause() {
    let mut unit = ready(|_| {}).await;
    unit.module.set_cs_outcome(CsOutcome::Busy);
    unit.driver.dial(CallType::Automatic, MSD.into());
    expect(&mut unit, &[Ended(Some(17))]).await;
    expect_silence(&mut unit).await;
}

#[tokio::test(start_paused = true)]
async fn a_module_without_ecall_makes_an_emergency_call_but_never_for_a_test() {
    for number in ["+447700900001", "112"] {
        let mut unit = ready(|settings| {
            settings.quirks.no_qmi_ecall = true;
            settings.card.ecall_numbers = Some([number.into(), "1".into()]);
        })
        .await;
        unit.driver.dial(CallType::Test, MSD.into());
        expect(&mut unit, &[Ended(None)]).await;
        assert_eq!(dialled(&unit), []);
        unit.driver.dial(CallType::Automatic, MSD.into());
        expect(&mut unit, &[Connected]).await;
        assert_eq!(dialled(&unit), [CsCall::Automatic]);
    }
}

#[tokio::test(start_paused = true)]
async fn the_last_dial_that_is_tried_is_112_alone() {
    let mut unit = ready(|_| {}).await;
    unit.module.refuse_qmi(VOICE, DIAL, Some(48));
    unit.driver.dial(CallType::Manual, MSD.into());
    expect(&mut unit, &[Ended(None)]).await;
    let mut dials = unit.module.qmi_requests();
    dials.retain(|it| (it.service, it.message) == (VOICE, DIAL));
    assert_eq!((dials.len(), &dials[2].tlvs[..]), (3, &[(1, b"112".to_vec())][..]));
}

#[tokio::test(start_paused = true)]
async fn a_radio_that_is_off_is_switched_on_for_the_ecall() {
    let mut unit = ready(|_| {}).await;
    unit.module.switch_radio(false);
    unit.driver.switch_radio_on();
    unit.driver.dial(CallType::Automatic, MSD.into());
    expect(&mut unit, &[Connected]).await;
    assert_eq!(dialled(&unit), [CsCall::Automatic]);
}

#[tokio::test(start_paused = true)]
async fn a_callback_rings_until_it_is_answered_or_rejected() {
    let mut unit = ready(|_| {}).await;
    unit.module.ring();
    expect(&mut unit, &[Ringing, Ringing]).await;
    unit.driver.hang_up();
    expect_silence(&mut unit).await;
    assert_eq!(unit.module.cs_events(), [CsEvent::HungUp]);

    unit.module.ring();
    expect(&mut unit, &[Ringing]).await;
    unit.driver.answer(MSD.into());
    expect(&mut unit, &[Connected, MsdFailed]).await;
    unit.module.release_call(16);
    expect(&mut unit, &[Ended(Some(16))]).await;

    unit.driver.answer(MSD.into());
    expect(&mut unit, &[Ended(None)]).await;
}

#[tokio::test(start_paused = true)]
async fn a_hang_up_at_any_moment_ends_the_call_and_its_reports() {
    for delay_ms in [0, 5, 15, 25, 45, 300, 3000] {
        let mut unit = ready(|it| it.quirks.latency = Some(Duration::from_millis(20))).await;
        unit.driver.dial(CallType::Automatic, MSD.into());
        sleep(Duration::from_millis(delay_ms)).await;
        unit.driver.hang_up();
        expect_silence(&mut unit).await;
        assert!(!unit.module.has_cs_call(), "after {delay_ms} ms");
    }
}

#[tokio::test(start_paused = true)]
async fn an_emergency_dial_replaces_a_test_call_and_a_caller() {
    let mut unit = in_call(CallType::Test).await;
    unit.driver.dial(CallType::Automatic, MSD.into());
    expect(&mut unit, &[Ended(None), Connected, MsdFailed]).await;
    assert_eq!(dialled(&unit), [CsCall::Test, CsCall::Automatic]);

    let mut unit = ready(|_| {}).await;
    unit.module.ring();
    expect(&mut unit, &[Ringing]).await;
    unit.driver.dial(CallType::Manual, MSD.into());
    expect(&mut unit, &[Connected, MsdFailed]).await;
    assert_eq!(dialled(&unit), [CsCall::Manual]);
}

#[tokio::test(start_paused = true)]
async fn a_call_outlives_the_driver_and_is_adopted_by_the_next() {
    let mut unit = in_call(CallType::Automatic).await;
    let idle = start_driver(&Unit::new(|_| {}).module);
    std::mem::replace(&mut unit.driver, idle).close().await;
    unit.driver = start_driver(&unit.module);
    assert_eq!(unit.report().await, Report::Call(EmergencyCallFound));
    unit.driver.adopt(MSD.into());
    expect(&mut unit, &[Connected, MsdFailed]).await;
    unit.driver.hang_up();
    unit.driver.close().await;
    assert!(!unit.module.has_cs_call());
}

#[tokio::test(start_paused = true)]
async fn another_programs_emergency_call_is_never_ended() {
    let mut unit = ready(|_| {}).await;
    unit.other_program_sends("ATD112;").await;
    expect(&mut unit, &[EmergencyCallFound]).await;
    unit.driver.hang_up();
    unit.driver.dial(CallType::Test, MSD.into());
    expect(&mut unit, &[Ended(None)]).await;
    unit.driver.dial(CallType::Automatic, MSD.into());
    expect(&mut unit, &[EmergencyCallFound, Connected, MsdFailed]).await;
    assert_eq!(dialled(&unit), [CsCall::Plain]);
    assert!(!unit.requests(VOICE).contains(&END));
}

#[tokio::test(start_paused = true)]
async fn a_late_hang_up_spares_an_emergency_call_that_has_got_the_test_calls_id() {
    let mut unit = in_call(CallType::Test).await;
    unit.module.hang_qmi();
    unit.driver.hang_up();
    unit.module.release_call(16);
    unit.other_program_sends("ATD112;").await;
    sleep(Duration::from_secs(20)).await;
    unit.module.resume();
    expect(&mut unit, &[EmergencyCallFound]).await;
    assert!(unit.module.has_cs_call());
}

#[tokio::test(start_paused = true)]
async fn a_call_outlives_a_hang_and_a_hang_up_is_repeated_after_one() {
    let mut unit = in_call(CallType::Automatic).await;
    unit.module.hang_qmi();
    sleep(Duration::from_secs(20)).await;
    unit.module.resume();
    expect_silence(&mut unit).await;
    assert!(unit.module.has_cs_call());

    unit.module.hang_qmi();
    unit.driver.hang_up();
    sleep(Duration::from_secs(60)).await;
    unit.module.resume();
    expect_silence(&mut unit).await;
    assert!(!unit.module.has_cs_call());
}

#[tokio::test(start_paused = true)]
async fn a_call_that_cannot_be_confirmed_is_given_up_but_left_up_and_found_again() {
    let mut unit = in_call(CallType::Automatic).await;
    let start = Instant::now();
    unit.module.hang_qmi();
    expect(&mut unit, &[Ended(None)]).await;
    assert!((29..=32).contains(&start.elapsed().as_secs()), "{:?}", start.elapsed());
    unit.module.resume();
    expect(&mut unit, &[EmergencyCallFound]).await;
}

#[tokio::test(start_paused = true)]
async fn a_restart_ends_the_call_once() {
    let mut unit = in_call(CallType::Automatic).await;
    unit.module.restart();
    expect(&mut unit, &[Ended(None)]).await;
    expect_silence(&mut unit).await;
}

#[tokio::test(start_paused = true)]
async fn a_dial_that_a_restart_has_swallowed_fails_once_the_module_is_back() {
    let mut unit = ready(|_| {}).await;
    unit.module.stall_qmi(VOICE, DIAL, Duration::MAX);
    unit.driver.dial(CallType::Automatic, MSD.into());
    sleep(Duration::from_millis(100)).await;
    unit.module.restart();
    let start = Instant::now();
    expect(&mut unit, &[Ended(None)]).await;
    assert!(start.elapsed() < Duration::from_secs(1), "{:?}", start.elapsed());
}

#[tokio::test(start_paused = true)]
async fn a_stale_indication_ends_no_call_and_a_lost_one_holds_none() {
    let mut unit = in_call(CallType::Automatic).await;
    unit.indicate(VOICE, 0x2E, 0x01, &[1, 2, 9, 9, 1, 3, 0, 0]);
    expect_silence(&mut unit).await;

    // Between two polls, so that only the indication is lost.
    sleep(Duration::from_millis(500)).await;
    unit.module.hang_qmi();
    unit.module.release_call(16);
    sleep(Duration::from_millis(1)).await;
    unit.module.resume();
    let start = Instant::now();
    expect(&mut unit, &[Ended(None)]).await;
    assert!(start.elapsed() <= Duration::from_secs(2));
    unit.indicate(VOICE, 0x2E, 0x01, &[1, 2, 3, 9, 1, 3, 0, 0]);
    expect_silence(&mut unit).await;
}

#[tokio::test(start_paused = true)]
async fn a_module_that_cannot_list_its_calls_is_followed_by_its_indications() {
    let mut unit = ready(|_| {}).await;
    unit.module.refuse_qmi(VOICE, LIST, Some(71));
    unit.driver.dial(CallType::Automatic, MSD.into());
    expect(&mut unit, &[Connected, MsdFailed]).await;
    expect_silence(&mut unit).await;
    unit.module.release_call(31);
    expect(&mut unit, &[Ended(Some(31))]).await;
}

#[tokio::test(start_paused = true)]
async fn after_a_handover_the_cs_call_is_ours() {
    let mut unit = ready(|_| {}).await;
    unit.module.hand_over(true);
    expect(&mut unit, &[HandoverStarted, HandoverDone]).await;
    unit.driver.hang_up();
    expect_silence(&mut unit).await;
    assert!(unit.module.cs_events().contains(&CsEvent::HungUp));
}

#[tokio::test(start_paused = true)]
async fn without_the_voice_service_a_dial_ends_at_once() {
    let mut unit = ready(|settings| settings.quirks.no_qmi_services = vec![VOICE]).await;
    let start = Instant::now();
    unit.driver.dial(CallType::Automatic, MSD.into());
    expect(&mut unit, &[Ended(None)]).await;
    assert_eq!(start.elapsed(), Duration::ZERO);
}
