//! The task that owns the port: opens it, serves it, and starts over after a fault.

use std::convert::Infallible;
use std::time::Duration;

use tokio::time::{Instant, sleep};

use crate::channel::{Channel, Stream};
use crate::modem::Reporter;
use crate::tracker::Tracker;
use crate::{Error, Report, procedures};

const FIRST_BACK_OFF: Duration = Duration::from_millis(250);
const LONGEST_BACK_OFF: Duration = Duration::from_secs(4);

pub(crate) async fn run<S: Stream>(
    mut open: impl FnMut() -> Result<S, Error>,
    command_gap: Duration,
    reporter: Reporter,
) {
    let mut back_off = FIRST_BACK_OFF;
    loop {
        let attempt = async {
            let mut channel = Channel::new(open()?, command_gap, Tracker::new(reporter.clone()));
            procedures::set_up(&mut channel).await?;
            back_off = FIRST_BACK_OFF;
            serve(&mut channel).await
        };
        let Err(error) = attempt.await;
        if reporter.publish(Report::Unavailable(error.clone())) {
            tracing::debug!(%error, "the modem is unavailable");
        }
        sleep(back_off).await;
        back_off = (back_off * 2).min(LONGEST_BACK_OFF);
    }
}

/// Runs one procedure at a time, and sleeps on the port while none is due.
async fn serve<S: Stream>(channel: &mut Channel<S>) -> Result<Infallible, Error> {
    loop {
        match channel.tracker.agenda.next(Instant::now()) {
            Some(topic) => procedures::read(channel, topic).await?,
            None => channel.listen(channel.tracker.agenda.wake_at()).await?,
        }
    }
}
