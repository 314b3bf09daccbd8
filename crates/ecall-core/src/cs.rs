//! A call in the circuit-switched domain, where the module does the work and we follow it.

use std::time::{Duration, Instant};

use crate::context::Context;
use crate::incident::{EncodedMsd, Incident};
use crate::session::{Remedy, Status};
use crate::{Cause, Domain, Event, Kind, Output, Via};

/// From dialling until the far end rings.
const SET_UP: Duration = Duration::from_secs(30);
/// How long after a release the module may still report the MSD's acknowledgement.
const LATE_ACK: Duration = Duration::from_secs(5);
/// The longest transfer (T5, T6 and T7 of EN 16062). Not every module reports its end.
const TRANSFER: Duration = Duration::from_secs(30);
/// The least time from one load to the next, for a new position or after a refusal.
const REFRESH: Duration = Duration::from_secs(10);

/// What the module is to do.
#[derive(Clone, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub enum CsCommand {
    /// Load this MSD and place an eCall. Always end with [`CsEvent::Ended`], also if that fails.
    Dial(Kind, Vec<u8>),
    /// Load this MSD and answer the call that rings. It ends as a dialled call does.
    Answer(Vec<u8>),
    /// Hold this MSD for the PSAP's next request.
    Load(Vec<u8>),
    /// End the call, and report nothing more of it.
    HangUp,
}

/// What the module says.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub enum CsEvent {
    /// A voice call is coming in.
    Ringing,
    /// Our call rings at the far end.
    Alerting,
    /// Our call is up.
    Connected,
    /// The PSAP has asked for the MSD.
    MsdRequested,
    /// The PSAP has acknowledged the MSD. It counts until five seconds after [`Ended`](Self::Ended).
    MsdDelivered,
    /// The transfer has failed, or the module has refused to load the MSD.
    MsdFailed,
    /// Our call is over, with its cause of TS 24.008 10.5.4.11 if the module gives one.
    Ended(Option<u8>),
    /// The module has restarted or vanished, which explains an end that has no cause.
    ModuleLost,
    /// SRVCC has begun: the IMS call may lose its bearer without being dropped.
    HandoverStarted,
    /// SRVCC has made the IMS call a CS call.
    HandoverDone,
    /// SRVCC has been given up.
    HandoverFailed,
}

pub(crate) struct CsCall {
    state: State,
    /// The identifier of the MSD that the module holds.
    loaded: u8,
    /// Whether the PSAP has had an MSD in this call, or the one before the hand-over.
    delivered: bool,
    loaded_at: Instant,
    /// Whether the module has refused the latest MSD, or has not been given it yet.
    is_stale: bool,
    /// Whether the module sends its MSD unasked once the call is answered.
    is_dialled: bool,
    /// Until when the module may be sending its MSD, which must then not be replaced.
    sending: Option<Instant>,
    module_lost: bool,
}

#[derive(Clone, Copy)]
enum State {
    SettingUp { deadline: Instant, alerted: bool },
    Connected,
    Released { cause: Option<u8>, until: Instant },
    Over(Status),
}

impl CsCall {
    pub(crate) fn dial(cx: &mut Context<'_>) -> Self {
        cx.incident.iter_mut().for_each(Incident::note_call);
        let (kind, msd) = (cx.kind(), cx.msd());
        Self { is_dialled: true, ..Self::start(cx, msd, |bytes| CsCommand::Dial(kind, bytes)) }
    }

    pub(crate) fn answer(cx: &mut Context<'_>) -> Self {
        let msd = cx.next_msd();
        Self::start(cx, msd, CsCommand::Answer)
    }

    /// The call that SRVCC has brought.
    pub(crate) fn adopt(cx: &mut Context<'_>) -> Self {
        let (msd, delivered) =
            (cx.next_msd(), cx.incident.is_some_and(|incident| incident.delivered));
        cx.emit(Event::Connected { domain: Domain::Cs });
        Self { state: State::Connected, delivered, ..Self::start(cx, msd, CsCommand::Load) }
    }

    /// A call without an MSD is still better than none.
    fn start(
        cx: &mut Context<'_>,
        msd: Option<EncodedMsd>,
        command: impl FnOnce(Vec<u8>) -> CsCommand,
    ) -> Self {
        let (loaded, bytes) =
            msd.map_or((1, Vec::new()), |msd| (msd.message_identifier, msd.bytes));
        cx.output(Output::Cs(command(bytes)));
        Self {
            state: State::SettingUp { deadline: cx.now + SET_UP, alerted: false },
            loaded,
            loaded_at: cx.now,
            module_lost: false,
            is_stale: false,
            is_dialled: false,
            sending: None,
            delivered: false,
        }
    }

