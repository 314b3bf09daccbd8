//! A call in the circuit-switched (CS) domain. The module does the signalling and sends the MSD
//! with its own in-band modem. We follow its reports, and keep the MSD that it holds up to date.

use std::time::{Duration, Instant};

use crate::call_status::{CallEnd, CallStatus, Remedy, is_normal_clearing};
use crate::context::Context;
use crate::incident::{EncodedMsd, Incident};
use crate::machine::{Machine, Named};
use crate::{Cause, CsCommand, CsEvent, Domain, Event, Output, Via};

/// The longest time from dialling until the far end rings, or from answering until connected.
const SET_UP: Duration = Duration::from_secs(30);
/// How long after a release the module may still report the MSD's acknowledgement.
const LATE_ACK: Duration = Duration::from_secs(5);
/// The longest transfer (T5, T6 and T7 of EN 16062). Not every module reports the end of one.
const TRANSFER: Duration = Duration::from_secs(30);
/// The least time from one load of an MSD to the next, for a new position or after a refusal.
const RELOAD_PACE: Duration = Duration::from_secs(10);
/// A call can survive the loss of the module's port. One that has not is reported ended within this.
const LOSS_EXPLAINS_END: Duration = Duration::from_secs(60);

pub(crate) struct CsCall {
    state: Machine<State>,
    held: HeldMsd,
    /// Whether the PSAP has had an MSD in this call, or in the IMS call that SRVCC made it from.
    has_delivered: bool,
    /// When the module last restarted or vanished during this call.
    module_lost_at: Option<Instant>,
}

/// The MSD that was last given to the module.
struct HeldMsd {
    message_identifier: u8,
    since: Instant,
    /// Whether the module refused it, or a newer one had to wait for a transfer to end.
    needs_reload: bool,
}

#[derive(Clone, Copy)]
enum State {
    Dialling {
        deadline: Instant,
    },
    /// Our call rings at the far end.
    Alerting {
        deadline: Instant,
    },
    /// We have told the module to answer an incoming call, or to follow one that it had already.
    Answering {
        deadline: Instant,
    },
    Connected,
    /// Connected, and the module may be sending its MSD, which must then not be replaced.
    Transferring {
        until: Instant,
        /// Whether the module has said so. Otherwise we only expect it.
        is_reported: bool,
    },
    /// The call has ended, but the module may yet report that the PSAP acknowledged the MSD.
    AwaitingLateAck {
        cause: Option<u8>,
        until: Instant,
    },
    Ended(CallEnd),
}

impl Named for State {
    fn name(&self) -> &'static str {
        match self {
            Self::Dialling { .. } => "dialling",
            Self::Alerting { .. } => "ringing",
            Self::Answering { .. } => "taking the call",
            Self::Connected => "connected",
            Self::Transferring { .. } => "sending the MSD",
            Self::AwaitingLateAck { .. } => "released, awaiting a late acknowledgement",
            Self::Ended(_) => "ended",
        }
    }
}

impl CsCall {
    pub(crate) fn dial(cx: &mut Context<'_>, incident: &mut Incident) -> Self {
        incident.note_call();
        let state = State::Dialling { deadline: cx.now + SET_UP };
        Self::start(cx, state, incident.msd(cx), |msd| CsCommand::Dial(incident.kind(), msd))
    }

    pub(crate) fn answer(cx: &mut Context<'_>, incident: &Incident) -> Self {
        let state = State::Answering { deadline: cx.now + SET_UP };
        Self::start(cx, state, incident.msd_to_hold(cx), CsCommand::Answer)
    }

    /// Follows a call that the module has from before a restart.
    pub(crate) fn adopt(cx: &mut Context<'_>, incident: &Incident) -> Self {
        let state = State::Answering { deadline: cx.now + SET_UP };
        let call = Self::start(cx, state, incident.msd_to_hold(cx), CsCommand::Adopt);
        Self { has_delivered: incident.psap_has_current_msd(), ..call }
    }

    /// The call that SRVCC has made of an IMS call.
    pub(crate) fn handed_over(cx: &mut Context<'_>, incident: &Incident) -> Self {
        cx.emit(Event::Connected { domain: Domain::Cs });
        let call = Self::start(cx, State::Connected, incident.msd_to_hold(cx), CsCommand::Load);
        Self { has_delivered: incident.psap_has_any_msd(), ..call }
    }

