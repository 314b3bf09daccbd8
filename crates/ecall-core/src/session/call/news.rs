//! Tells the PSAP of a crash that happens during the call.

use std::time::{Duration, Instant};

use super::Session;
use crate::context::Context;
use crate::session::info;

/// When to tell the PSAP of a crash during the call, and how many more times if that fails.
#[derive(Clone, Copy)]
pub(in crate::session) struct News {
    pub(super) due: Instant,
    repeats: u8,
}

impl News {
    /// Each try may mute the occupants for some seconds, so they are few and far apart.
    const PAUSE: Duration = Duration::from_secs(30);

    pub(in crate::session) fn new(now: Instant) -> Self {
        Self { due: now, repeats: 3 }
    }
}

impl Session {
    /// News goes by INFO only to a peer that has named the package, since any other may answer 200
    /// and throw the body away. If INFO cannot carry it, the in-band modem must.
    pub(super) fn tell_news(&mut self, cx: &Context<'_>) {
        let Some(leg) = self.legs.iter_mut().find(|leg| leg.is_confirmed()) else { return };
        let is_untold = cx.incident.is_some_and(|incident| incident.crash_from.is_some());
        self.needs_inband |= leg.updates.take_failure() && is_untold;
        // Once told, it is still kept until it is due: a negative ack may follow.
        let news = self.news.take_if(|news| news.due <= cx.now).filter(|_| is_untold);
        if let Some(repeats) = news.and_then(|news| news.repeats.checked_sub(1)) {
            self.news = Some(News { due: cx.now + News::PAUSE, repeats });
        }
        match news.is_some() {
            true if self.party.takes_requests && leg.updates.is_welcome() => {
                leg.updates.enqueue(vec![info::Demand::News])
            }
            has_news => self.needs_inband |= has_news,
        }
    }
}
