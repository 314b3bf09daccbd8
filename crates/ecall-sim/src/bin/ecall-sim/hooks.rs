//! The arguments that let `conformance --listen` run with nobody present.

use std::time::Duration;

use clap::{Args, value_parser};
use ecall_sim::conformance::{Hooks, Operator};

use crate::console;

/// The longest time limit, in seconds: a week.
const MAX_SECONDS: u64 = 7 * 24 * 3600;
const HOOK_SECONDS: u64 = 60;

#[derive(Args)]
#[group(requires = "listen", multiple = true)]
#[command(
    next_help_heading = "Hooks for --listen (shell commands, given ECALL_CASE and ECALL_KIND)"
)]
pub(crate) struct Unattended {
    /// Switches the UE off and on
    #[arg(long, value_name = "COMMAND")]
    power_cycle: Option<String>,
    /// Starts the eCall: automatic, manual or test, as ECALL_KIND says
    #[arg(long, value_name = "COMMAND")]
    trigger: Option<String>,
    /// Prints what the UE dialled on CS and the MSD, as in "automatic 0324…", or "none"
    #[arg(long, value_name = "COMMAND")]
    confirm_cs: Option<String>,
    /// Kill a hook after this long [default: 60]
    #[arg(long, value_name = "SECONDS", value_parser = value_parser!(u64).range(1..=MAX_SECONDS))]
    hook_timeout: Option<u64>,
    /// Wait this long for the registration, for the call to begin, and for a typed answer [default:
    /// 120, but no limit for the first two unless hooks both power-cycle and trigger the UE]
    #[arg(long, value_name = "SECONDS", value_parser = value_parser!(u64).range(1..=MAX_SECONDS))]
    timeout: Option<u64>,
}

impl Unattended {
    pub(crate) fn operator(self) -> Operator {
        let Self { power_cycle, trigger, confirm_cs, hook_timeout, timeout } = self;
        let limit = Duration::from_secs(hook_timeout.unwrap_or(HOOK_SECONDS));
        let wait = timeout.map(Duration::from_secs);
        Operator::new(Hooks { power_cycle, trigger, confirm_cs, limit, wait }, console::open)
    }
}
