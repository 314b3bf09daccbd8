//! The jitter buffer: a row of 20 ms slots, filled by timestamp and emptied by the host's clock.
//!
//! A packet's *lead* is the number of slots ahead of it when it arrives. The delay is right when
//! the smallest recent lead is within [`MARGIN`].

use std::collections::VecDeque;
use std::ops::RangeInclusive;

use crate::codec::Frame;
use crate::g711;

/// The lead of a stream's first packet: 60 ms.
const FIRST_LEAD: i32 = 3;
const MARGIN: RangeInclusive<i32> = 2..=FIRST_LEAD;
/// No packet waits for more than 500 ms. With the longest packet, this bounds the buffer.
const MAX_LEAD: i32 = 25;
/// Leads are remembered for one to two such spans of frames.
const SPAN: u32 = 100;
/// After this many late packets in a row even a fixed delay gives way, or nothing would be heard.
const MAX_LATE_RUN: u32 = 10;

/// The content of one packet.
pub(crate) enum Audio {
    Frames(Vec<Frame>),
    Pcm(Vec<i16>),
}

/// What has arrived for 20 ms.
#[derive(Default)]
pub(crate) enum Slot {
    #[default]
    Empty,
    Frame(Frame),
    Pcm(Box<[Option<i16>; g711::FRAME]>),
}

pub(crate) struct JitterBuffer {
    /// Timestamp units in a slot.
    frame: i32,
    slots: VecDeque<Slot>,
    /// The timestamp of the first slot; `None` until a packet sets it.
    cursor: Option<u32>,
    /// The smallest lead in this span and in the one before.
    least_lead: [Option<i32>; 2],
    span_age: u32,
    late_run: u32,
}

impl JitterBuffer {
    pub(crate) fn new(frame: usize) -> Self {
        Self {
            frame: frame as i32,
            slots: VecDeque::new(),
            cursor: None,
            least_lead: [None; 2],
            span_age: 0,
            late_run: 0,
        }
    }

    /// The next packet has a new time base, and goes behind what is waiting.
    pub(crate) fn restart(&mut self) {
        self.cursor = None;
    }

    /// Stores a packet, `newest` if it has the highest number so far. False if it is too late.
    pub(crate) fn insert(
        &mut self,
        timestamp: u32,
        audio: Audio,
        newest: bool,
        fixed: bool,
    ) -> bool {
        let Some(offset) = self.locate(timestamp, newest, fixed) else { return false };
        let lead = offset.div_euclid(self.frame);
        self.least_lead[0] = Some(self.least_lead[0].map_or(lead, |least| least.min(lead)));
        let in_time = match audio {
            Audio::Frames(frames) => self.store_frames(lead, frames),
            Audio::Pcm(samples) => self.store_samples(offset, samples),
        };
        self.late_run = if in_time { 0 } else { self.late_run.saturating_add(1) };
        in_time
    }

    /// A packet's distance from the cursor, which moves if the stream has left it behind.
    fn locate(&mut self, timestamp: u32, newest: bool, fixed: bool) -> Option<i32> {
        let waiting = self.slots.len() as i32;
        let offset = self.cursor.map(|cursor| timestamp.wrapping_sub(cursor) as i32);
        let lead = offset.map(|offset| offset.div_euclid(self.frame));
        let lead = match lead.filter(|lead| lead.abs() <= MAX_LEAD) {
            // An underrun: the gap has been concealed, and the delay grows by as much.
            Some(..0) if newest && waiting == 0 && !fixed => 0,
            Some(..0) if newest && self.late_run >= MAX_LATE_RUN => FIRST_LEAD.max(waiting),
            Some(_) => return offset,
            None if !newest => return None,
            // An overflow: the oldest audio gives way.
            None if waiting > MAX_LEAD => {
                self.slots.drain(..(waiting - FIRST_LEAD) as usize);
                FIRST_LEAD
            }
            // A new stream, or a jump in its timestamps.
            None => FIRST_LEAD.max(waiting),
        };
        self.cursor = Some(timestamp.wrapping_sub((lead * self.frame) as u32));
        self.least_lead = [None; 2];
        Some(lead * self.frame)
    }

    fn slot(&mut self, index: usize) -> &mut Slot {
        if self.slots.len() <= index {
            self.slots.resize_with(index + 1, Slot::default);
        }
        &mut self.slots[index]
    }

    fn store_frames(&mut self, lead: i32, frames: Vec<Frame>) -> bool {
        let worth = |frame: &Frame| (!frame.data().is_empty(), !frame.is_damaged());
        let mut in_time = false;
        for (index, frame) in (lead..).zip(frames).filter(|(index, _)| *index >= 0) {
            in_time = true;
            // A packet may repeat earlier frames, or hold NO_DATA in their place (RFC 4867 4.1).
            match self.slot(index as usize) {
                Slot::Frame(held) if worth(held) >= worth(&frame) => {}
                slot => *slot = Slot::Frame(frame),
            }
        }
        in_time
    }

    fn store_samples(&mut self, offset: i32, samples: Vec<i16>) -> bool {
        let mut in_time = false;
        for (at, sample) in (offset..).zip(samples).filter(|(at, _)| *at >= 0) {
            in_time = true;
            let slot = self.slot(at as usize / g711::FRAME);
            if matches!(slot, Slot::Empty) {
                *slot = Slot::Pcm(Box::new([None; g711::FRAME]));
            }
            if let Slot::Pcm(held) = slot {
                held[at as usize % g711::FRAME] = Some(sample);
            }
        }
        in_time
    }

    /// Takes the next 20 ms.
    pub(crate) fn pop(&mut self) -> Slot {
        self.span_age += 1;
        if self.span_age == SPAN {
            self.span_age = 0;
            self.least_lead = [None, self.least_lead[0]];
        }
        self.cursor = self.cursor.map(|cursor| cursor.wrapping_add(self.frame as u32));
        self.slots.pop_front().unwrap_or_default()
    }

    fn margin(&self) -> Option<i32> {
        self.least_lead.into_iter().flatten().min()
    }

    /// Whether packets have been coming too close to their turn.
    pub(crate) fn is_short(&self) -> bool {
        let has_room = (self.slots.len() as i32) < MAX_LEAD - FIRST_LEAD;
        has_room && self.margin().is_some_and(|lead| lead < *MARGIN.start())
    }

    /// Whether every recent packet has waited for longer than it had to.
    pub(crate) fn is_long(&self) -> bool {
        self.least_lead[1].is_some() && self.margin().is_some_and(|lead| lead > *MARGIN.end())
    }

    /// Notes that the caller has added this many frames to the output, or left them out.
    pub(crate) fn stretched(&mut self, frames: i32) {
        self.least_lead = self.least_lead.map(|least| least.map(|lead| lead + frames));
    }
}
