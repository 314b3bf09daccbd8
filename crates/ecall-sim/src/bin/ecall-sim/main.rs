//! The `ecall-sim` command: its arguments, and the subcommand that they choose.

mod conformance;
mod console;
mod demo;
mod failure;
mod hooks;
mod inband;
mod judge;
mod judging;
mod link;
mod listen;
#[cfg(test)]
mod manuals;
mod module;
mod serve;
mod subscriber;
mod terminal;
mod ue;
mod values;

use std::process::ExitCode;

use clap::{Parser, Subcommand};
use ecall_ivs::program::{self, Program};
use ecall_sim::scenario::Scenario;

use self::failure::{Failure, Inconclusive, Usage};
use self::judging::INCONCLUSIVE;
use self::values::{scenario, scenario_list};

/// The other end of an eCall over IMS: a P-CSCF, a PSAP and a virtual modem.
#[derive(Parser)]
#[command(version, after_help = "Exit status: 0 done, 1 failed, 2 wrong usage, 3 inconclusive.")]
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
    Serve(serve::Command),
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
        Command::Judge(judge) => judge.run().unwrap_or_else(|failure| exit_status(Err(failure))),
        Command::Conformance(command) => run_conformance(command),
        Command::Ue(command) => run_calls(async |program| command.run(program).await),
        Command::Serve(command) => run_calls(async |program| command.run(program).await),
    }
}

/// Runs a command that carries calls, which no stray signal and no reader of its output may disturb.
fn run_calls(command: impl AsyncFnOnce(&mut Program) -> Result<(), Failure>) -> ExitCode {
    Program::run(async |program| exit_status(command(program).await))
        .unwrap_or_else(|error| exit_status(Err(error.into())))
}

#[tokio::main(flavor = "current_thread")]
async fn run_conformance(command: conformance::Command) -> ExitCode {
    command.run().await.unwrap_or_else(|failure| exit_status(Err(failure)))
}

fn exit_status(outcome: Result<(), Failure>) -> ExitCode {
    let Err(failure) = outcome else { return ExitCode::SUCCESS };
    let is_usage = failure.is::<Usage>();
    // An error in a configuration gives its place on a second line.
    let text = failure.to_string();
    let lines = text.splitn(if is_usage { 2 } else { 1 }, '\n').map(terminal::printable);
    program::write_stderr(format!("error: {}\n", lines.collect::<Vec<_>>().join("\n")).as_bytes());
    if failure.is::<Inconclusive>() {
        return ExitCode::from(INCONCLUSIVE);
    }
    if is_usage { ExitCode::from(2) } else { ExitCode::FAILURE }
}
