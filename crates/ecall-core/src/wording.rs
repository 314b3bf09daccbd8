//! Events as sentences for people. Programs use the serde form, which does not change.

use std::fmt;

use crate::{Cause, Domain, Event, Kind, Security, State, Status, Timer, Via};

impl fmt::Display for Event {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Ready => f.write_str("ready"),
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
            Self::MsdFailed { via: via @ Via::Modem, cause: Cause::NoAck } => {
                write!(f, "MSD not delivered {via}: it could not be loaded, or was not confirmed")
            }
            Self::MsdFailed { via, cause } => write!(f, "MSD not delivered {via}: {}", Why(*cause)),
            Self::TriggerIgnored { kind } => {
                write!(f, "{kind} trigger ignored: a call is under way")
            }
            Self::CancelIgnored => f.write_str("nothing that may be cancelled"),
            Self::Callback { domain } => write!(f, "answering a callback over {domain}"),
            Self::TimerStarted { timer, seconds } => write!(f, "{timer} runs for {seconds} s"),
            Self::TimerExpired { timer } => write!(f, "{timer} has run out"),
            Self::Reattempt { domain, cause } => {
                write!(f, "re-attempt over {domain}: {}", Why(*cause))
            }
            Self::Ended { cause, .. } => write!(f, "ended: {}", Why(*cause)),
            Self::Ringing { domain } => write!(f, "ringing over {domain}"),
            Self::StateChanged(status) => write!(f, "state: {status}"),
            Self::FaultRaised { code, detail } => write!(f, "fault {code} raised: {detail}"),
            Self::FaultCleared { code } => write!(f, "fault {code} cleared"),
        }
    }
}

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.state.fmt(f)?;
        if let Some(domain) = self.domain {
            write!(f, " over {domain}")?;
        }
        let remarks = [
            (self.callback, "callback"),
            (self.ringing, "ringing"),
            (self.cabin_muted, "cabin muted"),
            (self.msd_delivered, "PSAP has the MSD"),
            (self.registered, "registered"),
            (self.may_suspend, "may suspend"),
        ];
        for (_, remark) in remarks.iter().filter(|(is_true, _)| *is_true) {
            write!(f, ", {remark}")?;
        }
        if self.faults.is_empty() { Ok(()) } else { write!(f, "; faults: {}", self.faults) }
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
            Cause::TurnedOff => "the settings or the card rule it out",
            Cause::NoDomain => "the network allows this call in no domain",
            Cause::NotLive => {
                "modem.live is false, and no test network (MCC 001) is known to serve"
            }
            Cause::NoAck => "the answer has no ack",
            Cause::NegativeAck => "the ack is negative",
            Cause::NoEcallSupport => "no support for an MSD over SIP",
            Cause::NoVoice => "there is no voice path",
            Cause::NoTables => "inband.tables is not set, and lab tables are never played live",
            Cause::T5Expired => "the PSAP's modem did not ask for it",
            Cause::T6Expired => "the PSAP did not confirm it",
            Cause::T7Expired => "the transfer took too long",
            Cause::PsapReleased => "the PSAP hung up",
            Cause::Dropped => "the call was dropped",
            Cause::CsFailed(Some(cause)) => {
                return write!(f, "the CS call ended with cause {cause}");
            }
            Cause::CsFailed(None) => "the CS call failed",
            Cause::Cancelled => "cancelled",
            Cause::Superseded => "an emergency call takes over",
            Cause::T2Expired => "T2 has run out",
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
words!(State { Idle => "idle", Calling => "calling", Connected => "connected", AwaitingCallback => "awaiting a callback" });
words!(Domain { Ims => "IMS", Cs => "CS" });
words!(Via { Invite => "in the INVITE", Info => "by INFO", Inband => "in-band", Modem => "by the module" });
words!(Security { Ipsec => "AKA and IPsec", Aka => "AKA", Giba => "GIBA", Unregistered => "no registration" });
words!(Timer { T2 => "T2 (longest call)", T9 => "T9 (callback)", T10 => "T10 (registration)" });
