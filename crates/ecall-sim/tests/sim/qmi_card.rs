//! The QMI driver against the virtual card, on virtual time.

use std::time::Duration;

use ecall_aka::{Algorithm, Outcome};
use ecall_modem::qmi::{Modem, Settings};
use ecall_modem::{Error, Report, SimState, Status};
use ecall_sim::modem::{Breakage, Card, CardAccess, ModemSettings, Responses, VirtualModem};
use tokio::io::{AsyncWriteExt, DuplexStream};
use tokio::time::{Instant, sleep, timeout};

const UIM: u8 = 0x0B;
const READ_FILE: u16 = 0x20;
const GET_STATUS: u16 = 0x2F;
const AUTHENTICATE: u16 = 0x34;
const SEND_APDU: u16 = 0x3B;
const CLOSE_CHANNEL: u16 = 0x3F;
const OPEN_CHANNEL: u16 = 0x42;
const AMF: [u8; 2] = [0x80, 0];

/// The module, our driver, and the AT port on which another program shares the module.
pub(crate) struct Unit {
    pub(crate) module: VirtualModem,
    pub(crate) driver: Modem,
    at_port: DuplexStream,
}

impl Unit {
    /// The driver does nothing before the first await.
    pub(crate) fn new(change: impl FnOnce(&mut ModemSettings)) -> Self {
        let mut settings = ModemSettings::default();
        change(&mut settings);
        let (module, mut ports) = VirtualModem::start_in_memory(settings);
        Self { driver: start_driver(&module), module, at_port: ports.remove(0) }
    }

    pub(crate) async fn ready(change: impl FnOnce(&mut ModemSettings)) -> (Self, Status) {
        let mut unit = Self::new(change);
        let status = unit.status_where(|_| true).await;
        (unit, status)
    }

    pub(crate) async fn report(&mut self) -> Report {
        timeout(Duration::from_secs(120), self.driver.next_report()).await.expect("no report")
    }

    pub(crate) async fn status_where(&mut self, condition: impl Fn(&Status) -> bool) -> Status {
        loop {
            if let Report::Status(status) = self.report().await
                && condition(&status)
            {
                return status;
            }
        }
    }

    pub(crate) async fn other_program_sends(&mut self, command: &str) {
        self.at_port.write_all(format!("{command}\r").as_bytes()).await.unwrap();
        sleep(Duration::from_millis(1)).await;
    }

    /// The numbers of the service's requests so far.
    pub(crate) fn requests(&self, service: u8) -> Vec<u16> {
        let requests = self.module.qmi_requests().into_iter();
        requests.filter(|it| it.service == service).map(|it| it.message).collect()
    }

    /// Sends our client of `service` an indication with one TLV.
    pub(crate) fn indicate(&self, service: u8, message: u8, tag: u8, value: &[u8]) {
        let (_, client) = self.module.qmi_clients().into_iter().find(|it| it.0 == service).unwrap();
        let length = value.len() as u8;
        let header = [1, 15 + length, 0, 0x80, service, client, 4, 0, 0, message, 0, 3 + length, 0];
        self.module.send_qmi(&[&header[..], &[tag, length, 0], value].concat());
    }

    async fn assert_authenticates(&self, algorithm: &Algorithm, sqn: u64) {
        let (challenge, keys) = algorithm.vector([sqn as u8; 16], sqn, AMF);
        assert_eq!(self.driver.authenticate(challenge).await, Ok(Outcome::Accepted(keys)));
    }
}

pub(crate) fn start_driver(module: &VirtualModem) -> Modem {
    let open = module.qmi_opener();
    Modem::start_on(Settings::new("qmi"), move |_| open())
}

fn usim_keys() -> Algorithm {
    Card::default().algorithm
}

/// A card status whose second slot holds the card in use, with a USIM in this state.
fn second_slot(usim_state: u8) -> Vec<u8> {
    let usim = [2, usim_state, 2, 0, 0, 0, 7, 0xA0, 0, 0, 0, 0x87, 0x10, 2, 0, 1, 3, 10, 1, 3, 10];
    [&[0, 1][..], &[0xFF; 6], &[2], &[0; 6], &[1, 0, 0, 0, 0, 1], &usim].concat()
}

