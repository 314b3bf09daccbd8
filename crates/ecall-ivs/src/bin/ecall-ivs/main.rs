//! The `ecall-ivs` command: its arguments, and the subcommand that they choose.

mod call;
mod check;
mod failure;
mod logging;
mod msd;
mod msd_json;
mod output;
mod report;
mod signals;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

/// The vehicle side of eCall over IMS.
#[derive(Parser)]
#[command(version, after_help = "Exit status: 0 done, 1 failed, 2 wrong usage, config or input.")]
struct Arguments {
    #[command(subcommand)]
    command: Command,
    /// Log more: -v for each step, -vv for every SIP message and AT line
    #[arg(short, long, global = true, action = clap::ArgAction::Count)]
    verbose: u8,
}

#[derive(Subcommand)]
enum Command {
    /// Place one eCall and stay until it ends; exit 0 if the MSD was delivered
    Call(call::Command),
    /// List what works and what to fix; places no call
    Check(check::Command),
    /// Encode or decode a Minimum Set of Data (EN 15722)
    #[command(subcommand)]
    Msd(msd::Command),
}

fn main() -> ExitCode {
    let arguments = Arguments::parse();
    logging::start(arguments.verbose);
    let outcome = match arguments.command {
        Command::Call(command) => command.run(),
        Command::Check(command) => command.run(),
        Command::Msd(command) => command.run(),
    };
    outcome.map_or_else(failure::Failure::report, |()| ExitCode::SUCCESS)
}
