//! One eCall of the real agent to the simulated network on loopback, and every message of it.

use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use ecall_ivs::{Agent, Config, Kind, Options};
use ecall_sim::modem::{ModemSettings, VirtualModem};
use ecall_sim::network::{Direction, Event, Network};
use ecall_sim::scenario::Scenario;
use ecall_sim::server::Server;
use ecall_sip::Transport;

pub(crate) const URN: &str = "urn:service:sos.ecall.automatic";
pub(crate) const VIN: &str = "ECALLEXAMPLE02020";
/// The home domain and the private user on the virtual modem's ISIM.
pub(crate) const DOMAIN: &str = "ims.mnc001.mcc001.3gppnetwork.org";
pub(crate) const IMSI: &str = "001010123456789";
/// Bytes in the MSD that a parser of text would change: zeros, no UTF-8, and a line that starts
/// like a delimiter.
pub(crate) const AWKWARD: &str = "0000ffff0d0a2d2d0d0a";

/// One message, with what the socket knew of it.
pub(crate) struct Sent {
    pub(crate) by_agent: bool,
    pub(crate) transport: Transport,
    pub(crate) source: SocketAddr,
    pub(crate) bytes: Vec<u8>,
}

impl Sent {
    pub(crate) fn starts_with(&self, text: &str) -> bool {
        self.bytes.starts_with(text.as_bytes())
    }

    /// All that follows the first empty line.
    pub(crate) fn body(&self) -> &[u8] {
        let end = self.bytes.windows(4).position(|bytes| bytes == b"\r\n\r\n").unwrap();
        &self.bytes[end + 4..]
    }
}

/// The messages of both ends, in order and without retransmissions.
pub(crate) async fn call(scenario: &str, host: impl Into<IpAddr>, transport: &str) -> Vec<Sent> {
    let (scenario, host) = (Scenario::named(scenario).unwrap(), host.into());
    let mut server = Server::bind((host, 0).into(), Network::new(scenario, [7; 32])).await.unwrap();
    let mut settings = ModemSettings::default();
    for bearer in [&mut settings.bearers.emergency, &mut settings.bearers.normal] {
        (bearer.address, bearer.pcscfs) = (host, vec![host]);
    }
    let modem = VirtualModem::start(settings).unwrap();
    let config = format!(
        "vehicle = {{ vin = '{VIN}', type = 'M1', propulsion = ['electric'] }}\n\
         msd.additional_data = {{ oid = '99.1', hex = '{AWKWARD}' }}\n\
         position = {{ source = 'fixed', latitude = 48.8584, longitude = 2.2945 }}\n\
         modem = {{ port = '{}', live = false, profile = 'simulator' }}\n\
         ims = {{ security = 'aka', transport = '{transport}', pcscf_port = {} }}\n",
        modem.path().display(),
        server.address().port(),
    );
    let mut options = Options::default();
    options.await_callback = scenario.callback;
    let mut agent = Agent::start_with(Config::parse(&config, &[]).unwrap(), options);
    agent.trigger(Kind::Automatic);

    let mut messages: Vec<Sent> = Vec::new();
    let mut calls_to_end = 1 + u8::from(scenario.callback);
    let mut deadline = std::pin::pin!(tokio::time::sleep(Duration::from_secs(60)));
    // The network ends a call once it has the answer to its BYE, so no message is missed.
    while calls_to_end > 0 {
        let event = tokio::select! {
            event = server.next_event() => event,
            Some(_) = agent.next_event() => continue,
            () = &mut deadline => panic!("the call of {} did not end", scenario.name),
        };
        match event {
            Event::Ended { .. } => calls_to_end -= 1,
            Event::Message(record) if messages.iter().all(|it| *it.bytes != *record.bytes) => {
                let (by_agent, flow) = (record.direction == Direction::Uplink, record.flow);
                let source = if by_agent { flow.remote } else { flow.local };
                let bytes = record.bytes.to_vec();
                messages.push(Sent { by_agent, transport: flow.transport, source, bytes });
            }
            _ => {}
        }
    }
    // The network answers whatever the agent sends as it stops.
    let mut stopped = std::pin::pin!(agent.shutdown());
    loop {
        tokio::select! {
            _ = &mut stopped => return messages,
            _ = server.next_event() => {}
        }
    }
}
