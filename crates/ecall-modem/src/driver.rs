//! The task that owns the port: opens it, serves it, and starts over after a fault.

use std::convert::Infallible;
use std::time::Duration;

use tokio::sync::mpsc;
use tokio::time::{Instant, sleep};

use crate::channel::{Channel, Stream};
use crate::modem::Reporter;
use crate::requests::{Module, Request};
use crate::tracker::Tracker;
use crate::uicc::Uicc;
use crate::{Error, Report, procedures};

const FIRST_BACK_OFF: Duration = Duration::from_millis(250);
const LONGEST_BACK_OFF: Duration = Duration::from_secs(4);

pub(crate) async fn run<S: Stream>(
    mut open: impl FnMut() -> Result<S, Error>,
    command_gap: Duration,
    reporter: Reporter,
    mut requests: mpsc::Receiver<Request>,
) {
    let mut back_off = FIRST_BACK_OFF;
    // A logical channel outlives the port, and is closed when the card is next read.
    let mut uicc = Uicc::default();
    loop {
        let attempt = async {
            let channel = Channel::new(open()?, command_gap, Tracker::new(reporter.clone()));
            let mut module = Module { channel, uicc: &mut uicc, requests: &mut requests };
            procedures::set_up(&mut module).await?;
            back_off = FIRST_BACK_OFF;
            serve(&mut module).await
        };
        let Err(error) = attempt.await;
        if reporter.publish(Report::Unavailable(error.clone())) {
            tracing::debug!(%error, "the modem is unavailable");
        }
        while let Ok(request) = requests.try_recv() {
            request.fail(error.clone());
        }
        if error == Error::Restarted {
            uicc = Uicc::default();
        }
        sleep(back_off).await;
        back_off = (back_off * 2).min(LONGEST_BACK_OFF);
    }
}

/// Runs one procedure at a time, requests first, and sleeps on the port while none is due.
async fn serve<S: Stream>(module: &mut Module<'_, S>) -> Result<Infallible, Error> {
    loop {
        module.serve_waiting().await?;
        if let Some(topic) = module.channel.tracker.agenda.next(Instant::now()) {
            procedures::read(module, topic).await?;
            continue;
        }
        let wake_at = module.channel.tracker.agenda.wake_at();
        tokio::select! {
            biased;
            Some(request) = module.requests.recv() => module.serve(request).await?,
            result = module.channel.listen(wake_at) => result?,
        }
    }
}
