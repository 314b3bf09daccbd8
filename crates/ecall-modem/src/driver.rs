//! The tasks that own the AT ports. Each opens its port, serves it, and reopens it after a fault.
//!
//! The driver must run the same way every time on tokio's paused clock. It therefore takes all time
//! from `tokio::time`, uses no thread, and marks every `select!` as `biased`.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use tokio::io::AsyncWriteExt;
use tokio::sync::mpsc;
use tokio::time::{Instant, sleep, timeout};

use crate::channel::{Channel, Stream};
use crate::error::Error;
use crate::procedures::{calls, set_up};
use crate::reads;
use crate::report::{Report, StatusSender};
use crate::requests::Request;
use crate::role::Role;
use crate::scheduler::{Scheduler, card_port};
use crate::shared::Shared;
use crate::tracker::Tracker;
use crate::uicc::access::CardAccess;

const FIRST_BACK_OFF: Duration = Duration::from_millis(250);
const LONGEST_BACK_OFF: Duration = Duration::from_secs(4);
/// How often our call's time limits are applied, and a failed port is at least retried in a call.
const CALL_TICK: Duration = Duration::from_secs(1);
/// The pause between the two lines of a reset, and how long the port is then kept open, since
/// closing it discards what has not been sent yet.
const RESET_PAUSE: Duration = Duration::from_millis(250);

/// Applies our call's time limits, which must hold even while no port's task gets a turn.
pub(crate) async fn watch_call(shared: Arc<Shared>) {
    loop {
        shared.until_in_call().await;
        sleep(CALL_TICK).await;
        shared.change(|state| state.calls.handle_tick(Instant::now()));
    }
}

/// Why a port was closed.
struct Closed {
    error: Error,
    /// Whether the port had not failed, but the program has ordered a reset.
    for_reset: bool,
}

/// Runs `work`, which owns the open port, until the port fails or a reset is ordered.
async fn until_closed(
    shared: &Shared,
    role: Role,
    work: impl Future<Output = Result<Infallible, Error>>,
) -> Closed {
    tokio::select! {
        biased;
        () = shared.take_reset_order(role) => Closed { error: Error::Restarted, for_reset: true },
        Err(error) = work => Closed { error, for_reset: false },
    }
}

/// Waits before a closed port is opened again, and lengthens the next wait. A reset that is ordered
/// before or during the wait is sent at once.
async fn wait_to_reopen<S: Stream>(
    shared: &Shared,
    role: Role,
    closed: Closed,
    back_off: &mut Duration,
    open: &mut impl FnMut() -> Result<S, Error>,
) {
    let has_call = shared.with(|state| state.calls.has_call());
    let wait = if has_call { CALL_TICK.min(*back_off) } else { *back_off };
    *back_off = (*back_off * 2).min(LONGEST_BACK_OFF);
    if closed.for_reset || timeout(wait, shared.take_reset_order(role)).await.is_ok() {
        *back_off = FIRST_BACK_OFF * 2;
        if let Some(command) = shared.settings.profile.reset()
            && let Err(error) = send_reset(open, command).await
        {
            tracing::warn!(%error, ?role, "cannot send the command that resets the modem");
        }
    }
}

/// Writes `command` without waiting for any answer. An empty line goes first, to end whatever
/// command or half a line the module holds.
async fn send_reset<S: Stream>(
    open: &mut impl FnMut() -> Result<S, Error>,
    command: &str,
) -> Result<(), Error> {
    let mut stream = match open() {
        Ok(stream) => stream,
        // A child that was forked before we closed the port holds its lock for a moment longer.
        Err(_) => {
            sleep(RESET_PAUSE).await;
            open()?
        }
    };
    for line in ["\r".to_owned(), format!("{command}\r")] {
        let written = timeout(RESET_PAUSE, stream.write_all(line.as_bytes())).await;
        written.map_err(|_| Error::Silent)?.map_err(Error::lost)?;
        sleep(RESET_PAUSE).await;
    }
    Ok(())
}

