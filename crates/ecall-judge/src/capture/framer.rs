//! Cuts a TCP stream into SIP messages (RFC 3261 18.3), and accounts for the bytes that do not fit.
//!
//! The UE's framer drops what it cannot use. This one must tell a wrong Content-Length from a right
//! one, and still find the messages that a wrong one would swallow.

use ecall_sip::MAX_MESSAGE_LEN;

use super::start_line;

/// How much of an overlong line between messages is kept, in case a start line has begun in it.
const TAIL_LEN: usize = 1024;
/// How many bytes of empty lines wait to show whether they are keep-alives or part of a surplus.
const MAX_BLANK_LEN: usize = 64;

pub(super) enum Piece {
    Whole(Vec<u8>),
    /// A message with no usable Content-Length, or one that the next message cut short.
    Incomplete(Vec<u8>),
    /// A message that was still arriving when the stream ended.
    Unfinished(Vec<u8>),
    /// Bytes that follow the end of the last message, and start no other.
    Surplus(Vec<u8>),
    /// SIP text before the first start line.
    Stray,
    Oversize,
}

/// What came before the bytes between two messages.
#[derive(Clone, Copy)]
enum After {
    Nothing,
    Message,
    /// Something that has been reported, and whose rest may follow.
    Loss,
}

#[derive(Clone, Copy)]
enum State {
    Between(After),
    Head,
    Body { head_len: usize, message_len: usize },
}

/// If drained after each `push`, it holds at most [`MAX_MESSAGE_LEN`] and the bytes pushed.
pub(super) struct Framer {
    buffer: Vec<u8>,
    /// Where the held bytes begin; what lies before is spent.
    start: usize,
    /// Where the line being read begins in the held bytes.
    line: usize,
    /// How far that line has been searched for its end.
    searched: usize,
    state: State,
}

impl Framer {
    pub(super) fn new() -> Self {
        let state = State::Between(After::Nothing);
        Self { buffer: Vec::new(), start: 0, line: 0, searched: 0, state }
    }

    /// One for the bytes behind a gap.
    pub(super) fn after_loss() -> Self {
        Self { state: State::Between(After::Loss), ..Self::new() }
    }

    pub(super) fn weight(&self) -> usize {
        self.buffer.capacity()
    }

    /// Whether it holds more than keep-alives.
    pub(super) fn is_midway(&self) -> bool {
        !is_blank(self.held())
    }

    /// Whether this segment starts a new message although the last one has not ended.
    pub(super) fn is_interrupted_by(&self, segment: &[u8]) -> bool {
        let held = self.held();
        match self.state {
            State::Between(_) => false,
            State::Head => start_line::opens_surely(segment) && !start_line::is_quoted(segment),
            State::Body { message_len, .. } => {
                held.len() + segment.len() != message_len
                    && start_line::opens_surely(segment)
                    && !may_quote_sip(held)
            }
        }
    }

    pub(super) fn push(&mut self, bytes: &[u8]) {
        self.buffer.drain(..self.start);
        self.start = 0;
        self.buffer.extend_from_slice(bytes);
    }

    /// With `is_ending`, no more bytes are waited for.
    pub(super) fn next(&mut self, is_ending: bool) -> Option<Piece> {
        while !self.held().is_empty() {
            let piece = match self.state {
                State::Between(after) => self.seek(after, is_ending)?,
                State::Head => self.read_head(is_ending)?,
                State::Body { head_len, message_len } => {
                    Some(self.read_body(head_len, message_len, is_ending)?)
                }
            };
            if piece.is_some() {
                return piece;
            }
        }
        (self.buffer, self.start) = (Vec::new(), 0);
        None
    }

    /// `None` if more bytes are needed, and `Some(None)` after a step that gave no piece.
    fn seek(&mut self, after: After, is_ending: bool) -> Option<Option<Piece>> {
        let mut found = None;
        while found.is_none()
            && let Some(end) = self.line_end()
        {
            found = start_line::find(&self.held()[self.line..end]).map(|at| self.line + at);
            self.line = end;
        }
        let (held, open_line) = (self.held(), &self.held()[self.line..]);
        if is_ending && !open_line.is_empty() && start_line::may_open(open_line) {
            found = found.or(Some(self.line));
        }
        let junk_len = match found {
            Some(start) => start,
            None if is_ending => held.len(),
            None if open_line.len() > MAX_MESSAGE_LEN => held.len() - TAIL_LEN,
            None if self.line < MAX_BLANK_LEN && is_blank(&held[..self.line]) => return None,
            None => self.line,
        };
        let next = if found.is_some() { State::Head } else { State::Between(after) };
        let junk = self.take(junk_len, next);
        Some(match after {
            After::Message if !is_blank(&junk) => Some(Piece::Surplus(junk)),
            After::Nothing if start_line::mentions_sip(&junk) => Some(Piece::Stray),
            _ => None,
        })
    }

