//! What works and what to fix, found without placing a call or activating a bearer.

mod audio;
mod gnss;
mod host;
mod inband;
mod modem;

use std::time::Duration;

use ecall_modem::{Error, Modem, Report, Status};
use tokio::time::{Instant, sleep_until};

use crate::Config;
use crate::config::PositionSource;
use crate::position::{Health, Positions, Reading};

/// How long the module has for its set-up.
const MODEM_LIMIT: Duration = Duration::from_secs(20);
/// How long a receiver has for a fix, once the module has been heard.
const GNSS_LIMIT: Duration = Duration::from_secs(5);
const POLL: Duration = Duration::from_millis(50);

/// How one thing stands.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub enum Verdict {
    /// It works.
    Ok,
    /// It is worth knowing, or could not be told.
    Note,
    /// It would stop an eCall, or rob it of its data.
    Fix,
}

/// One line of the list.
#[derive(Clone, Debug)]
pub struct Finding {
    /// What was looked at.
    pub topic: &'static str,
    /// How it stands.
    pub verdict: Verdict,
    /// What was seen, and what to do about it.
    pub detail: String,
}

impl Finding {
    fn new(topic: &'static str, (verdict, detail): Judgement) -> Self {
        Self { topic, verdict, detail }
    }
}

type Judgement = (Verdict, String);

fn ok(detail: impl Into<String>) -> Judgement {
    (Verdict::Ok, detail.into())
}

fn note(detail: impl Into<String>) -> Judgement {
    (Verdict::Note, detail.into())
}

fn fix(detail: impl Into<String>) -> Judgement {
    (Verdict::Fix, detail.into())
}

/// Looks at everything that the configuration names, within half a minute.
pub async fn run(config: &Config) -> Vec<Finding> {
    let mut positions = Positions::start(config.position.as_ref());
    let (status, reading) = observe(config, &mut positions).await;

    let mut findings = vec![Finding::new("config", ok("every key is valid"))];
    match &config.modem {
        Some(modem) => findings.extend(modem::findings(config, modem, status.as_ref())),
        None => findings.push(Finding::new(
            "port",
            note("no [modem] table: the host's network is the bearer, with no CS fallback"),
        )),
    }
    findings.extend(host::findings(config));
    findings.push(Finding::new("audio", audio::judge(&config.audio)));
    findings.push(Finding::new("inband", inband::judge(config)));
    findings.push(Finding::new("gnss", gnss::judge(config, reading, positions.health())));
    findings
}

/// Listens until the module and the receiver have each had their say, or their time.
async fn observe(
    config: &Config,
    positions: &mut Positions,
) -> (Option<Result<Status, Error>>, Option<Reading>) {
    let mut modem = config.modem_settings().map(|mut settings| {
        // The driver would use it only for calls.
        settings.control_port = None;
        Modem::start(settings)
    });
    let mut deadline = Instant::now() + if modem.is_some() { MODEM_LIMIT } else { GNSS_LIMIT };
    let (mut status, mut reading) = (None, None);
    while Instant::now() < deadline {
        tokio::select! {
            biased;
            newest = positions.next() => reading = Some(newest),
            Some(report) = async { Some(modem.as_mut()?.next_report().await) } => {
                let is_first = status.is_none();
                match report {
                    Report::Status(newest) => status = Some(Ok(newest)),
                    Report::Unavailable(error) => status = Some(Err(error)),
                    Report::Nmea(line) => positions.feed_line(&line),
                    _ => {}
                }
                if is_first && status.is_some() {
                    deadline = Instant::now() + GNSS_LIMIT;
                }
            }
            () = sleep_until(Instant::now() + POLL) => {}
        }
        let expects_fix = match &config.position {
            None | Some(PositionSource::Api) => false,
            Some(source) if source.reads_at_port() => !matches!(status, Some(Err(_))),
            Some(_) => !matches!(positions.health(), Health::Failed(_)),
        };
        if (modem.is_none() || status.is_some()) && (reading.is_some() || !expects_fix) {
            break;
        }
    }
    if let Some(modem) = modem {
        modem.close().await;
    }
    (status, reading)
}
