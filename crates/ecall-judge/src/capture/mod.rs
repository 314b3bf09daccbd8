//! Reads the SIP messages of a pcap or pcapng stream in bounded memory, and writes them as a pcap.

mod association;
mod coverage;
mod esp;
mod exported;
mod file;
mod found;
mod fragments;
mod framer;
mod gzip;
mod ip;
mod link;
mod origin;
mod repeats;
mod stack;
mod start_line;
mod tcp;
mod tunnel;
mod writer;

use std::io::Read;

pub use self::coverage::Coverage;
pub use self::esp::Secrets;
use self::stack::Stack;
pub(crate) use self::writer::Writer;
pub use self::writer::write;
use crate::findings::Packet;

/// The SIP messages of a capture, in the order in which they became whole. One that never did
/// stands where its last bytes came. The records of a test system's [log](crate::log) are among them.
pub struct Reader<R> {
    /// `None` once it has ended.
    frames: Option<file::Frames<gzip::Source<R>>>,
    stack: Stack,
}

impl<R: Read> Reader<R> {
    /// `source` may be compressed with gzip. Without `secrets`, ESP is read only where its
    /// encryption is null.
    pub fn new(source: R, secrets: Option<Secrets>) -> Self {
        let frames = file::Frames::new(gzip::Source::new(source));
        Self { frames: Some(frames), stack: Stack::new(secrets) }
    }

    /// What has been read so far.
    pub fn coverage(&self) -> &Coverage {
        self.stack.coverage()
    }

    /// The frames, since the last call, at which the capture has lost what may have been SIP.
    pub fn take_losses(&mut self) -> Vec<u64> {
        self.stack.take_losses()
    }
}

impl<R: Read> Iterator for Reader<R> {
    type Item = Packet;

    fn next(&mut self) -> Option<Packet> {
        while let Some(frames) = self.frames.as_mut().filter(|_| !self.stack.has_settled()) {
            match frames.next() {
                Ok(Some(frame)) => self.stack.frame(&frame),
                end => {
                    self.stack.finish(end.err());
                    self.frames = None;
                }
            }
        }
        self.stack.pop()
    }
}
