//! WAV files as devices: a recording that loops, and a recorder.

use std::fs::File;
use std::io;
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::Path;
use std::sync::Arc;

use nix::fcntl::OFlag;

use super::device::{Handle, Sink, Source, little_endian};
use crate::config::Recording;

pub(super) struct Player {
    samples: Arc<[i16]>,
    next: usize,
}

impl Player {
    pub(super) fn new(recording: &Recording) -> Self {
        Self { samples: Arc::clone(&recording.samples), next: 0 }
    }
}

impl Handle for Player {}

impl Source for Player {
    fn read(&mut self, frame: &mut [i16]) -> io::Result<()> {
        let mut rest = frame;
        while !rest.is_empty() {
            let (part, later) = rest.split_at_mut(rest.len().min(self.samples.len() - self.next));
            part.copy_from_slice(&self.samples[self.next..][..part.len()]);
            self.next = (self.next + part.len()) % self.samples.len();
            rest = later;
        }
        Ok(())
    }
}

/// Rewrites the header after each frame, so that the file is valid whenever the process dies.
pub(super) struct Recorder {
    file: File,
    header: Vec<u8>,
    /// The file's length.
    end: u64,
}

impl Recorder {
    pub(super) fn open(path: &Path, rate: u32, append: bool) -> io::Result<Self> {
        let file = File::options()
            .write(true)
            .create(true)
            .truncate(!append)
            .custom_flags(OFlag::O_NONBLOCK.bits())
            .open(path)?;
        let header = ecall_media::wav::write(&[], rate);
        // A full disk may have left half a sample.
        let end = (file.metadata()?.len() & !1).max(header.len() as u64);
        let mut recorder = Self { file, header, end };
        recorder.write(&[]).map(|()| recorder)
    }
}

impl Handle for Recorder {}

impl Sink for Recorder {
    fn write(&mut self, frame: &[i16]) -> io::Result<()> {
        let bytes = little_endian(frame);
        let end =
            u32::try_from(self.end + bytes.len() as u64).or(Err(io::ErrorKind::FileTooLarge))?;
        self.file.write_all_at(&bytes, self.end)?;
        self.end = end.into();
        // The RIFF chunk and the data chunk both run from their length fields to the file's end.
        for start in [8, self.header.len()] {
            self.header[start - 4..start].copy_from_slice(&(end - start as u32).to_le_bytes());
        }
        self.file.write_all_at(&self.header, 0)
    }
}
