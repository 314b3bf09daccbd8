//! The real QMI driver against the virtual module: its status, and its recovery from faults.

use std::time::Duration;

use ecall_modem::qmi::{Modem, Route, Settings};
use ecall_modem::{Error, Purpose, Report, Status};
use ecall_sim::modem::{Gnss, ModemSettings, Network, Radio, Service, VirtualModem};
use rustix::termios::{LocalModes, OptionalActions, tcgetattr, tcsetattr};
use tokio::time::{sleep, timeout};

fn connect(module: &VirtualModem, change: impl FnOnce(&mut Settings)) -> Modem {
    let mut settings = Settings::new("memory");
    change(&mut settings);
    let open = module.qmi_opener();
    Modem::start_on(settings, move |_| open())
}

fn in_memory(change: impl FnOnce(&mut ModemSettings)) -> VirtualModem {
    let mut settings = ModemSettings::default();
    change(&mut settings);
    VirtualModem::start_in_memory(settings).0
}

async fn report_where(driver: &mut Modem, wanted: impl Fn(&Report) -> bool) -> Report {
    let found = async {
        loop {
            let report = driver.next_report().await;
            if wanted(&report) {
                return report;
            }
        }
    };
    timeout(Duration::from_secs(60), found).await.expect("no such report")
}

async fn next_status(driver: &mut Modem) -> Status {
    match report_where(driver, |report| matches!(report, Report::Status(_))).await {
        Report::Status(status) => status,
        _ => unreachable!(),
    }
}

