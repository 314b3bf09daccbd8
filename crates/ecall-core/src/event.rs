//! What the UE tells the application. The serde form is the JSON of `docs/reference/events.md`.

use std::fmt;

use ecall_sip::control::Refusal;
use serde::{Serialize, Serializer};

use crate::{Domain, Fault, Kind, Security, Status};

/// How an MSD reached the PSAP.
#[derive(Clone, Copy, Debug, Eq, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Via {
    /// In the INVITE, with a positive ack in the response.
    Invite,
    /// In an INFO that was answered with 2xx.
    Info,
    /// By our in-band modem, in the voice path of an IMS call.
    Inband,
    /// By the module's own in-band modem, in a CS call.
    Modem,
}

/// A timer of EN 16062 annex A.
#[derive(Clone, Copy, Debug, Eq, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Timer {
    /// The longest call.
    T2,
    /// The wait for a callback.
    T9,
    /// How long an eCall-only UE stays registered.
    T10,
}

/// Why something did not happen, or ended. It displays and serialises as one stable word.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub enum Cause {
    /// `sip_486` and so on: a final response with this status.
    Rejected(u16),
    /// `no_response`: a timer ran out on silence.
    NoResponse,
    /// `no_answer`: the call rang for too long.
    NoAnswer,
    /// `unreachable`: the P-CSCF could not be reached.
    Unreachable,
    /// `no_bearer`: the bearer did not come up, or was lost.
    NoBearer,
    /// `no_sim`: there is no identity to register with.
    NoSim,
    /// `sim_error`: the card gave no usable answer to a challenge.
    SimError,
    /// `bad_challenge`: the challenge was broken, or the card refused too many.
    BadChallenge,
    /// `no_agreement`: the P-CSCF offered no IPsec that we can use.
    NoAgreement,
    /// `no_ipsec`: the host cannot install security associations.
    NoIpsec,
    /// `deregistered`: the registration ran out, or the network ended it.
    Deregistered,
    /// `barred`: the network ended the registration and forbade a new one.
    Barred,
    /// `turned_off`: the settings, or an eCall-only card, rule it out.
    TurnedOff,
    /// `no_domain`: the network allows this kind of call in no domain.
    NoDomain,
    /// `not_live`: the UE is not live, and the network is not known to be a test network.
    NotLive,
    /// `no_ack`: the answer did not acknowledge our MSD.
    NoAck,
    /// `negative_ack`: the PSAP could not use our MSD.
    NegativeAck,
    /// `no_ecall_support`: the cell or the peer takes no MSD over SIP.
    NoEcallSupport,
    /// `no_voice`: the call has no voice path for the in-band modem.
    NoVoice,
    /// `no_tables`: the in-band modem lacks the standard's tables, and a live UE plays no others.
    NoTables,
    /// `t5_expired`: the PSAP's modem did not ask for the MSD.
    T5Expired,
    /// `t6_expired`: the PSAP's modem took the MSD, but its application did not acknowledge it.
    T6Expired,
    /// `t7_expired`: the in-band transfer took too long.
    T7Expired,
    /// `psap_released`: the PSAP ended the call.
    PsapReleased,
    /// `dropped`: the call was lost, by a fault of the network or the module.
    Dropped,
    /// `cs_17` and so on: a CS call failed or dropped with this cause of TS 24.008 10.5.4.11.
    /// `cs_failed` if the module gave none.
    CsFailed(Option<u8>),
    /// `cancelled`: the caller took the call back.
    Cancelled,
    /// `superseded`: a test call or an incoming call gave way to an emergency call.
    Superseded,
    /// `t2_expired`: the call lasted until T2.
    T2Expired,
    /// `hung_up`: our own side was told to end the call.
    HungUp,
}

impl fmt::Display for Cause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Rejected(status) => return write!(f, "sip_{status}"),
            Self::NoResponse => "no_response",
            Self::NoAnswer => "no_answer",
            Self::Unreachable => "unreachable",
            Self::NoBearer => "no_bearer",
            Self::NoSim => "no_sim",
            Self::SimError => "sim_error",
            Self::BadChallenge => "bad_challenge",
            Self::NoAgreement => "no_agreement",
            Self::NoIpsec => "no_ipsec",
            Self::Deregistered => "deregistered",
            Self::Barred => "barred",
            Self::TurnedOff => "turned_off",
            Self::NoDomain => "no_domain",
            Self::NotLive => "not_live",
            Self::NoAck => "no_ack",
            Self::NegativeAck => "negative_ack",
            Self::NoEcallSupport => "no_ecall_support",
            Self::NoVoice => "no_voice",
            Self::NoTables => "no_tables",
            Self::T5Expired => "t5_expired",
            Self::T6Expired => "t6_expired",
            Self::T7Expired => "t7_expired",
            Self::PsapReleased => "psap_released",
            Self::Dropped => "dropped",
            Self::CsFailed(Some(cause)) => return write!(f, "cs_{cause}"),
            Self::CsFailed(None) => "cs_failed",
            Self::Cancelled => "cancelled",
            Self::Superseded => "superseded",
            Self::T2Expired => "t2_expired",
            Self::HungUp => "hung_up",
        })
    }
}

