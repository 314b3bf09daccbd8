//! The `ecall-sim` command: its arguments, and the subcommand that they choose.

mod conformance;
mod console;
mod demo;
mod failure;
mod inband;
mod judge;
mod listen;
#[cfg(test)]
mod manuals;
mod module;
mod serve;
mod subscriber;
mod terminal;
mod ue;
mod values;

use std::net::SocketAddr;
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use clap::{Parser, Subcommand};
use ecall_inband::Tables;
use ecall_ivs::program::{self, Program};
use ecall_sim::scenario::Scenario;

use self::failure::{Failure, Usage};
use self::subscriber::{Protection, Subscriber};
use self::values::{address, scenario, scenario_list, tables};

/// The other end of an eCall over IMS: a P-CSCF, a PSAP and a virtual modem.
#[derive(Parser)]
#[command(version, after_help = "Exit status: 0 done, 1 failed, 2 wrong usage.")]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run the real agent against a simulated network and modem, and draw the call
    Demo {
        /// What happens in the call
        #[arg(default_value = Scenario::DEFAULT.name, value_parser = scenario)]
        scenario: Scenario,
        /// List the scenarios
        #[arg(long, conflicts_with = "scenario")]
        list: bool,
    },
    /// Use the in-band modem (TS 26.267) on files
    #[command(subcommand)]
    Inband(inband::Command),
    /// Judge the eCalls of any UE from a capture
    Judge(judge::Judge),
    /// Be the P-CSCF and PSAP for any UE, and with --modem its modem too, until interrupted
    Serve {
        /// The IP address and port, for both UDP and TCP; port 0 takes a free one
        #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:5060", value_parser = address)]
        listen: SocketAddr,
        /// What happens in each call; `ecall-sim demo --list` gives the names
        #[arg(long, value_name = "NAME", default_value = Scenario::DEFAULT.name)]
        #[arg(value_parser = scenario)]
        scenario: Scenario,
        /// Stay on the line this long after the last exchange [default: a quarter of a second]
        #[arg(long, value_name = "SECONDS")]
        talk: Option<u16>,
        /// Also run a virtual modem, and make PATH a link to its AT port until exit
        #[arg(long, value_name = "PATH")]
        modem: Option<PathBuf>,
        #[command(flatten)]
        subscriber: Subscriber,
        #[command(flatten)]
        protection: Protection,
        /// The in-band modem's tables, from `ecall-sim inband import` [default: lab tables]
        #[arg(long, value_name = "FILE", value_parser = tables)]
        tables: Option<Box<Tables>>,
    },
    /// Run the eCall test cases of TS 34.229-1 against our agent, or against any UE
    Conformance(conformance::Command),
    /// Be the reference UE for a test system, wrong on purpose if asked
    Ue(ue::Command),
}

fn main() -> ExitCode {
    match Arguments::parse().command {
        Command::Demo { list: true, .. } => {
            exit_status(scenario_list().lines().try_for_each(terminal::print))
        }
        Command::Demo { scenario, .. } => run_calls(async |_| demo::run(scenario).await),
        Command::Inband(command) => inband::run(&command),
        Command::Judge(judge) => judge.run(),
        Command::Conformance(command) => run_conformance(command),
        Command::Ue(command) => run_calls(async |program| command.run(program).await),
        Command::Serve { listen, mut scenario, talk, modem, subscriber, protection, tables } => {
            scenario.talk =
                talk.map_or(scenario.talk, |seconds| Duration::from_secs(seconds.into()));
            let tables = tables.map(|tables| *tables);
            run_calls(async |program| {
                let modem = modem.as_deref();
                serve::run(program, listen, scenario, &subscriber, &protection, tables, modem).await
            })
        }
    }
}

/// Runs a command that carries calls, which no stray signal and no reader of its output may disturb.
fn run_calls(command: impl AsyncFnOnce(&mut Program) -> Result<(), Failure>) -> ExitCode {
    Program::run(async |program| exit_status(command(program).await))
        .unwrap_or_else(|error| exit_status(Err(error.into())))
}

#[tokio::main(flavor = "current_thread")]
async fn run_conformance(command: conformance::Command) -> ExitCode {
    exit_status(command.run().await)
}

fn exit_status(outcome: Result<(), Failure>) -> ExitCode {
    let Err(failure) = outcome else { return ExitCode::SUCCESS };
    let is_usage = failure.is::<Usage>();
    // An error in a configuration gives its place on a second line.
    let text = failure.to_string();
    let lines = text.splitn(if is_usage { 2 } else { 1 }, '\n').map(terminal::printable);
    program::write_stderr(format!("error: {}\n", lines.collect::<Vec<_>>().join("\n")).as_bytes());
    if is_usage { ExitCode::from(2) } else { ExitCode::FAILURE }
}
