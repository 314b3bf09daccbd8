//! The vehicle's end of the protocol (TS 26.267 5, 7), under the timers of EN 16062.

use core::time::Duration;
use core::{fmt, mem};

use crate::conventions::{
    ACKS_TO_STOP, HLACK_CLEAR_DOWN, HLACKS_TO_STOP, MESSAGE_FRAMES, NACKS_FOR_ROBUST,
    RELIABLE_HLACKS_TO_STOP, ROUND_TRIP_FRAMES, STARTS_TO_RESTART, Timers,
    UNRELIABLE_STARTS_IGNORED,
};
use crate::feedback::{Heard, Message, Receiver};
use crate::word::padded;
use crate::{FRAME, Frame, MSD_BYTES, Mode, Tables, Transmission};

/// A timer whose expiry ends a transfer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Timer {
    /// No START answered the push.
    T5,
    /// The link acknowledged the MSD, but the application did not.
    T6,
    /// Nothing acknowledged the MSD.
    T7,
}

/// What [`Ivs::process`] reports.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum IvsEvent {
    /// START is accepted and the loaded MSD is latched. Comes once for each request.
    Started,
    /// The PSAP's modem has the MSD. A PSAP may skip this and send only the application's ack.
    LinkAck,
    /// The PSAP has accepted the MSD, and the voice path is open again.
    ApplicationAck {
        /// The PSAP asks the vehicle to end the call.
        clear_down: bool,
    },
    /// The transfer is given up, and the voice path is open again. After T6 or T7 it stays so for
    /// 10 s, whatever the PSAP sends.
    TimedOut(Timer),
}

/// Whether `frames` last at least `duration`.
fn lasts(frames: u32, duration: Duration) -> bool {
    Duration::from_millis(20 * u64::from(frames)) >= duration
}

/// The same message, heard several times in a row.
#[derive(Clone, Copy, Debug)]
struct Run {
    message: Message,
    length: u8,
    /// How many at its end were reliable.
    reliable: u8,
}

impl Run {
    fn extended(run: Option<Self>, Heard { message, reliable }: Heard) -> Self {
        let fresh = Self { message, length: 0, reliable: 0 };
        let run = run.filter(|run| run.message == message).unwrap_or(fresh);
        let reliable = if reliable { run.reliable.saturating_add(1) } else { 0 };
        Self { message, length: run.length.saturating_add(1), reliable }
    }

    fn is_request(self) -> bool {
        self.message == Message::Start
            && (self.reliable > 0 || self.length > UNRELIABLE_STARTS_IGNORED)
    }
}

#[derive(Clone, Debug)]
struct Transfer {
    transmission: Transmission,
    /// Frames since START was accepted. No restart resets it, so a transfer always ends.
    age: u32,
    nacks: u8,
    /// Whether the PSAP has shown that it found the latest sync frame.
    found: bool,
    /// The age at which the link acknowledged and the transmitter stopped.
    acknowledged: Option<u32>,
}

impl Transfer {
    fn restart(&mut self) {
        let mode = if self.nacks >= NACKS_FOR_ROBUST { Mode::Robust } else { Mode::Fast };
        self.transmission.restart(mode);
        (self.found, self.acknowledged) = (false, None);
    }

    /// Acts on the latest message of `run`, and forgets a run that must not count again.
    fn hear(&mut self, run: &mut Option<Run>) -> Option<IvsEvent> {
        let Run { message, length, reliable } = (*run)?;
        match message {
            Message::Start
                if !self.found && self.transmission.frames_sent() < ROUND_TRIP_FRAMES =>
            {
                *run = None;
            }
            Message::Start if reliable >= STARTS_TO_RESTART => {
                *run = None;
                self.restart();
            }
            Message::Nack => (self.nacks, self.found) = (self.nacks.saturating_add(1), true),
            Message::Ack if length >= ACKS_TO_STOP && self.acknowledged.is_none() => {
                (self.found, self.acknowledged) = (true, Some(self.age));
                return Some(IvsEvent::LinkAck);
            }
            Message::Hlack(bits)
                if reliable >= RELIABLE_HLACKS_TO_STOP || length >= HLACKS_TO_STOP =>
            {
                return Some(IvsEvent::ApplicationAck { clear_down: bits & HLACK_CLEAR_DOWN != 0 });
            }
            _ => {}
        }
        None
    }

    fn expired(&self, timers: &Timers) -> Option<Timer> {
        match self.acknowledged {
            Some(since) => lasts(self.age - since, timers.t6).then_some(Timer::T6),
            None => lasts(self.age, timers.t7).then_some(Timer::T7),
        }
    }

    fn next_frame(&mut self, tables: &Tables) -> Frame {
        self.age = self.age.saturating_add(1);
        if self.acknowledged.is_some() {
            return [0; FRAME];
        }
        let frame = self.transmission.next_frame(tables).or_else(|| {
            self.restart();
            self.transmission.next_frame(tables)
        });
        frame.unwrap_or([0; FRAME])
    }
}

#[derive(Clone, Debug)]
#[expect(clippy::large_enum_variant, reason = "there is no heap, and only one of these")]
enum State {
    Idle,
    /// Without tables: the present run of STARTs has been reported.
    Declined,
    /// After T6 or T7: START is ignored, so that the occupants can be heard.
    Resting {
        frames: u32,
    },
    Pushing {
        frames: u32,
    },
    Transferring(Transfer),
}

