//! The figures of `docs/assurance/performance.md`, from the release build of the agent.
//!
//! `cargo bench -p ecall-tests` measures all; a name after `--` picks one. It runs in a network
//! namespace of its own, and exits with 1 if a target is missed.
#![expect(clippy::unwrap_used, clippy::expect_used, reason = "a fault here is a failed run")]

mod acknowledged;
mod baresip;
mod beside_baresip;
mod daemon;
mod endurance;
mod floods;
mod link;
mod network;
mod plain_psap;
mod program;
mod samples;
mod sound_card;
mod speech;
mod voice;

use std::env;
use std::process::{Command, ExitCode};

use ecall_tests::Namespace;

/// Returns whether its targets were met.
type Benchmark = fn() -> bool;

const BENCHMARKS: [(&str, Benchmark); 6] = [
    ("acknowledged", acknowledged::run),
    ("voice", voice::run),
    ("latency", beside_baresip::latency),
    ("memory", beside_baresip::memory),
    ("endurance", endurance::run),
    ("floods", floods::run),
];

/// Set in the namespace, to the path of the agent.
const AGENT: &str = "ECALL_BENCH_AGENT";

fn main() -> ExitCode {
    let names: Vec<String> = env::args().skip(1).filter(|name| name != "--bench").collect();
    let known = BENCHMARKS.map(|(name, _)| name);
    if let Some(name) = names.iter().find(|name| !known.contains(&name.as_str())) {
        eprintln!("error: there is no benchmark {name}; there are {}", known.join(", "));
        return ExitCode::from(2);
    }
    if env::var_os(AGENT).is_none() {
        return in_namespace(&names);
    }
    let mut all_met = true;
    for (name, run) in BENCHMARKS {
        if names.is_empty() || names.iter().any(|picked| picked == name) {
            println!("\n== {name}");
            all_met &= run();
        }
    }
    ExitCode::from(u8::from(!all_met))
}

fn in_namespace(names: &[String]) -> ExitCode {
    let Some(namespace) = Namespace::create() else {
        eprintln!("error: no network namespace can be made; it takes unshare, nsenter and ip");
        return ExitCode::from(2);
    };
    let mut again = Command::new(env::current_exe().unwrap());
    again.args(names).env(AGENT, ecall_tests::shipped_agent());
    again.env("PATH", env::var("PATH").unwrap_or_default() + ":/usr/sbin:/sbin");
    ExitCode::from(u8::from(!namespace.enter(&again).status().unwrap().success()))
}

/// Prints a ratio beside its target, and returns whether that is met.
fn verdict(what: &str, ratio: f64, most: f64) -> bool {
    let met = ratio <= most;
    println!("{what}: {ratio:.3}, against at most {most}: {}", if met { "met" } else { "MISSED" });
    met
}
