//! The phases of an eCall.

use std::time::Instant;

use super::attempts::Plan;
use super::call::Call;
use crate::Cause;
use crate::machine::Named;

pub(super) enum Phase {
    /// The first attempt is chosen as soon as the modem is set up.
    Triggered,
    /// The next attempt may not start yet. `cause` is why the last one is over.
    Pausing {
        next: Plan,
        cause: Cause,
    },
    /// The MSD is owed until `until`, but the network allows the call in no domain.
    AwaitingService {
        until: Instant,
        cause: Cause,
    },
    /// A UE that is not live does not know yet whether it is on a test network.
    AwaitingOperator {
        until: Instant,
    },
    /// An attempt on IMS waits for the bearer and the registration. That attempt fails if it has not
    /// connected at `answer_by`.
    Linking {
        answer_by: Instant,
    },
    InCall(Call),
    Ended(Cause),
}

impl Named for Phase {
    fn name(&self) -> &'static str {
        match self {
            Self::Triggered => "triggered",
            Self::Pausing { .. } => "between attempts",
            Self::AwaitingService { .. } => "waiting for service",
            Self::AwaitingOperator { .. } => "waiting to learn the operator",
            Self::Linking { .. } => "waiting for the bearer and registration",
            Self::InCall(_) => "in a call",
            Self::Ended(_) => "ended",
        }
    }
}

impl Phase {
    pub(super) fn call(&self) -> Option<&Call> {
        if let Self::InCall(call) = self { Some(call) } else { None }
    }

    pub(super) fn poll_timeout(&self) -> Option<Instant> {
        match self {
            Self::Pausing { next, .. } => Some(next.start),
            Self::AwaitingService { until, .. } | Self::AwaitingOperator { until } => Some(*until),
            Self::InCall(call) => call.poll_timeout(),
            Self::Triggered | Self::Linking { .. } | Self::Ended(_) => None,
        }
    }
}