    /// Returns as [`Framer::seek`] does.
    fn read_head(&mut self, is_ending: bool) -> Option<Option<Piece>> {
        while let Some(end) = self.line_end() {
            let line = &self.held()[self.line..end];
            if matches!(line, b"\n" | b"\r\n") {
                let Some(body_len) = content_length(&self.held()[..end]) else {
                    return Some(Some(self.message(end, Piece::Incomplete)));
                };
                self.state =
                    State::Body { head_len: end, message_len: end.saturating_add(body_len) };
                return Some(None);
            }
            if self.line > 0 && start_line::opens_surely(line) {
                return Some(Some(self.message(self.line, Piece::Incomplete)));
            }
            self.line = end;
        }
        self.give_up(is_ending).map(Some)
    }

    fn read_body(&mut self, head_len: usize, message_len: usize, is_ending: bool) -> Option<Piece> {
        let held = self.held();
        let following = held.get(message_len..);
        if following.is_some_and(|bytes| start_line::may_open(bytes.trim_ascii_start())) {
            return Some(self.message(message_len, Piece::Whole));
        }
        if following.is_none() && !is_ending && held.len() <= MAX_MESSAGE_LEN {
            return None;
        }
        // The Content-Length is in doubt, so the next message may have begun inside the body.
        let body_end = message_len.min(held.len());
        let mut lines =
            memchr::memchr_iter(b'\n', &held[head_len - 1..body_end]).map(|at| head_len + at);
        match lines.find(|at| *at < body_end && start_line::opens_surely(&held[*at..])) {
            Some(next) if !may_quote_sip(&held[..next]) => {
                Some(self.message(next, Piece::Incomplete))
            }
            _ if following.is_some() => Some(self.message(message_len, Piece::Whole)),
            _ => self.give_up(is_ending),
        }
    }

    /// Stops waiting for the end of a message, if it is too long or no more will come.
    fn give_up(&mut self, is_ending: bool) -> Option<Piece> {
        let length = self.held().len();
        (is_ending || length > MAX_MESSAGE_LEN).then(|| {
            let piece = self.message(length, Piece::Unfinished);
            self.state = State::Between(After::Loss);
            piece
        })
    }

    fn message(&mut self, length: usize, piece: fn(Vec<u8>) -> Piece) -> Piece {
        if length > MAX_MESSAGE_LEN {
            self.take(length, State::Between(After::Loss));
            return Piece::Oversize;
        }
        piece(self.take(length, State::Between(After::Message)))
    }

    fn take(&mut self, length: usize, next: State) -> Vec<u8> {
        let bytes = self.held()[..length].to_vec();
        self.start += length;
        (self.line, self.searched, self.state) = (0, 0, next);
        bytes
    }

    fn held(&self) -> &[u8] {
        &self.buffer[self.start..]
    }

    fn line_end(&mut self) -> Option<usize> {
        let end =
            memchr::memchr(b'\n', &self.held()[self.searched..]).map(|at| self.searched + at + 1);
        self.searched = end.unwrap_or(self.held().len());
        end
    }
}

/// Whether a message ends with the closing delimiter of a multipart body (RFC 2046 5.1.1).
pub(super) fn ends_its_body(message: &[u8]) -> bool {
    let last = message.trim_ascii_end().rsplit(|byte| *byte == b'\n').next().unwrap_or_default();
    last.len() > 4 && last.starts_with(b"--") && last.ends_with(b"--")
}

fn is_blank(bytes: &[u8]) -> bool {
    bytes.iter().all(|byte| matches!(byte, b'\r' | b'\n'))
}

/// Whether a message has a body of the type `message/sip` or `message/sipfrag`.
fn may_quote_sip(message: &[u8]) -> bool {
    message.windows(11).any(|window| window.eq_ignore_ascii_case(b"message/sip"))
}

/// The first Content-Length, in either form and perhaps folded, if it is a number.
fn content_length(head: &[u8]) -> Option<usize> {
    let value = memchr::memchr_iter(b'\n', head).find_map(|at| {
        let line = &head[at + 1..];
        [&b"Content-Length"[..], b"l"].into_iter().find_map(|name| {
            let (start, rest) = line.split_at_checked(name.len())?;
            start.eq_ignore_ascii_case(name).then(|| rest.trim_ascii_start().strip_prefix(b":"))?
        })
    })?;
    let digits = value.trim_ascii_start().split(u8::is_ascii_whitespace).next()?;
    str::from_utf8(digits).ok()?.parse().ok()
}
