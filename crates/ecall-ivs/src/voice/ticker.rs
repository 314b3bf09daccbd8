//! The 20 ms clock of the voice path.
//!
//! It is a timer of the kernel's, because with tokio's each frame costs further wake-ups and system
//! calls.

use std::time::{Duration, Instant};

use crate::alarm::Alarm;

pub(super) const FRAME: Duration = Duration::from_millis(20);
/// After a stall of up to this long, the missed frames are still sent, so that the in-band signal
/// has no gap.
const CATCH_UP: Duration = Duration::from_millis(500);
/// The least time that the microphone is given for a frame, however late the clock runs.
const MIN_CAPTURE_TIME: Duration = Duration::from_millis(10);

pub(super) struct Ticker {
    alarm: Alarm,
    /// When the next frame is due.
    due: Instant,
}

impl Ticker {
    /// The first frame is due at once.
    pub(super) fn new() -> Self {
        Self { alarm: Alarm::quiet(), due: Instant::now() }
    }

    /// A clock by which no microphone is ever late.
    #[cfg(all(test, feature = "echo-canceller"))]
    pub(super) fn stopped() -> Self {
        Self { due: Instant::now() + Duration::from_secs(3600), ..Self::new() }
    }

    /// Waits until the next frame is due. Cancel-safe.
    pub(super) async fn tick(&mut self) {
        let now = Instant::now();
        if now < self.due {
            self.alarm.wait(Some(self.due), now).await;
        } else {
            // Other tasks must run while we catch up.
            tokio::task::yield_now().await;
        }
        if self.due.elapsed() > CATCH_UP {
            self.due = Instant::now();
        }
        self.due += FRAME;
    }

    /// Waits for as long as this frame can wait for the microphone. As a rule that is until the next
    /// frame, so that the timer is set only once for both.
    pub(super) async fn capture_limit(&mut self) {
        let now = Instant::now();
        self.alarm.wait(Some(self.due.max(now + MIN_CAPTURE_TIME)), now).await;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_short_stall_is_caught_up_and_a_long_one_is_not() {
        let mut ticker = Ticker::new();
        ticker.due -= 2 * CATCH_UP;
        let stalled = Instant::now();
        ticker.tick().await;
        assert!(ticker.due >= stalled + FRAME);

        ticker.due = Instant::now() - 2 * FRAME;
        let first = ticker.due;
        for _ in 0..5 {
            ticker.tick().await;
        }
        assert!(first.elapsed() >= 4 * FRAME);
        assert!(ticker.due == first + 5 * FRAME || first.elapsed() > CATCH_UP);
    }
}
