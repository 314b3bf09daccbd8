//! Holds the messages that were found for a while, since later frames can bear on them.
//!
//! That a TCP message never completed shows only afterwards, and it must still come before the
//! responses to it. So does the surplus of a body that is longer than its Content-Length.

use std::collections::VecDeque;
use std::time::Duration;

use ecall_sip::{MAX_MESSAGE_LEN, Transport};

use super::coverage::Coverage;
use super::origin::Ends;
use crate::findings::{Flaw, Packet};
use crate::log;

/// How long a message is held, by the capture's clock: longer than a TCP message may stall.
const HOLD: Duration = Duration::from_secs(40);
/// The most memory for the held messages.
const BUDGET: usize = 1 << 20;
/// How many messages back a surplus looks for the message that it belongs to.
const MAX_LOOK_BACK: usize = 1024;

/// What the layers hand up.
#[derive(Default)]
pub(super) struct Found {
    packets: VecDeque<Packet>,
    weight: usize,
    /// How many of the last packets [`Found::take_fresh`] has yet to give.
    fresh: usize,
    pub(super) coverage: Coverage,
}

impl Found {
    pub(super) fn push(&mut self, packet: Packet) {
        self.weight += weight(&packet);
        self.fresh += 1;
        self.packets.push_back(packet);
    }

    /// Puts a message that never completed where its last frame was.
    pub(super) fn insert_incomplete(&mut self, mut packet: Packet) {
        packet.flaw.get_or_insert(Flaw::Incomplete);
        let before = self.packets.iter().rposition(|held| held.frame <= packet.frame);
        let place = before.map_or(0, |index| index + 1);
        self.fresh += usize::from(place >= self.packets.len() - self.fresh);
        self.weight += weight(&packet);
        self.packets.insert(place, packet);
    }

    /// Adds bytes to the last message of a TCP stream. False if that is no longer held.
    pub(super) fn add_surplus(&mut self, ends: Ends, surplus: &[u8]) -> bool {
        let mut recent = self.packets.iter_mut().rev().take(MAX_LOOK_BACK);
        let last = recent.find(|it| (it.from, it.to) == ends && it.transport == Transport::Tcp);
        let Some(packet) = last else { return false };
        let kept = surplus.len().min(MAX_MESSAGE_LEN.saturating_sub(packet.bytes.len()));
        packet.bytes.extend_from_slice(&surplus[..kept]);
        packet.flaw.get_or_insert(Flaw::Incomplete);
        self.weight += kept;
        true
    }

    /// The messages that have been added since the last call.
    pub(super) fn take_fresh(&mut self) -> impl Iterator<Item = &Packet> {
        let fresh = std::mem::take(&mut self.fresh);
        self.packets.range(self.packets.len() - fresh..)
    }

    /// Whether the oldest message has been held for long enough, or must make room.
    pub(super) fn has_settled(&self, now: Duration) -> bool {
        self.weight > BUDGET || self.packets.front().is_some_and(|it| it.time.abs_diff(now) > HOLD)
    }

    pub(super) fn pop(&mut self) -> Option<Packet> {
        let packet = self.packets.pop_front()?;
        self.weight -= weight(&packet);
        self.fresh = self.fresh.min(self.packets.len());
        self.coverage.messages += u64::from(!log::is_record(packet.from, packet.to, &packet.bytes));
        Some(packet)
    }
}

fn weight(packet: &Packet) -> usize {
    size_of::<Packet>() + packet.bytes.len()
}
