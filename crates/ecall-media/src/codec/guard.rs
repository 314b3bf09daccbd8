//! Runs an encoder or a decoder so that its faults cost frames, and never the call.

use std::sync::{Mutex, PoisonError};

use ecall_sip::sdp::Format;

use super::frame::Error;
use super::set::Maker;
use crate::contain::contain;

/// A failure counts as much as a second of good frames, each of which takes one off the count.
const FAILURE: u32 = 50;
/// The count above which a codec gives way. Five failures in a row pass it.
const MAX_COUNT: u32 = 4 * FAILURE;

pub(super) struct Guard<T: ?Sized> {
    format: Format,
    /// `encoder` or `decoder`, for the log.
    role: &'static str,
    /// The first is in use. The last never gives way, since silence would be no better.
    makers: Vec<Maker<T>>,
    /// The mutex is never locked. It keeps a session `Sync` with a codec that is only `Send`.
    instance: Mutex<Option<Box<T>>>,
    count: u32,
    has_warned: bool,
    /// Whether even the last codec has failed so badly that it would have given way.
    has_failed: bool,
}

impl<T: ?Sized> Guard<T> {
    pub(super) fn new(format: &Format, role: &'static str, makers: Vec<Maker<T>>) -> Self {
        if makers.is_empty() {
            tracing::error!("there is no {} {role}; silence takes its place", format.codec.name());
        }
        let instance = Mutex::new(None);
        Self {
            format: *format,
            role,
            makers,
            instance,
            count: 0,
            has_warned: false,
            has_failed: false,
        }
    }

    pub(super) fn has_failed(&self) -> bool {
        self.has_failed
    }

    /// The sample rate of the codec in use.
    pub(super) fn rate(&self) -> u32 {
        self.makers.first().map_or(self.format.codec.sample_rate(), |maker| maker.rate)
    }

    /// Does one frame's `work`, which is given the codec and its sample rate. `None` if it fails.
    pub(super) fn run<R>(
        &mut self,
        work: impl FnOnce(&mut T, u32) -> Result<R, Error>,
    ) -> Option<R> {
        self.start();
        let rate = self.rate();
        let instance = self.instance().as_deref_mut()?;
        let outcome = contain(|| Some(work(instance, rate).map_err(|error| error.to_string())));
        let has_panicked = outcome.is_none();
        let cause = match outcome {
            Some(Ok(result)) => {
                self.count = self.count.saturating_sub(1);
                return Some(result);
            }
            Some(Err(cause)) => cause,
            None => "it panicked".into(),
        };
        // One failure leaves the codec its memory of the speech. A second soon after may be due to it.
        if has_panicked || self.count >= FAILURE {
            self.discard();
        }
        self.count = (self.count + FAILURE).min(MAX_COUNT + 1);
        if self.count > MAX_COUNT && self.makers.len() > 1 {
            self.give_way(&cause);
        } else {
            self.has_failed |= self.count > MAX_COUNT;
            self.warn_once(&cause);
        }
        None
    }

    /// Makes the codec if there is none. One that cannot be made gives way at once.
    fn start(&mut self) {
        while self.instance().is_none()
            && let Some(maker) = self.makers.first()
        {
            let made = contain(|| Some((maker.make.0)(&self.format).map_err(|it| it.to_string())));
            match made.unwrap_or_else(|| Err("it panicked as it started".into())) {
                Ok(instance) => *self.instance() = Some(instance),
                Err(cause) if self.makers.len() > 1 => self.give_way(&cause),
                Err(cause) => {
                    self.has_failed = true;
                    return self.warn_once(&cause);
                }
            }
        }
    }

    fn give_way(&mut self, cause: &str) {
        let (codec, role) = (self.format.codec.name(), self.role);
        tracing::error!(cause, "the {codec} {role} does not work; the next one takes over");
        self.discard();
        self.makers.remove(0);
        (self.count, self.has_warned) = (0, false);
    }

    fn warn_once(&mut self, cause: &str) {
        if !std::mem::replace(&mut self.has_warned, true) {
            let (codec, role) = (self.format.codec.name(), self.role);
            tracing::warn!(cause, "the {codec} {role} has failed on a frame");
        }
    }

    fn instance(&mut self) -> &mut Option<Box<T>> {
        self.instance.get_mut().unwrap_or_else(PoisonError::into_inner)
    }

    fn discard(&mut self) {
        let instance = self.instance().take();
        contain(|| instance.map(drop));
    }
}

impl<T: ?Sized> Drop for Guard<T> {
    fn drop(&mut self) {
        self.discard();
    }
}
