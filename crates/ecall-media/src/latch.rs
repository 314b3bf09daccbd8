//! Which of the peer's ports its RTP is taken from.
//!
//! A gateway need not send from the port on which it listens (RFC 4961), so any port of the address in
//! its SDP may be the source. Only one is played at a time.

use std::time::{Duration, Instant};

/// How long the source must have been silent before another port may take its place.
const QUIET: Duration = Duration::from_secs(2);

#[derive(Default)]
pub(crate) struct Latch {
    /// The port that the last valid packet came from, and when.
    held: Option<(u16, Instant)>,
    /// Another port that has sent one packet since. Its second makes it the source.
    candidate: Option<u16>,
}

impl Latch {
    /// Whether to read a packet from `port`. The `negotiated` port is always read.
    pub(crate) fn admits(&mut self, now: Instant, port: u16, negotiated: u16) -> bool {
        match self.held {
            _ if port == negotiated => true,
            Some((held, _)) if held == port => true,
            Some((_, heard)) if now < heard + QUIET => false,
            _ => self.candidate.replace(port) == Some(port),
        }
    }

    /// A valid packet has come from `port`.
    pub(crate) fn hold(&mut self, now: Instant, port: u16) {
        *self = Self { held: Some((port, now)), candidate: None };
    }

    /// Whether the peer sends from a port other than the `negotiated` one.
    pub(crate) fn is_asymmetric(&self, negotiated: u16) -> bool {
        self.held.is_some_and(|(held, _)| held != negotiated)
    }
}
