//! The real driver against the virtual card, through a real pseudo-terminal.

use ecall_aka::{Algorithm, Outcome};
use ecall_modem::{Error, Modem, Settings, SimState, Status};
use ecall_sim::modem::{
    Breakage, Card, CardAccess, ModemSettings, Responses, SessionReply, VirtualModem,
};

use crate::modem::{connect, status_where};

pub(crate) const ROUTES: [CardAccess; 3] =
    [CardAccess::Session, CardAccess::LogicalChannel, CardAccess::BasicChannel];

/// The replies of real modules, and each way of handing a response over.
pub(crate) const QUIRKS: [fn(&mut ModemSettings); 7] = [
    |settings| settings.quirks.session_reply = SessionReply::Bare,
    |settings| settings.quirks.session_reply = SessionReply::Handle,
    |settings| {
        settings.quirks.no_space_before_apdu = true;
        settings.quirks.responses = Responses::InPieces;
    },
    |settings| settings.quirks.refuses_card_test_commands = true,
    |settings| settings.quirks.responses = Responses::Fetched,
    |settings| settings.quirks.responses = Responses::LengthCorrected,
    |settings| {
        settings.quirks.echo_stays_on = true;
        settings.quirks.urcs_inside_replies = true;
    },
];

const AMF: [u8; 2] = [0x80, 0];

async fn ready(change: impl FnOnce(&mut ModemSettings)) -> (VirtualModem, Modem, Status) {
    let (module, mut driver) = connect(change);
    let status = status_where(&mut driver, |_| true).await;
    (module, driver, status)
}

fn usim_keys() -> Algorithm {
    Card::default().algorithm
}

async fn assert_authenticates(driver: &Modem, algorithm: &Algorithm, sqn: u64) {
    let (challenge, keys) = algorithm.vector([sqn as u8; 16], sqn, AMF);
    assert_eq!(driver.authenticate(challenge).await, Ok(Outcome::Accepted(keys)));
}

#[tokio::test]
async fn the_application_that_gave_the_identities_authenticates_on_every_route() {
    let isim_keys = Algorithm::xor(&[9; 16]);
    for (access, has_isim) in ROUTES.into_iter().flat_map(|it| [(it, true), (it, false)]) {
        for quirk in QUIRKS {
            let (module, driver, status) = ready(|settings| {
                settings.card_access = access;
                settings.card.isim.as_mut().unwrap().algorithm = Some(isim_keys.clone());
                settings.card.isim.take_if(|_| !has_isim);
                quirk(settings);
            })
            .await;
            let is_on_a_channel = access != CardAccess::BasicChannel;
            assert!(status.can_authenticate, "{:#?}", module.commands());
            assert_eq!(status.isim.is_some(), has_isim && is_on_a_channel);
            assert_eq!(status.mnc_length, Some(2));
            assert_eq!(module.logical_channels(), usize::from(is_on_a_channel));
            let keys = if status.isim.is_some() { &isim_keys } else { &usim_keys() };
            assert_authenticates(&driver, keys, 32).await;
        }
    }
}

#[tokio::test]
async fn the_isims_identities_are_read_and_kept_out_of_debug() {
    let long = format!("sip:{}@example.org", "x".repeat(150));
    let (_module, _driver, status) =
        ready(|settings| settings.card.isim.as_mut().unwrap().impus[1] = long.clone()).await;
    let debug = format!("{status:?}");
    assert!(!debug.contains("0123456789") && !debug.contains("car@"), "{debug}");
    let isim = status.isim.unwrap();
    assert_eq!(isim.impi, "001010123456789@ims.mnc001.mcc001.3gppnetwork.org");
    assert_eq!(isim.domain, "ims.mnc001.mcc001.3gppnetwork.org");
    assert_eq!(isim.impus, ["sip:car@ims.mnc001.mcc001.3gppnetwork.org", &long]);
}

#[tokio::test]
async fn an_isim_without_usable_identities_gives_way_to_the_usim() {
    for impi in ["", "a@b\r\nVia: c", "a\"@b"] {
        let (module, driver, status) = ready(|settings| {
            let isim = settings.card.isim.as_mut().unwrap();
            isim.impi = impi.into();
            isim.algorithm = Some(Algorithm::xor(&[9; 16]));
        })
        .await;
        assert_eq!((status.isim, module.logical_channels()), (None, 1));
        assert_authenticates(&driver, &usim_keys(), 32).await;
    }
}

#[tokio::test]
async fn a_challenge_costs_only_authenticate_and_get_response() {
    for access in ROUTES {
        let (module, driver, _) = ready(|settings| settings.card_access = access).await;
        let before = module.commands().len();
        assert_authenticates(&driver, &usim_keys(), 32).await;
        let commands = module.commands().split_off(before);
        let instructions = commands.iter().map(|it| &it.split('"').nth(1).unwrap()[2..4]);
        assert_eq!(instructions.collect::<Vec<_>>(), ["88", "C0"]);
    }
}

#[tokio::test]
async fn a_stale_or_forged_challenge_gets_the_cards_verdict() {
    for access in ROUTES {
        let (_module, driver, _) = ready(|settings| {
            settings.card_access = access;
            settings.card.sqn = 4096;
        })
        .await;
        let (mut challenge, _) = usim_keys().vector([1; 16], 32, AMF);
        let Ok(Outcome::OutOfSync(auts)) = driver.authenticate(challenge).await else { panic!() };
        assert_eq!(usim_keys().resynchronise(challenge.rand, &auts), Some(4096));
        challenge.autn[15] ^= 1;
        assert_eq!(driver.authenticate(challenge).await, Ok(Outcome::WrongMac));
    }
}

