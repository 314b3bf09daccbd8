//! Events as sentences for people. Programs use the serde form, which does not change.

use std::fmt;

use crate::{Cause, Domain, Event, Kind, Security, Via};

impl fmt::Display for Event {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Triggered { kind } => write!(f, "{kind} eCall triggered"),
            Self::Registered { security, emergency } => {
                write!(f, "{} registration done, with {security}", registration(*emergency))
            }
            Self::RegistrationFailed { cause, emergency } => {
                write!(f, "{} registration failed: {}", registration(*emergency), Why(*cause))
            }
            Self::InviteSent { with_msd: true } => f.write_str("INVITE sent, with the MSD"),
            Self::InviteSent { with_msd: false } => f.write_str("INVITE sent, without an MSD"),
            Self::Connected { domain } => write!(f, "connected over {domain}"),
            Self::MsdDelivered { via, message_identifier } => {
                write!(f, "MSD {message_identifier} delivered {via}")
            }
            Self::MsdUnacknowledged { cause } => write!(f, "MSD must go in-band: {}", Why(*cause)),
            Self::MsdRequested { datatype } => {
                write!(f, "PSAP asks for {}", datatype.escape_debug())
            }
            Self::RequestRefused { action, reason } => {
                write!(f, "refused {}: {}", action.escape_debug(), reason.as_str())
            }
            Self::MsdUpdateFailed { cause } => write!(f, "MSD update failed: {}", Why(*cause)),
            Self::Reattempt { domain, cause } => {
                write!(f, "re-attempt over {domain}: {}", Why(*cause))
            }
            Self::Ended { cause, .. } => write!(f, "ended: {}", Why(*cause)),
        }
    }
}

fn registration(emergency: bool) -> &'static str {
    if emergency { "emergency" } else { "normal" }
}

struct Why(Cause);

impl fmt::Display for Why {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self.0 {
            Cause::Rejected(status) => return write!(f, "rejected with {status}"),
            Cause::NoResponse => "no response",
            Cause::NoAnswer => "no one answered",
            Cause::Unreachable => "the P-CSCF cannot be reached",
            Cause::NoBearer => "no bearer",
            Cause::NoSim => "no usable SIM",
            Cause::SimError => "the SIM did not answer the challenge",
            Cause::BadChallenge => "the network's challenge is broken or not genuine",
            Cause::NoAgreement => "no IPsec algorithms in common",
            Cause::NoIpsec => "the kernel gives us no IPsec",
            Cause::Deregistered => "the registration has ended",
            Cause::Barred => "the network has barred the registration",
            Cause::TurnedOff => "the settings rule it out",
            Cause::NoDomain => "no domain is left to try",
            Cause::NotLive => {
                "modem.live is false, and no test network (MCC 001) is known to serve"
            }
            Cause::NoAck => "the answer has no ack",
            Cause::NegativeAck => "the ack is negative",
            Cause::NoEcallSupport => "no support for an MSD over SIP",
            Cause::PsapReleased => "the PSAP hung up",
            Cause::HungUp => "hung up on request",
        })
    }
}

macro_rules! words {
    ($type:ty { $($variant:ident => $words:literal),+ $(,)? }) => {
        impl fmt::Display for $type {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str(match self { $(Self::$variant => $words),+ })
            }
        }
    };
}

words!(Kind { Automatic => "automatic", Manual => "manual", Test => "test" });
words!(Domain { Ims => "IMS", Cs => "CS" });
words!(Via { Invite => "in the INVITE", Info => "by INFO" });
words!(Security { Ipsec => "AKA and IPsec", Aka => "AKA", Giba => "GIBA", Unregistered => "no registration" });
