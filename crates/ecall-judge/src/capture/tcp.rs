//! Puts each direction of a TCP connection back in order, and tells a message that its sender left
//! incomplete from one that the capture lost a part of.

use std::collections::{BTreeMap, HashMap};
use std::time::Duration;

use ecall_sip::Transport;
use etherparse::TcpSlice;

use super::coverage::Skip;
use super::found::Found;
use super::framer::{self, Framer, Piece};
use super::origin::{Ends, Stamp};
use super::start_line;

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
/// A message that has stalled for 64*T1 is over, since its transaction is (RFC 3261 17.1).
const MAX_STALL: Duration = Duration::from_secs(32);
/// If the capture ends sooner than this after a part of a message, the rest may have been coming.
const LAST_STALL: Duration = Duration::from_secs(4);

#[derive(Default)]
pub(super) struct Streams {
    streams: HashMap<Ends, Box<Stream>>,
    /// The streams that are in the middle of a message, by when that last grew.
    midway: BTreeMap<(Duration, u64), Ends>,
    weight: usize,
    segments: u64,
}

impl Streams {
    pub(super) fn segment(&mut self, ends: Ends, stamp: Stamp, tcp: &TcpSlice, found: &mut Found) {
        self.change((ends.1, ends.0), |reverse| reverse.hear_from_receiver(tcp, found));
        let sequence = tcp.sequence_number().wrapping_add(tcp.syn().into());
        let payload = if tcp.rst() { &[] } else { tcp.payload() };
        let has_data = tcp.syn() || !payload.is_empty();
        if has_data {
            self.open(ends, sequence);
        }
        let used = self.segments;
        self.change(ends, |stream| {
            if has_data {
                let is_far = stream.distance(sequence).unsigned_abs() > MAX_DISTANCE;
                if is_far || (tcp.syn() && stream.first != sequence) {
                    stream.flush(false, found);
                    *stream = Stream::new(ends, sequence);
                }
                stream.used = used;
                stream.data(sequence, stamp, payload, found);
            }
            let end = sequence.wrapping_add(payload.len() as u32);
            stream.note_progress(end, tcp.fin() || tcp.rst(), found);
        });
        self.make_room(found);
    }

    /// Takes the next bytes of a stream whose segments something else has put in order.
    pub(super) fn append(&mut self, ends: Ends, stamp: Stamp, bytes: &[u8], found: &mut Found) {
        self.open(ends, 0);
        let used = self.segments;
        self.change(ends, |stream| {
            stream.used = used;
            stream.deliver(stamp, bytes, found);
        });
        self.make_room(found);
    }

    /// Hands up the messages that have stalled for too long.
    pub(super) fn expire(&mut self, now: Duration, found: &mut Found) {
        while let Some(oldest) = self.midway.first_entry()
            && now.saturating_sub(oldest.key().0) > MAX_STALL
        {
            let ends = oldest.remove();
            self.change(ends, |stream| stream.flush(true, found));
        }
    }

    /// Hands up whatever is still held when the capture ends.
    pub(super) fn finish(&mut self, now: Duration, found: &mut Found) {
        for mut stream in self.remove_idlest(self.streams.len()) {
            let has_stalled =
                stream.partial.is_some_and(|it| now.saturating_sub(it.time) >= LAST_STALL);
            stream.flush(has_stalled || stream.is_answered, found);
        }
    }

    fn open(&mut self, ends: Ends, sequence: u32) {
        self.segments += 1;
        self.streams.entry(ends).or_insert_with(|| {
            let stream = Box::new(Stream::new(ends, sequence));
            self.weight += stream.weight();
            stream
        });
    }

    /// Changes a stream, if there is one, and keeps `weight` and `midway` true.
    fn change(&mut self, ends: Ends, change: impl FnOnce(&mut Stream)) {
        let Some(stream) = self.streams.get_mut(&ends) else { return };
        self.weight -= stream.weight();
        if let Some(key) = stream.midway_key() {
            self.midway.remove(&key);
        }
        change(stream);
        self.weight += stream.weight();
        self.midway.extend(stream.midway_key().map(|key| (key, ends)));
    }

    fn make_room(&mut self, found: &mut Found) {
        while self.weight > BUDGET {
            for mut stream in self.remove_idlest(self.streams.len().div_ceil(2)) {
                stream.flush(false, found);
            }
        }
    }

    fn remove_idlest(&mut self, count: usize) -> Vec<Stream> {
        let mut ages: Vec<_> = self.streams.values().map(|it| (it.used, it.ends)).collect();
        ages.sort_unstable();
        let idlest = ages.iter().take(count).filter_map(|(_, ends)| self.streams.remove(ends));
        let removed: Vec<Stream> = idlest.map(|stream| *stream).collect();
        self.weight -= removed.iter().map(Stream::weight).sum::<usize>();
        self.midway.retain(|_, ends| self.streams.contains_key(ends));
        removed
    }
}

