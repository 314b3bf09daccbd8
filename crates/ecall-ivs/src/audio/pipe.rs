//! Raw mono s16le on a FIFO or in a file.

use std::fs::{File, OpenOptions};
use std::io::{self, ErrorKind, Read, Write};
use std::os::unix::fs::{FileTypeExt, MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use nix::errno::Errno;
use nix::fcntl::OFlag;

use super::device::{Handle, Sink, Source, little_endian};

/// The most sound that may wait in either direction.
const MAX_BACKLOG_MS: usize = 200;
/// The most that is read for one frame: all that a FIFO holds unless root has enlarged it.
const MAX_READ: u64 = 1 << 20;

struct Pipe {
    file: File,
    path: PathBuf,
    is_fifo: bool,
    /// In bytes.
    max_backlog: usize,
}

impl Pipe {
    fn open(options: &mut OpenOptions, path: &Path, rate: u32) -> io::Result<Self> {
        let file = options.custom_flags((OFlag::O_NONBLOCK | OFlag::O_NOCTTY).bits()).open(path)?;
        let is_fifo = file.metadata()?.file_type().is_fifo();
        let max_backlog = 2 * rate as usize * MAX_BACKLOG_MS / 1000;
        Ok(Self { file, path: path.into(), is_fifo, max_backlog })
    }

    /// Whether this is a FIFO, and its path still names it. Such a FIFO is kept open: closing it
    /// would end the program at its other end, and a callback would then have no sound.
    fn is_current_fifo(&self) -> bool {
        let [held, named] = [self.file.metadata(), self.path.metadata()]
            .map(|metadata| metadata.ok().map(|it| (it.dev(), it.ino())));
        self.is_fifo && held == named
    }
}

pub(super) struct Reader {
    pipe: Pipe,
    backlog: Vec<u8>,
}

impl Reader {
    pub(super) fn open(path: &Path, rate: u32) -> io::Result<Self> {
        Ok(Self { pipe: Pipe::open(File::options().read(true), path, rate)?, backlog: Vec::new() })
    }
}

impl Handle for Reader {
    fn must_stay_open(&self) -> bool {
        self.pipe.is_current_fifo()
    }
}

impl Source for Reader {
    fn read(&mut self, frame: &mut [i16]) -> io::Result<()> {
        let len = size_of_val(frame);
        let missing = len.saturating_sub(self.backlog.len()) as u64;
        let limit = if self.pipe.is_fifo { MAX_READ } else { missing };
        match (&self.pipe.file).take(limit).read_to_end(&mut self.backlog) {
            // The writer has closed. Drop any half sample that it left, which would shift every
            // sample of the next writer by one byte.
            Ok(read) if self.pipe.is_fifo && (read as u64) < limit => {
                self.backlog.truncate(self.backlog.len() & !1);
            }
            Err(error) if error.kind() != ErrorKind::WouldBlock => return Err(error),
            _ => {}
        }
        if self.backlog.len() > self.pipe.max_backlog {
            self.backlog.drain(..(self.backlog.len() - 2 * len) & !1);
        }
        let Some(bytes) = self.backlog.get(..len) else {
            return if self.pipe.is_fifo { Err(ErrorKind::WouldBlock.into()) } else { Ok(()) };
        };
        for (sample, bytes) in frame.iter_mut().zip(bytes.as_chunks().0) {
            *sample = i16::from_le_bytes(*bytes);
        }
        self.backlog.drain(..len);
        Ok(())
    }
}

pub(super) struct Writer(Pipe);

impl Writer {
    pub(super) fn open(path: &Path, rate: u32, append: bool, may_create: bool) -> io::Result<Self> {
        let mut options = File::options();
        options.write(true).create(may_create).append(append).truncate(!append);
        match Pipe::open(&mut options, path, rate) {
            Err(error) if error.raw_os_error() == Some(Errno::ENXIO as i32) => {
                Err(io::Error::other("no program is reading it"))
            }
            pipe => pipe.map(Self),
        }
    }
}

impl Handle for Writer {
    fn must_stay_open(&self) -> bool {
        self.0.is_current_fifo()
    }
}

impl Sink for Writer {
    fn write(&mut self, frame: &[i16]) -> io::Result<()> {
        let Pipe { file, is_fifo, max_backlog, .. } = &mut self.0;
        let bytes = little_endian(frame);
        if *is_fifo && rustix::io::ioctl_fionread(&*file)? as usize + bytes.len() > *max_backlog {
            return Err(ErrorKind::WouldBlock.into());
        }
        // A frame is shorter than PIPE_BUF, so a FIFO takes all of it or none.
        file.write_all(&bytes)
    }
}
