//! The real driver against a virtual modem that hangs or has its radio off.

use std::time::Duration;

use ecall_modem::{CallEvent, CallType, Modem, Profile, Purpose, Report, Settings, SimState};
use ecall_sim::modem::{ModemSettings, VirtualModem};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::timeout;

use crate::modem::{connect, status_where};

#[tokio::test]
async fn a_reset_cures_one_kind_of_hang() {
    let (module, mut driver) = connect(|_| {});
    status_where(&mut driver, |_| true).await;
    module.hang();
    driver.reset();
    while driver.next_report().await != Report::Unavailable(ecall_modem::Error::Silent) {}
    assert_eq!(module.resets(), 0);

    module.hang_until_reset();
    assert!(driver.self_test().await.is_err());
    driver.reset();
    status_where(&mut driver, |status| status.imsi.is_some()).await;
    assert_eq!(module.resets(), 1);
    assert_eq!(driver.self_test().await, Ok(()));
}

#[tokio::test]
async fn a_module_left_at_minimum_functionality_gives_a_bearer_and_its_card_for_an_ecall() {
    // Another program has switched the module off before the driver starts.
    let (module, mut ports) = VirtualModem::start_in_memory(ModemSettings::default());
    let mut port = ports.remove(0);
    port.write_all(b"AT+CFUN=0\r").await.unwrap();
    let mut reply = [0; 16];
    port.read_exact(&mut reply).await.unwrap();
    assert_eq!(&reply, b"AT+CFUN=0\r\r\nOK\r\n");
    let port = std::sync::Arc::new(std::sync::Mutex::new(Some(port)));
    let mut driver = Modem::start_on(Settings::new("memory"), move |_| {
        port.lock().unwrap().take().ok_or(std::io::ErrorKind::NotFound.into())
    });
    let status = status_where(&mut driver, |_| true).await;
    assert_eq!((status.radio_off, status.sim, status.imsi), (true, SimState::Unknown, None));
    assert!(driver.open_bearer(Purpose::Emergency).await.is_err());
    assert!(!module.is_radio_on());

    driver.switch_radio_on();
    driver.open_bearer(Purpose::Emergency).await.unwrap();
    status_where(&mut driver, |it| !it.radio_off && it.operator.is_some() && it.can_authenticate)
        .await;
}

#[tokio::test]
async fn a_test_call_dials_the_cards_number_unless_that_is_an_emergency_number() {
    for (number, expected) in [("+447700900001", &["AT+X=+447700900001"][..]), ("112", &[])] {
        let mut settings = ModemSettings::default();
        settings.card.ecall_numbers = Some([number.into(), "1".into()]);
        let module = VirtualModem::start(settings).unwrap();
        let mut settings = Settings::new(module.path());
        settings.profile = Profile::parse("name = 'x'\ncall.test = ['AT+X={number}']").unwrap();
        let mut driver = Modem::start(settings);
        status_where(&mut driver, |status| status.ecall.test_number.is_some()).await;
        driver.dial(CallType::Test, Vec::new());
        let ended =
            async { while driver.next_report().await != Report::Call(CallEvent::Ended(None)) {} };
        timeout(Duration::from_secs(60), ended).await.unwrap();
        let mut dials = module.commands();
        dials.retain(|command| command.starts_with("AT+X"));
        assert_eq!(dials, expected);
    }
}
