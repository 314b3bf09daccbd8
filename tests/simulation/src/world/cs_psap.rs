//! The PSAP that CS calls reach, the same behind either kind of module.

use std::time::Duration;

use ecall_msd::Msd;
use ecall_sim::modem::{CsCall, CsEvent, CsOutcome};

use super::{Happening, LONGEST_RINGING, World};
use crate::agenda::seconds;
use crate::plan::{Fault, Temper};
use crate::rules::calls::{CallId, Origin};

/// Causes of TS 24.008 10.5.4.11.
const NORMAL: u8 = 16;
const TEMPORARY_FAILURE: u8 = 41;
/// How soon after a call's end the module may still report that call's acknowledgement.
const LATE_ACK: Duration = seconds(3);

#[derive(Clone, Copy)]
pub(super) enum CsMove {
    AskForMsd,
    /// With this cause. An operator does not hang up normally without the data, but asks again.
    Release(u8),
}

#[derive(Default)]
pub(super) struct CsPsap {
    call: Option<Call>,
    /// Whether the PSAP is to let the next call ring for ever.
    will_not_answer: bool,
    /// When the last answered call ended.
    last_ended: Option<Duration>,
}

struct Call {
    origin: Origin,
    began: Duration,
    /// From when the UE knows that the call rings.
    rings_since: Duration,
    is_answered: bool,
    rings_for_ever: bool,
}

impl CsPsap {
    pub(super) fn has_call(&self) -> bool {
        self.call.is_some()
    }

    pub(super) fn is_connected(&self) -> bool {
        self.call.as_ref().is_some_and(|call| call.is_answered)
    }

    /// An operator cannot know of an emergency that happened after the call began.
    fn lacks_data(&self, owed_since: Option<Duration>) -> bool {
        self.call.as_ref().zip(owed_since).is_some_and(|(call, since)| since <= call.began)
    }

    /// A UE that adopts a ringing call cannot know for how long that has rung.
    pub(super) fn on_adopted(&mut self, now: Duration) {
        self.call.iter_mut().for_each(|call| call.rings_since = now);
    }

    /// In a CS call, the UE can do nothing but wait for the PSAP to answer and to ask for the MSD.
    pub(super) fn keeps_ue_waiting(&self, now: Duration) -> bool {
        self.call.as_ref().is_some_and(|call| {
            call.is_answered || (call.rings_for_ever && now < call.rings_since + LONGEST_RINGING)
        })
    }
}

impl World {
    /// Decides what becomes of the call that the UE is about to dial.
    pub(super) fn choose_cs_outcome(&mut self) {
        let outcome = if !self.plan.cs_works || self.wire.is_in_outage {
            CsOutcome::Busy
        } else if self.goes_wrong() {
            use CsOutcome::{Busy, Drops, NeverAnswers, ReleasesBeforeAck};
            // A port fault may cost the MSD's load, and this PSAP would then hang up with no MSD.
            let has_port_fault = self.plan.faults.iter().any(|it| matches!(it.1, Fault::Port(_)));
            let hasty = if has_port_fault { Drops } else { ReleasesBeforeAck };
            self.dice.pick(&[Busy, Busy, Busy, Busy, Drops, Drops, hasty, NeverAnswers])
        } else {
            CsOutcome::Stays
        };
        self.cs.will_not_answer = outcome == CsOutcome::NeverAnswers;
        self.module.set_outcome(outcome);
    }

    /// Decides who is behind the call that the UE is about to answer.
    pub(super) fn choose_cs_caller(&mut self) {
        let takes_msd = self.dice.chance(70);
        self.module.set_outcome(if takes_msd { CsOutcome::Stays } else { CsOutcome::Drops });
    }

    pub(super) fn drop_cs_call(&mut self) {
        self.agenda.cancel(|happening| matches!(happening, Happening::Cs(_)));
        self.module.release_call(TEMPORARY_FAILURE);
    }

    pub(super) fn on_cs_event(&mut self, event: CsEvent) {
        self.note(|| match &event {
            CsEvent::MsdReceived(_) => "   CS network: MsdReceived".to_owned(),
            event => format!("   CS network: {event:?}"),
        });
        match event {
            CsEvent::Dialled(kind) => self.on_cs_dialled(kind),
            CsEvent::Answered => self.on_cs_answered(),
            CsEvent::MsdReceived(msd) => {
                self.rules.on_msd_received(self.now, Msd::decode(&msd).unwrap());
            }
            CsEvent::Released(_) | CsEvent::HungUp => {
                if event == CsEvent::HungUp {
                    self.rules.calls.on_ended_by_vehicle(self.now, CallId::Cs);
                }
                self.rules.calls.on_cs_released();
                self.agenda.cancel(|happening| matches!(happening, Happening::Cs(_)));
                if self.cs.call.take().is_some_and(|call| call.is_answered) {
                    self.cs.last_ended = Some(self.now);
                }
            }
            _ => {}
        }
    }

    fn on_cs_dialled(&mut self, kind: CsCall) {
        let origin = if kind == CsCall::Test { Origin::TestCall } else { Origin::EmergencyCall };
        self.cs.call = Some(Call {
            origin,
            began: self.now,
            rings_since: self.now,
            is_answered: false,
            rings_for_ever: self.cs.will_not_answer,
        });
        self.rules.calls.on_cs_dialled(origin);
        // The network gives up on a call that nobody answers or ends.
        self.after(2 * LONGEST_RINGING, Happening::Cs(CsMove::Release(TEMPORARY_FAILURE)));
        if self.cs.last_ended.take().is_some_and(|at| self.now < at + LATE_ACK)
            && self.dice.chance(50)
        {
            self.note(|| "!! the module reports the last call's ack");
            self.rules.see("stale ack");
            self.module.report_stale_ack();
        }
    }

    fn on_cs_answered(&mut self) {
        let incoming = Call {
            origin: Origin::Incoming,
            began: self.now,
            rings_since: self.now,
            is_answered: false,
            rings_for_ever: false,
        };
        let call = self.cs.call.get_or_insert(incoming);
        call.is_answered = true;
        self.rules.calls.on_cs_answered(self.now, call.origin);
        // The first transfer is over by then.
        let transfer = seconds(6);
        if self.dice.chance(30) {
            let wait = transfer + self.dice.within(9000);
            self.after(wait, Happening::Cs(CsMove::AskForMsd));
        }
        let (talk, cause) = match self.plan.temper {
            Temper::DropsEveryCall => (Duration::ZERO, TEMPORARY_FAILURE),
            // T2 comes first.
            _ if self.dice.chance(3) => (seconds(400), NORMAL),
            _ => (self.dice.within(40_000), NORMAL),
        };
        self.after(transfer + talk, Happening::Cs(CsMove::Release(cause)));
    }

    pub(super) fn make_cs_move(&mut self, next: CsMove) {
        match next {
            CsMove::AskForMsd => self.module.request_msd(),
            CsMove::Release(NORMAL) if self.cs.lacks_data(self.rules.owed_since()) => {
                self.module.request_msd();
                self.after(seconds(20), Happening::Cs(next));
            }
            CsMove::Release(cause) => {
                self.agenda.cancel(|happening| matches!(happening, Happening::Cs(_)));
                self.module.release_call(cause);
            }
        }
    }
}
