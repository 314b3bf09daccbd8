//! Keeps the host's voice path in step with the call, and decides what its in-band modem sends
//! (TS 24.229 5.1.6.11.2, TS 26.267).

use std::time::Instant;

use ecall_sip::sdp::Stream;

use crate::context::Context;
use crate::incident::EncodedMsd;
use crate::session::Sessions;
use crate::{Cause, Event, Output, Via};

/// What the voice path is to do.
#[derive(Clone, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub enum VoiceCommand {
    /// Carry this stream: start, or change what is running.
    Carry(Stream),
    /// The call is over.
    Stop,
    /// Hold this MSD, which has this identifier, for the PSAP's next in-band request.
    Load(u8, Vec<u8>),
    /// Ask the PSAP to take the MSD that is held. Always end with [`VoiceEvent::MsdDelivered`] or
    /// [`VoiceEvent::MsdFailed`].
    Push,
}

/// What the voice path says.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub enum VoiceEvent {
    /// The PSAP's modem has asked for the MSD.
    MsdRequested,
    /// The PSAP has acknowledged the MSD with this identifier.
    MsdDelivered(u8),
    /// The transfer has failed, and the occupants have their voice path back.
    MsdFailed(Cause),
    /// The PSAP's acknowledgement orders us to hang up.
    ClearDown,
    /// Media came from the peer, and has long stopped coming.
    Silence,
}

#[derive(Default)]
pub(crate) struct Voice {
    stream: Option<Stream>,
    /// What the held MSD was made from: identifier, whether it is the next, and the fix's time.
    loaded: Option<(u8, bool, Option<Instant>)>,
    pushing: bool,
}

impl Voice {
    pub(crate) fn advance(&mut self, cx: &mut Context<'_>, sessions: &mut Sessions) {
        let stream = sessions.stream();
        if stream != self.stream.as_ref() {
            cx.output(Output::Voice(
                stream.cloned().map_or(VoiceCommand::Stop, VoiceCommand::Carry),
            ));
            *self = match stream {
                Some(stream) => Self { stream: Some(stream.clone()), ..*self },
                None => Self::default(),
            };
        }
        let (Some(_), Some(incident)) = (&self.stream, cx.incident) else { return };
        let push = sessions.take_inband_need();
        self.pushing |= push;
        let next = incident.is_told() && !self.pushing;
        let source = (incident.message_identifier, next, cx.track.updated());
        if self.loaded.replace(source) != Some(source)
            && let Some(EncodedMsd { message_identifier, bytes }) =
                if next { cx.next_msd() } else { cx.msd() }
        {
            cx.output(Output::Voice(VoiceCommand::Load(message_identifier, bytes)));
        }
        if push {
            cx.output(Output::Voice(VoiceCommand::Push));
        }
    }

    pub(crate) fn on_event(
        &mut self,
        cx: &mut Context<'_>,
        sessions: &mut Sessions,
        event: VoiceEvent,
    ) {
        if self.stream.is_none() {
            return;
        }
        match event {
            VoiceEvent::MsdRequested if self.pushing => {}
            VoiceEvent::MsdRequested => {
                cx.emit(Event::MsdRequested { datatype: "eCall.MSD".into() })
            }
            VoiceEvent::MsdDelivered(message_identifier) => {
                self.pushing = false;
                cx.msd_delivered(Via::Inband, message_identifier);
            }
            VoiceEvent::MsdFailed(cause) => {
                self.pushing = false;
                cx.emit(Event::MsdFailed { via: Via::Inband, cause });
            }
            VoiceEvent::ClearDown => sessions.hang_up(cx, Cause::PsapReleased),
            VoiceEvent::Silence => sessions.probe(cx),
        }
    }
}
