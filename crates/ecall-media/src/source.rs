//! The peer's RTP source: its numbering, losses and jitter (RFC 3550 A.1, A.3, A.8).

use std::time::Instant;

use rtcp_types::{ReportBlock, ReportBlockBuilder};
use rtp_types::RtpPacket;

/// A longer step forward is a new numbering, not a loss.
const MAX_DROPOUT: i16 = 3000;
/// How far back packets are told from their duplicates.
const WINDOW: i16 = u128::BITS as i16;

/// Where a packet stands in the stream.
#[derive(Clone, Copy, Eq, PartialEq)]
pub(crate) enum Order {
    Newest,
    Reordered,
    Duplicate,
    /// From further back than [`WINDOW`].
    Stale,
    /// The first that we take of a new SSRC or numbering.
    Restart,
    /// Of another SSRC or numbering, which the next packet has yet to confirm.
    Unconfirmed,
}

pub(crate) struct Source {
    ssrc: u32,
    first: u64,
    /// The highest sequence number, extended by its wraps, and that packet's timestamp.
    highest: u64,
    timestamp: u32,
    /// Bit `n` is set if packet `highest - n` has arrived.
    seen: u128,
    received: u64,
    /// The SSRC and sequence number that would confirm a restart.
    successor: Option<(u32, u16)>,
    lost_before_restart: u64,
    /// The arrival and timestamp of the latest packet.
    latest: Option<(Instant, u32)>,
    jitter: f64,
    /// Packets expected and received at our last report.
    reported: (u64, u64),
    /// The middle bits of the NTP time in the peer's last sender report, and its arrival.
    sender_report: Option<(u32, Instant)>,
}

impl Source {
    pub(crate) fn new(packet: &RtpPacket) -> Self {
        Self {
            ssrc: packet.ssrc(),
            first: packet.sequence_number().into(),
            highest: packet.sequence_number().into(),
            timestamp: packet.timestamp(),
            seen: 1,
            received: 1,
            successor: None,
            lost_before_restart: 0,
            latest: None,
            jitter: 0.0,
            reported: (0, 0),
            sender_report: None,
        }
    }

    pub(crate) fn admit(&mut self, packet: &RtpPacket) -> Order {
        let (ssrc, number) = (packet.ssrc(), packet.sequence_number());
        let step = number.wrapping_sub(self.highest as u16) as i16;
        let ours = ssrc == self.ssrc;
        let earlier =
            ours && step <= 0 && packet.timestamp().wrapping_sub(self.timestamp) as i32 <= 0;
        if ours && (1..MAX_DROPOUT).contains(&step) {
            self.highest += step as u64;
            self.timestamp = packet.timestamp();
            self.seen = self.seen.unbounded_shl(step as u32) | 1;
            self.received += 1;
            self.successor = None;
            Order::Newest
        } else if earlier && step > -WINDOW {
            let bit = 1 << -step;
            if self.seen & bit != 0 {
                return Order::Duplicate;
            }
            self.seen |= bit;
            self.received += u64::from(self.expected() > u64::from(step.unsigned_abs()));
            Order::Reordered
        } else if self.successor == Some((ssrc, number)) {
            *self = Self { lost_before_restart: self.lost(), ..Self::new(packet) };
            Order::Restart
        } else {
            self.successor = Some((ssrc, number.wrapping_add(1)));
            if earlier { Order::Stale } else { Order::Unconfirmed }
        }
    }

    /// Updates the interarrival jitter, which is kept in timestamp units.
    pub(crate) fn time(&mut self, now: Instant, timestamp: u32, clock_rate: u32) {
        if let Some((then, before)) = self.latest.replace((now, timestamp)) {
            let waited = now.saturating_duration_since(then).as_secs_f64() * f64::from(clock_rate);
            let error = waited - f64::from(timestamp.wrapping_sub(before) as i32);
            self.jitter += (error.abs() - self.jitter) / 16.0;
        }
    }

    fn expected(&self) -> u64 {
        self.highest - self.first + 1
    }

    pub(crate) fn lost(&self) -> u64 {
        self.lost_before_restart + self.expected().saturating_sub(self.received)
    }

    pub(crate) fn note_sender_report(&mut self, now: Instant, ssrc: u32, ntp_time: u64) {
        if ssrc == self.ssrc {
            self.sender_report = Some(((ntp_time >> 16) as u32, now));
        }
    }

    /// A report block, if anything has arrived since the last one (RFC 3550 6.4).
    pub(crate) fn report(&mut self, now: Instant) -> Option<ReportBlockBuilder> {
        let totals = (self.expected(), self.received);
        let before = std::mem::replace(&mut self.reported, totals);
        let (expected, received) = (totals.0 - before.0, totals.1 - before.1);
        let fraction = expected.saturating_sub(received) * 256 / expected.max(1);
        let (time, arrival) = self.sender_report.unwrap_or((0, now));
        let delay = now.saturating_duration_since(arrival).as_secs_f64() * 65_536.0;
        (received > 0).then(|| {
            ReportBlock::builder(self.ssrc)
                .fraction_lost(fraction as u8)
                .cumulative_lost(totals.0.saturating_sub(totals.1).min(0x7f_ffff) as u32)
                .extended_sequence_number(self.highest as u32)
                .interarrival_jitter(self.jitter as u32)
                .last_sender_report_timestamp(time)
                .delay_since_last_sender_report_timestamp(delay as u32)
        })
    }
}
