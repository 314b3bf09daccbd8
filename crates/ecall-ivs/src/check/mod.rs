//! What works and what to fix, found without placing a call or activating a bearer.

mod audio;
mod codec_libraries;
mod daemon;
mod finding;
mod gnss;
mod host;
mod inband;
mod modem;
mod ports;
mod settings;
mod store;
#[cfg(test)]
mod tests;

use std::time::Duration;

use ecall_core::Fix;
use ecall_media::codec::Codecs;
use ecall_modem::qmi::Service;
use ecall_modem::{Report, Status};
use tokio::time::{Instant, sleep_until};

pub(crate) use self::audio::probe_audio;
pub use self::daemon::{Checked, Subject, findings_beside_daemon};
pub use self::finding::{Finding, Verdict};
use self::finding::{note, ok};
use self::gnss::GNSS_LIMIT;
use self::ports::MODEM_LIMIT;
pub(crate) use self::store::probe_state_dir;
use crate::codec_libraries::Libraries;
use crate::config::{Config, PositionSource};
use crate::evs::{self, Evs};
use crate::modem::{PortState, start_driver};
use crate::position::{Health, Positions};

const POLL: Duration = Duration::from_millis(50);
/// Longer than the trial of a codec library may take.
const LIBRARY_LIMIT: Duration = Duration::from_secs(6);

/// What can be seen only by opening a port or a device. A running agent holds those, so it fills
/// this in from what it knows.
pub(crate) struct Observation {
    /// The module's status, or why it is unavailable. `None` if it has not answered yet.
    pub(crate) module: Option<Result<Status, String>>,
    pub(crate) ports: PortState,
    pub(crate) fix: Option<Fix>,
    pub(crate) gnss: Health,
    /// The microphone and the speaker, as [`probe_audio`] gives them.
    pub(crate) audio: [Result<(), String>; 2],
    pub(crate) evs: evs::Source,
    /// How many ESP suites the kernel runs, or why it runs none. It is looked at only if
    /// `ims.security` is `ipsec`.
    pub(crate) esp: Result<usize, String>,
}

/// Looks at everything that the configuration names, within half a minute.
pub async fn run(config: &Config) -> Vec<Finding> {
    let mut positions = Positions::start(config.position.as_ref());
    let libraries = Libraries::of(&config.audio);
    let mut evs = Evs::start(&config.audio, Codecs::default());
    let ((module, ports, fix), (), ()) = tokio::join!(
        await_module_and_fix(config, &mut positions),
        libraries.wait(LIBRARY_LIMIT),
        evs.finish_trial()
    );
    let seen = Observation {
        module,
        ports,
        fix,
        gnss: positions.health(),
        audio: audio::probe_unused(&config.audio),
        evs: evs.source().clone(),
        esp: host::probe_esp(config.ims.security),
    };
    judge(config, &seen)
}

/// Judges what was seen. It also looks at files and network interfaces, which may block, but it
/// opens no port or device and changes nothing.
pub(crate) fn judge(config: &Config, seen: &Observation) -> Vec<Finding> {
    let mut findings = settings::findings(config);
    match &config.modem {
        Some(modem) => {
            findings.extend(modem::findings(config, modem, seen.module.as_ref(), &seen.ports))
        }
        None => findings.push(Finding::new(
            "port",
            note("no [modem] table: the host's network is the bearer, with no CS fallback"),
        )),
    }
    findings.extend(host::findings(config, &seen.esp));
    findings.push(Finding::new("store", store::judge(config)));
    findings.push(Finding::new("audio", audio::judge(config, &seen.audio, &seen.evs)));
    findings.push(Finding::new("codecs", codec_libraries::judge(config)));
    // A call works without EVS, so its lack is never a fix.
    let evs = seen.evs.describe(&config.audio).map(if seen.evs.has_codec() { ok } else { note });
    findings.extend(evs.map(|judgement| Finding::new("evs", judgement)));
    findings.extend(audio::judge_echo(&config.audio).map(|it| Finding::new("echo", it)));
    findings.push(Finding::new("inband", inband::judge(config)));
    if seen.fix.is_some() || !is_receiver_out_of_reach(config, seen) {
        findings.push(Finding::new("gnss", gnss::judge(config, seen.fix, seen.gnss.clone())));
    }
    findings
}

/// Whether the sentences would come through a driver that has failed, or from a receiver that the
/// module does not start. Another finding says why.
fn is_receiver_out_of_reach(config: &Config, seen: &Observation) -> bool {
    let has_failed = !matches!(seen.module, Some(Ok(_))) || seen.ports.qmi_error.is_some();
    let is_built_in = config.modem.as_ref().is_some_and(|modem| !modem.is_custom());
    match &config.position {
        Some(source) if source.comes_through_driver() => {
            (is_built_in && has_failed) || seen.ports.is_refused(Service::LOC)
        }
        _ => seen.ports.is_refused(Service::LOC) && matches!(seen.gnss, Health::Silent),
    }
}

/// Waits for the module's first status and the receiver's first fix, each up to its time limit.
async fn await_module_and_fix(
    config: &Config,
    positions: &mut Positions,
) -> (Option<Result<Status, String>>, PortState, Option<Fix>) {
    let mut modem = config.drivers().map(|mut drivers| {
        drivers.keep_to_reading();
        start_driver(drivers)
    });
    let mut ports = PortState::default();
    let mut has_answered = false;
    let mut deadline = Instant::now() + if modem.is_some() { MODEM_LIMIT } else { GNSS_LIMIT };
    let (mut status, mut fix) = (None, None);
    while Instant::now() < deadline {
        tokio::select! {
            biased;
            newest = positions.next() => fix = Some(newest),
            Some(report) = async { Some(modem.as_mut()?.next_report().await) } => {
                match report {
                    Report::Status(newest) => status = Some(Ok(newest)),
                    Report::Unavailable(error) => status = Some(Err(ports::explain(config, &error))),
                    Report::Nmea(line) => positions.feed_line(&line),
                    _ => {}
                }
            }
            () = sleep_until(Instant::now() + POLL) => {}
        }
        ports = modem.as_ref().map(|modem| modem.port_state()).unwrap_or_default();
        if !has_answered && status.is_some() && !ports.at_is_starting {
            has_answered = true;
            deadline = Instant::now() + GNSS_LIMIT;
        }
        let expects_fix = match &config.position {
            None | Some(PositionSource::Api) => false,
            Some(source) if source.comes_through_driver() => {
                !matches!(status, Some(Err(_)))
                    && ports.qmi_error.is_none()
                    && !ports.is_refused(Service::LOC)
            }
            Some(_) => !matches!(positions.health(), Health::Failed(_)),
        };
        if (modem.is_none() || has_answered) && (fix.is_some() || !expects_fix) {
            break;
        }
    }
    if let Some(modem) = modem {
        modem.close().await;
    }
    (status, ports, fix)
}
