//! The real driver's bearers and CS calls against the virtual modem, through pseudo-terminals.

use std::net::IpAddr;
use std::time::Duration;

use ecall_modem::CallEvent::{self, *};
use ecall_modem::{CallType, Error, Modem, Profile, Purpose, Report, Settings};
use ecall_sim::modem::{Activation, CsCall, CsEvent, CsOutcome, ModemSettings, VirtualModem};
use tokio::time::{sleep, timeout};

use crate::modem::status_where;

const MSD: [u8; 3] = [0x03, 0x1A, 0xFF];
const PATIENCE: Duration = Duration::from_secs(60);

async fn connect(profile: &str, change: impl FnOnce(&mut ModemSettings)) -> (VirtualModem, Modem) {
    let mut settings = ModemSettings::default();
    change(&mut settings);
    let module = VirtualModem::start(settings).unwrap();
    let mut settings = Settings::new(module.path());
    settings.profile = Profile::built_in(profile).unwrap();
    settings.control_port = module.control_path().map(Into::into);
    let mut driver = Modem::start(settings);
    status_where(&mut driver, |_| true).await;
    (module, driver)
}

/// The next report that is not about the status.
async fn news(driver: &mut Modem) -> Report {
    loop {
        match timeout(PATIENCE, driver.next_report()).await.expect("no report") {
            // Whether a poll falls into the alerting phase is chance.
            Report::Status(_) | Report::Unavailable(_) | Report::Call(Alerting) => {}
            report => return report,
        }
    }
}

async fn expect(driver: &mut Modem, events: &[CallEvent]) {
    for &event in events {
        assert_eq!(news(driver).await, Report::Call(event));
    }
}

async fn until(condition: impl Fn() -> bool) {
    let met = async {
        while !condition() {
            sleep(Duration::from_millis(5)).await;
        }
    };
    timeout(PATIENCE, met).await.expect("the condition was never met");
}

#[tokio::test]
async fn bearers_are_found_or_defined_and_then_read_lost_and_closed() {
    let [address, a, b, c] = ["2001:db8::9", "2001:db8::1", "2001:db8::2", "2001:db8::3"]
        .map(|it| it.parse::<IpAddr>().unwrap());
    for no_contexts in [false, true] {
        let (module, mut driver) = connect("generic", |it| {
            it.quirks.no_contexts = no_contexts;
            (it.bearers.emergency.address, it.bearers.emergency.pcscfs) = (address, vec![a, b, c]);
        })
        .await;
        let before = module.commands().len();
        let bearer = driver.open_bearer(Purpose::Emergency).await.unwrap();
        assert_eq!(module.commands().len(), before + 2);
        assert_eq!((bearer.addresses, bearer.pcscfs), (vec![(address, Some(128))], vec![a, b, c]));
        module.lose_emergency_bearer();
        assert_eq!(news(&mut driver).await, Report::BearerLost(Purpose::Emergency));

        let normal = driver.open_bearer(Purpose::Normal).await.unwrap();
        assert_eq!((normal.pcscfs, normal.mtu), (vec![[127, 0, 0, 1].into()], Some(1400)));
        assert!(module.has_normal_bearer() && !module.has_emergency_bearer());
        driver.close_bearer(Purpose::Normal);
        until(|| !module.has_normal_bearer()).await;
    }
}

#[tokio::test]
async fn a_bearer_is_refused_and_then_in_doubt_after_a_restart() {
    let (module, mut driver) =
        connect("generic", |it| it.bearers.emergency.activation = Activation::Refused).await;
    assert!(matches!(driver.open_bearer(Purpose::Emergency).await, Err(Error::Bearer { .. })));
    module.change_bearers(|it| it.emergency.activation = Activation::Accepted);
    driver.open_bearer(Purpose::Emergency).await.unwrap();
    module.restart();
    assert_eq!(news(&mut driver).await, Report::BearerInDoubt(Purpose::Emergency));
}

#[tokio::test]
async fn the_ecall_flag_follows_the_cell() {
    let (module, mut driver) = connect("simulator", |_| {}).await;
    for flag in [Some(false), Some(true)] {
        module.change_network(|it| it.ecall_over_ims = flag);
        status_where(&mut driver, |it| it.ecall_over_ims == flag).await;
    }
}

#[tokio::test]
async fn the_psap_gets_the_msd_by_either_profile_also_a_byte_at_a_time() {
    for profile in ["simulator", "telit"] {
        let (module, mut driver) = connect(profile, |it| {
            (it.quirks.byte_at_a_time, it.quirks.echo_stays_on) = (true, true);
            it.cs_psap.outcome = CsOutcome::Stays;
        })
        .await;
        driver.dial(CallType::Automatic, MSD.into());
        expect(&mut driver, &[Connected, MsdRequested, MsdDelivered]).await;
        module.send_noise();
        module.release_call(16);
        expect(&mut driver, &[Ended(Some(16))]).await;
        let (dialled, msd) =
            (CsEvent::Dialled(CsCall::Automatic), CsEvent::MsdReceived(MSD.into()));
        for event in [dialled, CsEvent::Answered, msd, CsEvent::Released(16)] {
            assert_eq!(module.next_cs_event().await, event);
        }
    }
}

