//! The real agent registers with AKA on the virtual modem's card.

use std::net::Ipv4Addr;
use std::time::Duration;

use ecall_ivs::{Agent, Config, Kind};
use ecall_sim::modem::{Breakage, CardAccess, ModemSettings, VirtualModem};
use ecall_sim::network::{Access, Event, Network};
use ecall_sim::scenario::Scenario;
use ecall_sim::server::Server;
use tokio::time::timeout;

use crate::card::{QUIRKS, ROUTES};

const VEHICLE: &str = include_str!("../../src/bin/ecall-sim/demo/vehicle.toml");
const FROM_ISIM: &str = "sip:car@ims.mnc001.mcc001.3gppnetwork.org";
const FROM_IMSI: &str = "sip:001010123456789@ims.mnc001.mcc001.3gppnetwork.org";

/// What the network saw of an eCall, up to its INVITE.
#[derive(Debug, Default, PartialEq)]
struct Seen {
    registration: Option<(String, Access)>,
    resynchronised: bool,
    call_is_registered: bool,
}

impl Seen {
    fn registered_as(identity: &str) -> Self {
        let registration = Some((identity.to_owned(), Access::Aka));
        Self { registration, resynchronised: false, call_is_registered: true }
    }
}

async fn call(modem: &VirtualModem) -> Seen {
    let network = Network::new(Scenario::DEFAULT, [0; 32]);
    let mut server = Server::bind((Ipv4Addr::LOCALHOST, 0).into(), network).await.unwrap();
    let overrides = [
        format!("modem.port='{}'", modem.path().display()),
        format!("ims.pcscf='{}'", server.address()),
        "ims.security=aka".to_owned(),
    ];
    let agent = Agent::start_with(
        Config::parse(VEHICLE, &overrides).unwrap(),
        ecall_ivs::Options::default(),
    );
    agent.trigger(Kind::Automatic);
    let mut seen = Seen::default();
    loop {
        match timeout(Duration::from_secs(60), server.next_event()).await.expect("no INVITE") {
            Event::Registered { identity, emergency: true, access, .. } => {
                seen.registration = Some((identity, access));
            }
            Event::Resynchronised { .. } => seen.resynchronised = true,
            Event::Called { registered, .. } => {
                seen.call_is_registered = registered;
                break;
            }
            _ => {}
        }
    }
    // The network has to answer the agent's farewell.
    tokio::select! {
        _ = agent.shutdown() => {}
        () = async { loop { server.next_event().await; } } => {}
    }
    seen
}

#[tokio::test]
async fn both_cards_register_on_every_route_with_every_quirk() {
    for (access, has_isim) in ROUTES.into_iter().flat_map(|it| [(it, true), (it, false)]) {
        for quirk in QUIRKS.into_iter().chain([(|_| {}) as fn(&mut ModemSettings)]) {
            let mut settings = ModemSettings::default();
            settings.card_access = access;
            settings.card.isim.take_if(|_| !has_isim);
            quirk(&mut settings);
            let reaches_isim = has_isim && access != CardAccess::BasicChannel;
            let expected = Seen::registered_as(if reaches_isim { FROM_ISIM } else { FROM_IMSI });
            let modem = VirtualModem::start(settings.clone()).unwrap();
            assert_eq!(call(&modem).await, expected, "{settings:?}");
        }
    }
}

#[tokio::test]
async fn a_card_that_is_ahead_of_the_network_resynchronises_it() {
    let mut settings = ModemSettings::default();
    settings.card.sqn = 1 << 20;
    let seen = call(&VirtualModem::start(settings).unwrap()).await;
    assert_eq!(seen, Seen { resynchronised: true, ..Seen::registered_as(FROM_ISIM) });
}

#[tokio::test]
async fn a_broken_reply_from_the_card_does_not_stop_the_call() {
    let modem = VirtualModem::start(ModemSettings::default()).unwrap();
    modem.break_next_keys(Breakage::Truncated);
    assert_eq!(call(&modem).await, Seen::default());
}

#[tokio::test]
async fn a_module_that_passes_no_apdus_registers_by_giba() {
    let mut settings = ModemSettings::default();
    settings.card_access = CardAccess::FilesOnly;
    let seen = call(&VirtualModem::start(settings).unwrap()).await;
    assert_eq!(seen.registration, Some((FROM_IMSI.to_owned(), Access::Giba)));
    assert!(seen.call_is_registered);
}

#[tokio::test]
async fn on_a_slow_module_the_call_registers_with_the_usim_before_the_card_has_been_read() {
    let mut settings = ModemSettings::default();
    settings.quirks.latency = Some(Duration::from_millis(400));
    let modem = VirtualModem::start(settings).unwrap();
    assert_eq!(call(&modem).await, Seen::registered_as(FROM_IMSI));
}