    /// Gives the module `command`. If the MSD did not encode, the call goes on with an empty one.
    fn start(
        cx: &mut Context<'_>,
        state: State,
        msd: Option<EncodedMsd>,
        command: impl FnOnce(Vec<u8>) -> CsCommand,
    ) -> Self {
        let EncodedMsd { message_identifier, bytes } =
            msd.unwrap_or(EncodedMsd { message_identifier: 1, bytes: Vec::new() });
        cx.output(Output::Cs(command(bytes)));
        Self {
            state: Machine::new("CS call", state),
            held: HeldMsd { message_identifier, since: cx.now, needs_reload: false },
            has_delivered: false,
            module_lost_at: None,
        }
    }

    pub(crate) fn status(&self) -> CallStatus {
        match *self.state.state() {
            State::Dialling { .. } | State::Alerting { .. } | State::Answering { .. } => {
                CallStatus::SettingUp
            }
            State::Connected | State::Transferring { .. } | State::AwaitingLateAck { .. } => {
                CallStatus::Connected
            }
            State::Ended(end) => CallStatus::Ended(end),
        }
    }

    pub(crate) fn is_ringing(&self) -> bool {
        matches!(self.state.state(), State::Alerting { .. })
    }

    /// Whether the module has said that its in-band modem has the voice path.
    pub(crate) fn is_cabin_muted(&self) -> bool {
        matches!(self.state.state(), State::Transferring { is_reported: true, .. })
    }

    /// Whether the module still has the call.
    fn is_up(&self) -> bool {
        !matches!(self.state.state(), State::AwaitingLateAck { .. } | State::Ended(_))
    }

    /// Gives the module the MSD that the PSAP's next request should get. During a transfer, that
    /// is put off until the transfer ends.
    pub(crate) fn reload(&mut self, cx: &mut Context<'_>, incident: &Incident) {
        self.held.needs_reload = matches!(self.state.state(), State::Transferring { .. });
        if !self.held.needs_reload
            && self.is_up()
            && let Some(EncodedMsd { message_identifier, bytes }) = incident.msd_to_hold(cx)
        {
            self.held = HeldMsd { message_identifier, since: cx.now, needs_reload: false };
            cx.output(Output::Cs(CsCommand::Load(bytes)));
        }
    }

    pub(crate) fn on_event(
        &mut self,
        cx: &mut Context<'_>,
        incident: &mut Incident,
        event: CsEvent,
    ) {
        // The PSAP's modem is heard only in a call, whether or not the module has reported that.
        let shows_connected =
            matches!(event, CsEvent::Connected | CsEvent::MsdRequested | CsEvent::MsdDelivered);
        if shows_connected && self.status() == CallStatus::SettingUp {
            self.connect(cx, incident);
        }
        match (*self.state.state(), event) {
            (State::Ended(_), _) => {}
            (_, CsEvent::ModuleLost) => self.module_lost_at = Some(cx.now),
            (State::AwaitingLateAck { cause, .. }, CsEvent::MsdDelivered) => {
                self.deliver(cx, incident);
                self.state.enter(State::Ended(self.end_for(cx, cause)));
            }
            (State::AwaitingLateAck { .. }, _) => {}
            (State::Dialling { .. } | State::Answering { .. }, CsEvent::Alerting) => {
                self.state.enter(State::Alerting { deadline: cx.now + cx.settings.timers.ringing });
            }
            (State::Connected, CsEvent::Ended(cause)) if self.has_delivered => {
                // No acknowledgement is missing. `advance` ends the call without a wait.
                self.state.enter(State::AwaitingLateAck { cause, until: cx.now });
            }
            (State::Connected | State::Transferring { .. }, CsEvent::Ended(cause)) => {
                self.state.enter(State::AwaitingLateAck { cause, until: cx.now + LATE_ACK });
            }
            (_, CsEvent::Ended(cause)) => self.fail(Cause::CsFailed(cause)),
            (_, CsEvent::MsdRequested) => {
                incident.note_transfer(self.held.message_identifier);
                let until = cx.now + TRANSFER;
                self.state.enter(State::Transferring { until, is_reported: true });
                if self.has_delivered {
                    cx.emit(Event::MsdRequested { datatype: "eCall.MSD".into() });
                }
            }
            (_, CsEvent::MsdDelivered) => {
                self.state.enter(State::Connected);
                self.deliver(cx, incident);
                self.reload(cx, incident);
            }
            (State::Transferring { .. }, CsEvent::MsdFailed) => {
                cx.emit(Event::MsdFailed { via: Via::Modem, cause: Cause::NoAck });
                self.state.enter(State::Connected);
                self.reload(cx, incident);
            }
            // Outside a transfer it is a load that has failed, and another at once would fail too.
            (_, CsEvent::MsdFailed) => {
                cx.emit(Event::MsdFailed { via: Via::Modem, cause: Cause::NoAck });
                self.held.needs_reload = true;
            }
            _ => {}
        }
    }

