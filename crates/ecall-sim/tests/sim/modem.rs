//! The real driver against the virtual modem, through a real pseudo-terminal.

use std::time::Duration;

use ecall_modem::{Access, Error, Modem, Registration, Report, Settings, SimState, Status};
use ecall_sim::modem::{ModemSettings, Radio, Service, VirtualModem};
use tokio::time::timeout;

pub(crate) fn connect(change: impl FnOnce(&mut ModemSettings)) -> (VirtualModem, Modem) {
    let mut settings = ModemSettings::default();
    change(&mut settings);
    let module = VirtualModem::start(settings).unwrap();
    let driver = Modem::start(Settings::new(module.path()));
    (module, driver)
}

async fn report(driver: &mut Modem) -> Report {
    timeout(Duration::from_secs(60), driver.next_report()).await.expect("no report")
}

pub(crate) async fn status_where(driver: &mut Modem, wanted: impl Fn(&Status) -> bool) -> Status {
    loop {
        match report(driver).await {
            Report::Status(status) if wanted(&status) => return status,
            _ => {}
        }
    }
}

async fn on_network(driver: &mut Modem, operator: &str) -> Status {
    status_where(driver, |status| status.operator.as_deref() == Some(operator)).await
}

fn assert_is_the_default(status: &Status) {
    assert_eq!(status.imei.as_deref(), Some("352099001761481"));
    assert_eq!(status.imsi.as_deref(), Some("001010123456789"));
    assert_eq!((status.sim, status.mnc_length), (SimState::Ready, Some(2)));
    assert_eq!((status.cs, status.eps), (Registration::Home, Registration::Home));
    let cell = status.cell.unwrap();
    assert_eq!((cell.access, cell.area, cell.id), (Access::EUtran, 1, 0x1A2D0));
    assert_eq!((status.ims_voice, status.emergency_bearers), (Some(true), Some(true)));
    assert_eq!(status.module_ims_registered, Some(false));
}

#[tokio::test]
async fn the_default_modem_is_on_the_test_network() {
    let (module, mut driver) = connect(|_| {});
    assert_is_the_default(&on_network(&mut driver, "00101").await);
    assert_eq!(module.commands().first().unwrap(), "AT");
    assert!(module.commands().contains(&"AT+COPS?".into()));
}

#[tokio::test]
async fn echo_urcs_and_single_bytes_change_nothing() {
    let (_module, mut driver) = connect(|settings| {
        settings.quirks.echo_stays_on = true;
        settings.quirks.urcs_inside_replies = true;
        settings.quirks.byte_at_a_time = true;
    });
    assert_is_the_default(&on_network(&mut driver, "00101").await);
}

#[tokio::test]
async fn a_late_imei_is_not_taken_for_the_imsi() {
    let late = ("AT+CGSN".to_owned(), Duration::from_millis(2500));
    let (_module, mut driver) = connect(|settings| settings.quirks.late_reply = Some(late));
    assert_is_the_default(&status_where(&mut driver, |status| status.imei.is_some()).await);
}

#[tokio::test]
async fn missing_optional_commands_leave_their_values_unknown() {
    let (_module, mut driver) = connect(|settings| settings.quirks.no_optional_commands = true);
    let status = on_network(&mut driver, "00101").await;
    assert_eq!((status.eps, status.five_gs), (Registration::Home, Registration::Unknown));
    assert_eq!((status.ims_voice, status.emergency_bearers), (None, None));
}

#[tokio::test]
async fn an_nr_cell_keeps_all_its_36_bits() {
    let (_module, mut driver) = connect(|settings| {
        settings.network.radio = Radio::Nr;
        settings.network.area = 0x22_0801;
        settings.network.cell = 0xF_083A_F001;
    });
    let status = on_network(&mut driver, "00101").await;
    let cell = status.cell.unwrap();
    assert_eq!((cell.access, cell.area, cell.id), (Access::Nr, 0x22_0801, 0xF_083A_F001));
    assert_eq!((status.eps, status.five_gs), (Registration::NotRegistered, Registration::Home));
    assert_eq!(status.emergency_bearers, Some(true));
}

#[tokio::test]
async fn without_a_card_there_is_still_an_imei() {
    let (_module, mut driver) = connect(|settings| settings.imsi = None);
    let status = status_where(&mut driver, |_| true).await;
    assert_eq!((status.sim, status.imsi, status.operator), (SimState::Absent, None, None));
    assert_eq!(status.imei.as_deref(), Some("352099001761481"));
}

#[tokio::test]
async fn the_driver_follows_the_network() {
    let (module, mut driver) = connect(|_| {});
    on_network(&mut driver, "00101").await;
    for operator in ["26201", "310410"] {
        module.change_network(|network| network.operator = operator.into());
        assert_eq!(on_network(&mut driver, operator).await.eps, Registration::Roaming);
    }
    module.send_line("+CIREGU: 1");
    status_where(&mut driver, |status| status.module_ims_registered == Some(true)).await;

    module.change_network(|network| network.service = Service::Searching);
    let status = status_where(&mut driver, |status| status.eps == Registration::Searching).await;
    assert_eq!((status.operator, status.cell), (None, None));
}

#[tokio::test]
async fn a_restart_closes_the_port_and_sets_the_modem_up_again() {
    let (module, mut driver) = connect(|_| {});
    on_network(&mut driver, "00101").await;
    module.restart();
    assert_eq!(report(&mut driver).await, Report::Unavailable(Error::Restarted));
    assert_is_the_default(&on_network(&mut driver, "00101").await);
}

#[tokio::test]
async fn dropping_the_driver_frees_the_port_for_the_next() {
    let (module, mut driver) = connect(|_| {});
    on_network(&mut driver, "00101").await;
    drop(driver);
    module.change_network(|network| network.operator = "26201".into());
    let mut driver = Modem::start(Settings::new(module.path()));
    assert_eq!(on_network(&mut driver, "26201").await.eps, Registration::Roaming);
}

#[tokio::test]
async fn an_unplugged_modem_is_reported() {
    let (module, mut driver) = connect(|_| {});
    on_network(&mut driver, "00101").await;
    drop(module);
    assert!(matches!(report(&mut driver).await, Report::Unavailable(Error::Lost { .. })));
}

#[tokio::test]
async fn a_missing_port_is_named() {
    let mut driver = Modem::start(Settings::new("/no/such/port"));
    let Report::Unavailable(error) = report(&mut driver).await else { panic!("it opened") };
    assert!(error.to_string().starts_with("cannot open the modem's port /no/such/port: "));
}
