//! The kinds of eCall, and what a call of each kind may do.
//!
//! Every question about a kind is an exhaustive `match` in this file. Add a variant, and the
//! compiler lists the decisions that it needs.

use ecall_msd::Msd;
use serde::{Deserialize, Serialize};

use crate::Purpose;

/// What started an eCall.
#[derive(Clone, Copy, Debug, Deserialize, Eq, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Kind {
    /// A crash sensor.
    Automatic,
    /// An occupant.
    Manual,
    /// A test, which gets no emergency treatment.
    Test,
}

/// What a trigger does to a call that is already under way.
#[derive(Clone, Copy)]
pub(crate) enum Precedence {
    /// That call is ended, and a new incident begins.
    Supersedes,
    /// That call goes on, and its incident becomes a crash.
    Escalates,
    /// That call already serves the trigger, or outranks it.
    Yields,
}

impl Kind {
    /// Whether the call is an emergency call: one that may go out in limited service, and that
    /// [`Settings::live`](crate::Settings::live) guards.
    pub fn is_emergency(self) -> bool {
        match self {
            Self::Automatic | Self::Manual => true,
            Self::Test => false,
        }
    }

    /// Whether the call goes on being dialled once each domain has had its turn.
    pub(crate) fn is_redialled(self) -> bool {
        match self {
            Self::Automatic | Self::Manual => true,
            Self::Test => false,
        }
    }

    /// Whether an occupant may take the call back before it is answered.
    pub(crate) fn may_be_cancelled(self) -> bool {
        match self {
            Self::Automatic => false,
            Self::Manual | Self::Test => true,
        }
    }

    /// Whether an impact causes the trigger, so that crash data may have come some seconds before.
    pub(crate) fn follows_an_impact(self) -> bool {
        match self {
            Self::Automatic => true,
            Self::Manual | Self::Test => false,
        }
    }

    /// What a trigger of this kind does during a call of the kind `current`.
    pub(crate) fn during(self, current: Self) -> Precedence {
        match (self, current) {
            (Self::Automatic | Self::Manual, Self::Test) => Precedence::Supersedes,
            (Self::Automatic, Self::Manual) => Precedence::Escalates,
            // A second impact during an automatic eCall is the same incident.
            (Self::Automatic, Self::Automatic)
            | (Self::Manual, Self::Automatic | Self::Manual)
            | (Self::Test, Self::Automatic | Self::Manual | Self::Test) => Precedence::Yields,
        }
    }

    /// The bearer, and so the registration, that the call uses on IMS.
    pub(crate) fn bearer(self) -> Purpose {
        match self {
            Self::Automatic | Self::Manual => Purpose::Emergency,
            Self::Test => Purpose::Normal,
        }
    }

    /// The service URN (RFC 8147 14.2).
    pub(crate) fn service_urn(self) -> &'static str {
        match self {
            Self::Automatic => "urn:service:sos.ecall.automatic",
            Self::Manual => "urn:service:sos.ecall.manual",
            Self::Test => "urn:service:test.sos.ecall",
        }
    }

    /// Sets the two flags by which an MSD tells its kind.
    pub(crate) fn write_into(self, msd: &mut Msd) {
        let (automatic_activation, test_call) = match self {
            Self::Automatic => (true, false),
            Self::Manual => (false, false),
            Self::Test => (false, true),
        };
        msd.automatic_activation = automatic_activation;
        msd.test_call = test_call;
    }

    /// The reverse of [`write_into`](Self::write_into), by which a stored incident gets its kind
    /// back after a restart. The compiler cannot check this one: a new kind with the same flags as
    /// another needs a field in the stored record.
    pub(crate) fn read_from(msd: &Msd) -> Self {
        match (msd.automatic_activation, msd.test_call) {
            (_, true) => Self::Test,
            (true, false) => Self::Automatic,
            (false, false) => Self::Manual,
        }
    }
}