/// The vehicle's modem. It listens for the PSAP's request for as long as it is given frames.
///
/// With tables, every push and every [`IvsEvent::Started`] ends in
/// [`IvsEvent::ApplicationAck`] or [`IvsEvent::TimedOut`], within T5 + T7 + T6.
#[derive(Clone)]
pub struct Ivs {
    timers: Timers,
    msd: [u8; MSD_BYTES],
    push_wanted: bool,
    receiver: Receiver,
    run: Option<Run>,
    state: State,
}

impl Ivs {
    /// How long the voice path stays open after T6 or T7, whatever the PSAP sends. T5 brings no
    /// such rest: the PSAP has not taken the path yet, and its late START is welcome.
    const REST: Duration = Duration::from_secs(10);

    /// An idle modem. Until [`load`](Self::load) is called, its MSD is all zeros.
    pub fn new(timers: Timers) -> Self {
        let (msd, receiver) = ([0; MSD_BYTES], Receiver::new());
        Self { timers, msd, push_wanted: false, receiver, run: None, state: State::Idle }
    }

    /// Sets the MSD of the next transfer: the first 140 bytes of `msd`, padded with zeros.
    pub fn load(&mut self, msd: &[u8]) {
        self.msd = padded(msd);
    }

    /// Asks the PSAP to request the MSD, from the next frame on. A push or transfer that is
    /// already under way serves instead. Without tables nothing happens.
    pub fn push(&mut self) {
        self.push_wanted = !self.holds_voice_path();
    }

    /// Whether the last frame's uplink was the modem's. The loudspeaker should then be muted.
    pub fn holds_voice_path(&self) -> bool {
        matches!(self.state, State::Pushing { .. } | State::Transferring(_))
    }

    /// Whether the PSAP's signal is on the line: a message of its modem ended within 0.86 s.
    pub fn hears_modem(&self) -> bool {
        self.receiver.hears_messages()
    }

    /// Takes 20 ms from the PSAP. Overwrites `uplink` only while it holds the voice path.
    ///
    /// Without `tables` it only listens, and reports [`IvsEvent::Started`] once for each run of
    /// STARTs. A transfer whose tables are taken away stops with no event.
    pub fn process(
        &mut self,
        tables: Option<&Tables>,
        downlink: &Frame,
        uplink: &mut Frame,
    ) -> Option<IvsEvent> {
        let heard = self.receiver.receive(downlink);
        let run = heard.map(|heard| Run::extended(self.run, heard));
        self.run = run.or(self.run).filter(|_| self.receiver.is_locked());
        let push = mem::take(&mut self.push_wanted);
        let Some(tables) = tables else { return self.listen(run) };

        if push {
            self.state = State::Pushing { frames: 0 };
        }
        let event = run.and_then(|run| self.hear(tables, run)).or_else(|| self.expire());
        self.transmit(tables, uplink);
        event
    }

    fn listen(&mut self, latest: Option<Run>) -> Option<IvsEvent> {
        let another_message = |run: Run| run.message != Message::Start && run.reliable > 0;
        let run_is_over = self.run.is_none_or(another_message);
        if matches!(self.state, State::Declined) && !run_is_over {
            return None;
        }
        let requested = latest.is_some_and(Run::is_request);
        self.state = if requested { State::Declined } else { State::Idle };
        requested.then_some(IvsEvent::Started)
    }

    fn hear(&mut self, tables: &Tables, run: Run) -> Option<IvsEvent> {
        match &mut self.state {
            State::Transferring(transfer) => {
                let event = transfer.hear(&mut self.run);
                if matches!(event, Some(IvsEvent::ApplicationAck { .. })) {
                    self.state = State::Idle;
                }
                event
            }
            State::Idle | State::Declined | State::Pushing { .. } if run.is_request() => {
                self.state = State::Transferring(Transfer {
                    transmission: Transmission::new(tables, &self.msd, Mode::Fast),
                    age: 0,
                    nacks: 0,
                    found: false,
                    acknowledged: None,
                });
                Some(IvsEvent::Started)
            }
            _ => None,
        }
    }

    fn expire(&mut self) -> Option<IvsEvent> {
        let (next, timer) = match &self.state {
            State::Pushing { frames } if lasts(*frames, self.timers.t5) => {
                (State::Idle, Some(Timer::T5))
            }
            State::Transferring(transfer) => {
                (State::Resting { frames: 0 }, Some(transfer.expired(&self.timers)?))
            }
            State::Resting { frames } if lasts(*frames, Self::REST) => (State::Idle, None),
            _ => return None,
        };
        self.state = next;
        timer.map(IvsEvent::TimedOut)
    }

    fn transmit(&mut self, tables: &Tables, uplink: &mut Frame) {
        match &mut self.state {
            State::Idle | State::Declined => {}
            State::Resting { frames } => *frames += 1,
            State::Pushing { frames } => {
                *uplink = if lasts(*frames, self.timers.t3) {
                    [0; FRAME]
                } else {
                    Message::Send.frame(*frames as usize % MESSAGE_FRAMES)
                };
                *frames = frames.saturating_add(1);
            }
            State::Transferring(transfer) => *uplink = transfer.next_frame(tables),
        }
    }
}

impl fmt::Debug for Ivs {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Ivs").field("state", &self.state).finish_non_exhaustive()
    }
}
