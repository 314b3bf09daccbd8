//! Which of the peer's ports its RTP is taken from.
//!
//! A gateway need not send from the port on which it listens (RFC 4961), so any port of the address in
//! its SDP may be the source. Only one is played at a time.

use std::time::{Duration, Instant};

/// The longest gap between two packets of a stream. In a pause, AMR sends one every 160 ms.
const GAP: Duration = Duration::from_millis(500);

#[derive(Default)]
pub(crate) struct Latch {
    /// The port that the last valid packet came from, and when.
    held: Option<(u16, Instant)>,
    /// Another port that may become the source, and when it last sent.
    candidate: Option<(u16, Instant)>,
}

impl Latch {
    /// Whether to read a packet from `port`. While the source sends, only the `negotiated` port can
    /// take its place. A stray packet is no stream, so it takes two to do so.
    pub(crate) fn admits(&mut self, now: Instant, port: u16, negotiated: u16) -> bool {
        let is_recent = |(_, at): &(u16, Instant)| now < *at + GAP;
        let is_free = !self.held.as_ref().is_some_and(is_recent);
        if self.held.is_some_and(|(held, _)| held == port) || (is_free && port == negotiated) {
            return true;
        }
        (is_free || port == negotiated)
            && self.candidate.replace((port, now)).filter(is_recent).is_some_and(|it| it.0 == port)
    }

    /// A valid packet has come from `port`.
    pub(crate) fn hold(&mut self, now: Instant, port: u16) {
        self.held = Some((port, now));
    }

    /// Whether the peer sends from a port other than the `negotiated` one.
    pub(crate) fn is_asymmetric(&self, negotiated: u16) -> bool {
        self.held.is_some_and(|(held, _)| held != negotiated)
    }
}
