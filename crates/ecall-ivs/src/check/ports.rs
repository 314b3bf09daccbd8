//! The ways to the module: its AT ports and its QMI device.

use std::path::Path;
use std::time::Duration;

use ecall_modem::{Error, Status, qmi};
use nix::unistd::{AccessFlags, access};

use super::finding::{Judgement, fix, note, ok};
use crate::config::{Config, Modem, PositionSource, SimSource};
use crate::modem::PortState;

/// How long the module has for its set-up.
pub(super) const MODEM_LIMIT: Duration = Duration::from_secs(20);

/// `status` is `None` if the module did not answer in time.
pub(super) fn judge(
    config: &Config,
    modem: &Modem,
    status: Option<&Result<Status, String>>,
    ports: &PortState,
) -> Vec<(&'static str, Judgement)> {
    let verdict = |path: &Path, error: Option<&Error>, is_starting: bool, working| {
        let path = path.display();
        match (error, status.filter(|_| !is_starting)) {
            (Some(error), _) => fix(explain(config, error)),
            (None, Some(Ok(_))) => working,
            (None, Some(Err(fault))) => fix(fault),
            (None, None) => {
                fix(format!("the module on {path} did not finish its set-up in {MODEM_LIMIT:?}"))
            }
        }
    };
    let mut list = Vec::new();
    if let Some(qmi) = &modem.qmi {
        let working = route(qmi, ports.is_proxied);
        list.push(("qmi", verdict(&qmi.device, ports.qmi_error.as_ref(), false, working)));
        if matches!(status, Some(Ok(_))) && ports.qmi_error.is_none() {
            list.push(("qmi_bearers", bearers(&ports.bearer_shortfalls)));
        }
        list.extend(ports.refusals.iter().map(|it| ("qmi_services", refusal(config, modem, it))));
        list.extend(qmi.client_record.as_deref().map(|path| ("qmi_clients", client_record(path))));
    }
    if let Some(at) = &modem.at {
        let working = ok(format!("the module answers on {}", at.port.display()));
        list.push((
            "port",
            verdict(&at.port, ports.at_error.as_ref(), ports.at_is_starting, working),
        ));
        list.extend(at.control_port.as_deref().map(|path| ("control_port", control_port(path))));
    }
    list
}

/// Why a port is unavailable, with advice where there is some.
pub(super) fn explain(config: &Config, error: &Error) -> String {
    let Error::Open { port, .. } = error else { return error.to_string() };
    let qmi = config.modem.as_ref().and_then(|modem| modem.qmi.as_ref());
    let advice = match qmi.filter(|qmi| qmi.device == *port).map(|qmi| qmi.route) {
        None => "modem.port, your right to use it, and that no agent or ModemManager holds it",
        Some(qmi::Route::Proxy) => "modem.qmi and modem.qmi_access",
        Some(_) => "modem.qmi, your right to use it, and that no agent holds it",
    };
    format!("{error}; check {advice}")
}

fn route(settings: &qmi::Settings, is_proxied: bool) -> Judgement {
    let answers = format!("the module answers on {}", settings.device.display());
    match (is_proxied, settings.route) {
        (true, qmi::Route::Auto) => note(format!(
            "{answers}, through qmi-proxy. That may serve only root, and an agent that it refuses \
             would compete with it for the device; choose in modem.qmi_access"
        )),
        (true, _) => ok(format!("{answers}, through qmi-proxy")),
        (false, _) => ok(format!("{answers}, opened directly; no other program may read it")),
    }
}

fn bearers(shortfalls: &[String]) -> Judgement {
    match shortfalls {
        [] => ok("the module has refused no profile or link; no bearer was started"),
        _ => fix(shortfalls.join("; ")),
    }
}

/// A refusal is to be fixed only if this configuration needs the service.
fn refusal(config: &Config, modem: &Modem, refusal: &qmi::Refusal) -> Judgement {
    let loss = match refusal.service {
        qmi::Service::NAS => "the serving network is not known",
        qmi::Service::WDS => "no eCall can go over IMS",
        qmi::Service::UIM if config.sim.source == SimSource::Modem => {
            "calls go out without the card"
        }
        qmi::Service::VOICE if modem.at.is_none() => {
            "without modem.port no CS eCall can be dialled"
        }
        qmi::Service::LOC
            if config.position.as_ref().is_some_and(PositionSource::uses_modem_gnss) =>
        {
            "the MSD would have no position"
        }
        _ => return note(format!("{}; this configuration does without it", refusal.text)),
    };
    fix(format!(
        "{}, so {loss}; restart the module, and check its firmware and what other programs use it",
        refusal.text
    ))
}

/// It is only a note, since the service's folder in `/run` does not exist until the service starts.
fn client_record(path: &Path) -> Judgement {
    let folder = path.parent().filter(|it| *it != Path::new("")).unwrap_or(Path::new("."));
    let is_there = path.exists();
    match access(if is_there { path } else { folder }, AccessFlags::R_OK | AccessFlags::W_OK) {
        Ok(()) if !is_there || path.is_file() => ok(format!("{} may be written", path.display())),
        outcome => note(format!(
            "{}: {}; unless the agent can write it when it starts, a killed agent's clients are \
             never released; check modem.qmi_clients",
            path.display(),
            outcome.err().map_or("not a file", |error| error.desc())
        )),
    }
}

fn control_port(path: &Path) -> Judgement {
    match access(path, AccessFlags::R_OK | AccessFlags::W_OK) {
        Ok(()) => ok(format!("{} may be opened; nothing was sent to it", path.display())),
        Err(error) => {
            fix(format!("{}: {}; check modem.control_port", path.display(), error.desc()))
        }
    }
}