#[tokio::test]
async fn the_ecall_data_is_read_on_every_route() {
    for (access, ecall_only) in ROUTES.into_iter().flat_map(|it| [(it, true), (it, false)]) {
        let (_module, _driver, status) = ready(|settings| {
            settings.card_access = access;
            settings.card.ecall_only = ecall_only;
            settings.card.ecall_numbers = Some(["+447700900001".into(), "*12#3".into()]);
            settings.card.ecall_uris =
                Some(["sip:test@example.org".into(), "tel:+15550101".into()]);
        })
        .await;
        let ecall = status.ecall;
        assert_eq!(ecall.ecall_only, ecall_only);
        assert_eq!(ecall.test_number.as_deref(), Some("+447700900001"));
        assert_eq!(ecall.reconfiguration_number.as_deref(), Some("*12#3"));
        assert_eq!(ecall.test_uri.as_deref(), Some("sip:test@example.org"));
        assert_eq!(ecall.reconfiguration_uri.as_deref(), Some("tel:+15550101"));
    }
}

#[tokio::test]
async fn without_the_ecall_service_a_service_number_is_no_test_number() {
    assert_eq!(ready(|_| {}).await.2.ecall, ecall_modem::EcallCard::default());
}

#[tokio::test]
async fn a_module_that_passes_no_apdus_cannot_authenticate() {
    let (_module, driver, status) = ready(|it| it.card_access = CardAccess::FilesOnly).await;
    assert_eq!((status.can_authenticate, status.isim), (false, None));
    let (challenge, _) = usim_keys().vector([1; 16], 32, AMF);
    assert_eq!(driver.authenticate(challenge).await, Err(Error::NoApplication));
}

#[tokio::test]
async fn a_lost_channel_is_opened_again_for_the_same_challenge() {
    for access in ROUTES {
        let (module, driver, _) = ready(|settings| settings.card_access = access).await;
        module.reset_card();
        assert_authenticates(&driver, &usim_keys(), 32).await;
        assert_authenticates(&driver, &usim_keys(), 64).await;
    }
}

#[tokio::test]
async fn a_broken_reply_names_its_cause_and_the_next_challenge_goes_another_way() {
    for (breakage, cause) in [
        (Breakage::Truncated, "its length field does not match its data"),
        (Breakage::NotHex, "its data is not hex"),
        (Breakage::NoStatus, "its data does not end in a status of success"),
    ] {
        let (module, driver, _) = ready(|_| {}).await;
        module.break_next_keys(breakage);
        let error = driver.authenticate(usim_keys().vector([1; 16], 32, AMF).0).await.unwrap_err();
        let expected = format!("AUTHENTICATE on the SIM failed: the reply is broken: {cause}");
        assert_eq!(error.to_string(), expected);
        assert_authenticates(&driver, &usim_keys(), 64).await;
        let last = module.commands().into_iter().rfind(|it| it.contains("88008122")).unwrap();
        assert!(last.starts_with("AT+CSIM=78,\"01"), "{last}");
    }
}

#[tokio::test]
async fn a_new_card_replaces_identities_and_keys() {
    let (module, mut driver, _) = ready(|_| {}).await;
    module.swap_card(None, Card::default());
    let status = status_where(&mut driver, |status| status.sim == SimState::Absent).await;
    assert_eq!((status.isim, status.can_authenticate), (None, false));

    let mut card = Card::default();
    (card.isim, card.algorithm) = (None, Algorithm::xor(&[3; 16]));
    module.swap_card(Some("001019876543210"), card.clone());
    let status = status_where(&mut driver, |status| status.can_authenticate).await;
    assert_eq!((status.imsi.as_deref(), status.isim), (Some("001019876543210"), None));
    assert_authenticates(&driver, &card.algorithm, 32).await;
}

#[tokio::test]
async fn reading_the_card_again_and_closing_leave_no_channel_behind() {
    for access in [CardAccess::Session, CardAccess::LogicalChannel] {
        let (module, mut driver, _) = ready(|settings| settings.card_access = access).await;
        // The operator is read after the card.
        module.send_line("+QUSIM: 1");
        module.change_network(|network| network.operator = "26201".into());
        status_where(&mut driver, |status| status.operator.as_deref() == Some("26201")).await;
        assert_eq!(module.commands().iter().filter(|it| *it == "AT+CIMI").count(), 2);
        assert_eq!(module.logical_channels(), 1);
        driver.close().await;
        assert_eq!(module.logical_channels(), 0);
    }
}

#[tokio::test]
async fn channels_that_killed_drivers_left_open_are_taken_back() {
    for access in [CardAccess::Session, CardAccess::LogicalChannel] {
        let (module, mut driver, _) = ready(|settings| settings.card_access = access).await;
        for _ in 0..5 {
            drop(driver);
            driver = Modem::start(Settings::new(module.path()));
            assert!(status_where(&mut driver, |_| true).await.isim.is_some());
        }
        assert_authenticates(&driver, &usim_keys(), 32).await;
    }
}
