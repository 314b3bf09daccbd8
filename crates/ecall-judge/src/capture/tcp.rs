//! Puts each direction of a TCP connection back in order, and cuts it into SIP messages.

use std::collections::{BTreeMap, HashMap};
use std::net::SocketAddr;
use std::time::Duration;

use ecall_sip::{Framer, MAX_MESSAGE_LEN};
use etherparse::TcpSlice;

use super::found::Found;
use crate::findings::Packet;

/// The most memory for all streams. Beyond it, the half that has been idle longest is forgotten.
const BUDGET: usize = 8 << 20;
/// The most that waits behind a hole before the hole is taken for a gap in the capture.
const MAX_WAITING: usize = 256 << 10;
/// What is kept of a stream that has shown no SIP, in case it is the first half of a start line.
const TAIL_LEN: usize = 512;
/// A segment this far from the next byte belongs to a new connection whose SYN was missed.
const MAX_DISTANCE: u32 = 16 << 20;
/// What a waiting segment costs beside its bytes.
const OVERHEAD: usize = 96;

#[derive(Default)]
pub(super) struct Streams {
    streams: HashMap<(SocketAddr, SocketAddr), Box<Stream>>,
    weight: usize,
    segments: u64,
}

impl Streams {
    /// `envelope` is all of a message from this segment but its bytes.
    pub(super) fn segment(&mut self, envelope: Packet, tcp: &TcpSlice, found: &mut Found) {
        let key = (envelope.from, envelope.to);
        if let Some(reverse) = self.streams.get_mut(&(key.1, key.0)).filter(|_| tcp.ack()) {
            self.weight -= reverse.weight();
            reverse.acknowledged(tcp.acknowledgment_number(), found);
            self.weight += reverse.weight();
        }
        if !tcp.syn() && (tcp.payload().is_empty() || tcp.rst()) {
            return;
        }
        let sequence = tcp.sequence_number().wrapping_add(tcp.syn().into());
        self.weight -= self.streams.get(&key).map_or(0, |stream| stream.weight());
        let new = || Box::new(Stream::new(envelope.clone(), sequence));
        let stream = self.streams.entry(key).or_insert_with(new);
        let is_far = stream.distance(sequence).unsigned_abs() > MAX_DISTANCE;
        if is_far || (tcp.syn() && stream.first != sequence) {
            stream.flush(found);
            *stream = new();
        }
        self.segments += 1;
        (stream.envelope, stream.used) = (envelope, self.segments);
        stream.data(sequence, tcp.payload(), found);
        self.weight += stream.weight();
        while self.weight > BUDGET {
            self.forget(self.streams.len().div_ceil(2), found);
        }
    }

    /// Hands up whatever still waits behind a hole.
    pub(super) fn finish(&mut self, found: &mut Found) {
        self.forget(self.streams.len(), found);
    }

    fn forget(&mut self, count: usize, found: &mut Found) {
        let mut ages: Vec<_> =
            self.streams.iter().map(|(key, stream)| (stream.used, *key)).collect();
        ages.sort_unstable();
        for mut stream in ages.iter().take(count).filter_map(|(_, key)| self.streams.remove(key)) {
            self.weight -= stream.weight();
            stream.flush(found);
        }
    }
}

enum Content {
    /// No SIP so far; these are the last bytes.
    Unknown(Vec<u8>),
    Sip(Framer),
}

struct Stream {
    /// That of the last segment.
    envelope: Packet,
    /// The number of that segment among all.
    used: u64,
    /// The sequence number at position 0.
    first: u32,
    /// The position of the next byte.
    position: u64,
    /// Segments that came early, by position.
    waiting: BTreeMap<u64, (Duration, Vec<u8>)>,
    waiting_weight: usize,
    content: Content,
}

