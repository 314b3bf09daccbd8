//! The states of an IMS session.

use std::time::{Duration, Instant};

use super::preconditions::Preconditions;
use crate::call_status::{CallEnd, CallStatus};
use crate::context::Context;
use crate::machine::Named;

pub(super) enum State {
    /// Our INVITE has had no 18x yet. A 100 moves `deadline` to `deadline_after_trying`.
    Calling { deadline: Instant, deadline_after_trying: Instant },
    Ringing {
        deadline: Instant,
        next_probe: Instant,
        /// Whether a 180 or 182 has come. Any other 18x shows only that the network is at work.
        has_reached_psap: bool,
    },
    /// An incoming call. Our 200 has gone out once `preconditions` is `None`.
    Answering { deadline: Instant, preconditions: Option<Box<Preconditions>> },
    Connected {
        /// When the call is next probed if it has no audio stream.
        next_probe: Instant,
    },
    /// The session is kept until `forget_at`, since a late 2xx still needs its ACK and a BYE.
    Ended { end: CallEnd, forget_at: Instant },
}

impl Named for State {
    fn name(&self) -> &'static str {
        match self {
            Self::Calling { .. } => "INVITE sent",
            Self::Ringing { .. } => "ringing",
            Self::Answering { .. } => "answering",
            Self::Connected { .. } => "connected",
            Self::Ended { .. } => "ended",
        }
    }
}

impl State {
    /// The state of an INVITE that has just been sent.
    pub(super) fn calling(cx: &Context<'_>, time_after_trying: Duration) -> Self {
        Self::Calling {
            deadline: cx.now + cx.settings.timers.emergency_request,
            deadline_after_trying: cx.now + time_after_trying,
        }
    }

    pub(super) fn status(&self) -> CallStatus {
        match self {
            Self::Calling { .. } | Self::Ringing { .. } | Self::Answering { .. } => {
                CallStatus::SettingUp
            }
            Self::Connected { .. } => CallStatus::Connected,
            Self::Ended { end, .. } => CallStatus::Ended(*end),
        }
    }
}
