//! What the network reports.

use std::fmt;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Instant;

use ecall_msd::Msd;
use ecall_sip::{Flow, Method};

/// Something that happened in the network. Calls are numbered from 1.
///
/// Strings are the UE's own, and may hold control characters.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Event {
    /// A message came or went.
    Message(Record),
    /// A UE registered, or refreshed its registration.
    #[non_exhaustive]
    Registered {
        /// Its public identity.
        identity: String,
        /// Whether its Contact has `sos`.
        emergency: bool,
        /// How it was authenticated.
        access: Access,
    },
    /// A UE or the network ended a registration.
    #[non_exhaustive]
    Deregistered {
        /// Its public identity.
        identity: String,
    },
    /// A UE answered a challenge with a good AUTS, and the network has taken its SQN.
    #[non_exhaustive]
    Resynchronised {
        /// Whether its Contact has `sos`.
        emergency: bool,
    },
    /// A UE rightly refused a challenge with a wrong MAC.
    #[non_exhaustive]
    ChallengeRefused {
        /// Whether its Contact has `sos`.
        emergency: bool,
    },
    /// A request failed a check of the registrar, of the security agreement or of the PSAP.
    #[non_exhaustive]
    Denied {
        /// Its method.
        method: Method,
        /// The status that it got.
        status: u16,
        /// The check.
        cause: &'static str,
    },
    /// A message was dropped at a protected port.
    #[non_exhaustive]
    Discarded {
        /// Its transport and addresses; the network is the local end.
        flow: Flow,
        /// The rule that it broke.
        cause: &'static str,
    },
    /// The kernel refused a set of associations. Only a [`Server`](crate::server::Server) says so.
    #[non_exhaustive]
    KernelRefused {
        /// Why.
        cause: String,
    },
    /// An emergency INVITE came.
    #[non_exhaustive]
    Called {
        /// The call's number.
        call: u64,
        /// The service URN.
        service: String,
        /// Where it came from.
        source: SocketAddr,
        /// Whether its From is an identity registered from that IP address.
        registered: bool,
    },
    /// The PSAP is calling a UE back.
    #[non_exhaustive]
    CalledBack {
        /// The call's number.
        call: u64,
        /// The public identity that it calls.
        identity: String,
        /// Whether it goes by the emergency registration, for want of a normal one.
        emergency: bool,
    },
    /// An MSD came.
    #[non_exhaustive]
    Msd {
        /// The call's number.
        call: u64,
        /// INVITE or INFO.
        method: Method,
        /// The MSD, or why it cannot be read.
        msd: Result<Msd, String>,
    },
    /// The PSAP's in-band modem heard a signal, or began to send one.
    #[non_exhaustive]
    Inband {
        /// The call's number.
        call: u64,
        /// The signal.
        signal: Signal,
    },
    /// The in-band modem recovered an MSD with a good CRC.
    #[non_exhaustive]
    InbandMsd {
        /// The call's number.
        call: u64,
        /// The MSD, or why it cannot be read.
        msd: Result<Msd, String>,
    },
    /// The in-band modem asked for an MSD, and gave up.
    #[non_exhaustive]
    InbandFailed {
        /// The call's number.
        call: u64,
    },
    /// The UE refused the PSAP's request (TS 34.229-1 A.2.19, condition A4).
    #[non_exhaustive]
    Refused {
        /// The call's number.
        call: u64,
        /// The `reason` attribute.
        reason: String,
    },
    /// The network has finished with a call.
    #[non_exhaustive]
    Ended {
        /// The call's number.
        call: u64,
        /// How it ended.
        ending: Ending,
    },
}

/// Which way a message went.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub enum Direction {
    /// From the UE.
    Uplink,
    /// To the UE.
    Downlink,
}

/// One message. Retransmissions and malformed messages are reported too.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Record {
    /// When it came or went.
    pub at: Instant,
    /// Which way.
    pub direction: Direction,
    /// Its transport and addresses; the network is the local end.
    pub flow: Flow,
    /// The message as it was on the wire.
    pub bytes: Arc<[u8]>,
}

/// A signal of the in-band modem (TS 26.267).
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub enum Signal {
    /// The vehicle asks to be asked for its MSD.
    Send,
    /// The PSAP asks for it.
    Start,
    /// The PSAP acknowledges it, at the link layer and then for the application.
    Ack,
}

impl fmt::Display for Signal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Send => "SEND",
            Self::Start => "START",
            Self::Ack => "ACK",
        })
    }
}

/// How a registration was authenticated.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub enum Access {
    /// By its IP address alone.
    Giba,
    /// By AKAv1-MD5, without IPsec.
    Aka,
    /// By AKAv1-MD5, with IPsec.
    Ipsec,
}

impl fmt::Display for Access {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Giba => "GIBA",
            Self::Aka => "AKA",
            Self::Ipsec => "AKA and IPsec",
        })
    }
}

/// How a call ended.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub enum Ending {
    /// The PSAP's BYE got a 2xx.
    Released,
    /// The PSAP's BYE failed, or got no response.
    Lost,
    /// The UE sent BYE.
    HungUp,
    /// The UE sent CANCEL.
    Cancelled,
    /// The INVITE got this failure status.
    Rejected(u16),
    /// The INVITE is left without a response.
    Ignored,
}

impl fmt::Display for Ending {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Released => f.write_str("released by the PSAP"),
            Self::Lost => f.write_str("the vehicle did not accept the PSAP's BYE"),
            Self::HungUp => f.write_str("released by the vehicle"),
            Self::Cancelled => f.write_str("cancelled by the vehicle"),
            Self::Rejected(status) => write!(f, "rejected with {status}"),
            Self::Ignored => f.write_str("left unanswered"),
        }
    }
}
