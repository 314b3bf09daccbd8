//! A PSAP that moves one step at a time, so that a test can stop the daemon between any two.

use std::net::{SocketAddr, UdpSocket};
use std::time::Duration;

use ecall_msd::Msd;
use ecall_sip::{Dialog, Message, Method, Part, Random, Request};
use ecall_tests::DEADLINE;

pub(super) struct Psap(UdpSocket);

pub(super) struct Call {
    pub(super) invite: Request,
    from: SocketAddr,
    pub(super) msd: Msd,
}

impl Psap {
    pub(super) fn new() -> Self {
        Self(UdpSocket::bind("127.0.0.1:0").unwrap())
    }

    pub(super) fn address(&self) -> SocketAddr {
        self.0.local_addr().unwrap()
    }

    /// Throws away what a daemon that is dead by now had sent.
    pub(super) fn forget(&self) {
        self.0.set_nonblocking(true).unwrap();
        while self.0.recv(&mut [0]).is_ok() {}
        self.0.set_nonblocking(false).unwrap();
    }

    /// Accepts each registration until an INVITE comes.
    pub(super) fn next_call(&self) -> Call {
        self.call_within(DEADLINE).expect("an INVITE")
    }

    /// As `next_call`, but gives up once nothing has come for `patience`.
    pub(super) fn call_within(&self, patience: Duration) -> Option<Call> {
        self.0.set_read_timeout(Some(patience)).unwrap();
        let mut buffer = [0; 8192];
        loop {
            let (length, from) = self.0.recv_from(&mut buffer).ok()?;
            match Message::parse(&buffer[..length]).unwrap() {
                Message::Request(invite) if invite.method == Method::Invite => {
                    let part = invite.parts().unwrap().into_iter().find(Part::is_msd).unwrap();
                    return Some(Call { invite, from, msd: Msd::decode(&part.content).unwrap() });
                }
                Message::Request(request) if request.method == Method::Register => {
                    self.0.send_to(&request.response(200).to_bytes(), from).unwrap();
                }
                _ => {}
            }
        }
    }

    pub(super) fn ring(&self, call: &Call) {
        self.0.send_to(&call.invite.response(180).tagged("psap").to_bytes(), call.from).unwrap();
    }

    pub(super) fn answer(&self, call: &Call) {
        let id = call.invite.headers.field("Call-Info").unwrap().uri();
        let ack = format!(
            r#"<EmergencyCallData.Control><ack received="true" ref="{id}"/></EmergencyCallData.Control>"#
        );
        let parts = [Part::new("application/EmergencyCallData.Control+xml", ack)];
        let answer =
            call.invite.response(200).tagged("psap").with_parts(&parts, &mut Random::new([0; 32]));
        self.0.send_to(&answer.to_bytes(), call.from).unwrap();
    }

    pub(super) fn hang_up(&self, call: &Call) {
        let bye = Dialog::from_request(&call.invite, "psap").request(Method::Bye);
        let bye = bye.with("Via", format!("SIP/2.0/UDP {};branch=z9hG4bKbye", self.address()));
        self.0.send_to(&bye.to_bytes(), call.from).unwrap();
    }
}
