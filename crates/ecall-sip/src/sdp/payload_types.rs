//! The RTP payload types of one session. A number keeps its meaning for as long as the session lasts
//! (RFC 3264 8.3.2), so a later offer must work around the numbers that either side has used.

use std::ops::RangeInclusive;

use super::format::{Codec, Format};

const DYNAMIC: RangeInclusive<u8> = 96..=127;

/// What a payload type stands for.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub(super) enum Meaning {
    Speech {
        codec: Codec,
        octet_aligned: bool,
    },
    /// `telephone-event` at this clock rate.
    Events(u32),
    /// Something that we do not run.
    Other,
}

impl From<&Format> for Meaning {
    fn from(format: &Format) -> Self {
        Self::Speech { codec: format.codec, octet_aligned: format.octet_aligned }
    }
}

#[derive(Clone, Debug, Default)]
pub(super) struct PayloadTypes(Vec<(u8, Meaning)>);

impl PayloadTypes {
    /// Notes a number from the peer's offer.
    pub(super) fn note(&mut self, number: u8, meaning: Meaning) {
        self.0.retain(|(known, _)| *known != number);
        self.0.push((number, meaning));
    }

    /// The number under which to offer `meaning`: the one that it has had, or else `usual`, or else
    /// a free one. `None` if all are taken.
    pub(super) fn assign(&mut self, meaning: Meaning, usual: u8) -> Option<u8> {
        if let Some((number, _)) = self.0.iter().find(|(_, known)| *known == meaning) {
            return Some(*number);
        }
        let is_free = |number: &u8| self.0.iter().all(|(known, _)| known != number);
        let number = [usual].into_iter().chain(DYNAMIC.rev()).find(is_free)?;
        self.0.push((number, meaning));
        Some(number)
    }
}