#[tokio::test]
async fn each_way_of_ending_gives_its_cause() {
    use CsOutcome::{Busy, ClearsDown, Drops, ReleasesBeforeAck};
    let outcomes = vec![Busy, Drops, ClearsDown, ReleasesBeforeAck];
    let (module, mut driver) = connect("simulator", |it| it.cs_psap.first_calls = outcomes).await;
    driver.dial(CallType::Manual, MSD.into());
    expect(&mut driver, &[Ended(Some(17))]).await;
    driver.dial(CallType::Manual, MSD.into());
    // With no MSD, only a poll shows the answer, and a stall may put that off until the call is over.
    let first = news(&mut driver).await;
    let end = if first == Report::Call(Connected) { news(&mut driver).await } else { first };
    assert_eq!(end, Report::Call(Ended(Some(41))));
    driver.dial(CallType::Manual, MSD.into());
    expect(&mut driver, &[Connected, MsdRequested, MsdDelivered, Ended(Some(16))]).await;
    driver.dial(CallType::Manual, MSD.into());
    expect(&mut driver, &[Connected, MsdRequested]).await;
    let last = [news(&mut driver).await, news(&mut driver).await];
    assert!([Ended(Some(16)), MsdDelivered].iter().all(|&it| last.contains(&Report::Call(it))));
    assert!(module.cs_events().contains(&CsEvent::HungUp));
}

#[tokio::test]
async fn a_module_without_the_ecall_command_places_a_plain_call() {
    let (module, mut driver) = connect("generic", |it| {
        (it.quirks.no_ecall_command, it.cs_psap.outcome) = (true, CsOutcome::Stays);
    })
    .await;
    driver.dial(CallType::Automatic, MSD.into());
    expect(&mut driver, &[Connected]).await;
    assert_eq!(module.cs_events(), [CsEvent::Dialled(CsCall::Plain), CsEvent::Answered]);
}

#[tokio::test]
async fn a_stuck_activation_does_not_stop_the_call_on_one_port_or_two() {
    for (activation, control_port) in [(Activation::Stuck, false), (Activation::Wedged, true)] {
        let (module, mut driver) = connect("simulator", |it| {
            (it.bearers.emergency.activation, it.control_port) = (activation, control_port);
        })
        .await;
        let sent = |command: &str| module.commands().iter().filter(|it| *it == command).count();
        let _request = driver.open_bearer(Purpose::Emergency);
        until(|| sent("AT+CGACT=1,3") == 1 && sent("AT+CRC=1") > usize::from(control_port)).await;
        driver.dial(CallType::Automatic, MSD.into());
        expect(&mut driver, &[Connected, MsdRequested, MsdDelivered]).await;
    }
}

#[tokio::test]
async fn a_callback_is_answered_and_asks_for_a_second_msd() {
    let (module, mut driver) =
        connect("simulator", |it| it.cs_psap.outcome = CsOutcome::Stays).await;
    assert!(module.ring());
    expect(&mut driver, &[Ringing]).await;
    driver.answer(MSD.into());
    while news(&mut driver).await != Report::Call(MsdDelivered) {}
    driver.load_msd(vec![7]);
    until(|| module.commands().contains(&"AT+SIMMSD=\"07\"".into())).await;
    module.request_msd();
    expect(&mut driver, &[MsdRequested, MsdDelivered]).await;
    driver.hang_up();
    until(|| module.cs_events().contains(&CsEvent::HungUp)).await;
    let [first, second] = [MSD.into(), vec![7]].map(CsEvent::MsdReceived);
    assert_eq!(module.cs_events(), [CsEvent::Answered, first, second, CsEvent::HungUp]);
}

#[tokio::test]
async fn a_call_is_followed_after_srvcc() {
    let (module, mut driver) = connect("generic", |_| {}).await;
    module.hand_over(false);
    module.hand_over(true);
    let events = [HandoverStarted, HandoverFailed, HandoverStarted, HandoverDone, Ended(Some(16))];
    expect(&mut driver, &events).await;
}

#[tokio::test]
async fn a_call_is_adopted_by_the_next_driver_and_followed_to_its_end() {
    let (module, mut driver) =
        connect("simulator", |it| it.cs_psap.outcome = CsOutcome::Stays).await;
    driver.dial(CallType::Automatic, MSD.into());
    expect(&mut driver, &[Connected, MsdRequested, MsdDelivered]).await;
    driver.close().await;
    let mut driver = Modem::start(Settings::new(module.path()));
    expect(&mut driver, &[EmergencyCallFound]).await;
    driver.adopt(MSD.into());
    expect(&mut driver, &[Connected]).await;
    module.release_call(16);
    expect(&mut driver, &[Ended(Some(16))]).await;
    assert_eq!(module.cs_events()[3..], [CsEvent::Released(16)]);
}
