//! `ecall-ivs check`: a list of what works and what to fix.

use std::path::{Path, PathBuf};
use std::time::Instant;

use clap::Args;
use ecall_ivs::Config;
use ecall_ivs::check::{self, Finding, Subject, Verdict};
use serde::Deserialize;
use serde_json::json;

use crate::client;
use crate::daemon::DEFAULT_SOCKET;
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
    /// The control socket of a daemon that holds the ports, and is asked in their place
    /// [default: /run/ecall-ivs/control.sock]
    #[arg(long, value_name = "PATH")]
    socket: Option<PathBuf>,
}

/// A finding, of this process or of the daemon.
#[derive(Deserialize)]
struct Line {
    topic: String,
    verdict: Verdict,
    detail: String,
}

impl From<Finding> for Line {
    fn from(Finding { topic, verdict, detail }: Finding) -> Self {
        Self { topic: topic.into(), verdict, detail }
    }
}

#[derive(Deserialize)]
struct Reply {
    findings: Vec<Line>,
    #[serde(flatten)]
    subject: Subject,
}

impl Command {
    pub(crate) fn run(self) -> Result<(), Failure> {
        let started = Instant::now();
        let config = Config::load_degraded(&self.config, &self.overrides)?;
        let findings = match self.ask_daemon(&config) {
            Some(findings) => findings,
            None => {
                let findings = crate::setup::runtime()?.block_on(check::run(&config));
                findings.into_iter().map(Line::from).collect()
            }
        };
        let t_ms = started.elapsed().as_millis();
        for Line { topic, verdict, detail } in &findings {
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
        // A file that only a degraded start would take is wrong input.
        if !config.faults().is_empty() {
            Config::load(&self.config, &self.overrides)?;
        }
        let mut topics = Vec::new();
        for Line { topic, verdict, .. } in &findings {
            if *verdict == Verdict::Fix && !topics.contains(&topic.as_str()) {
                topics.push(topic.as_str());
            }
        }
        match topics.is_empty() {
            true => Ok(()),
            false => Err(Failure::Failed(format!("to be fixed: {}", topics.join(", ")))),
        }
    }

    /// The findings of the daemon, if one is running on this unit. One that `--socket` names counts
    /// as that, whatever its configuration.
    fn ask_daemon(&self, config: &Config) -> Option<Vec<Line>> {
        let socket = self.socket.as_deref().unwrap_or(Path::new(DEFAULT_SOCKET));
        let (reply, _) = client::ask(socket, &json!({ "command": "check" })).ok()?;
        let Reply { findings, subject } = serde_json::from_value(reply).ok()?;
        if self.socket.is_none() && !subject.is_same_unit_as(config) {
            return None;
        }
        let own = check::findings_beside_daemon(&subject, config, !self.overrides.is_empty());
        let is_new = |own: &Line| findings.iter().all(|line| line.detail != own.detail);
        let mut all: Vec<Line> = own.into_iter().map(Line::from).filter(is_new).collect();
        all.extend(findings);
        Some(all)
    }
}