pub(crate) async fn run_main_port<S: Stream>(
    mut open: impl FnMut() -> Result<S, Error>,
    shared: Arc<Shared>,
    status_sender: StatusSender,
    mut requests: mpsc::Receiver<Request>,
) {
    let mut back_off = FIRST_BACK_OFF;
    // The card's logical channel stays open when the port fails. Reading the card closes it.
    let mut card = CardAccess::new(&card_port::ROUTES);
    // After the first set-up, an early status would only take away what is known of the card.
    let mut wants_early_status = shared.settings.early_status;
    loop {
        let attempt = async {
            let tracker = Tracker::new(status_sender.clone(), shared.clone(), Role::Main);
            let mut channel = Channel::new(open()?, tracker);
            let early_from = wants_early_status.then(|| Instant::now() + reads::start_up::PATIENCE);
            set_up::prepare_for_calls(&mut channel).await?;
            let mut scheduler = Scheduler::new(channel, &mut card, &mut requests);
            reads::start_up::finish_set_up(&mut scheduler, early_from).await?;
            wants_early_status = false;
            back_off = FIRST_BACK_OFF;
            serve_main_port(&mut scheduler).await
        };
        let closed = until_closed(&shared, Role::Main, attempt).await;
        let error = closed.error.clone();
        if status_sender.publish(Report::Unavailable(error.clone())) {
            tracing::debug!(%error, "the modem is unavailable");
        }
        shared.change(|state| {
            state.calls.handle_port_failure(Role::Main, &error, Instant::now());
            state.bearers.handle_port_failure(&error);
            state.radio.handle_port_failure(Role::Main, Instant::now());
        });
        shared.answer_self_tests(&Err(error.clone()));
        while let Ok(request) = requests.try_recv() {
            request.fail(error.clone());
        }
        // A restart resets the card, which closes its logical channels.
        if error == Error::Restarted {
            card = CardAccess::new(&card_port::ROUTES);
        }
        wait_to_reopen(&shared, Role::Main, closed, &mut back_off, &mut open).await;
    }
}

/// Does the urgent work, then one background read, and so on until the port fails.
async fn serve_main_port<S: Stream>(scheduler: &mut Scheduler<'_, S>) -> Result<Infallible, Error> {
    loop {
        scheduler.serve_urgent_work().await?;
        match scheduler.next_read() {
            Some(topic) => reads::status::read(scheduler, topic).await?,
            None => {
                let retry_at = scheduler.channel.tracker.agenda.next_retry_at();
                scheduler.wait_for_work(retry_at).await?;
            }
        }
    }
}

pub(crate) async fn run_control_port<S: Stream>(
    mut open: impl FnMut() -> Result<S, Error>,
    shared: Arc<Shared>,
    status_sender: StatusSender,
) {
    let mut back_off = FIRST_BACK_OFF;
    loop {
        let attempt = async {
            // `finish_set_up` is never called on this tracker, so it publishes no status.
            let tracker = Tracker::new(status_sender.clone(), shared.clone(), Role::Control);
            let mut channel = Channel::new(open()?, tracker);
            set_up::prepare_for_calls(&mut channel).await?;
            for command in set_up::remaining_commands(Role::Control, &shared.settings) {
                set_up::send(&mut channel, command).await?;
            }
            back_off = FIRST_BACK_OFF;
            serve_control_port(&mut channel, &shared).await
        };
        let closed = until_closed(&shared, Role::Control, attempt).await;
        let error = &closed.error;
        let is_first_failure = back_off == FIRST_BACK_OFF;
        if is_first_failure {
            tracing::warn!(%error, "the modem's control port is unavailable");
        }
        shared.change(|state| {
            state.calls.handle_port_failure(Role::Control, error, Instant::now());
            state.radio.handle_port_failure(Role::Control, Instant::now());
        });
        wait_to_reopen(&shared, Role::Control, closed, &mut back_off, &mut open).await;
    }
}

/// Does the jobs of call control until the port fails.
async fn serve_control_port<S: Stream>(
    channel: &mut Channel<S>,
    shared: &Shared,
) -> Result<Infallible, Error> {
    loop {
        while calls::serve_one_job(channel).await? {}
        let wake_at = shared.with(|state| state.calls.next_job_at(Role::Control));
        tokio::select! {
            biased;
            () = shared.changed(Role::Control) => {}
            result = channel.listen(wake_at) => result?,
        }
    }
}
