//! A UE on virtual time, with no sockets. All that it sends must be readable.

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use ecall_core::{Flow, Input, Network, Output, Path, Security, Settings, Transport};
use ecall_core::{TransportChoice, Ue};
use ecall_msd::{Msd, Propulsion, VehicleType};
use ecall_sip::Message;

/// The same inputs always draw the same messages, tags included.
pub struct Vehicle {
    /// The state machine.
    pub ue: Ue,
    /// What it has sent.
    pub sent: Vec<Message>,
    now: Instant,
    flow: Flow,
}

impl Default for Vehicle {
    fn default() -> Self {
        let vin = "ECALLEXAMPLE02020".parse().unwrap();
        let msd = Msd::new(vin, VehicleType::M1, Propulsion::default());
        let mut settings = Settings::new(msd, true);
        (settings.security, settings.transport) = (Security::Unregistered, TransportChoice::Udp);
        let [local, remote] = [9, 1].map(|host| SocketAddr::from(([192, 0, 2, host], 5060)));
        let flow = Flow { transport: Transport::Udp, local, remote };
        let ue = Ue::new(settings, [1; 32]);
        let mut vehicle = Self { ue, sent: Vec::new(), now: Instant::now(), flow };
        vehicle.input(Input::Network(Network::wired()));
        vehicle
    }
}

impl Vehicle {
    /// Gives the UE an input, and opens any bearer that it asks for.
    pub fn input(&mut self, input: Input) {
        self.ue.handle(self.now, input);
        while let Some(output) = self.ue.poll_output() {
            match output {
                Output::OpenBearer(purpose) => {
                    let path = Path::new(self.flow.remote, self.flow.local, 40000);
                    self.ue.handle(self.now, Input::BearerUp(purpose, vec![path]));
                }
                Output::Send(transmit) => self.sent.push(Message::parse(&transmit.bytes).unwrap()),
                _ => {}
            }
        }
    }

    /// Gives it a datagram from the P-CSCF.
    pub fn receive(&mut self, datagram: &[u8]) {
        self.input(Input::Sip(self.flow, datagram.to_vec()));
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
