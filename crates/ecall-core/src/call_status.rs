//! How far one call has come, in terms that IMS and the circuit-switched domain share.

use std::time::Duration;

use crate::Cause;

#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub(crate) enum CallStatus {
    SettingUp,
    Connected,
    Ended(CallEnd),
}

#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub(crate) enum CallEnd {
    /// The call never connected.
    Failed { cause: Cause, remedy: Remedy },
    /// The call connected, and was lost by a fault.
    Dropped(Cause),
    /// One side ended the call on purpose, so it is not placed again.
    Released(Cause),
}

impl CallEnd {
    /// We have stopped waiting for an answer. One that comes all the same may still be kept.
    pub(crate) const UNANSWERED: Self =
        Self::Failed { cause: Cause::NoAnswer, remedy: Remedy::AnotherDomain };
}

/// What a failure suggests for the next attempt.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub(crate) enum Remedy {
    /// The PSAP is busy or declines. If it `has_msd`, a setting decides whether to call again.
    PsapBusy {
        has_msd: bool,
        retry_after: Option<Duration>,
    },
    /// The same INVITE without the location, which was unusable (RFC 6442 4.3).
    DropLocation,
    /// A new registration first (TS 23.167 7.2, TS 24.229 5.1.2A.1.6).
    Register,
    /// Another P-CSCF, because this one is dead or overloaded.
    AnotherPcscf,
    /// Another P-CSCF, because this one has asked to be left alone for so long (TS 24.229 5.1.3.1).
    RetryAfter(Duration),
    /// Another domain, and on IMS an INVITE with the SDP offer alone (RFC 3261 8.1.3.5).
    PlainBody,
    AnotherDomain,
}

/// Whether a release cause is "normal call clearing" or "normal, unspecified". TS 24.008 and Q.850
/// give them the same numbers.
pub(crate) fn is_normal_clearing(cause: u8) -> bool {
    matches!(cause, 16 | 31)
}
