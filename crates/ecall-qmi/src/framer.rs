//! Cuts a stream of bytes into messages, and finds the next one after noise.

use std::fmt;

use zeroize::{Zeroize, Zeroizing};

use crate::message::{Header, MAX_FRAME, Message, Start};
use crate::tlv::Tlvs;

/// Bytes that were no message.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Dropped {
    /// This many bytes began no frame.
    #[error("{0} bytes that are not a QMI frame")]
    Noise(usize),
    /// A frame is longer than [`MAX_FRAME`].
    #[error("{0}, which is longer than {MAX_FRAME} bytes")]
    Oversize(Header),
    /// A frame's TLVs do not end where the frame does.
    #[error("{0}, whose TLVs do not fit its length")]
    BadTlvs(Header),
    /// The rest of a frame never came.
    #[error("a frame that was cut short")]
    Short,
}

/// Cuts a stream of bytes into messages.
///
/// After each [`push`](Self::push), call [`next_message`](Self::next_message) until it gives
/// `None`. Less than [`MAX_FRAME`] bytes are then held.
///
/// A frame that is dropped costs only its own bytes. Its stated length is not trusted: the search
/// for the next frame begins just after its header.
#[derive(Default)]
pub struct Framer {
    buffer: Zeroizing<Vec<u8>>,
    /// How many bytes at the start of the buffer have been dealt with.
    used: usize,
}

impl Framer {
    /// Adds bytes that were read.
    pub fn push(&mut self, bytes: &[u8]) {
        let needed = self.buffer.len() + bytes.len();
        if needed > self.buffer.capacity() {
            // A `Vec` that grew by itself would leave its old content in freed memory.
            let mut larger = Vec::with_capacity(needed.next_power_of_two());
            larger.extend_from_slice(&self.buffer);
            self.buffer = Zeroizing::new(larger);
        }
        self.buffer.extend_from_slice(bytes);
    }

    /// The next message, or what was dropped ahead of it. `None` means that more bytes are needed.
    pub fn next_message(&mut self) -> Option<Result<Message, Dropped>> {
        let next = self.cut();
        if next.is_none() {
            let kept = self.buffer.len() - self.used;
            self.buffer.copy_within(self.used.., 0);
            self.buffer[kept..].zeroize();
            self.buffer.truncate(kept);
            self.used = 0;
        }
        next
    }

    /// Whether `bytes` begin with a whole and sound header. If a read does so in the middle of a
    /// frame, that frame was cut short.
    pub fn begins_with_header(bytes: &[u8]) -> bool {
        matches!(Header::parse(bytes), Start::Header { .. })
    }

    /// Whether a frame has begun and is not yet whole.
    pub fn is_mid_frame(&self) -> bool {
        self.used < self.buffer.len()
    }

    /// Gives up the frame that has begun, because the rest of it is overdue. Whole messages that
    /// were taken for a part of it then come from [`next_message`](Self::next_message).
    pub fn abandon_frame(&mut self) -> Option<Dropped> {
        self.is_mid_frame().then(|| {
            self.used += 1;
            self.skip_noise();
            Dropped::Short
        })
    }

    fn cut(&mut self) -> Option<Result<Message, Dropped>> {
        let rest = &self.buffer[self.used..];
        let (header, length, tlvs) = match Header::parse(rest) {
            Start::Incomplete => return None,
            Start::Invalid => return Some(Err(Dropped::Noise(self.skip_noise()))),
            Start::Header { header, length, tlvs } => (header, length, tlvs),
        };
        let dropped = if length + tlvs > MAX_FRAME {
            Dropped::Oversize(header)
        } else {
            let content = rest.get(length..length + tlvs)?;
            if Tlvs(content).is_whole() {
                self.used += length + tlvs;
                return Some(Ok(Message::from_parts(header, content)));
            }
            Dropped::BadTlvs(header)
        };
        self.used += length;
        self.skip_noise();
        Some(Err(dropped))
    }

    /// Moves on to where a frame may begin, and says by how many bytes.
    fn skip_noise(&mut self) -> usize {
        let from = self.used;
        while matches!(Header::parse(&self.buffer[self.used..]), Start::Invalid) {
            self.used += 1;
        }
        self.used - from
    }
}

impl fmt::Debug for Framer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Framer({} bytes)", self.buffer.len() - self.used)
    }
}
