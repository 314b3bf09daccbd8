//! Trying a service again after a failure that costs only that service's function.

use std::future::pending;
use std::time::Duration;

use tokio::time::sleep;

use super::link::Failure;

const FIRST_WAIT: Duration = Duration::from_millis(500);
const LONGEST_WAIT: Duration = Duration::from_secs(60);

#[derive(Default)]
pub(super) struct Retry {
    last_wait: Option<Duration>,
}

impl Retry {
    /// How long to wait before the next try. `None` if the module lacks the service or the request.
    /// Only the first failure in a row is logged, with `loss` saying what it costs.
    pub(super) fn after(&mut self, failure: &Failure, loss: &str) -> Option<Duration> {
        if self.last_wait.is_none() && !matches!(failure, Failure::Lost(_)) {
            tracing::info!(%failure, "the modem gives no {loss} over QMI");
        }
        let wait = self.last_wait.map_or(FIRST_WAIT, |last| LONGEST_WAIT.min(last * 2));
        self.last_wait = Some(wait);
        (!failure.is_lack()).then_some(wait)
    }

    /// Waits that long, or for ever.
    pub(super) async fn wait_after(&mut self, failure: &Failure, loss: &str) {
        match self.after(failure, loss) {
            Some(wait) => sleep(wait).await,
            None => pending().await,
        }
    }
}
