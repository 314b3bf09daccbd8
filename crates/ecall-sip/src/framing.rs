//! Cuts a TCP byte stream into SIP messages (RFC 3261 18.3).

use crate::parser::{MAX_MESSAGE_LEN, parse_head, parse_start_line};

/// The longest oversize body that is skipped by its count. A larger Content-Length is taken for a
/// lie, which must not swallow the rest of the call.
const MAX_SKIP: usize = 16 * MAX_MESSAGE_LEN;

/// Collects the bytes of one connection and yields whole messages.
///
/// It never gives up on the connection, which may carry a call: keep-alives, noise and messages
/// over [`MAX_MESSAGE_LEN`] are dropped, and reading resumes at the next start line. If drained
/// after each `push`, it holds at most that limit plus the bytes pushed.
#[derive(Debug, Default)]
pub struct Framer {
    buffer: Vec<u8>,
    /// Where the message being read begins; what lies before is spent.
    start: usize,
    /// Where the line being read begins.
    line: usize,
    /// How far that line has been searched for its end.
    searched: usize,
    state: State,
}

#[derive(Clone, Copy, Debug, Default)]
enum State {
    #[default]
    Seeking,
    Head,
    Body {
        message_len: usize,
    },
    Skipping {
        remaining: usize,
    },
}

impl Framer {
    /// Takes more bytes of the stream.
    pub fn push(&mut self, bytes: &[u8]) {
        self.buffer.drain(..self.start);
        self.line -= self.start;
        self.searched -= self.start;
        self.start = 0;
        self.buffer.extend_from_slice(bytes);
    }

    /// The next whole message, for [`Message::parse`](crate::Message::parse).
    pub fn next_frame(&mut self) -> Option<Vec<u8>> {
        loop {
            match self.state {
                State::Seeking | State::Head => self.read_line()?,
                State::Body { message_len } => {
                    let frame = self.buffer.get(self.start..self.start + message_len)?.to_vec();
                    self.restart(self.start + message_len, State::Seeking);
                    return Some(frame);
                }
                State::Skipping { remaining } => {
                    let available = self.buffer.len() - self.start;
                    if available < remaining {
                        let remaining = remaining - available;
                        self.restart(self.buffer.len(), State::Skipping { remaining });
                        return None;
                    }
                    self.restart(self.start + remaining, State::Seeking);
                }
            }
        }
    }

    fn read_line(&mut self) -> Option<()> {
        let found = memchr::memchr(b'\n', &self.buffer[self.searched..]);
        let end = found.map_or(self.buffer.len(), |at| self.searched + at + 1);
        self.searched = end;
        if end - self.start > MAX_MESSAGE_LEN {
            tracing::debug!("dropped a SIP head that is over the size limit");
            self.restart(end, State::Seeking);
            return Some(());
        }
        found?;
        let line = &self.buffer[self.line..end];
        self.line = end;
        match self.state {
            State::Seeking if parse_start_line(line).is_some() => self.state = State::Head,
            State::Seeking => self.restart(end, State::Seeking),
            _ if matches!(line, b"\n" | b"\r\n") => self.end_head(end),
            _ => {}
        }
        Some(())
    }

    fn end_head(&mut self, end: usize) {
        let head = parse_head(&self.buffer[self.start..end]).ok();
        let length = head.and_then(|(head, _)| head.headers().get("Content-Length")?.parse().ok());
        let body_len = length.filter(|length| *length <= MAX_SKIP).unwrap_or(0);
        let message_len = end - self.start + body_len;
        if message_len <= MAX_MESSAGE_LEN {
            self.state = State::Body { message_len };
        } else {
            tracing::debug!(message_len, "dropped a SIP message that is over the size limit");
            self.restart(end, State::Skipping { remaining: body_len });
        }
    }

    fn restart(&mut self, at: usize, state: State) {
        (self.start, self.line, self.searched, self.state) = (at, at, at, state);
    }
}
