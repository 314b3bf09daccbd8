//! The tasks that own the ports: each opens one, serves it, and starts over after a fault.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::mpsc;
use tokio::time::{Instant, sleep};

use crate::channel::{Channel, Stream};
use crate::modem::Reporter;
use crate::requests::{Module, Request};
use crate::shared::{Role, Shared};
use crate::tracker::Tracker;
use crate::uicc::Uicc;
use crate::{Error, Report, call, procedures};

const FIRST_BACK_OFF: Duration = Duration::from_millis(250);
const LONGEST_BACK_OFF: Duration = Duration::from_secs(4);

pub(crate) async fn run_main_port<S: Stream>(
    mut open: impl FnMut() -> Result<S, Error>,
    shared: Arc<Shared>,
    reporter: Reporter,
    mut requests: mpsc::Receiver<Request>,
) {
    let mut back_off = FIRST_BACK_OFF;
    // A logical channel outlives the port, and is closed when the card is next read.
    let mut uicc = Uicc::default();
    loop {
        let attempt = async {
            let tracker = Tracker::new(reporter.clone(), shared.clone(), Role::Main);
            let channel = Channel::new(open()?, tracker);
            let mut module =
                Module { channel, uicc: &mut uicc, requests: &mut requests, topic: None };
            procedures::set_up(&mut module).await?;
            back_off = FIRST_BACK_OFF;
            serve(&mut module).await
        };
        let Err(error) = attempt.await;
        if reporter.publish(Report::Unavailable(error.clone())) {
            tracing::debug!(%error, "the modem is unavailable");
        }
        shared.change(|state| {
            state.calls.port_failed(Role::Main, &error, Instant::now());
            state.bearers.port_failed(&error);
        });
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
        match module.next_topic() {
            Some(topic) => procedures::read(module, topic).await?,
            None => module.idle(module.channel.tracker.agenda.wake_at()).await?,
        }
    }
}

pub(crate) async fn run_control_port<S: Stream>(
    mut open: impl FnMut() -> Result<S, Error>,
    shared: Arc<Shared>,
    reporter: Reporter,
) {
    let mut back_off = FIRST_BACK_OFF;
    loop {
        let attempt = async {
            // This tracker is never set up, and so publishes no status.
            let tracker = Tracker::new(reporter.clone(), shared.clone(), Role::Control);
            let mut channel = Channel::new(open()?, tracker);
            procedures::configure(&mut channel).await?;
            back_off = FIRST_BACK_OFF;
            serve_calls(&mut channel, &shared).await
        };
        let Err(error) = attempt.await;
        if back_off == FIRST_BACK_OFF {
            tracing::warn!(%error, "the modem's control port is unavailable");
        }
        shared.change(|state| state.calls.port_failed(Role::Control, &error, Instant::now()));
        sleep(back_off).await;
        back_off = (back_off * 2).min(LONGEST_BACK_OFF);
    }
}

async fn serve_calls<S: Stream>(
    channel: &mut Channel<S>,
    shared: &Shared,
) -> Result<Infallible, Error> {
    loop {
        while call::serve_next(channel).await? {}
        let wake_at = shared.with(|state| state.calls.wake_at(Role::Control));
        tokio::select! {
            result = channel.listen(wake_at) => result?,
            () = shared.changed(Role::Control) => {}
        }
    }
}
