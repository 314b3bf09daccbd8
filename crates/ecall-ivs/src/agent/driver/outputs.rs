//! Gives the core its inputs, and carries out its outputs.

use ecall_aka::Challenge;
use ecall_core::{CsCommand, CsEvent, Event, Fix, Input, Output, Purpose, VoiceCommand};

use super::Driver;
use crate::agent::endpoints::Route;
use crate::events::Timed;
use crate::modem::Modem;

impl Driver {
    /// Gives the core one input and carries out its outputs. A record is saved last, so that
    /// encoding it delays no SIP message.
    pub(super) fn handle(&mut self, input: Input) {
        if let (Input::Fix(Fix { time: Some(time), .. }), Some(store)) = (&input, &mut self.store) {
            store.on_gnss_time(*time);
        }
        let mut save = None;
        self.ue.handle(self.clock.now(), input);
        while let Some(output) = self.ue.poll_output() {
            if let Output::Save(record) = output {
                save = Some(record);
            } else if let Some(result) = self.carry_out(output) {
                self.ue.handle(self.clock.now(), result);
            }
        }
        if let (Some(record), Some(store)) = (save, &mut self.store) {
            store.save(record.as_ref());
        }
    }

    /// Carries out one output. If the core expects an answer that is known at once, returns it.
    fn carry_out(&mut self, output: Output) -> Option<Input> {
        match output {
            Output::OpenBearer(purpose) => {
                let routes = self.bearers.open(purpose, self.modem.as_ref())?;
                return Some(self.bind(purpose, routes));
            }
            Output::CloseBearer(purpose) => {
                self.endpoints.bind(purpose, Vec::new());
                self.bearers.close(purpose, self.modem.as_ref());
            }
            Output::Authenticate(challenge) => return self.authenticate(challenge),
            Output::InstallSecurity(set) => {
                return Some(Input::SecurityInstalled(set.local, self.endpoints.install(&set)));
            }
            Output::RemoveSecurity(set) => self.endpoints.remove(&set),
            Output::Connect(plan) => self.endpoints.sockets.connect(plan),
            Output::Disconnect(flow) => self.endpoints.sockets.reset(flow),
            Output::Send(transmit) => {
                let flow = transmit.flow;
                return (!self.endpoints.sockets.send(transmit))
                    .then_some(Input::TransportFailed(flow));
            }
            Output::Voice(command) => {
                let sockets = match &command {
                    VoiceCommand::Carry(stream) => self.endpoints.media_sockets(stream.local.ip()),
                    _ => None,
                };
                self.voice.command(&self.config, command, sockets);
            }
            Output::Cs(command) => match (&mut self.modem, command) {
                (Some(modem), command) => modem.control_call(command),
                (None, CsCommand::Dial(..)) => return Some(Input::Cs(CsEvent::Ended(None))),
                (None, _) => {}
            },
            Output::Event(event) => {
                // These two come ahead of the attempt's bearer or dial.
                if matches!(event, Event::Triggered { .. } | Event::Reattempt { .. }) {
                    self.modem.iter().for_each(Modem::switch_radio_on);
                }
                self.events.push(Timed::now(event));
            }
            _ => {}
        }
        None
    }

    /// The soft SIM answers at once. The modem's card answers later, through `challenges`.
    fn authenticate(&mut self, challenge: Challenge) -> Option<Input> {
        self.was_challenged = true;
        let (None, Some(modem)) = (&self.soft_sim, &self.modem) else {
            let outcome = self.soft_sim.as_mut().map(|sim| sim.authenticate(&challenge));
            return Some(Input::Authenticated(challenge, outcome));
        };
        let answer = modem.authenticate(challenge);
        self.challenges.spawn(async move {
            let outcome =
                answer.await.inspect_err(|error| tracing::warn!(%error, "AUTHENTICATE failed"));
            Input::Authenticated(challenge, outcome.ok())
        });
        None
    }

    /// Binds sockets for the routes, and returns whether the bearer is up as an input for the core.
    pub(super) fn bind(&mut self, purpose: Purpose, routes: Vec<Route>) -> Input {
        match self.endpoints.bind(purpose, routes) {
            paths if paths.is_empty() => Input::BearerDown(purpose),
            paths => Input::BearerUp(purpose, paths),
        }
    }
}