enum Content {
    /// No SIP so far; these are the last bytes.
    Unknown(Vec<u8>),
    Sip(Framer),
}

struct Stream {
    ends: Ends,
    /// The number of its last segment among all.
    used: u64,
    /// The sequence number at position 0.
    first: u32,
    /// The position of the next byte.
    position: u64,
    /// How far the sender is known to have come, from its own headers and the receiver's.
    sent: u64,
    /// The position of its FIN or RST.
    end: Option<u64>,
    /// Segments that came early, by position.
    waiting: BTreeMap<u64, (Stamp, Vec<u8>)>,
    waiting_weight: usize,
    content: Content,
    /// The frame of the last bytes that were delivered.
    last_frame: u64,
    /// The stamp of the message that has begun and not ended.
    partial: Option<Stamp>,
    /// Whether the receiver has sent data since the last bytes were delivered.
    is_answered: bool,
}

impl Stream {
    fn new(ends: Ends, first: u32) -> Self {
        Self {
            ends,
            used: 0,
            first,
            position: 0,
            sent: 0,
            end: None,
            waiting: BTreeMap::new(),
            waiting_weight: 0,
            content: Content::Unknown(Vec::new()),
            last_frame: 0,
            partial: None,
            is_answered: false,
        }
    }

    /// About the memory that it holds.
    fn weight(&self) -> usize {
        let content = match &self.content {
            Content::Unknown(_) => TAIL_LEN,
            Content::Sip(framer) => framer.weight(),
        };
        size_of::<Self>() + OVERHEAD + self.waiting_weight + content
    }

    fn midway_key(&self) -> Option<(Duration, u64)> {
        self.partial.map(|stamp| (stamp.time, stamp.frame))
    }

    /// How far `sequence` lies after the next byte.
    fn distance(&self, sequence: u32) -> i32 {
        sequence.wrapping_sub(self.first).wrapping_sub(self.position as u32).cast_signed()
    }

    /// `None` for a sequence number that is not of this connection.
    fn position_of(&self, sequence: u32) -> Option<u64> {
        let distance = Some(self.distance(sequence)).filter(|it| it.unsigned_abs() <= MAX_DISTANCE);
        self.position.checked_add_signed(distance?.into())
    }

    fn data(&mut self, sequence: u32, stamp: Stamp, bytes: &[u8], found: &mut Found) {
        let distance = self.distance(sequence);
        if distance <= 0 {
            let fresh = bytes.get(distance.unsigned_abs() as usize..).unwrap_or_default();
            self.deliver(stamp, fresh, found);
            return self.drain(stamp, found);
        }
        let position = self.position + u64::from(distance.unsigned_abs());
        let (_, held) = self.waiting.entry(position).or_insert_with(|| {
            self.waiting_weight += OVERHEAD;
            (stamp, Vec::new())
        });
        let fresh = bytes.get(held.len()..).unwrap_or_default();
        held.extend_from_slice(fresh);
        self.waiting_weight += fresh.len();
        while self.waiting_weight > MAX_WAITING {
            self.skip_gap(found);
        }
    }

    /// Takes note of where a segment of the sender's ended, and of whether it was the last.
    fn note_progress(&mut self, sequence: u32, is_last: bool, found: &mut Found) {
        let Some(position) = self.position_of(sequence) else { return };
        self.sent = self.sent.max(position);
        if is_last && position >= self.position {
            self.end.get_or_insert(position);
        }
        if self.end == Some(self.position) {
            self.flush(true, found);
        }
    }

    fn hear_from_receiver(&mut self, tcp: &TcpSlice, found: &mut Found) {
        if let Some(received) = self.position_of(tcp.acknowledgment_number()).filter(|_| tcp.ack())
        {
            self.sent = self.sent.max(received);
            // What the receiver has had will not be sent again, so a hole before it is the capture's.
            while self.waiting.first_key_value().is_some_and(|(start, _)| *start <= received) {
                self.skip_gap(found);
            }
        }
        self.is_answered |= !tcp.payload().is_empty();
        if tcp.rst() {
            self.flush(true, found);
        }
    }

    /// Waits no longer. `is_over` says that the sender is known to have stopped, so that a message
    /// which has not ended is its fault, unless the capture lacks bytes.
    fn flush(&mut self, mut is_over: bool, found: &mut Found) {
        while !self.waiting.is_empty() {
            self.skip_gap(found);
            // What is now the last message has not been waited for.
            is_over &= self.end.is_some();
        }
        // A FIN takes a sequence number, so one missing number between messages is no loss.
        let sent = self.end.unwrap_or(self.sent);
        if sent > self.position + u64::from(self.partial.is_none()) {
            self.lose(sent);
            self.note_gap(self.last_frame, found);
        }
        if let Some(stamp) = self.partial.take() {
            self.hand_up(stamp, stamp, Some(is_over), found);
        }
    }

