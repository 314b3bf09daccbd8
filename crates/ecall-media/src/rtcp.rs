//! RTCP: when to report, what we say, and what we read of the peer's reports (RFC 3550 6).

use std::time::{Duration, Instant};

use ecall_sip::Random;
use rtcp_types::prelude::*;
use rtcp_types::{
    Bye, Compound, Packet, ReceiverReport, ReportBlockBuilder, Sdes, SdesChunk, SdesItem,
    SenderReport,
};

use crate::contain::contain;
use crate::sender::Sender;

/// The mean time between reports (RFC 3550 6.2).
const INTERVAL: Duration = Duration::from_secs(5);

/// What we use of a compound packet.
pub(crate) enum Report {
    Sender { ssrc: u32, ntp_time: u64 },
    Receiver,
}

/// `None` unless the lengths add up and a report comes first (RFC 3550 A.2).
pub(crate) fn parse(bytes: &[u8]) -> Option<Report> {
    contain(|| match Compound::parse(bytes).ok()?.next()?.ok()? {
        Packet::Sr(sr) => Some(Report::Sender { ssrc: sr.ssrc(), ntp_time: sr.ntp_timestamp() }),
        Packet::Rr(_) => Some(Report::Receiver),
        _ => None,
    })
}

pub(crate) struct Reporter {
    random: Random,
    /// 96 random bits, which say nothing of the vehicle (RFC 7022 5).
    cname: String,
    /// The zero of our NTP times. RFC 3550 6.4.1 lets elapsed time stand in for a wall clock.
    epoch: Option<Instant>,
    due: Option<Instant>,
    /// The packets that we had sent at the last report and at the one before.
    sent: [u64; 2],
    has_reported: bool,
}

impl Reporter {
    pub(crate) fn new(mut random: Random) -> Self {
        let cname = format!("{}{:08x}", random.token(), random.number());
        Self { random, cname, epoch: None, due: None, sent: [0; 2], has_reported: false }
    }

    pub(crate) fn has_reported(&self) -> bool {
        self.has_reported
    }

    /// Whether it is time for a report; if so, the next one is scheduled.
    pub(crate) fn is_due(&mut self, now: Instant) -> bool {
        self.epoch.get_or_insert(now);
        if self.due.is_some_and(|due| now < due) {
            return false;
        }
        let mean = if self.due.is_some() { INTERVAL } else { INTERVAL / 2 };
        let spread = 0.5 + f64::from(self.random.number()) / f64::from(u32::MAX);
        self.due.replace(now + mean.mul_f64(spread)).is_some()
    }

    /// A report and our CNAME, and a BYE if we are `leaving`.
    pub(crate) fn compound(
        &mut self,
        now: Instant,
        sender: &Sender,
        block: Option<ReportBlockBuilder>,
        leaving: bool,
    ) -> Option<Vec<u8>> {
        let blocks = block.into_iter();
        let mut compound = if sender.packets > self.sent[1] {
            let elapsed = now.saturating_duration_since(self.epoch.unwrap_or(now));
            let report = SenderReport::builder(sender.ssrc)
                .ntp_timestamp(((elapsed.as_nanos() << 32) / 1_000_000_000) as u64)
                .rtp_timestamp(sender.timestamp)
                .packet_count(sender.packets as u32)
                .octet_count(sender.octets as u32);
            Compound::builder().add_packet(blocks.fold(report, |sr, b| sr.add_report_block(b)))
        } else {
            let report = ReceiverReport::builder(sender.ssrc);
            Compound::builder().add_packet(blocks.fold(report, |rr, b| rr.add_report_block(b)))
        };
        self.sent = [sender.packets, self.sent[0]];
        self.has_reported = true;
        let name = SdesItem::builder(SdesItem::CNAME, &self.cname);
        let chunk = SdesChunk::builder(sender.ssrc).add_item(name);
        compound = compound.add_packet(Sdes::builder().add_chunk(chunk));
        if leaving {
            compound = compound.add_packet(Bye::builder().add_source(sender.ssrc));
        }
        let mut bytes = vec![0; compound.calculate_size().ok()?];
        compound.write_into(&mut bytes).ok()?;
        Some(bytes)
    }
}
