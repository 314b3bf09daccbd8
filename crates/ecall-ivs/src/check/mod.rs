//! What works and what to fix, found without placing a call or activating a bearer.

mod audio;
mod finding;
mod gnss;
mod host;
mod inband;
mod modem;

use std::time::Duration;

use ecall_core::Fix;
use ecall_modem::{Error, Modem, Report, Status};
use tokio::time::{Instant, sleep_until};

pub use self::finding::{Finding, Verdict};
use self::finding::{note, ok};
use self::gnss::GNSS_LIMIT;
use self::modem::MODEM_LIMIT;
use crate::config::{Config, PositionSource};
use crate::position::{Health, Positions};

const POLL: Duration = Duration::from_millis(50);

/// Looks at everything that the configuration names, within half a minute.
pub async fn run(config: &Config) -> Vec<Finding> {
    let mut positions = Positions::start(config.position.as_ref());
    let (status, fix) = observe(config, &mut positions).await;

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
    findings.push(Finding::new("gnss", gnss::judge(config, fix, positions.health())));
    findings
}

/// Waits for the module's first status and the receiver's first fix, each up to its time limit.
async fn observe(
    config: &Config,
    positions: &mut Positions,
) -> (Option<Result<Status, Error>>, Option<Fix>) {
    let mut modem = config.at_settings().map(|mut settings| {
        // The control port serves only calls, so leave it closed.
        settings.control_port = None;
        Modem::start(settings)
    });
    let mut deadline = Instant::now() + if modem.is_some() { MODEM_LIMIT } else { GNSS_LIMIT };
    let (mut status, mut fix) = (None, None);
    while Instant::now() < deadline {
        tokio::select! {
            biased;
            newest = positions.next() => fix = Some(newest),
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
        if (modem.is_none() || status.is_some()) && (fix.is_some() || !expects_fix) {
            break;
        }
    }
    if let Some(modem) = modem {
        modem.close().await;
    }
    (status, fix)
}