    fn connect(&mut self, cx: &mut Context<'_>, incident: &Incident) {
        let left = self.state.enter(State::Connected);
        cx.emit(Event::Connected { domain: Domain::Cs });
        if self.held.needs_reload {
            self.reload(cx, incident);
        }
        // In a call that it has dialled, the module sends its MSD without being asked.
        if !matches!(left, State::Answering { .. }) {
            self.state.enter(State::Transferring { until: cx.now + TRANSFER, is_reported: false });
        }
    }

    fn deliver(&mut self, cx: &mut Context<'_>, incident: &mut Incident) {
        self.has_delivered = true;
        incident.note_delivery(cx, Via::Modem, self.held.message_identifier);
    }

    pub(crate) fn advance(&mut self, cx: &mut Context<'_>, incident: &Incident) {
        if matches!(*self.state.state(), State::Transferring { until, .. } if until <= cx.now) {
            self.state.enter(State::Connected);
        }
        match *self.state.state() {
            State::Dialling { deadline } | State::Answering { deadline } if deadline <= cx.now => {
                self.hang_up(cx);
                self.fail(Cause::NoResponse);
            }
            State::Alerting { deadline } if deadline <= cx.now => {
                self.hang_up(cx);
                self.fail(Cause::NoAnswer);
            }
            State::Connected | State::Transferring { .. } => {
                let due = self.held.since + RELOAD_PACE;
                let has_moved = incident.readings.track.updated().is_some_and(|at| at >= due);
                if has_moved || (self.held.needs_reload && due <= cx.now) {
                    self.reload(cx, incident);
                }
            }
            // After a fault no acknowledgement is waited for, since the redial comes first.
            State::AwaitingLateAck { cause, until }
                if until <= cx.now
                    || self.module_was_lost(cx.now)
                    || cause.is_some_and(|cause| !is_normal_clearing(cause)) =>
            {
                self.state.enter(State::Ended(self.end_for(cx, cause)));
            }
            _ => {}
        }
    }

    /// Whether a connected call that ended with `cause` was released or dropped. With no cause, it
    /// counts as released only if the PSAP had the MSD.
    fn end_for(&self, cx: &Context<'_>, cause: Option<u8>) -> CallEnd {
        match cause {
            Some(cause) if !is_normal_clearing(cause) => {
                CallEnd::Dropped(Cause::CsFailed(Some(cause)))
            }
            None if self.module_was_lost(cx.now) => CallEnd::Dropped(Cause::Dropped),
            None if !self.has_delivered => CallEnd::Dropped(Cause::CsFailed(None)),
            _ => CallEnd::Released(Cause::PsapReleased),
        }
    }

    /// Whether the module was lost so recently that this explains the end of the call.
    pub(crate) fn module_was_lost(&self, now: Instant) -> bool {
        self.module_lost_at.is_some_and(|lost| now <= lost + LOSS_EXPLAINS_END)
    }

    fn fail(&mut self, cause: Cause) {
        self.state.enter(State::Ended(CallEnd::Failed { cause, remedy: Remedy::AnotherDomain }));
    }

    pub(crate) fn hang_up(&self, cx: &mut Context<'_>) {
        if self.is_up() {
            cx.output(Output::Cs(CsCommand::HangUp));
        }
    }

    pub(crate) fn poll_timeout(&self) -> Option<Instant> {
        match *self.state.state() {
            State::Dialling { deadline }
            | State::Alerting { deadline }
            | State::Answering { deadline } => Some(deadline),
            State::Transferring { until, .. } | State::AwaitingLateAck { until, .. } => Some(until),
            State::Connected => self.held.needs_reload.then(|| self.held.since + RELOAD_PACE),
            State::Ended(_) => None,
        }
    }
}
