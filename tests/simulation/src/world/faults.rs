//! Carries out the faults of the plan, and tells the rules for how long each is in the UE's way.

use std::time::Duration;

use ecall_core::Input;

use super::{Happening, World};
use crate::far_end::call::Manner;
use crate::plan::{Fault, PortFault};

impl World {
    pub(super) fn inject(&mut self, fault: Fault) {
        self.note(|| format!("!! {fault:?}"));
        let lasts = match fault {
            Fault::Outage { length, .. }
            | Fault::Stop(_, length)
            | Fault::Port(
                PortFault::Vanishes(length)
                | PortFault::MainVanishes(length)
                | PortFault::Hangs(length),
            ) => Some(length),
            Fault::Trigger(_) | Fault::Cancel => None,
            _ => Some(Duration::ZERO),
        };
        if let Some(length) = lasts {
            self.rules.hinder_until(self.now + length);
        }
        match fault {
            Fault::TcpReset => {
                for flow in self.wire.reset_connections() {
                    self.feed(Input::TransportFailed(flow));
                }
            }
            Fault::PcscfDies(which, death) => self.wire.dead[which] = Some(death),
            Fault::Outage { length, is_reported } => self.begin_outage(length, is_reported),
            Fault::ModuleRestart => self.module.restart(),
            Fault::BearerLoss => self.module.lose_emergency_bearer(),
            Fault::CsDrop => self.drop_cs_call(),
            Fault::Port(fault) => {
                if self.cs.is_connected() {
                    self.rules.see("port fault in a CS call");
                }
                self.module.break_port(fault);
            }
            Fault::Stop(how, length) => self.stop_host(how, length),
            Fault::Trigger(kind) => self.trigger(kind),
            Fault::Cancel => self.feed(Input::Cancel),
            Fault::IncomingCall => self.call_vehicle(),
        }
    }

    fn begin_outage(&mut self, length: Duration, is_reported: bool) {
        if std::mem::replace(&mut self.wire.is_in_outage, true) {
            return;
        }
        self.after(length, Happening::OutageEnds);
        self.drop_cs_call();
        if is_reported {
            self.module.set_coverage(false);
            if self.dice.chance(50) {
                self.module.lose_emergency_bearer();
            }
        }
    }

    pub(super) fn end_outage(&mut self) {
        self.note(|| "!! the outage ends");
        self.wire.is_in_outage = false;
        self.module.set_coverage(true);
    }

    pub(super) fn end_storm(&mut self) {
        self.note(|| "!! the storm ends");
        self.far.trouble = 0;
        self.wire.loss = 0;
        for (death, recovers) in self.wire.dead.iter_mut().zip(self.plan.pcscf_recovers) {
            death.take_if(|_| recovers);
        }
    }

    fn call_vehicle(&mut self) {
        if self.dice.chance(50) {
            let manner = if self.dice.chance(70) { Manner::Usual } else { Manner::Stranger };
            self.far.call_ue(self.now, manner);
        } else if self.plan.cs_works && !self.wire.is_in_outage {
            self.module.ring();
        }
    }
}
