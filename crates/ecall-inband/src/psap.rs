//! The PSAP's end of the protocol (TS 26.267 6, 7).

use core::{fmt, mem};

use crate::conventions::{
    ACKS_SENT, HLACK_CLEAR_DOWN, HLACKS_SENT, MESSAGE_FRAMES, SENDS_TO_ANSWER, T8_FRAMES,
};
use crate::demodulator::{Demodulator, Line, Progress};
use crate::feedback::{self, Heard, Message, PERIOD};
use crate::history::Time;
use crate::preamble::{Preamble, Search};
use crate::{Frame, MSD_BYTES, Tables};

/// What the PSAP sends after its link-layer ACKs (the AL-ACK of EN 16062).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum ApplicationAck {
    /// The MSD is accepted.
    #[default]
    Positive,
    /// The MSD is accepted, and the IVS is to end the call.
    ClearDown,
    /// Nothing.
    None,
}

/// What [`Psap::process`] reports.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum PsapEvent {
    /// The IVS asked to send, and START is going out.
    PushHeard,
    /// An MSD with a good CRC, and its padding.
    Msd([u8; MSD_BYTES]),
    /// The acknowledgements have been sent.
    Finished,
    /// START went unanswered for 20 s, or no MSD came within 20 s of the first answer (T8).
    Failed,
}

#[derive(Clone)]
#[expect(clippy::large_enum_variant, reason = "there is no heap, and only one of these")]
enum State {
    Idle,
    /// Sending START, or NACK while there is a transmission to demodulate.
    Requesting {
        frames: u32,
        answered: bool,
        demodulator: Option<Demodulator>,
    },
    Acknowledging {
        sent: u8,
    },
}

/// The PSAP's modem. It answers a push by itself.
#[derive(Clone)]
pub struct Psap {
    application_ack: ApplicationAck,
    state: State,
    pull_wanted: bool,
    line: Line,
    search: Search,
    /// Where the last SEND's preamble ended, and how many have come in a row.
    sends: (Time, u8),
    /// The message going out, and its next frame.
    sending: Option<(Message, usize)>,
}

impl Psap {
    /// An idle modem that will acknowledge positively.
    pub fn new() -> Self {
        Self {
            application_ack: ApplicationAck::default(),
            state: State::Idle,
            pull_wanted: false,
            line: Line::new(),
            search: Search::default(),
            sends: (0, 0),
            sending: None,
        }
    }

    /// Chooses what follows the link-layer ACKs.
    pub fn set_application_ack(&mut self, ack: ApplicationAck) {
        self.application_ack = ack;
    }

    /// Asks for an MSD, unless one is being asked for. Acknowledgements are finished first.
    pub fn pull(&mut self) {
        self.pull_wanted = !matches!(self.state, State::Requesting { .. });
    }

    /// Whether a transfer is under way or about to begin.
    pub fn is_active(&self) -> bool {
        self.pull_wanted || !matches!(self.state, State::Idle)
    }

    /// Takes 20 ms from the IVS. Overwrites `downlink` only while a transfer is under way.
    pub fn process(
        &mut self,
        tables: &Tables,
        uplink: &Frame,
        downlink: &mut Frame,
    ) -> Option<PsapEvent> {
        if matches!(self.state, State::Idle) && mem::take(&mut self.pull_wanted) {
            self.request();
        }
        self.line.push(uplink);
        let heard = self.search.advance(&self.line).and_then(|found| self.on_preamble(found));
        let event = heard.or_else(|| self.receive(tables));
        event.or(self.transmit(downlink))
    }

    fn request(&mut self) {
        self.state = State::Requesting { frames: 0, answered: false, demodulator: None };
    }

    fn on_preamble(&mut self, preamble: Preamble) -> Option<PsapEvent> {
        match feedback::read(&self.line, preamble) {
            Some(Heard { message: Message::Send, reliable: true }) => self.on_send(preamble.end),
            Some(Heard { reliable: true, .. }) => None, // Our own echo.
            _ => {
                // The IVS may start afresh at any time, but only a tone is reason enough to drop
                // what has been received.
                if let State::Requesting { frames, answered, demodulator } = &mut self.state
                    && let Some(fresh) = Demodulator::after(&self.line, preamble)
                    && (demodulator.is_none() || fresh.heard_tone())
                {
                    *demodulator = Some(fresh);
                    if !mem::replace(answered, true) {
                        *frames = 0;
                    }
                }
                None
            }
        }
    }

    fn on_send(&mut self, end: Time) -> Option<PsapEvent> {
        let (last, count) = self.sends;
        let count = if end - last < 4 * PERIOD { count.saturating_add(1) } else { 1 };
        self.sends = (end, count);
        match &mut self.state {
            State::Idle if count >= SENDS_TO_ANSWER => {
                self.request();
                return Some(PsapEvent::PushHeard);
            }
            State::Requesting { demodulator, .. } => *demodulator = None,
            State::Idle | State::Acknowledging { .. } => {}
        }
        None
    }

    fn receive(&mut self, tables: &Tables) -> Option<PsapEvent> {
        let State::Requesting { frames, demodulator, .. } = &mut self.state else { return None };
        match demodulator.as_mut().map(|demodulator| demodulator.advance(tables, &self.line)) {
            Some(Progress::Decoded(msd)) => {
                self.state = State::Acknowledging { sent: 0 };
                return Some(PsapEvent::Msd(msd));
            }
            Some(Progress::Lost) => *demodulator = None,
            Some(Progress::Receiving) | None => {}
        }
        *frames += 1;
        (*frames > T8_FRAMES).then(|| {
            (self.state, self.sending) = (State::Idle, None);
            PsapEvent::Failed
        })
    }

    /// A message is always completed before the next is chosen.
    fn transmit(&mut self, downlink: &mut Frame) -> Option<PsapEvent> {
        let Some((message, frame)) = self.sending.or_else(|| Some((self.next_message()?, 0)))
        else {
            let was = mem::replace(&mut self.state, State::Idle);
            return matches!(was, State::Acknowledging { .. }).then_some(PsapEvent::Finished);
        };
        *downlink = message.frame(frame);
        self.sending = (frame + 1 < MESSAGE_FRAMES).then_some((message, frame + 1));
        None
    }

    fn next_message(&mut self) -> Option<Message> {
        match &mut self.state {
            State::Idle => None,
            State::Requesting { demodulator: None, .. } => Some(Message::Start),
            State::Requesting { demodulator: Some(_), .. } => Some(Message::Nack),
            State::Acknowledging { sent } => {
                *sent += 1;
                match self.application_ack {
                    _ if *sent <= ACKS_SENT => Some(Message::Ack),
                    _ if *sent > ACKS_SENT + HLACKS_SENT => None,
                    ApplicationAck::Positive => Some(Message::Hlack(0)),
                    ApplicationAck::ClearDown => Some(Message::Hlack(HLACK_CLEAR_DOWN)),
                    ApplicationAck::None => None,
                }
            }
        }
    }
}

impl Default for Psap {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Psap {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Psap").field("sending", &self.sending).finish_non_exhaustive()
    }
}