impl Stream {
    fn new(envelope: Packet, first: u32) -> Self {
        let (waiting, content) = (BTreeMap::new(), Content::Unknown(Vec::new()));
        Self { envelope, used: 0, first, position: 0, waiting, waiting_weight: 0, content }
    }

    /// About the most memory that it can be holding.
    fn weight(&self) -> usize {
        let content = match self.content {
            Content::Unknown(_) => TAIL_LEN,
            Content::Sip(_) => 2 * self.position.min(2 * MAX_MESSAGE_LEN as u64) as usize,
        };
        size_of::<Self>() + OVERHEAD + self.waiting_weight + content
    }

    /// How far `sequence` lies after the next byte.
    fn distance(&self, sequence: u32) -> i32 {
        sequence.wrapping_sub(self.first).wrapping_sub(self.position as u32).cast_signed()
    }

    fn data(&mut self, sequence: u32, bytes: &[u8], found: &mut Found) {
        let distance = self.distance(sequence);
        if distance <= 0 {
            let fresh = bytes.get(distance.unsigned_abs() as usize..).unwrap_or_default();
            self.deliver(self.envelope.time, fresh, found);
            return self.drain(self.envelope.time, found);
        }
        let position = self.position + u64::from(distance.unsigned_abs());
        let (_, held) = self.waiting.entry(position).or_insert_with(|| {
            self.waiting_weight += OVERHEAD;
            (self.envelope.time, Vec::new())
        });
        let fresh = bytes.get(held.len()..).unwrap_or_default();
        held.extend_from_slice(fresh);
        self.waiting_weight += fresh.len();
        while self.waiting_weight > MAX_WAITING {
            self.skip_gap(found);
        }
    }

    /// What the receiver has had will not be sent again, so a hole before it is the capture's.
    fn acknowledged(&mut self, sequence: u32, found: &mut Found) {
        let received = self.position.saturating_add_signed(self.distance(sequence).into());
        while self.waiting.first_key_value().is_some_and(|(start, _)| *start <= received) {
            self.skip_gap(found);
        }
    }

    fn flush(&mut self, found: &mut Found) {
        while !self.waiting.is_empty() {
            self.skip_gap(found);
        }
    }

    fn skip_gap(&mut self, found: &mut Found) {
        let Some((&start, _)) = self.waiting.first_key_value() else { return };
        self.position = start;
        match &mut self.content {
            Content::Unknown(tail) => tail.clear(),
            Content::Sip(framer) => *framer = Framer::default(),
        }
        self.drain(Duration::ZERO, found);
        found.coverage.gaps += u64::from(matches!(self.content, Content::Sip(_)));
    }

    /// Delivers the waiting segments whose turn has come, dated no earlier than `time`.
    fn drain(&mut self, mut time: Duration, found: &mut Found) {
        while let Some(entry) =
            self.waiting.first_entry().filter(|entry| *entry.key() <= self.position)
        {
            let (start, (seen, bytes)) = entry.remove_entry();
            self.waiting_weight -= OVERHEAD + bytes.len();
            time = time.max(seen);
            let fresh = bytes.get((self.position - start) as usize..).unwrap_or_default();
            self.deliver(time, fresh, found);
        }
    }

    fn deliver(&mut self, time: Duration, bytes: &[u8], found: &mut Found) {
        self.position += bytes.len() as u64;
        match &mut self.content {
            Content::Sip(framer) => framer.push(bytes),
            Content::Unknown(tail) => {
                let text = [tail, bytes].concat();
                if memchr::memmem::find(&text, b"SIP/2.0").is_none() {
                    *tail = text[text.len().saturating_sub(TAIL_LEN)..].to_vec();
                    return;
                }
                let mut framer = Framer::default();
                framer.push(&text);
                self.content = Content::Sip(framer);
            }
        }
        while let Content::Sip(framer) = &mut self.content
            && let Some(bytes) = framer.next_frame()
        {
            found.packets.push_back(Packet { time, bytes, ..self.envelope });
        }
    }
}
