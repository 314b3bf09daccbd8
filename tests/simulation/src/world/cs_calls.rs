//! What the PSAP does with CS calls, and what the rules learn of them.

use std::time::Duration;

use ecall_msd::Msd;
use ecall_sim::modem::{CsCall, CsEvent, CsOutcome};

use super::{Happening, World};
use crate::agenda::seconds;
use crate::cs_psap::{Call, CsMove};
use crate::plan::{Fault, LONGEST_RINGING, ModuleKind, Temper};
use crate::rules::calls::{CallId, Origin};

/// Causes of TS 24.008 10.5.4.11.
const NORMAL: u8 = 16;
const TEMPORARY_FAILURE: u8 = 41;
/// How soon after a call's end the module may still report that call's acknowledgement.
const LATE_ACK: Duration = seconds(3);

impl World {
    /// Decides what becomes of the call that the UE is about to dial.
    pub(super) fn choose_cs_outcome(&mut self) {
        let outcome = if !self.plan.cs_works || self.wire.is_in_outage {
            CsOutcome::Busy
        } else if self.goes_wrong() {
            use CsOutcome::{Busy, Drops, NeverAnswers, ReleasesBeforeAck};
            // These faults may cost the module its MSD, or the virtual modem its late transfer. This
            // PSAP would then hang up without the MSD.
            let is_at = self.plan.module == ModuleKind::At;
            let mut faults = self.plan.faults.iter();
            let may_lose_msd = faults.any(|it| {
                matches!(it.1, Fault::Port(_) | Fault::ModuleRestart)
                    || (is_at && matches!(it.1, Fault::IncomingCall))
            });
            let hasty = if may_lose_msd { Drops } else { ReleasesBeforeAck };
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
        if self.cs.has_call() {
            self.make_cs_move(CsMove::Release(TEMPORARY_FAILURE));
        }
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