    /// Gives the module the MSD that the next request should get. A transfer ends by doing so.
    pub(crate) fn reload(&mut self, cx: &mut Context<'_>) {
        self.is_stale = self.sending.is_some();
        if self.sending.is_none()
            && matches!(self.state, State::SettingUp { .. } | State::Connected)
            && let Some(msd) = cx.next_msd()
        {
            (self.loaded, self.loaded_at) = (msd.message_identifier, cx.now);
            cx.output(Output::Cs(CsCommand::Load(msd.bytes)));
        }
    }

    pub(crate) fn status(&self) -> Status {
        match self.state {
            State::SettingUp { .. } => Status::Calling,
            State::Connected | State::Released { .. } => Status::Connected,
            State::Over(status) => status,
        }
    }

    pub(crate) fn on_event(&mut self, cx: &mut Context<'_>, event: CsEvent) {
        // The PSAP's modem is heard only in a call, whether or not the module has said so yet.
        if let (
            State::SettingUp { .. },
            CsEvent::Connected | CsEvent::MsdRequested | CsEvent::MsdDelivered,
        ) = (self.state, event)
        {
            self.state = State::Connected;
            cx.emit(Event::Connected { domain: Domain::Cs });
            if self.is_stale {
                self.reload(cx);
            }
            self.sending = self.is_dialled.then(|| cx.now + TRANSFER);
        }
        match (self.state, event) {
            (State::SettingUp { alerted: false, .. }, CsEvent::Alerting) => {
                self.state = State::SettingUp {
                    deadline: cx.now + cx.settings.timers.ringing,
                    alerted: true,
                };
            }
            (_, CsEvent::ModuleLost) => self.module_lost = true,
            (State::SettingUp { .. }, CsEvent::Ended(cause)) => self.fail(Cause::CsFailed(cause)),
            (State::Connected, CsEvent::Ended(cause)) => {
                self.state = State::Released { cause, until: cx.now + LATE_ACK };
            }
            (State::Connected, CsEvent::MsdRequested) => {
                self.sending = Some(cx.now + TRANSFER);
                if self.delivered {
                    cx.emit(Event::MsdRequested { datatype: "eCall.MSD".into() });
                }
            }
            (State::Connected | State::Released { .. }, CsEvent::MsdDelivered) => {
                (self.delivered, self.sending) = (true, None);
                cx.msd_delivered(Via::Modem, self.loaded);
                self.reload(cx);
            }
            (State::SettingUp { .. } | State::Connected, CsEvent::MsdFailed) => {
                cx.emit(Event::MsdFailed { via: Via::Modem, cause: Cause::NoAck });
                // Outside a transfer it is a load that has failed, and another at once would too.
                match self.sending.take() {
                    Some(_) => self.reload(cx),
                    None => self.is_stale = true,
                }
            }
            _ => {}
        }
    }

    pub(crate) fn advance(&mut self, cx: &mut Context<'_>) {
        match self.state {
            State::SettingUp { deadline, alerted } if deadline <= cx.now => {
                self.hang_up(cx);
                self.fail(if alerted { Cause::NoAnswer } else { Cause::NoResponse });
            }
            State::Connected => {
                self.sending.take_if(|until| *until <= cx.now);
                let due = self.loaded_at + REFRESH;
                let has_moved = cx.track.updated().is_some_and(|at| at >= due);
                if has_moved || (self.is_stale && due <= cx.now) {
                    self.reload(cx);
                }
            }
            State::Released { cause, until }
                if (self.delivered && self.sending.is_none())
                    || self.module_lost
                    || until <= cx.now
                    || cause.is_some_and(|cause| !is_normal(cause)) =>
            {
                self.state = State::Over(match cause {
                    Some(cause) if !is_normal(cause) => {
                        Status::Dropped(Cause::CsFailed(Some(cause)))
                    }
                    None if self.module_lost => Status::Dropped(Cause::Dropped),
                    None if !self.delivered => Status::Dropped(Cause::CsFailed(None)),
                    _ => Status::Released(Cause::PsapReleased),
                });
            }
            _ => {}
        }
    }

    fn fail(&mut self, cause: Cause) {
        self.state = State::Over(Status::Failed { cause, remedy: Remedy::AnotherDomain });
    }

    pub(crate) fn hang_up(&self, cx: &mut Context<'_>) {
        if matches!(self.state, State::SettingUp { .. } | State::Connected) {
            cx.output(Output::Cs(CsCommand::HangUp));
        }
    }

    pub(crate) fn poll_timeout(&self) -> Option<Instant> {
        match self.state {
            State::SettingUp { deadline: due, .. } | State::Released { until: due, .. } => {
                Some(due)
            }
            State::Connected => self.sending.or(self.is_stale.then(|| self.loaded_at + REFRESH)),
            State::Over(_) => None,
        }
    }
}

/// "Normal call clearing" and "normal, unspecified", in TS 24.008 and in Q.850.
pub(crate) fn is_normal(cause: u8) -> bool {
    matches!(cause, 16 | 31)
}