    fn skip_gap(&mut self, found: &mut Found) {
        let Some((&start, &(stamp, _))) = self.waiting.first_key_value() else { return };
        self.lose(start);
        self.drain(stamp, found);
        self.note_gap(stamp.frame, found);
    }

    /// Gives up the bytes before `position`, and the message that they are part of.
    fn lose(&mut self, position: u64) {
        (self.position, self.partial) = (position, None);
        match &mut self.content {
            Content::Unknown(tail) => tail.clear(),
            Content::Sip(framer) => *framer = Framer::after_loss(),
        }
    }

    fn note_gap(&self, frame: u64, found: &mut Found) {
        if matches!(self.content, Content::Sip(_)) {
            found.coverage.skip(Skip::Gap, frame);
        }
    }

    /// Delivers the waiting segments whose turn has come, dated no earlier than `latest`.
    fn drain(&mut self, mut latest: Stamp, found: &mut Found) {
        while let Some(entry) =
            self.waiting.first_entry().filter(|entry| *entry.key() <= self.position)
        {
            let (start, (stamp, bytes)) = entry.remove_entry();
            self.waiting_weight -= OVERHEAD + bytes.len();
            latest = latest.and(stamp);
            let fresh = bytes.get((self.position - start) as usize..).unwrap_or_default();
            self.deliver(Stamp { time: latest.time, frame: latest.frame, ..stamp }, fresh, found);
        }
    }

    fn deliver(&mut self, stamp: Stamp, bytes: &[u8], found: &mut Found) {
        if bytes.is_empty() {
            return;
        }
        self.position += bytes.len() as u64;
        (self.last_frame, self.is_answered) = (stamp.frame, false);
        if matches!(&self.content, Content::Sip(framer) if framer.is_interrupted_by(bytes))
            && let Some(earlier) = self.partial.take()
        {
            self.hand_up(earlier, earlier, Some(true), found);
        }
        match &mut self.content {
            Content::Sip(framer) => framer.push(bytes),
            Content::Unknown(tail) => {
                let text = [tail, bytes].concat();
                if !start_line::mentions_sip(&text) {
                    *tail = text[text.len().saturating_sub(TAIL_LEN)..].to_vec();
                    // A record's type and version (RFC 8446 5.1).
                    if matches!(bytes, [20..=23, 3, 0..=4, _, _, ..]) {
                        found.coverage.skip(Skip::Tls, stamp.frame);
                    }
                    return;
                }
                let mut framer = Framer::new();
                framer.push(&text);
                self.content = Content::Sip(framer);
            }
        }
        let joined = self.partial.map_or(stamp, |earlier| earlier.and(stamp));
        let has_handed_up = self.hand_up(joined, stamp, None, found);
        self.partial = match &self.content {
            Content::Sip(framer) if !framer.is_midway() => None,
            _ if has_handed_up => Some(stamp),
            // A keep-alive does not make a stalled message any younger.
            _ if bytes == b"\r\n\r\n" => self.partial.or(Some(stamp)),
            _ => Some(joined),
        };
    }

    /// Hands up what the framer has ready, the first piece with `stamp` and the others with `later`,
    /// and returns whether there was any. `is_over` is as for `flush`, or `None` if more may come.
    fn hand_up(
        &mut self,
        mut stamp: Stamp,
        later: Stamp,
        is_over: Option<bool>,
        found: &mut Found,
    ) -> bool {
        let Content::Sip(framer) = &mut self.content else { return false };
        let mut has_handed_up = false;
        while let Some(piece) = framer.next(is_over.is_some()) {
            let packet = |bytes| stamp.on(self.ends, Transport::Tcp, bytes);
            match piece {
                Piece::Whole(bytes) => found.push(packet(bytes)),
                Piece::Unfinished(bytes)
                    if is_over != Some(true) && !framer::ends_its_body(&bytes) =>
                {
                    found.coverage.skip(Skip::Unfinished, stamp.frame);
                }
                Piece::Incomplete(bytes) | Piece::Unfinished(bytes) => {
                    found.insert_incomplete(packet(bytes));
                }
                Piece::Surplus(bytes) if found.add_surplus(self.ends, &bytes) => {}
                Piece::Surplus(_) | Piece::Stray => {
                    found.coverage.skip(Skip::Unrecognised, stamp.frame);
                }
                Piece::Oversize => found.coverage.skip(Skip::Oversize, stamp.frame),
            }
            (stamp, has_handed_up) = (later, true);
        }
        has_handed_up
    }
}
