//! The reference UE's agent, which can be switched off and on, and whose events are printed.

use std::future::pending;
use std::time::Instant;

use ecall_ivs::{Agent, Capture, Config, Event, Kind, Options};
use ecall_sim::deviation::Rewriter;

use super::at_port::{Reply, Request, call_type};
use crate::terminal::print;

/// What the agent is started with, each time.
pub(super) struct Setup {
    pub(super) config: Config,
    pub(super) rewriter: Rewriter,
    pub(super) capture: Option<Capture>,
    pub(super) registers: bool,
    pub(super) awaits_callback: bool,
}

pub(super) struct Station {
    setup: Setup,
    /// `None` while the UE is switched off.
    agent: Option<Agent>,
    /// Whether the normal registration has yet to succeed or fail. A trigger waits for that, since
    /// the test cases begin with a registered UE.
    is_registering: bool,
    /// The eCall that is under way, or that waits for the registration.
    call: Option<Kind>,
    /// Whether the latest call delivered its MSD.
    pub(super) has_delivered: bool,
    start: Instant,
}

impl Station {
    /// A UE that is switched on.
    pub(super) fn start(setup: Setup) -> Self {
        let mut station = Self {
            setup,
            agent: None,
            is_registering: false,
            call: None,
            has_delivered: false,
            start: Instant::now(),
        };
        station.switch_on();
        station
    }

    fn switch_on(&mut self) {
        if self.agent.is_some() {
            return;
        }
        let mut options = Options::default();
        options.stay_registered = self.setup.registers;
        options.await_callback = self.setup.awaits_callback;
        options.rewrite = self.setup.rewriter.hook();
        options.capture.clone_from(&self.setup.capture);
        self.agent = Some(Agent::start_with(self.setup.config.clone(), options));
        self.is_registering = self.setup.registers;
    }

    /// Hangs up and deregisters. Nothing of the incident is kept.
    pub(super) async fn switch_off(&mut self) {
        let Some(agent) = self.agent.take() else { return };
        agent.shutdown().await.iter().for_each(|event| self.take(event));
        self.call = None;
    }

    pub(super) fn trigger(&mut self, kind: Kind) {
        self.call = Some(kind);
        if let Some(agent) = self.agent.as_ref().filter(|_| !self.is_registering) {
            agent.trigger(kind);
        }
    }

    /// The agent's next event, which is printed, or `None` if the agent has stopped by itself.
    /// Cancel-safe.
    pub(super) async fn next_event(&mut self) -> Option<Event> {
        let Some(agent) = &mut self.agent else { return pending().await };
        let event = agent.next_event().await?;
        self.take(&event);
        Some(event)
    }

    pub(super) async fn obey(&mut self, request: Request) -> Reply {
        match request {
            Request::Call(_) if self.agent.is_none() || self.call.is_some() => return Reply::Error,
            Request::Call(kind) => self.trigger(kind),
            Request::WhichCall => {
                let kind = self.call.map(|kind| call_type(kind).to_string());
                return Reply::Text(format!("+CECALL: {}", kind.unwrap_or_default()));
            }
            Request::HangUp if self.is_registering => self.call = None,
            Request::HangUp => self.agent.iter().for_each(|it| drop(it.control().hang_up())),
            Request::SwitchOff => self.switch_off().await,
            Request::SwitchOn => self.switch_on(),
            Request::Restart => {
                self.switch_off().await;
                self.switch_on();
            }
            Request::WhetherOn => {
                return Reply::Text(format!("+CFUN: {}", u8::from(self.agent.is_some())));
            }
        }
        Reply::Ok
    }

    /// Prints a line with its time. A full disk is no reason to end the call, nor to change its
    /// outcome.
    pub(super) fn log(&self, text: impl std::fmt::Display) {
        let _ = print(format!("{:8.3} s  {text}", self.start.elapsed().as_secs_f64()));
    }

    fn take(&mut self, event: &Event) {
        match event {
            Event::StateChanged(_) => return,
            Event::Registered { .. } | Event::RegistrationFailed { .. } if self.is_registering => {
                self.is_registering = false;
                if let Some(kind) = self.call {
                    self.trigger(kind);
                }
            }
            // `MsdDelivered` is no proof: the PSAP may yet refuse that MSD.
            Event::Ended { msd_delivered, .. } => {
                self.has_delivered = *msd_delivered;
                self.call = None;
            }
            _ => {}
        }
        self.log(event);
    }
}
