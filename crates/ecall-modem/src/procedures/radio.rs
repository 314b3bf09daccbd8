//! The commands that switch the radio on for an eCall (TS 27.007 8.2).

use std::time::Duration;

use tokio::time::Instant;

use crate::at::Command;
use crate::channel::{Channel, Stream};
use crate::error::Error;

/// Asks for the level of functionality. The tracker takes the answer.
pub(crate) const READ_LEVEL: &str = "AT+CFUN?";
const SWITCH_ON: &str = "AT+CFUN=1";
const SWITCH_TIMEOUT: Duration = Duration::from_secs(15);

/// Switches the radio on if it is off and an eCall needs it. Returns false if it sent nothing.
pub(crate) async fn switch_on_if_due<S: Stream>(channel: &mut Channel<S>) -> Result<bool, Error> {
    let (shared, role) = (channel.shared(), channel.role());
    let is_in_doubt = shared.with(|state| state.radio.take_doubt());
    if is_in_doubt {
        channel.execute(Command::new(READ_LEVEL)).await?;
    }
    if !shared.with(|state| state.radio.begin_switching(role, Instant::now())) {
        return Ok(is_in_doubt);
    }
    tracing::info!("switching the modem's radio on for an eCall");
    let reply = channel.execute(Command::new(SWITCH_ON).within(SWITCH_TIMEOUT)).await?;
    if !reply.is_ok() {
        tracing::warn!(outcome = ?reply.outcome, "the modem did not switch its radio on");
    }
    shared.change(|state| state.radio.finish_switching(reply.is_ok(), Instant::now()));
    Ok(true)
}

/// Comes ahead of a dial or an activation. It also waits while the other port switches the radio.
pub(super) async fn ensure_on<S: Stream>(channel: &mut Channel<S>) -> Result<(), Error> {
    switch_on_if_due(channel).await?;
    channel.shared().until(channel.role(), |state| !state.radio.is_switching()).await;
    Ok(())
}

/// Comes after a refused dial or activation, since the radio may have been switched off unseen.
/// Returns whether it was off and is now on, so that the command is worth repeating.
pub(super) async fn recover<S: Stream>(channel: &mut Channel<S>) -> Result<bool, Error> {
    channel.shared().with(|state| state.radio.doubt(Instant::now()));
    ensure_on(channel).await?;
    Ok(is_warming_up(channel))
}

pub(super) fn is_warming_up<S: Stream>(channel: &Channel<S>) -> bool {
    channel.shared().with(|state| state.radio.is_warming_up(Instant::now()))
}
