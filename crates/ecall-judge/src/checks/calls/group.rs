//! The messages of one call or registration, and of one Call-ID within it.

use std::net::SocketAddr;
use std::time::Duration;

use ecall_sip::Method;
use ecall_sip::syntax::Field;

use crate::checks::headers::same_uri;
use crate::checks::seen::Seen;
use crate::checks::view::is_sos;
use crate::findings::{Packet, Side};

/// The most messages of one call that are judged.
pub(super) const MAX_MESSAGES: usize = 512;
/// How long after a failed attempt a new INVITE is of the same eCall.
const REDIAL: Duration = Duration::from_secs(120);
/// How long an INVITE must have gone unanswered for that: the least emerg-request of TS 24.229 7.8.
const SILENCE: Duration = Duration::from_secs(5);

/// The ends of the messages under one Call-ID.
#[derive(Debug)]
pub(super) struct Thread {
    pub(super) group: u64,
    pub(super) ue: SocketAddr,
    pub(super) network: SocketAddr,
    /// Where the P-CSCF has forwarded the first request to.
    pub(super) beyond: Option<SocketAddr>,
    pub(super) opener: Side,
    pub(super) opener_tag: Option<String>,
}

#[derive(Clone, Copy, Debug, Default, Eq, PartialEq)]
pub(super) enum Progress {
    #[default]
    Trying,
    Failed,
    Connected,
    Released,
}

/// A call, or a registration that no call has claimed.
#[derive(Debug)]
pub(super) struct Group {
    /// 0 for a registration.
    pub(super) number: u64,
    /// The source of its first request, and its destination.
    pub(super) ue: SocketAddr,
    pub(super) network: SocketAddr,
    pub(super) identities: Vec<String>,
    pub(super) emergency: bool,
    pub(super) progress: Progress,
    pub(super) last: Duration,
    /// Each with its number in the stream.
    pub(super) messages: Vec<(u64, Seen, Packet)>,
    pub(super) overflowed: bool,
}

impl Thread {
    /// Whether this is the UE's request as the P-CSCF sends it on, under the same Call-ID.
    pub(super) fn is_passed_on(&self, request: &Seen, packet: &Packet) -> bool {
        let from_there = packet.from == self.network
            || packet.from.ip() == self.network.ip() && packet.from.ip() != self.ue.ip();
        self.opener == Side::Ue
            && from_there
            && packet.to != self.ue
            && (request.method == Method::Register
                || request.headers.tag("From") == self.opener_tag.as_deref())
    }

    /// By address, then by port, then by tag. `None` for a message on another hop.
    pub(super) fn side(&self, seen: &Seen, packet: &Packet) -> Option<Side> {
        if self.beyond.is_some_and(|beyond| packet.from == beyond || packet.to == beyond) {
            return None;
        }
        let ue = self.ue.ip();
        match (packet.from.ip() == ue, packet.to.ip() == ue) {
            (true, false) => return Some(Side::Ue),
            (false, true) => return Some(Side::Network),
            (false, false) => return None,
            (true, true) => {}
        }
        if packet.from == self.ue || packet.to == self.network {
            return Some(Side::Ue);
        } else if packet.to == self.ue || packet.from == self.network {
            return Some(Side::Network);
        }
        let openers = seen.method == Method::Register
            || seen.headers.tag("From") == self.opener_tag.as_deref();
        let by_opener = openers == seen.status.is_none();
        Some(if by_opener == (self.opener == Side::Ue) { Side::Ue } else { Side::Network })
    }
}

impl Group {
    /// The most identities taken from a registration.
    const MAX_IDENTITIES: usize = 8;

    pub(super) fn new(number: u64, request: &Seen, network: SocketAddr) -> Self {
        Self {
            number,
            ue: request.source,
            network,
            identities: vec![request.address("From").into()],
            emergency: is_sos(request),
            progress: Progress::Trying,
            last: request.time,
            messages: Vec::new(),
            overflowed: false,
        }
    }

    /// Whether an IP address alone tells the UE from the network.
    pub(super) fn is_apart(&self) -> bool {
        self.ue.ip() != self.network.ip()
    }

    pub(super) fn has(&self, identity: &str) -> bool {
        // This runs for every held call, so only a URI that may be spelt otherwise is taken apart.
        let is_plain = identity.starts_with("sip:") && !identity.contains(['%', ';']);
        self.identities
            .iter()
            .any(|it| it.eq_ignore_ascii_case(identity) || !is_plain && same_uri(it, identity))
    }

    pub(super) fn follow(&mut self, seen: &Seen) {
        if seen.method == Method::Register {
            for uri in seen.headers.list("P-Associated-URI").map(|it| Field::new(it).uri()) {
                let known = self.identities.iter().any(|it| same_uri(it, uri));
                if !known && self.identities.len() < Self::MAX_IDENTITIES {
                    self.identities.push(uri.into());
                }
            }
            return;
        }
        self.last = seen.time;
        self.progress = match (self.progress, &seen.method, seen.status) {
            (Progress::Failed | Progress::Released, ..) if seen.opens => Progress::Trying,
            (Progress::Trying | Progress::Failed, Method::Invite, Some(200..=299)) => {
                Progress::Connected
            }
            (Progress::Trying, Method::Invite, Some(300..))
            | (Progress::Trying, Method::Cancel, _) => Progress::Failed,
            (_, Method::Bye, Some(200..)) => Progress::Released,
            (progress, ..) => progress,
        };
    }

    /// An MSD of another incident starts another eCall.
    pub(super) fn is_retried_by(&self, invite: &Seen) -> bool {
        let pause = invite.time.saturating_sub(self.last);
        let first = self.messages.iter().find_map(|(_, it, _)| it.decoded());
        let failed = self.progress == Progress::Failed
            || self.progress == Progress::Trying && pause >= SILENCE;
        failed
            && pause <= REDIAL
            && self.messages.len() < MAX_MESSAGES / 2
            && first.zip(invite.decoded()).is_none_or(|(a, b)| a.timestamp == b.timestamp)
    }
}
