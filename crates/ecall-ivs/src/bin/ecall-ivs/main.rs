//! The `ecall-ivs` command: its arguments, and the subcommand that they choose.

mod failure;
mod msd;
mod msd_json;
mod output;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

/// The vehicle side of eCall over IMS.
#[derive(Parser)]
#[command(version, after_help = "Exit status: 0 done, 1 failed, 2 wrong usage, config or input.")]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Encode or decode a Minimum Set of Data (EN 15722)
    #[command(subcommand)]
    Msd(msd::Command),
}

fn main() -> ExitCode {
    let outcome = match Arguments::parse().command {
        Command::Msd(command) => command.run(),
    };
    outcome.map_or_else(failure::Failure::report, |()| ExitCode::SUCCESS)
}
