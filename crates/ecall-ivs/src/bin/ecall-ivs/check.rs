//! `ecall-ivs check`: a list of what works and what to fix.

use std::path::PathBuf;
use std::time::Instant;

use clap::Args;
use ecall_ivs::Config;
use ecall_ivs::check::{self, Finding, Verdict};
use serde_json::json;

use crate::failure::Failure;
use crate::output::print_line;

#[derive(Args)]
pub(crate) struct Command {
    /// The configuration, in TOML
    #[arg(long, value_name = "FILE")]
    config: PathBuf,
    /// Print each finding as a line of JSON
    #[arg(long)]
    json: bool,
    /// Override a configuration key, as in modem.port=/dev/ttyUSB3
    #[arg(long = "set", value_name = "KEY=VALUE")]
    overrides: Vec<String>,
}

impl Command {
    pub(crate) fn run(self) -> Result<(), Failure> {
        let started = Instant::now();
        let config = Config::load(&self.config, &self.overrides)?;
        let findings = crate::setup::runtime()?.block_on(check::run(&config));
        let t_ms = started.elapsed().as_millis();
        for Finding { topic, verdict, detail } in &findings {
            let verdict = match verdict {
                Verdict::Ok => "ok",
                Verdict::Note => "note",
                Verdict::Fix => "fix",
            };
            if self.json {
                print_line(json!({
                    "event": "checked",
                    "t_ms": t_ms,
                    "topic": topic,
                    "verdict": verdict,
                    "detail": detail,
                }))?;
            } else {
                print_line(format_args!("{verdict:<4}  {topic:<12}  {detail}"))?;
            }
        }
        let faults = findings.iter().filter(|finding| finding.verdict == Verdict::Fix);
        match faults.map(|finding| finding.topic).collect::<Vec<_>>().join(", ") {
            topics if topics.is_empty() => Ok(()),
            topics => Err(Failure::Failed(format!("to be fixed: {topics}"))),
        }
    }
}
