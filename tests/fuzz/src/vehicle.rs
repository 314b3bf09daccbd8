//! A UE on virtual time, with no sockets. All that it sends must be readable.

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use ecall_aka::{Keys, Outcome, Suite};
use ecall_core::{Flow, Input, Network, Output, Path, ProtectedPorts, Security, Settings};
use ecall_core::{Subscriber, Transport, TransportChoice, Ue};
use ecall_msd::{Msd, Propulsion, VehicleType};
use ecall_sip::Message;

/// The same inputs always draw the same messages, tags included.
pub struct Vehicle {
    /// The state machine.
    pub ue: Ue,
    /// What it has sent.
    pub sent: Vec<Message>,
    now: Instant,
    /// The unprotected flow.
    flow: Flow,
    /// The flow on which messages come: that of the newest associations, if any.
    back: Flow,
}

impl Default for Vehicle {
    fn default() -> Self {
        Self::new(Security::Unregistered)
    }
}

impl Vehicle {
    /// At rest, with a card.
    pub fn new(security: Security) -> Self {
        let vin = "ECALLEXAMPLE02020".parse().unwrap();
        let msd = Msd::new(vin, VehicleType::M1, Propulsion::default());
        let mut settings = Settings::new(msd, true);
        (settings.security, settings.transport) = (security, TransportChoice::Udp);
        let [local, remote] = [9, 1].map(|host| SocketAddr::from(([192, 0, 2, host], 5060)));
        let flow = Flow { transport: Transport::Udp, local, remote };
        let ue = Ue::new(settings, [1; 32]);
        let mut vehicle = Self { ue, sent: Vec::new(), now: Instant::now(), flow, back: flow };
        vehicle.input(Input::Network(Network::wired()));
        vehicle.input(Input::Suites(Suite::ALL.to_vec()));
        vehicle.input(Input::Subscriber(Some(Subscriber::new("001010123456789".parse().unwrap()))));
        vehicle
    }

    /// Gives the UE an input. Any bearer, challenge or association that it asks about succeeds.
    pub fn input(&mut self, input: Input) {
        self.ue.handle(self.now, input);
        while let Some(output) = self.ue.poll_output() {
            match output {
                Output::OpenBearer(purpose) => {
                    let mut path = Path::new(self.flow.remote, self.flow.local, 40000);
                    let clients = [50101, 50102, 50103, 50104];
                    path.protected = Some(ProtectedPorts { server: 50100, clients });
                    self.ue.handle(self.now, Input::BearerUp(purpose, vec![path]));
                }
                Output::Authenticate(challenge) => {
                    let accepted =
                        Outcome::Accepted(Keys::new(&[1; 8], &[2; 16], &[3; 16]).unwrap());
                    self.ue.handle(self.now, Input::Authenticated(challenge, Some(accepted)));
                }
                Output::InstallSecurity(set) => {
                    self.back.local.set_port(set.local.port_s);
                    self.back.remote.set_port(set.remote.port_c);
                    self.ue.handle(self.now, Input::SecurityInstalled(set.local, true));
                }
                Output::Send(transmit) => self.sent.push(Message::parse(&transmit.bytes).unwrap()),
                _ => {}
            }
        }
    }

    /// Gives it a datagram from the P-CSCF.
    pub fn receive(&mut self, datagram: &[u8]) {
        self.input(Input::Sip(self.back, datagram.to_vec()));
    }

    /// Lets time pass, running each timer when it is due.
    pub fn wait(&mut self, time: Duration) {
        let end = self.now + time;
        while let Some(due) = self.ue.poll_timeout().filter(|due| *due <= end) {
            self.now = self.now.max(due);
            self.input(Input::Timeout);
            assert_ne!(self.ue.poll_timeout(), Some(due), "a timer did not clear");
        }
        self.now = end;
    }
}
