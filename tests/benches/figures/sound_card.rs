//! A sound card made of two FIFOs, which moves one frame each way whenever it is told to.

use std::fs::File;
use std::io::{Read, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::PathBuf;

use nix::fcntl::{FcntlArg, OFlag, fcntl};
use nix::sys::stat::Mode;
use tempfile::TempDir;

use crate::speech::{self, FRAME_LEN, OCCUPANT};

pub(crate) struct SoundCard {
    directory: TempDir,
    microphone: File,
    speaker: File,
    played: Vec<u8>,
}

impl SoundCard {
    pub(crate) fn new() -> Self {
        let directory = TempDir::new().unwrap();
        speech::save(&directory.path().join("microphone.wav"), &OCCUPANT);
        let [microphone, speaker] = ["microphone", "speaker"].map(|name| {
            let path = directory.path().join(name);
            nix::unistd::mkfifo(&path, Mode::S_IRWXU).unwrap();
            let mut options = File::options();
            options.read(true).write(true).custom_flags(OFlag::O_NONBLOCK.bits());
            options.open(path).unwrap()
        });
        Self { directory, microphone, speaker, played: Vec::new() }
    }

    /// `microphone` and `speaker` are the FIFOs, and `microphone.wav` holds the same sound.
    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.directory.path().join(name)
    }

    /// For a program that plays as fast as the speaker takes it. It then runs 120 ms ahead at most.
    pub(crate) fn shrink_speaker(&self) {
        fcntl(&self.speaker, FcntlArg::F_SETPIPE_SZ(4096)).unwrap();
    }

    /// Moves frame `number`. Either FIFO may be full or empty.
    pub(crate) fn tick(&mut self, number: usize) {
        let frame = &OCCUPANT[number * FRAME_LEN..][..FRAME_LEN];
        let bytes: Vec<u8> = frame.iter().flat_map(|sample| sample.to_le_bytes()).collect();
        let _ = self.microphone.write(&bytes);
        let due = (number * bytes.len() - self.played.len()) as u64;
        let _ = (&self.speaker).take(due).read_to_end(&mut self.played);
    }

    pub(crate) fn played(&self) -> Vec<i16> {
        self.played.as_chunks().0.iter().copied().map(i16::from_le_bytes).collect()
    }
}
