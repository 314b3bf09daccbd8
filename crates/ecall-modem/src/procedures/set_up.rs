//! The commands that configure the module each time that a port is opened.

use crate::at::Command;
use crate::channel::{Channel, Stream};
use crate::error::Error;
use crate::role::Role;

/// Makes `+COPS?` give the operator as MCC and MNC, and not by name (TS 27.007 7.3).
pub(crate) const NUMERIC_OPERATOR: &str = "AT+COPS=3,2";

/// Sent on the main port, ahead of the profile's commands. A module may refuse any of them.
const MAIN_PORT: &[&str] = &[
    "ATE0",      // No echo.
    "ATV1",      // Result codes as words.
    "AT+CMEE=1", // Errors with a number.
    "AT+CFUN?",  // The tracker warns if the radio is off.
    NUMERIC_OPERATOR,
    "AT+CIREP=1",  // URCs for IMS voice support and SRVCC.
    "AT+CNEM=1",   // URCs for emergency bearer support.
    "AT+CIREG=1",  // URCs for the registration of the module's own IMS client.
    "AT+CEN=1",    // URCs for the network's emergency numbers.
    "AT+CGEREP=2", // URCs for the loss of a context.
    "AT+CRC=1",    // A ring names the type of the call.
    "AT+CLIP=1",   // A ring comes with the caller's number.
];

/// Sent on the control port: those of the main port's commands that matter to calls.
const CONTROL_PORT: &[&str] = &["ATE0", "ATV1", "AT+CMEE=1", "AT+CIREP=1", "AT+CRC=1"];

/// Waits for the module and configures it. From then on, the port can control calls.
pub(crate) async fn configure<S: Stream>(channel: &mut Channel<S>) -> Result<(), Error> {
    let (shared, role) = (channel.shared(), channel.role());
    let standard = match role {
        Role::Main => MAIN_PORT,
        Role::Control => CONTROL_PORT,
    };
    channel.wait_for_module().await?;
    let commands: Vec<_> =
        standard.iter().copied().chain(shared.settings.profile.set_up()).collect();
    for command in commands {
        let mut reply = channel.execute(Command::new(command)).await?;
        if reply.timed_out() {
            reply = channel.execute(Command::new(command)).await?;
        }
        if !reply.is_ok() {
            tracing::debug!(command, outcome = ?reply.outcome, "a modem command failed");
        }
    }
    shared.change(|state| state.calls.handle_port_ready(role));
    Ok(())
}
