//! Keeps the host's voice path in step with the IMS call, and decides what the host's in-band
//! modem sends (TS 24.229 5.1.6.11.2, TS 26.267).

use std::time::Instant;

use ecall_sip::sdp::Stream;

use crate::call_status::CallEnd;
use crate::context::Context;
use crate::incident::{EncodedMsd, Incident};
use crate::machine::{Machine, Named};
use crate::session::Sessions;
use crate::{Cause, Event, Output, Via, VoiceCommand, VoiceEvent};

pub(crate) struct Voice(Machine<State>);

enum State {
    Off,
    /// The host carries speech. Its modem sends the MSD only if the PSAP's modem asks.
    Speech(Carried),
    /// The host's modem is offering the MSD to the PSAP's, because SIP did not deliver it.
    PushingMsd(Carried),
}

impl Named for State {
    fn name(&self) -> &'static str {
        match self {
            Self::Off => "off",
            Self::Speech(_) => "speech",
            Self::PushingMsd(_) => "pushing the MSD in-band",
        }
    }
}

/// What the host has been told so far.
#[derive(Clone)]
struct Carried {
    stream: Stream,
    loaded: Option<LoadedMsd>,
    is_cabin_muted: bool,
}

/// What the MSD in the host's modem was made from. When that changes, the MSD is loaded again.
#[derive(Clone, Copy, Eq, PartialEq)]
struct LoadedMsd {
    message_identifier: u8,
    /// The incident's identifier at the time. A crash raises it, and so forces a new load.
    incident_identifier: u8,
    position_time: Option<Instant>,
}

impl Voice {
    pub(crate) fn new() -> Self {
        Self(Machine::new("voice path", State::Off))
    }

    pub(crate) fn advance(
        &mut self,
        cx: &mut Context<'_>,
        sessions: &mut Sessions,
        incident: Option<&Incident>,
    ) {
        self.follow(cx, sessions.stream());
        let Some(incident) = incident else { return };
        let starts_push = sessions.take_inband_request();
        if let (true, State::Speech(carried)) = (starts_push, self.0.state()) {
            self.0.enter(State::PushingMsd(carried.clone()));
        }
        self.load_msd(cx, incident);
        if starts_push {
            cx.output(Output::Voice(VoiceCommand::Push));
        }
    }

    /// Starts, changes or stops the host's voice path, so that it carries `stream`.
    fn follow(&mut self, cx: &mut Context<'_>, stream: Option<&Stream>) {
        match (self.0.state_mut(), stream) {
            (State::Off, None) => {}
            (_, None) => {
                self.0.enter(State::Off);
                cx.output(Output::Voice(VoiceCommand::Stop));
            }
            (State::Off, Some(stream)) => {
                let carried =
                    Carried { stream: stream.clone(), loaded: None, is_cabin_muted: false };
                self.0.enter(State::Speech(carried));
                cx.output(Output::Voice(VoiceCommand::Carry(stream.clone())));
            }
            (State::Speech(carried) | State::PushingMsd(carried), Some(stream)) => {
                if carried.stream != *stream {
                    carried.stream = stream.clone();
                    cx.output(Output::Voice(VoiceCommand::Carry(stream.clone())));
                }
            }
        }
    }

    /// Gives the host's modem the MSD that it should send next, unless it has that already.
    fn load_msd(&mut self, cx: &mut Context<'_>, incident: &Incident) {
        let (carried, message_identifier) = match self.0.state_mut() {
            State::Off => return,
            State::Speech(carried) => (carried, incident.identifier_to_hold()),
            State::PushingMsd(carried) => (carried, incident.message_identifier()),
        };
        let wanted = LoadedMsd {
            message_identifier,
            incident_identifier: incident.message_identifier(),
            position_time: incident.readings.track.updated(),
        };
        if carried.loaded.replace(wanted) != Some(wanted)
            && let Some(EncodedMsd { bytes, .. }) = incident.msd_numbered(cx, message_identifier)
        {
            cx.output(Output::Voice(VoiceCommand::Load(message_identifier, bytes)));
        }
    }

    pub(crate) fn on_event(
        &mut self,
        cx: &mut Context<'_>,
        sessions: &mut Sessions,
        incident: &mut Incident,
        event: VoiceEvent,
    ) {
        match (self.0.state_mut(), event) {
            // A request is the PSAP's ordinary answer to a push, and nothing to report.
            (State::Off, _) | (State::PushingMsd(_), VoiceEvent::MsdRequested) => {}
            (State::Speech(carried) | State::PushingMsd(carried), VoiceEvent::CabinMuted(is)) => {
                carried.is_cabin_muted = is;
            }
            (_, VoiceEvent::MsdRequested) => {
                incident.note_transfer(incident.identifier_to_hold());
                cx.emit(Event::MsdRequested { datatype: "eCall.MSD".into() });
            }
            (_, VoiceEvent::MsdDelivered(message_identifier)) => {
                self.end_push();
                incident.note_delivery(cx, Via::Inband, message_identifier);
            }
            (_, VoiceEvent::MsdFailed(cause)) => {
                self.end_push();
                cx.emit(Event::MsdFailed { via: Via::Inband, cause });
            }
            (_, VoiceEvent::ClearDown) => {
                sessions.close(cx, CallEnd::Released(Cause::PsapReleased))
            }
            (_, VoiceEvent::Silence) => sessions.set_silent(cx, true),
            (_, VoiceEvent::SilenceEnded) => sessions.set_silent(cx, false),
        }
    }

    /// Whether the host's in-band modem has the voice path.
    pub(crate) fn is_cabin_muted(&self) -> bool {
        match self.0.state() {
            State::Off => false,
            State::Speech(carried) | State::PushingMsd(carried) => carried.is_cabin_muted,
        }
    }

    fn end_push(&mut self) {
        if let State::PushingMsd(carried) = self.0.state() {
            self.0.enter(State::Speech(carried.clone()));
        }
    }
}
