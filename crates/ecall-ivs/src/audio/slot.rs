//! Keeps one device going: opens it, reports its first fault of a call, and tries it again.

use std::fmt::Display;
use std::io;
use std::path::Path;

use super::device::Handle;
use crate::config::Device;

/// The frames between attempts to open a device: half a second.
pub(super) const RETRY_FRAMES: u32 = 25;
/// A device that moves nothing for this many frames has stalled: one second.
pub(super) const STALL_FRAMES: u32 = 50;

/// One configured device, open or not. `W` is as for [`Device`], and `H` is a source or a sink.
pub(super) struct Slot<W, H: ?Sized> {
    role: &'static str,
    device: Device<W>,
    state: State<H>,
    has_warned: bool,
    /// Why the device does not work, from a failure in a call until it moves a frame again.
    pub(super) fault: Option<String>,
    /// Whether the device has moved a frame in this call.
    has_worked: bool,
}

enum State<H: ?Sized> {
    Closed { frames_to_wait: u32 },
    Open { handle: Box<H>, idle_frames: u32 },
}

impl<W: AsRef<Path>, H: Handle + ?Sized> Slot<W, H> {
    pub(super) fn new(role: &'static str, device: Device<W>) -> Self {
        Self {
            role,
            device,
            state: State::Closed { frames_to_wait: 0 },
            has_warned: false,
            fault: None,
            has_worked: false,
        }
    }

    /// Begins a call, in which the first fault is logged again.
    pub(super) fn start(&mut self) {
        self.release();
        self.has_warned = false;
        self.has_worked = false;
    }

    /// Ends a call. A device that has worked in it is not blamed for a last failure, since the program
    /// at a FIFO's other end may have left just before us.
    pub(super) fn stop(&mut self) {
        self.release();
        self.fault.take_if(|_| self.has_worked);
    }

    /// Closes the device unless it must stay open. The next frame opens it again.
    fn release(&mut self) {
        match &mut self.state {
            State::Open { handle, idle_frames } if handle.must_stay_open() => *idle_frames = 0,
            state => *state = State::Closed { frames_to_wait: 0 },
        }
    }

    /// Moves one frame, if the device is open or can be opened.
    pub(super) fn run(
        &mut self,
        open: impl FnOnce(&Device<W>) -> io::Result<Box<H>>,
        transfer: impl FnOnce(&mut H) -> io::Result<()>,
    ) {
        if let State::Closed { frames_to_wait: 0 } = self.state {
            match open(&self.device) {
                Ok(handle) => self.state = State::Open { handle, idle_frames: 0 },
                Err(error) => self.fail(&error),
            }
        }
        match &mut self.state {
            State::Closed { frames_to_wait } => *frames_to_wait -= 1,
            State::Open { handle, idle_frames } => match transfer(handle) {
                Ok(()) => {
                    *idle_frames = 0;
                    self.fault = None;
                    self.has_worked = true;
                }
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {
                    *idle_frames += 1;
                    if *idle_frames == STALL_FRAMES {
                        self.warn(&"it has stalled");
                        self.release();
                    }
                }
                Err(error) => self.fail(&error),
            },
        }
    }

    fn fail(&mut self, error: &io::Error) {
        self.warn(error);
        self.state = State::Closed { frames_to_wait: RETRY_FRAMES };
    }

    fn warn(&mut self, cause: &dyn Display) {
        self.fault = Some(format!("{}: {cause}", self.device));
        if !std::mem::replace(&mut self.has_warned, true) {
            let Self { role, device, .. } = self;
            tracing::warn!("the {role} {device} is silent until it works again: {cause}");
        }
    }
}