impl Serialize for Cause {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl Cause {
    /// The cause of a SIP transaction that did not end with a 2xx.
    pub(crate) fn of(reply: &ecall_sip::transaction::Reply) -> Self {
        match reply.failure {
            None => Self::Rejected(reply.response.status),
            Some(ecall_sip::transaction::Failure::Timeout) => Self::NoResponse,
            Some(_) => Self::Unreachable,
        }
    }
}

/// A step in the life of an eCall. Variants may gain fields, so match them with `..`.
#[derive(Clone, Debug, Eq, PartialEq, Serialize)]
#[serde(tag = "event", rename_all = "snake_case")]
#[non_exhaustive]
pub enum Event {
    /// The host has set itself up and takes triggers. The core itself never gives this.
    Ready,
    /// An eCall has begun, or a further trigger has renewed its redials.
    #[non_exhaustive]
    Triggered {
        /// The kind of the eCall.
        kind: Kind,
    },
    /// A trigger came during a call that already serves it.
    #[non_exhaustive]
    TriggerIgnored {
        /// The kind of the ignored trigger.
        kind: Kind,
    },
    /// An order to cancel a call, or to end a test, found nothing that it may end.
    CancelIgnored,
    /// An incoming call is being answered. It ends as an eCall does.
    #[non_exhaustive]
    Callback {
        /// Where the call is carried.
        domain: Domain,
    },
    /// T9 or T10 has started.
    #[non_exhaustive]
    TimerStarted {
        /// Which timer.
        timer: Timer,
        /// How long the timer runs.
        seconds: u64,
    },
    /// T2, T9 or T10 has run out.
    #[non_exhaustive]
    TimerExpired {
        /// Which timer.
        timer: Timer,
    },
    /// The IMS has accepted a registration.
    #[non_exhaustive]
    Registered {
        /// How the registration is secured.
        security: Security,
        /// Whether it is the emergency registration or the normal one.
        emergency: bool,
    },
    /// A registration has failed. An emergency call goes on without it.
    #[non_exhaustive]
    RegistrationFailed {
        /// Why the registration failed.
        cause: Cause,
        /// Whether it is the emergency registration or the normal one.
        emergency: bool,
    },
    /// The INVITE has gone out.
    #[non_exhaustive]
    InviteSent {
        /// Whether the INVITE holds the MSD.
        with_msd: bool,
    },
    /// The PSAP has answered.
    #[non_exhaustive]
    Connected {
        /// Where the call is carried.
        domain: Domain,
    },
    /// The PSAP has an MSD.
    #[non_exhaustive]
    MsdDelivered {
        /// How the MSD reached the PSAP.
        via: Via,
        /// The message identifier in that MSD.
        message_identifier: u8,
    },
    /// The call is up but SIP did not deliver the MSD, so the in-band modem is next.
    #[non_exhaustive]
    MsdUnacknowledged {
        /// Why SIP did not deliver the MSD.
        cause: Cause,
    },
    /// The PSAP asks for data.
    #[non_exhaustive]
    MsdRequested {
        /// The data type, as the PSAP wrote it.
        datatype: String,
    },
    /// We tell the PSAP that we cannot do what it asks.
    #[non_exhaustive]
    RequestRefused {
        /// The action, as the PSAP wrote it.
        action: String,
        /// The reason that we give.
        reason: Refusal,
    },
    /// An MSD did not get through. The call goes on.
    #[non_exhaustive]
    MsdFailed {
        /// How the MSD was sent.
        via: Via,
        /// Why the MSD did not arrive.
        cause: Cause,
    },
    /// An attempt has failed, and another is needed.
    #[non_exhaustive]
    Reattempt {
        /// The domain of the next attempt.
        domain: Domain,
        /// Why the last attempt failed.
        cause: Cause,
    },
    /// The eCall is over.
    #[non_exhaustive]
    Ended {
        /// Why the eCall ended.
        cause: Cause,
        /// Whether the PSAP has any MSD of this incident.
        msd_delivered: bool,
    },
    /// Our call rings at the PSAP, or waits in its queue. Only the host gives this event.
    #[non_exhaustive]
    Ringing {
        /// Where the call is carried.
        domain: Domain,
    },
    /// The status has changed, and is now this. Only the host gives this event.
    StateChanged(Status),
    /// The self-test has found a malfunction. Only the host gives this event.
    #[non_exhaustive]
    FaultRaised {
        /// The item that has failed.
        code: Fault,
        /// What was seen, for a mechanic. The wording may change.
        detail: String,
    },
    /// A malfunction is over. Only the host gives this event.
    #[non_exhaustive]
    FaultCleared {
        /// The item that works again.
        code: Fault,
    },
}

impl Event {
    /// Makes a [`Ringing`](Self::Ringing), for a host that has seen [`Status::ringing`] become true.
    pub fn ringing(domain: Domain) -> Self {
        Self::Ringing { domain }
    }

    /// Makes a [`FaultRaised`](Self::FaultRaised), for a host.
    pub fn fault_raised(code: Fault, detail: String) -> Self {
        Self::FaultRaised { code, detail }
    }

    /// Makes a [`FaultCleared`](Self::FaultCleared), for a host.
    pub fn fault_cleared(code: Fault) -> Self {
        Self::FaultCleared { code }
    }
}
