//! What each kind of audio device implements.

use std::io;

/// An open device.
pub(super) trait Handle: Send {
    /// Whether to stay open through a stall and between calls.
    fn must_stay_open(&self) -> bool {
        false
    }
}

/// An open microphone.
pub(super) trait Source: Handle {
    /// Fills all of `frame`, or leaves it silent. `WouldBlock` means that no frame is ready.
    fn read(&mut self, frame: &mut [i16]) -> io::Result<()>;
}

/// An open speaker.
pub(super) trait Sink: Handle {
    /// `WouldBlock` means that the device is behind, and the frame was dropped.
    fn write(&mut self, frame: &[i16]) -> io::Result<()>;
}

pub(super) fn little_endian(frame: &[i16]) -> Vec<u8> {
    frame.iter().map(|sample| sample.to_le_bytes()).collect::<Vec<_>>().into_flattened()
}
