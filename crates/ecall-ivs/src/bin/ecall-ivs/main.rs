//! The `ecall-ivs` command: its arguments, and the subcommand that they choose.

mod call;
mod check;
mod client;
mod daemon;
mod failure;
mod logging;
#[cfg(test)]
mod manuals;
mod msd;
mod msd_json;
mod output;
mod report;
mod setup;
mod workshop;

use std::process::ExitCode;

use clap::{Parser, Subcommand};
use ecall_ivs::program::Program;

use self::failure::Failure;

/// The vehicle side of eCall over IMS.
#[derive(Parser)]
#[command(version, after_help = "Exit status: 0 done, 1 failed, 2 wrong usage, config or input.")]
struct Arguments {
    #[command(subcommand)]
    command: Command,
    /// Log more: -v for each step, -vv for every SIP message, AT line and QMI message
    #[arg(short, long, global = true, action = clap::ArgAction::Count)]
    verbose: u8,
}

#[derive(Subcommand)]
enum Command {
    /// Place one eCall and stay until it ends; exit 0 if the MSD was delivered
    Call(call::Command),
    /// Run as a service: stay registered, and take triggers on the control socket
    Run(daemon::Command),
    /// Have the daemon place an eCall
    Trigger {
        #[command(flatten)]
        trigger: setup::Trigger,
        #[command(flatten)]
        client: client::Client,
    },
    /// Take back a manual or test call that the PSAP has not answered yet
    Cancel(client::Client),
    /// End a test call, and stop answering the calls that follow it
    EndTest(client::Client),
    /// Show what the daemon is doing
    Status(client::Client),
    /// Follow the daemon's events
    Events(client::Client),
    /// Have the daemon test itself, and show its version and hashes; exit 1 if it has a fault
    Selftest(client::Client),
    /// Show the daemon's latest attempts, causes and faults
    History(client::Client),
    /// Play a tone in the cabin, and then echo the microphone; exit 1 if that did not hear the tone
    AudioLoop {
        /// How long to echo
        #[arg(long, default_value_t = 5, value_parser = clap::value_parser!(u8).range(1..=30))]
        seconds: u8,
        #[command(flatten)]
        client: client::Client,
    },
    /// Have the daemon read its configuration again, and use it once idle
    Reload(client::Client),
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
        Command::Call(command) => return run_agent(async |program| command.run(program).await),
        Command::Run(command) => return run_agent(async |program| command.run(program).await),
        Command::Trigger { trigger, client } => client.trigger(trigger.kind()),
        Command::Cancel(client) => client.cancel(),
        Command::EndTest(client) => client.end_test(),
        Command::Selftest(client) => workshop::self_test(&client),
        Command::History(client) => workshop::history(&client),
        Command::AudioLoop { seconds, client } => workshop::audio_loop(&client, seconds),
        Command::Reload(client) => workshop::reload(&client),
        Command::Status(client) => client.status(),
        Command::Events(client) => client.events(),
        Command::Check(command) => command.run(),
        Command::Msd(command) => command.run(),
    };
    exit_status(outcome)
}

/// Runs a command that places calls, which no stray signal and no reader of its output may disturb.
fn run_agent(command: impl AsyncFnOnce(&mut Program) -> Result<(), Failure>) -> ExitCode {
    Program::run(async |program| exit_status(command(program).await))
        .unwrap_or_else(|error| Failure::from(error).report())
}

fn exit_status(outcome: Result<(), Failure>) -> ExitCode {
    outcome.map_or_else(Failure::report, |()| ExitCode::SUCCESS)
}
