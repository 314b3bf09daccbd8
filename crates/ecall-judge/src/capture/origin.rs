//! When and where in the capture some bytes were seen, and what they were wrapped in.

use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use ecall_sip::Transport;

use crate::findings::{Flaw, Packet};

/// The point of the network at which a packet was seen. A capture of both S1-U and SGi has each
/// packet on two legs.
#[derive(Clone, Copy, Default, Hash)]
pub(super) struct Leg {
    pub(super) interface: u32,
    /// The ends of the innermost tunnel.
    pub(super) tunnel: Option<(IpAddr, IpAddr)>,
}

/// What a message takes from the frames that carried it.
#[derive(Clone, Copy, Default)]
pub(super) struct Stamp {
    pub(super) time: Duration,
    pub(super) frame: u64,
    /// Whether the ESP of IMS security carried it. `None` for an exported PDU, which cannot tell.
    pub(super) protected: Option<bool>,
    pub(super) has_wrong_icv: bool,
}

impl Stamp {
    /// The stamp of a message that has bytes from both frames.
    pub(super) fn and(self, other: Self) -> Self {
        Self {
            time: self.time.max(other.time),
            frame: self.frame.max(other.frame),
            protected: self.protected.zip(other.protected).map(|(one, other)| one && other),
            has_wrong_icv: self.has_wrong_icv || other.has_wrong_icv,
        }
    }

    pub(super) fn on(self, (from, to): Ends, transport: Transport, bytes: Vec<u8>) -> Packet {
        let Self { time, frame, protected, has_wrong_icv } = self;
        let flaw = has_wrong_icv.then_some(Flaw::BadIntegrity);
        Packet { time, from, to, transport, protected, frame: Some(frame), flaw, bytes }
    }
}

/// The sender and the receiver.
pub(super) type Ends = (SocketAddr, SocketAddr);

/// What each layer hands to the next beside its payload.
#[derive(Clone, Copy, Default)]
pub(super) struct Origin {
    pub(super) stamp: Stamp,
    pub(super) leg: Leg,
    /// How many tunnels have been opened.
    pub(super) depth: u8,
    /// Whether the frame was longer on the wire.
    pub(super) is_cut: bool,
    /// Whether GTP-U carried it. That is the UE's packet as it was sent, with ESP if it had any.
    pub(super) is_on_bearer: bool,
}

impl Origin {
    /// The origin of what a tunnel carries. ESP around a tunnel is not the UE's.
    pub(super) fn inside(mut self, from: IpAddr, to: IpAddr) -> Self {
        self.leg.tunnel = Some((from, to));
        self.depth += 1;
        self.stamp.protected = Some(false);
        self.stamp.has_wrong_icv = false;
        self
    }
}
