//! A bearer with its registration: everything between "use IMS" and "send the INVITE".

use std::time::Instant;

use ecall_sip::Flow;
use ecall_sip::transaction::Reply;

use crate::access::Access;
use crate::context::Context;
use crate::registration::{self, Registration};
use crate::{Cause, Event, Output, Path, Purpose, Security};

pub(crate) struct Link {
    purpose: Purpose,
    paths: Vec<Path>,
    state: State,
}

enum State {
    Idle,
    Opening { deadline: Instant },
    Registering { registration: Registration, deadline: Instant },
    Ready(Access),
    Failed(Cause),
}

impl Link {
    pub(crate) fn new(purpose: Purpose) -> Self {
        Self { purpose, paths: Vec::new(), state: State::Idle }
    }

    /// `None` while there is no outcome yet.
    pub(crate) fn outcome(&self) -> Option<Result<&Access, Cause>> {
        match &self.state {
            State::Ready(access) => Some(Ok(access)),
            State::Failed(cause) => Some(Err(*cause)),
            _ => None,
        }
    }

    /// Whether `flow` joins one of our addresses to one of our P-CSCFs.
    pub(crate) fn admits(&self, flow: &Flow) -> bool {
        self.paths
            .iter()
            .any(|path| path.local == flow.local && path.pcscf.ip() == flow.remote.ip())
    }

    pub(crate) fn connect(&mut self, cx: &mut Context<'_>) {
        self.stop(cx);
        self.state =
            State::Opening { deadline: cx.now + cx.settings.timers.emergency_registration };
        cx.output(Output::OpenBearer(self.purpose));
    }

    pub(crate) fn stop(&mut self, cx: &mut Context<'_>) {
        if let State::Registering { registration, .. } = &self.state {
            registration.abandon(cx);
        }
        self.state = State::Idle;
    }

    pub(crate) fn on_bearer(&mut self, cx: &mut Context<'_>, paths: Vec<Path>) {
        self.paths = paths;
        let Some(&path) = self.paths.first() else {
            self.stop(cx);
            self.state = State::Failed(Cause::NoBearer);
            return;
        };
        let State::Opening { deadline } = self.state else { return };
        self.state = match (cx.settings.security, cx.subscriber.as_ref().map(|s| s.derived())) {
            (Security::Unregistered, _) => State::Ready(Access::unregistered(path, cx)),
            (_, None) => self.without_registration(cx, path, Cause::NoSim),
            (_, Some(identities)) => {
                let registration = Registration::start(cx, self.purpose, path, identities);
                State::Registering { registration, deadline }
            }
        };
    }

    pub(crate) fn on_reply(&mut self, cx: &mut Context<'_>, reply: &Reply) {
        if let State::Registering { registration, .. } = &mut self.state {
            registration.on_reply(cx, reply);
        }
    }

    pub(crate) fn advance(&mut self, cx: &mut Context<'_>) {
        let late = cx.is_due(self.poll_timeout());
        self.state = match &self.state {
            State::Opening { .. } if late => State::Failed(Cause::NoBearer),
            State::Registering { registration, .. } => {
                let path = registration.access.path;
                match registration.state {
                    registration::State::Registered => State::Ready(registration.access.clone()),
                    registration::State::Failed(cause) => {
                        self.without_registration(cx, path, cause)
                    }
                    registration::State::Pending(_) if late => {
                        registration.abandon(cx);
                        self.without_registration(cx, path, Cause::NoResponse)
                    }
                    registration::State::Pending(_) => return,
                }
            }
            _ => return,
        };
    }

    pub(crate) fn poll_timeout(&self) -> Option<Instant> {
        match self.state {
            State::Opening { deadline } | State::Registering { deadline, .. } => Some(deadline),
            _ => None,
        }
    }

    /// An emergency call is tried all the same (TS 23.167 7.4).
    fn without_registration(&self, cx: &mut Context<'_>, path: Path, cause: Cause) -> State {
        let emergency = self.purpose == Purpose::Emergency;
        cx.emit(Event::RegistrationFailed { cause, emergency });
        if emergency { State::Ready(Access::unregistered(path, cx)) } else { State::Failed(cause) }
    }
}

/// The UE's two links.
pub(crate) struct Links {
    emergency: Link,
    normal: Link,
}

impl Links {
    pub(crate) fn new() -> Self {
        Self { emergency: Link::new(Purpose::Emergency), normal: Link::new(Purpose::Normal) }
    }

    pub(crate) fn get(&mut self, purpose: Purpose) -> &mut Link {
        match purpose {
            Purpose::Emergency => &mut self.emergency,
            Purpose::Normal => &mut self.normal,
        }
    }

    pub(crate) fn both(&self) -> [&Link; 2] {
        [&self.emergency, &self.normal]
    }

    pub(crate) fn both_mut(&mut self) -> [&mut Link; 2] {
        [&mut self.emergency, &mut self.normal]
    }
}