#[tokio::test(start_paused = true)]
async fn qmi_and_at_describe_each_network_alike() {
    let (module, mut ports) = VirtualModem::start_in_memory(ModemSettings::default());
    let port = std::sync::Arc::new(std::sync::Mutex::new(ports.pop()));
    let mut at = ecall_modem::Modem::start_on(ecall_modem::Settings::new("memory"), move |_| {
        port.lock().unwrap().take().ok_or(std::io::ErrorKind::NotFound.into())
    });
    let mut qmi = connect(&module, |_| {});
    let changes: [fn(&mut Network); 7] = [
        |_| {},
        |network| (network.operator, network.cell) = ("310260".into(), 0xFFF_FFFE),
        |network| (network.ims_voice, network.emergency_bearers, network.area) = (false, false, 9),
        |network| network.cs = false,
        |network| network.service = Service::EmergencyOnly,
        |network| network.service = Service::Searching,
        |network| {
            (network.service, network.radio) = (Service::Registered, Radio::Nr);
            (network.area, network.cell) = (0xAB_CDEF, 0x9_8765_4321);
        },
    ];
    for (step, change) in changes.into_iter().enumerate() {
        module.change_network(change);
        sleep(Duration::from_secs(5)).await;
        let by_at = crate::modem::status_where(&mut at, |_| true).await;
        let by_qmi = next_status(&mut qmi).await;
        let facts = |it: &Status| {
            let registered = [it.cs, it.eps, it.five_gs].map(|state| state.is_registered());
            (it.imei.clone(), it.imsi.clone(), it.cell, registered, it.radio_off)
        };
        assert_eq!(facts(&by_qmi), facts(&by_at), "step {step}");
        if by_at.eps.is_registered() || by_at.five_gs.is_registered() {
            assert_eq!(by_qmi.operator, by_at.operator, "step {step}");
        }
        if by_at.eps.is_registered() {
            let support = |it: &Status| (it.ims_voice, it.emergency_bearers);
            assert_eq!(support(&by_qmi), support(&by_at), "step {step}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_bearer_outlives_hang_after_hang_and_no_client_is_leaked() {
    let module = in_memory(|_| {});
    module.set_gnss(Gnss::Fix);
    let mut driver = connect(&module, |settings| settings.nmea = true);
    next_status(&mut driver).await;
    let bearer = driver.open_bearer(Purpose::Emergency).await.unwrap();
    let mut counts = Vec::new();
    for _ in 0..3 {
        module.hang_qmi();
        assert_eq!(driver.self_test().await, Err(Error::QmiSilent));
        report_where(&mut driver, |it| *it == Report::BearerInDoubt(Purpose::Emergency)).await;
        sleep(Duration::from_secs(10)).await;
        module.resume();
        assert!(next_status(&mut driver).await.can_authenticate);
        assert!(module.has_emergency_bearer());
        assert_eq!(driver.open_bearer(Purpose::Emergency).await.as_ref(), Ok(&bearer));
        report_where(&mut driver, |report| matches!(report, Report::Nmea(_))).await;
        counts.push(module.qmi_clients().len());
    }
    assert_eq!(counts, [counts[0]; 3]);
    driver.close().await;
    assert_eq!(module.qmi_clients(), []);
    assert!(!module.has_emergency_bearer());
}

#[tokio::test(start_paused = true)]
async fn a_reset_cures_a_hang_and_the_clients_are_renewed() {
    let module = in_memory(|_| {});
    let mut driver = connect(&module, |_| {});
    let before = next_status(&mut driver).await;
    module.hang_until_reset();
    assert!(driver.self_test().await.is_err());
    sleep(Duration::from_secs(30)).await;
    driver.reset();
    assert_eq!(next_status(&mut driver).await, before);
    assert_eq!(module.resets(), 1);
    driver.open_bearer(Purpose::Emergency).await.unwrap();
    driver.close().await;
    assert_eq!(module.qmi_clients(), []);
}

#[tokio::test(start_paused = true)]
async fn a_slow_and_noisy_module_without_the_optional_services_still_gives_a_bearer() {
    let module = in_memory(|settings| {
        settings.quirks.no_qmi_services = vec![0x09, 0x10, 0x12, 0x21];
        settings.quirks.byte_at_a_time = true;
        settings.quirks.latency = Some(Duration::from_millis(200));
    });
    let mut driver = connect(&module, |settings| settings.nmea = true);
    let status = next_status(&mut driver).await;
    assert!(status.can_authenticate && status.operator.is_some());
    assert_eq!(status.module_ims_registered, None);
    module.send_noise();
    driver.open_bearer(Purpose::Emergency).await.unwrap();
    sleep(Duration::from_secs(2)).await;
    assert_eq!(next_status(&mut driver).await, status);
}

#[tokio::test]
async fn a_terminal_is_made_raw_has_one_reader_and_is_found_again_after_unplugging() {
    let mut settings = ModemSettings::default();
    settings.qmi_port = true;
    let mut module = VirtualModem::start(settings).unwrap();
    let terminal = rustix::fs::open(
        module.qmi_path().unwrap(),
        rustix::fs::OFlags::RDWR | rustix::fs::OFlags::NOCTTY | rustix::fs::OFlags::CLOEXEC,
        rustix::fs::Mode::empty(),
    )
    .unwrap();
    let mut modes = tcgetattr(&terminal).unwrap();
    modes.local_modes |= LocalModes::ICANON | LocalModes::ECHO;
    tcsetattr(&terminal, OptionalActions::Now, &modes).unwrap();
    drop(terminal);

    let directory = tempfile::tempdir().unwrap();
    let link = directory.path().join("cdc-wdm0");
    std::os::unix::fs::symlink(module.qmi_path().unwrap(), &link).unwrap();
    let mut settings = Settings::new(&link);
    settings.route = Route::Direct;
    let mut driver = Modem::start(settings.clone());
    assert!(next_status(&mut driver).await.can_authenticate);

    let refusal = Modem::start(settings).next_report().await;
    let Report::Unavailable(error) = refusal else { panic!("{refusal:?}") };
    assert!(error.to_string().contains("another program is reading it"), "{error}");

    // The link goes first, since another test may be given the old terminal's name.
    std::fs::remove_file(&link).unwrap();
    module.unplug();
    report_where(&mut driver, |report| matches!(report, Report::Unavailable(_))).await;
    module.re_enumerate().unwrap();
    std::os::unix::fs::symlink(module.qmi_path().unwrap(), &link).unwrap();
    assert!(next_status(&mut driver).await.can_authenticate);
}
