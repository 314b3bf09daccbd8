//! The commands that configure the module each time that a port is opened.

use super::calls::execute_after_jobs;
use super::radio;
use crate::at::Command;
use crate::channel::{Channel, Stream};
use crate::error::Error;
use crate::role::Role;
use crate::settings::Settings;

/// Makes `+COPS?` give the operator as MCC and MNC, and not by name (TS 27.007 7.3).
pub(crate) const NUMERIC_OPERATOR: &str = "AT+COPS=3,2";

/// Turns on the URCs for the loss of a context (TS 27.007 10.1.19).
const CONTEXT_URCS: &str = "AT+CGEREP=2";

/// Sent on the main port. A module may refuse any of them.
const MAIN_PORT: &[&str] = &[
    "ATE0",      // No echo.
    "ATV1",      // Result codes as words.
    "AT+CMEE=1", // Errors with a number.
    "AT&D0",     // A call goes on when the port is closed and DTR drops (V.250 6.2.9).
    radio::READ_LEVEL,
    NUMERIC_OPERATOR,
    "AT+CIREP=1", // URCs for IMS voice support and SRVCC.
    "AT+CNEM=1",  // URCs for emergency bearer support.
    "AT+CIREG=1", // URCs for the registration of the module's own IMS client.
    "AT+CEN=1",   // URCs for the network's emergency numbers.
    CONTEXT_URCS,
    "AT+CRC=1",  // A ring names the type of the call.
    "AT+CLIP=1", // A ring comes with the caller's number.
];

/// Sent on the control port: those of the main port's commands that matter to calls.
const CONTROL_PORT: &[&str] = &["ATE0", "ATV1", "AT+CMEE=1", "AT&D0", "AT+CIREP=1", "AT+CRC=1"];

/// Waits for the module and sends the profile's commands, which an eCall may depend on. From then
/// on, the port can control calls.
pub(crate) async fn prepare_for_calls<S: Stream>(channel: &mut Channel<S>) -> Result<(), Error> {
    let (shared, role) = (channel.shared(), channel.role());
    channel.wait_for_module().await?;
    for command in shared.settings.profile.set_up() {
        send(channel, command).await?;
    }
    shared.change(|state| state.calls.handle_port_ready(role));
    Ok(())
}

/// The commands that no call has to wait for. A setting that the profile has made is left as it is.
pub(crate) fn remaining_commands(role: Role, settings: &Settings) -> Vec<&'static str> {
    let standard = match role {
        Role::Main => MAIN_PORT,
        Role::Control => CONTROL_PORT,
    };
    let is_set_by_profile = |command: &str| {
        let setting = command.trim_end_matches(|c: char| c.is_ascii_digit());
        settings.profile.set_up().any(|own| own.to_ascii_uppercase().starts_with(setting))
    };
    let is_needed = |command: &str| !(settings.calls_only && command == CONTEXT_URCS);
    standard.iter().copied().filter(|it| is_needed(it) && !is_set_by_profile(it)).collect()
}

/// Sends one command of the set-up, and once more if it times out.
pub(crate) async fn send<S: Stream>(channel: &mut Channel<S>, command: &str) -> Result<(), Error> {
    let mut reply = execute_after_jobs(channel, Command::new(command)).await?;
    if reply.timed_out() {
        reply = execute_after_jobs(channel, Command::new(command)).await?;
    }
    if !reply.is_ok() {
        tracing::debug!(command, outcome = ?reply.outcome, "a modem command failed");
    }
    Ok(())
}
