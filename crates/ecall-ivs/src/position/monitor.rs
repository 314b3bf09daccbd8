//! Whether a GNSS receiver works, for the self-test. One that talks works, with or without a fix.

use std::time::Duration;

use tokio::sync::watch;
use tokio::time::{Instant, sleep_until};

use super::publisher::{Health, Publisher};
use crate::future::{next_value, or_never};

/// A receiver that gives no valid message for this long is faulty.
const SILENCE_LIMIT: Duration = Duration::from_secs(8);

pub(crate) struct Monitor {
    publisher: Publisher,
    changes: watch::Receiver<Health>,
    /// When the receiver was started. Silence counts from then, or from its last message.
    started: Instant,
    verdict: Verdict,
}

#[derive(Clone, Copy, Eq, PartialEq)]
enum Verdict {
    Awaited,
    Works,
    Faulty,
}

impl Monitor {
    pub(super) fn new(publisher: Publisher) -> Self {
        let mut changes = publisher.health.subscribe();
        changes.mark_changed();
        Self { publisher, changes, started: Instant::now(), verdict: Verdict::Awaited }
    }

    /// The receiver has been started anew.
    pub(crate) fn allow_time_to_start(&mut self) {
        self.started = Instant::now();
    }

    pub(crate) fn awaits_verdict(&self) -> bool {
        self.verdict == Verdict::Awaited
    }

    /// Waits until the receiver is found to work or not to, and returns what is wrong. Once it has
    /// been heard, a timer watches for its silence only if `keeps_watch`. Cancel-safe.
    pub(crate) async fn next_verdict(&mut self, keeps_watch: bool) -> Option<String> {
        loop {
            let has_timer =
                self.awaits_verdict() || (keeps_watch && self.verdict == Verdict::Works);
            let timer = has_timer.then(|| sleep_until(self.silent_at()));
            tokio::select! {
                biased;
                health = next_value(&mut self.changes) => match health {
                    Health::Silent => {}
                    Health::Receiving => {
                        self.verdict = Verdict::Works;
                        return None;
                    }
                    Health::Failed(cause) => {
                        self.verdict = Verdict::Faulty;
                        return Some(cause);
                    }
                },
                () = or_never(timer) => {
                    if let Some(cause) = self.check_silence() {
                        return Some(cause);
                    }
                }
            }
        }
    }

    /// Returns what is wrong, if the receiver has now been silent for too long.
    pub(crate) fn check_silence(&mut self) -> Option<String> {
        if self.verdict == Verdict::Faulty || Instant::now() < self.silent_at() {
            return None;
        }
        self.verdict = Verdict::Faulty;
        // The next message is then a change, which ends the fault.
        self.publisher.set_health(Health::Silent);
        Some(format!("nothing valid has come from the receiver for {SILENCE_LIMIT:?}"))
    }

    fn silent_at(&self) -> Instant {
        let heard = *self.publisher.heard.borrow();
        heard.map_or(self.started, |heard| heard.max(self.started)) + SILENCE_LIMIT
    }
}

#[cfg(test)]
mod tests {
    use tokio::time::{advance, timeout};

    use super::*;

    #[tokio::test(start_paused = true)]
    async fn a_receiver_is_faulty_while_it_is_silent_but_not_for_lack_of_a_fix() {
        let publisher = Publisher::default();
        let mut monitor = Monitor::new(publisher.clone());
        assert!(monitor.next_verdict(false).await.is_some());
        for _ in 0..2 {
            publisher.on_message(None);
            assert_eq!(monitor.next_verdict(true).await, None);
            advance(SILENCE_LIMIT / 2).await;
            publisher.on_message(None);
            let heard = Instant::now();
            assert!(monitor.next_verdict(true).await.is_some());
            assert_eq!(heard.elapsed(), SILENCE_LIMIT);
        }
        publisher.on_message(None);
        assert_eq!(monitor.next_verdict(false).await, None);
        assert!(timeout(SILENCE_LIMIT * 9, monitor.next_verdict(false)).await.is_err());
        assert!(monitor.check_silence().is_some());
    }
}
