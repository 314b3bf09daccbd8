//! The packet network between the UE and its two P-CSCFs. A flow is always as the UE sees it.

use std::net::SocketAddr;
use std::time::Duration;

use ecall_core::{Flow, Path, ProtectedPorts, Purpose, Transport};

use crate::agenda::Agenda;
use crate::dice::Dice;
use crate::plan::{Death, Plan};

const PCSCFS: [([u8; 4], u16); 2] = [([192, 0, 2, 1], 5060), ([192, 0, 2, 2], 5060)];
/// The UE's ports on each bearer lie just above these.
const EMERGENCY_PORTS: u16 = 50100;
const NORMAL_PORTS: u16 = 50200;
/// How long the host waits for a TCP connection.
const CONNECT_TIME: Duration = Duration::from_millis(2500);

pub(crate) enum Arrival {
    AtUe(Flow, Vec<u8>),
    AtFarEnd(Flow, Vec<u8>),
    /// The UE's host learns that the flow has failed.
    Failure(Flow),
}

pub(crate) struct Wire {
    pub(crate) arrivals: Agenda<Arrival>,
    pub(crate) dead: [Option<Death>; 2],
    pub(crate) is_in_outage: bool,
    /// Percent of datagrams.
    pub(crate) loss: u32,
    duplication: u32,
    delay: u32,
    connections: Vec<Flow>,
    dice: Dice,
}

impl Wire {
    pub(crate) fn new(plan: &Plan, mut dice: Dice) -> Self {
        let dead_from_the_start =
            |recovers: bool| (!recovers && dice.chance(50)).then_some(Death::Silent);
        Self {
            arrivals: Agenda::new(),
            dead: plan.pcscf_recovers.map(dead_from_the_start),
            is_in_outage: false,
            loss: plan.loss,
            duplication: plan.duplication,
            delay: plan.delay,
            connections: Vec::new(),
            dice,
        }
    }

    pub(crate) fn reaches(&self, pcscf: SocketAddr) -> bool {
        self.death_of(pcscf).is_none()
    }

    fn death_of(&self, pcscf: SocketAddr) -> Option<Death> {
        let which = usize::from(pcscf.ip() != SocketAddr::from(PCSCFS[0]).ip());
        if self.is_in_outage { Some(Death::Silent) } else { self.dead[which] }
    }

    /// Returns whether the message will arrive.
    pub(crate) fn send_from_ue(&mut self, now: Duration, flow: Flow, bytes: &[u8]) -> bool {
        match (self.death_of(flow.remote), flow.transport) {
            (Some(Death::Refusing), _) => {
                self.arrivals.add(now + self.dice.within(self.delay), Arrival::Failure(flow));
            }
            (_, Transport::Udp) => {}
            _ if self.connections.contains(&flow) => {}
            (Some(Death::Silent), _) => {
                self.arrivals.add(now + CONNECT_TIME, Arrival::Failure(flow));
            }
            (None, _) => self.connections.push(flow),
        }
        self.carry(now, flow, || Arrival::AtFarEnd(flow, bytes.to_vec()))
    }

    /// Returns whether the message will arrive.
    pub(crate) fn send_to_ue(&mut self, now: Duration, flow: Flow, bytes: &[u8]) -> bool {
        self.carry(now, flow, || Arrival::AtUe(flow, bytes.to_vec()))
    }

    /// TCP keeps its order, and loses nothing but by a reset.
    fn carry(&mut self, now: Duration, flow: Flow, arrival: impl Fn() -> Arrival) -> bool {
        let is_udp = flow.transport == Transport::Udp;
        if !self.reaches(flow.remote) || (is_udp && self.dice.chance(self.loss)) {
            return false;
        }
        if is_udp {
            for _ in 0..=usize::from(self.dice.chance(self.duplication)) {
                self.arrivals.add(now + self.dice.within(self.delay), arrival());
            }
        } else {
            self.arrivals.add(now + Duration::from_millis(self.delay.into()) / 2, arrival());
        }
        true
    }

    /// Opens a connection ahead of its first message, if the P-CSCF is there.
    pub(crate) fn connect(&mut self, now: Duration, flow: Flow) {
        match self.death_of(flow.remote) {
            _ if self.connections.contains(&flow) => {}
            None => self.connections.push(flow),
            Some(Death::Refusing) => {
                self.arrivals.add(now + self.dice.within(self.delay), Arrival::Failure(flow));
            }
            Some(Death::Silent) => self.arrivals.add(now + CONNECT_TIME, Arrival::Failure(flow)),
        }
    }

    /// The UE resets one connection, with all that is on its way over it.
    pub(crate) fn disconnect(&mut self, flow: Flow) {
        self.connections.retain(|open| *open != flow);
        self.arrivals.cancel(|arrival| {
            let (Arrival::AtUe(on, _) | Arrival::AtFarEnd(on, _) | Arrival::Failure(on)) = arrival;
            *on == flow
        });
    }

    /// Breaks every TCP connection, and returns them.
    pub(crate) fn reset_connections(&mut self) -> Vec<Flow> {
        self.arrivals.cancel(|arrival| match arrival {
            Arrival::AtUe(flow, _) | Arrival::AtFarEnd(flow, _) => flow.transport == Transport::Tcp,
            Arrival::Failure(_) => false,
        });
        std::mem::take(&mut self.connections)
    }
}

/// What a bearer offers once it is up.
pub(crate) fn paths(purpose: Purpose) -> Vec<Path> {
    let server = if purpose == Purpose::Emergency { EMERGENCY_PORTS } else { NORMAL_PORTS };
    let path = |pcscf: ([u8; 4], u16)| {
        let mut path = Path::new(pcscf.into(), ([192, 0, 2, 9], server + 9).into(), 40000);
        path.protected = Some(ProtectedPorts { server, clients: [1, 2, 3, 4].map(|n| server + n) });
        path
    };
    PCSCFS.map(path).to_vec()
}

/// The bearer that an address of the UE is on.
pub(crate) fn bearer_of(ue: SocketAddr) -> Purpose {
    if ue.port() < NORMAL_PORTS { Purpose::Emergency } else { Purpose::Normal }
}

pub(crate) fn reversed(flow: Flow) -> Flow {
    Flow { local: flow.remote, remote: flow.local, ..flow }
}
