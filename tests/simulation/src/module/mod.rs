//! The cellular module with its back end, and the CS network behind it.

pub(crate) mod at;
mod cable;
pub(crate) mod scripted;

use std::time::Duration;

use ecall_core::{CsCommand, Purpose};
use ecall_ivs::modem::{Challenge, Outcome, Report};
use ecall_sim::modem::{Activation, CsEvent as NetworkEvent, CsOutcome};

use crate::plan::PortFault;

#[allow(clippy::large_enum_variant, reason = "few exist at a time")]
pub(crate) enum News {
    Report(Report),
    BearerOpened(Purpose, bool),
    Authenticated(Challenge, Option<Outcome>),
    /// What has really happened in the CS network, whatever the host is told.
    Network(NetworkEvent),
}

/// Each method acts at the time to which [`run_until`](Self::run_until) has come.
pub(crate) trait Module {
    /// Lets time pass until there is news, or else until `limit`.
    fn run_until(&mut self, limit: Duration) -> Option<(Duration, News)>;

    // What the host does.

    fn start_back_end(&mut self);
    /// An orderly stop completes a hang-up that was ordered. Any other cuts the back end off.
    fn stop_back_end(&mut self, is_orderly: bool);
    fn command(&mut self, command: CsCommand);
    fn open_bearer(&mut self, purpose: Purpose, activation: Activation);
    fn close_bearer(&mut self, purpose: Purpose);
    fn authenticate(&mut self, challenge: Challenge, card_fails: bool);

    // What happens to the module.

    fn restart(&mut self);
    fn break_port(&mut self, fault: PortFault);
    fn set_coverage(&mut self, has_coverage: bool);
    fn lose_emergency_bearer(&mut self);
    /// The module reports an acknowledgement that belongs to the call before the present one.
    fn report_stale_ack(&mut self);

    // What the PSAP does on CS.

    fn set_outcome(&mut self, outcome: CsOutcome);
    fn ring(&mut self);
    fn request_msd(&mut self);
    fn release_call(&mut self, cause: u8);
}