#[tokio::test(start_paused = true)]
async fn the_application_that_gave_the_identities_authenticates() {
    let isim_keys = Algorithm::xor(&[9; 16]);
    for access in [CardAccess::All, CardAccess::BasicChannel] {
        for responses in [Responses::InPieces, Responses::Fetched, Responses::LengthCorrected] {
            for has_isim in [true, false] {
                let (unit, status) = Unit::ready(|settings| {
                    settings.card_access = access;
                    settings.quirks.responses = responses;
                    settings.card.isim.as_mut().unwrap().algorithm = Some(isim_keys.clone());
                    settings.card.isim.take_if(|_| !has_isim);
                    settings.card.ecall_numbers = Some(["+447700900001".into(), "*12#3".into()]);
                    settings.card.ecall_uris = Some(["sip:t@example.org".into(), "tel:1".into()]);
                })
                .await;
                let has_channels = access == CardAccess::All;
                assert_eq!((status.sim, status.can_authenticate), (SimState::Ready, true));
                assert_eq!(status.imsi.as_deref(), Some("001010123456789"));
                assert_eq!(status.mnc_length, Some(2));
                assert_eq!(status.ecall.test_number.as_deref(), Some("+447700900001"));
                assert_eq!(status.ecall.test_uri.as_deref(), Some("sip:t@example.org"));
                assert_eq!(status.isim.is_some(), has_isim && has_channels);
                let keys = if status.isim.is_some() { &isim_keys } else { &usim_keys() };
                unit.assert_authenticates(keys, 32).await;
                assert_eq!(unit.module.logical_channels(), usize::from(has_channels));
                unit.driver.close().await;
                assert_eq!(unit.module.logical_channels(), 0);
            }
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_challenge_costs_only_its_own_exchanges_and_gets_the_cards_verdict() {
    for (access, cost) in
        [(CardAccess::All, &[SEND_APDU; 2][..]), (CardAccess::BasicChannel, &[AUTHENTICATE])]
    {
        let (unit, _) = Unit::ready(|settings| settings.card_access = access).await;
        let before = unit.requests(UIM).len();
        unit.assert_authenticates(&usim_keys(), 4096).await;
        let (mut stale, _) = usim_keys().vector([0; 16], 4096, AMF);
        sleep(Duration::from_secs(600)).await;
        assert_eq!(&unit.requests(UIM)[before..], cost);

        assert!(matches!(unit.driver.authenticate(stale).await, Ok(Outcome::OutOfSync(_))));
        stale.autn[15] ^= 1;
        assert_eq!(unit.driver.authenticate(stale).await, Ok(Outcome::WrongMac));
    }
}

#[tokio::test(start_paused = true)]
async fn a_module_that_opens_a_channel_but_passes_no_apdus_authenticates_on_the_usim() {
    let mut unit = Unit::new(|_| {});
    unit.module.refuse_qmi(UIM, SEND_APDU, Some(82));
    assert_eq!(unit.status_where(|_| true).await.isim, None);
    unit.assert_authenticates(&usim_keys(), 32).await;
    assert_eq!(unit.module.logical_channels(), 0);
}

#[tokio::test(start_paused = true)]
async fn a_card_that_is_removed_or_changed_is_read_again() {
    let (mut unit, _) = Unit::ready(|_| {}).await;
    unit.module.swap_card(None, Card::default());
    let status = unit.status_where(|_| true).await;
    assert_eq!((status.sim, status.imsi, status.isim), (SimState::Absent, None, None));
    sleep(Duration::from_secs(1)).await;
    let challenge = usim_keys().vector([1; 16], 32, AMF).0;
    assert_eq!(unit.driver.authenticate(challenge).await, Err(Error::NoApplication));

    for (imsi, key) in [("00101999999999", 1), ("001017777777777", 2)] {
        let mut card = Card::default();
        card.algorithm = Algorithm::xor(&[key; 16]);
        unit.module.swap_card(Some(imsi), card.clone());
        let status = unit.status_where(|status| status.imsi.as_deref() == Some(imsi)).await;
        assert!(status.isim.is_some());
        unit.assert_authenticates(&card.algorithm, 32).await;
        assert_eq!(unit.module.logical_channels(), 1);
    }
}

#[tokio::test(start_paused = true)]
async fn a_removal_that_is_not_announced_is_found_by_the_self_test() {
    let (mut unit, _) = Unit::ready(|_| {}).await;
    unit.module.swap_card_unannounced(None, Card::default());
    unit.driver.self_test().await.unwrap();
    let report = timeout(Duration::ZERO, unit.driver.next_report()).await.unwrap();
    assert!(
        matches!(report, Report::Status(it) if it.sim == SimState::Absent && it.imsi.is_none())
    );
}

#[tokio::test(start_paused = true)]
async fn an_indication_that_shows_no_change_costs_one_read_unless_the_imsi_is_new() {
    let (mut unit, _) = Unit::ready(|settings| settings.card_access = CardAccess::FilesOnly).await;
    unit.module.refuse_qmi(UIM, GET_STATUS, Some(3));
    unit.indicate(UIM, 0x32, 0x10, &second_slot(7));
    sleep(Duration::from_secs(1)).await;
    let before = unit.requests(UIM).len();
    unit.indicate(UIM, 0x32, 0x10, &second_slot(7));
    sleep(Duration::from_secs(1)).await;
    assert_eq!(unit.requests(UIM)[before..], [READ_FILE]);

    unit.module.swap_card_unannounced(Some("001017777777777"), Card::default());
    unit.indicate(UIM, 0x32, 0x10, &second_slot(7));
    unit.status_where(|status| status.imsi.as_deref() == Some("001017777777777")).await;
}

#[tokio::test(start_paused = true)]
async fn the_state_and_the_slot_are_those_of_the_card_in_use() {
    let (mut unit, _) = Unit::ready(|_| {}).await;
    unit.module.refuse_qmi(UIM, GET_STATUS, Some(3));
    for (usim_state, sim) in [(2, SimState::Locked), (6, SimState::Failed), (1, SimState::Busy)] {
        unit.indicate(UIM, 0x32, 0x10, &second_slot(usim_state));
        let status = unit.status_where(|_| true).await;
        assert_eq!((status.sim, status.sim_is_stuck, status.imsi), (sim, false, None));
    }
    let start = Instant::now();
    unit.status_where(|status| status.sim_is_stuck).await;
    assert_eq!(start.elapsed(), Duration::from_secs(8));

    unit.indicate(UIM, 0x32, 0x10, &second_slot(7));
    assert!(!unit.status_where(|status| status.imsi.is_some()).await.sim_is_stuck);
    let open = unit.module.qmi_requests().into_iter().rfind(|it| it.message == OPEN_CHANNEL);
    assert_eq!(open.unwrap().tlv(0x01), Some(&[2][..]));
}

#[tokio::test(start_paused = true)]
async fn a_channel_that_another_program_has_got_after_a_reset_is_left_open() {
    for is_announced in [true, false] {
        let (mut unit, _) = Unit::ready(|_| {}).await;
        unit.module.hang_qmi();
        unit.module.reset_card();
        unit.other_program_sends("AT+CCHO=\"A0000000871002\"").await;
        unit.module.resume();
        if is_announced {
            unit.indicate(UIM, 0x32, 0x10, &[0xFF; 8].into_iter().chain([0]).collect::<Vec<_>>());
            sleep(Duration::from_secs(1)).await;
            unit.assert_authenticates(&usim_keys(), 32).await;
        }
        unit.driver.close().await;
        assert_eq!(unit.module.logical_channels(), 1, "announced: {is_announced}");
    }
}

#[tokio::test(start_paused = true)]
async fn with_no_free_channel_none_is_closed_and_the_usim_authenticates() {
    let (mut unit, _) = Unit::ready(|_| {}).await;
    unit.module.reset_card();
    for _ in 0..3 {
        unit.other_program_sends("AT+CCHO=\"A0000000871002\"").await;
    }
    unit.driver = start_driver(&unit.module);
    assert_eq!(unit.status_where(|_| true).await.isim, None);
    unit.assert_authenticates(&usim_keys(), 32).await;
    assert!(!unit.requests(UIM).contains(&CLOSE_CHANNEL));
}

#[tokio::test(start_paused = true)]
async fn the_channel_is_renewed_after_a_reset_a_hang_and_a_restart() {
    let (mut unit, _) = Unit::ready(|_| {}).await;
    unit.module.reset_card();
    unit.assert_authenticates(&usim_keys(), 32).await;

    unit.module.hang_qmi();
    assert!(unit.driver.authenticate(usim_keys().vector([1; 16], 64, AMF).0).await.is_err());
    while !matches!(unit.report().await, Report::Unavailable(_)) {}
    unit.module.resume();
    unit.status_where(|_| true).await;
    unit.assert_authenticates(&usim_keys(), 96).await;
    assert_eq!(unit.module.logical_channels(), 1);

    unit.module.restart();
    sleep(Duration::from_secs(5)).await;
    unit.assert_authenticates(&usim_keys(), 128).await;
    assert_eq!(unit.module.logical_channels(), 1);
}

#[tokio::test(start_paused = true)]
async fn a_broken_reply_shows_no_key_and_the_next_challenge_works() {
    for (breakage, cause) in [
        (Breakage::Truncated, "a TLV is missing or wrong"),
        (Breakage::NoStatus, "its data does not end in a status of success"),
    ] {
        let (unit, _) = Unit::ready(|_| {}).await;
        unit.module.break_next_keys(breakage);
        let error = unit.driver.authenticate(usim_keys().vector([1; 16], 32, AMF).0).await;
        let expected = format!("AUTHENTICATE on the SIM failed: the reply is broken: {cause}");
        assert_eq!(error.unwrap_err().to_string(), expected);
        unit.assert_authenticates(&usim_keys(), 64).await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_card_that_is_off_with_the_radio_is_not_called_broken() {
    let (mut unit, _) = Unit::ready(|_| {}).await;
    unit.module.switch_radio(false);
    sleep(Duration::from_secs(20)).await;
    let status = unit.status_where(|_| true).await;
    assert!(matches!(status.sim, SimState::Unknown | SimState::Ready) && !status.sim_is_stuck);
    unit.driver.switch_radio_on();
    unit.status_where(|status| !status.radio_off && status.can_authenticate).await;
    unit.assert_authenticates(&usim_keys(), 32).await;
}

#[tokio::test(start_paused = true)]
async fn a_module_without_uim_still_gives_a_status() {
    let (unit, status) = Unit::ready(|settings| settings.quirks.no_qmi_services = vec![UIM]).await;
    assert_eq!((status.sim, status.can_authenticate), (SimState::Unknown, false));
    let challenge = usim_keys().vector([1; 16], 32, AMF).0;
    assert_eq!(unit.driver.authenticate(challenge).await, Err(Error::NoApplication));
}

#[tokio::test(start_paused = true)]
async fn a_challenge_during_the_set_up_waits_only_for_the_usim() {
    let unit = Unit::new(|settings| settings.quirks.latency = Some(Duration::from_millis(20)));
    unit.assert_authenticates(&usim_keys(), 32).await;
    assert_eq!(unit.requests(UIM).iter().filter(|&&it| it == OPEN_CHANNEL).count(), 1);
}

#[tokio::test(start_paused = true)]
async fn the_isim_is_found_after_an_internal_error_of_the_module() {
    for message in [OPEN_CHANNEL, SEND_APDU] {
        let mut unit = Unit::new(|_| {});
        unit.module.refuse_qmi(UIM, message, Some(3));
        assert!(unit.status_where(|_| true).await.isim.is_none());
        unit.module.refuse_qmi(UIM, message, None);
        unit.status_where(|status| status.isim.is_some()).await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_challenge_outlasts_a_restart_but_not_a_hang() {
    let (unit, _) = Unit::ready(|_| {}).await;
    unit.module.stall_qmi(UIM, SEND_APDU, Duration::MAX);
    let keys = usim_keys();
    let restart = async {
        sleep(Duration::from_millis(100)).await;
        unit.module.restart();
    };
    tokio::join!(unit.assert_authenticates(&keys, 32), restart);

    sleep(Duration::from_secs(1)).await;
    unit.module.hang_qmi();
    let (challenge, _) = keys.vector([1; 16], 64, AMF);
    assert_eq!(unit.driver.authenticate(challenge).await, Err(Error::QmiSilent));
}

#[tokio::test(start_paused = true)]
async fn a_card_status_that_an_indication_has_overtaken_is_not_believed() {
    let (mut unit, _) = Unit::ready(|_| {}).await;
    unit.module.stall_qmi(UIM, GET_STATUS, Duration::from_secs(1));
    let self_test = tokio::spawn(unit.driver.self_test());
    sleep(Duration::from_millis(100)).await;
    // The virtual card stays ready, so only the stalled request may be answered.
    unit.module.refuse_qmi(UIM, GET_STATUS, Some(94));
    unit.indicate(UIM, 0x32, 0x10, &second_slot(2));
    unit.status_where(|status| status.sim == SimState::Locked).await;
    sleep(Duration::from_millis(100)).await;
    unit.module.refuse_qmi(UIM, GET_STATUS, None);
    self_test.await.unwrap().unwrap();
    assert_eq!(timeout(Duration::from_secs(5), unit.report()).await.ok(), None);
}
