//! Gives the UE an input, and carries out its outputs under the eyes of the rules.

use ecall_core::{CsCommand, Event, Input, Output};
use ecall_sim::modem::Activation;

use super::signalling::is_busy_with_retry_after;
use super::{Happening, World};
use crate::plan::{Fault, Moment};

impl World {
    /// Gives the UE one input, if the host runs, and carries out all that follows.
    pub(super) fn feed(&mut self, input: Input) {
        let Some(host) = &mut self.host else { return };
        let asks_for_peace =
            matches!(&input, Input::Sip(_, bytes) if is_busy_with_retry_after(bytes));
        host.ue.handle(self.start + self.now, input);
        let mut hung_up = Vec::new();
        while let Some(output) = self.host.as_mut().and_then(|host| host.ue.poll_output()) {
            match &output {
                Output::Send(transmit) => hung_up.extend(self.watch_dialogs(transmit)),
                Output::Event(Event::MsdDelivered { .. }) if asks_for_peace => {
                    self.rules.on_retry_after(self.now);
                }
                _ => {}
            }
            self.carry_out(output);
        }
        // A BYE is judged last, because the event that gives its reason may follow it.
        self.check_rules();
        for call in hung_up {
            self.rules.calls.on_ended_by_vehicle(self.now, call);
        }
        while let Some(call) = self.rules.calls.abandoned() {
            self.rules.calls.on_ended_by_vehicle(self.now, call);
        }
        self.inputs += 1;
        for &(moment, fault) in &self.plan.faults {
            if moment == Moment::AfterInput(self.inputs) {
                self.agenda.add(self.now, Happening::Fault(fault));
            }
        }
    }

    fn carry_out(&mut self, output: Output) {
        let host = self.host.as_mut().unwrap();
        match output {
            Output::Send(transmit) => {
                let arrives = self.wire.send_from_ue(self.now, transmit.flow, &transmit.bytes);
                self.note_message("->", &transmit, arrives);
            }
            Output::Connect(plan) => self.wire.connect(self.now, plan.flow),
            Output::Disconnect(flow) => {
                self.rules.see("INVITE overtaken by its copy");
                self.wire.disconnect(flow);
            }
            Output::Event(event) => self.on_event(&event),
            Output::OpenBearer(purpose) => {
                host.bearers.insert(purpose);
                let activation = if self.wire.is_in_outage || self.goes_wrong() {
                    self.dice.pick(&[Activation::Refused, Activation::Stuck])
                } else {
                    Activation::Accepted
                };
                self.note(|| format!("-> module: open the {purpose:?} bearer ({activation:?})"));
                self.module.open_bearer(purpose, activation);
            }
            Output::CloseBearer(purpose) => {
                host.bearers.remove(&purpose);
                self.module.close_bearer(purpose);
            }
            Output::Authenticate(challenge) => {
                let card_fails = self.goes_wrong();
                self.module.authenticate(challenge, card_fails);
            }
            Output::InstallSecurity(set) => {
                host.associations.push(set.local);
                let answer = Input::SecurityInstalled(set.local, !self.goes_wrong());
                self.host.as_mut().unwrap().ue.handle(self.start + self.now, answer);
            }
            Output::RemoveSecurity(set) => host.associations.retain(|local| *local != set.local),
            Output::Save(record) => self.disk.save(self.now, record.as_ref()),
            Output::Cs(command) => self.command_module(command),
            Output::Voice(command) => host.voice.command(self.now, command),
            output => panic!("unexpected {output:?}"),
        }
    }

    fn command_module(&mut self, command: CsCommand) {
        self.note(|| format!("-> module: {}", format!("{command:?}").split('(').next().unwrap()));
        match command {
            CsCommand::Dial(..) => {
                // A call that the module has already stands in for the new one.
                self.cs.on_adopted(self.now);
                self.choose_cs_outcome();
                self.rules.on_cs_call_ordered();
            }
            CsCommand::Answer(_) => self.choose_cs_caller(),
            CsCommand::Adopt(_) => {
                self.cs.on_adopted(self.now);
                self.rules.see("CS call adopted");
            }
            _ => {}
        }
        self.module.command(command);
    }

    fn on_event(&mut self, event: &Event) {
        self.note(|| format!("** {event}"));
        self.rules.on_event(self.now, event);
        let calls_back = match event {
            Event::TimerStarted { .. } => self.dice.chance(60),
            Event::Reattempt { .. } => self.dice.chance(2),
            _ => false,
        };
        if calls_back {
            let wait = self.dice.within(40_000);
            self.after(wait, Happening::Fault(Fault::IncomingCall));
        }
    }
}
