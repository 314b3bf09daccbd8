//! What the PSAP knows of the CS call, the same behind either kind of module.

use std::time::Duration;

use crate::plan::LONGEST_RINGING;
use crate::rules::calls::Origin;

#[derive(Clone, Copy)]
pub(crate) enum CsMove {
    AskForMsd,
    /// With this cause. An operator does not hang up normally without the data, but asks again.
    Release(u8),
}

#[derive(Default)]
pub(crate) struct CsPsap {
    pub(crate) call: Option<Call>,
    /// Whether the PSAP is to let the next call ring for ever.
    pub(crate) will_not_answer: bool,
    /// When the last answered call ended.
    pub(crate) last_ended: Option<Duration>,
}

pub(crate) struct Call {
    pub(crate) origin: Origin,
    pub(crate) began: Duration,
    /// From when the UE knows that the call rings.
    pub(crate) rings_since: Duration,
    pub(crate) is_answered: bool,
    pub(crate) rings_for_ever: bool,
}

impl CsPsap {
    pub(crate) fn has_call(&self) -> bool {
        self.call.is_some()
    }

    pub(crate) fn is_connected(&self) -> bool {
        self.call.as_ref().is_some_and(|call| call.is_answered)
    }

    /// An operator cannot know of an emergency that happened after the call began.
    pub(crate) fn lacks_data(&self, owed_since: Option<Duration>) -> bool {
        self.call.as_ref().zip(owed_since).is_some_and(|(call, since)| since <= call.began)
    }

    /// A UE that adopts a ringing call cannot know for how long that has rung.
    pub(crate) fn on_adopted(&mut self, now: Duration) {
        self.call.iter_mut().for_each(|call| call.rings_since = now);
    }

    /// In a CS call, the UE can do nothing but wait for the PSAP to answer and to ask for the MSD.
    pub(crate) fn keeps_ue_waiting(&self, now: Duration) -> bool {
        self.call.as_ref().is_some_and(|call| {
            call.is_answered || (call.rings_for_ever && now < call.rings_since + LONGEST_RINGING)
        })
    }
}
