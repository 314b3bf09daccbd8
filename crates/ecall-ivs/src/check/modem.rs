//! The module, its card and its network, judged from one status.

use ecall_core::Security;
use ecall_modem::qmi::Service;
use ecall_modem::{Profile, Registration, SimState, Status};

use super::finding::{Finding, Judgement, Verdict, fix, fix_if_live, note, ok};
use super::ports;
use crate::config::{Config, Modem, SimSource};
use crate::modem::PortState;

const CS_ECALL_ON_QMI: &str = "QMI dials a CS eCall, but can neither load its MSD nor follow the \
    transfer, so the PSAP gets voice alone; set modem.port and modem.profile. An IMS eCall is complete";

/// `status` is `None` if the module did not answer in time.
pub(super) fn findings(
    config: &Config,
    modem: &Modem,
    status: Option<&Result<Status, String>>,
    port_state: &PortState,
) -> Vec<Finding> {
    if modem.is_custom() {
        let detail = "modem.backend is \"custom\", so the module, its card and its network are not \
                      checked; only the program with that back end can use this configuration";
        return vec![Finding::new("port", note(detail))];
    }
    let profile = modem.at.as_ref().map(|at| &at.profile);
    let mut list = ports::judge(config, modem, status, port_state);
    if let Some(Ok(status)) = status {
        // Without QMI, the AT port beside it knows the operator but neither card nor packet domain.
        if port_state.qmi_error.is_none() {
            list.extend([
                ("imei", imei(config, modem, status)),
                ("sim", sim(config, modem, status)),
                ("network", network(status)),
            ]);
        }
        list.extend([
            ("live", live(modem.live, status.operator.as_deref())),
            ("ecall_flag", ecall_flag(modem, status)),
            ("module_ims", module_ims(profile, status.module_ims_registered)),
        ]);
    }
    list.push(match profile {
        Some(profile) => ("profile", judge_profile(profile, modem.live)),
        None => ("cs_ecall", fix_if_live(modem.live, CS_ECALL_ON_QMI)),
    });
    // What a refused service would have told is unknown, and `qmi_services` names the cause.
    let known = status.and_then(|status| status.as_ref().ok());
    let lacks_operator =
        port_state.is_refused(Service::NAS) && known.is_some_and(|it| it.operator.is_none());
    list.retain(|(topic, (verdict, _))| match *topic {
        "network" => {
            !lacks_operator || *verdict != Verdict::Fix || known.is_some_and(|it| it.radio_off)
        }
        "live" => !lacks_operator || modem.live,
        "sim" => !port_state.is_refused(Service::UIM),
        "cs_ecall" => !port_state.is_refused(Service::VOICE),
        _ => true,
    });
    list.into_iter().map(|(topic, judgement)| Finding::new(topic, judgement)).collect()
}

fn imei(config: &Config, modem: &Modem, status: &Status) -> Judgement {
    let asked = if modem.qmi.is_some() { "QMI's DMS" } else { "+CGSN, +CGSN=1, +GSN" };
    match (&config.sim.imei, &status.imei) {
        (Some(_), _) => ok("given by sim.imei"),
        (None, Some(_)) => ok("read from the module"),
        (None, None) => fix(format!(
            "the module gives none ({asked}), and a network may refuse an emergency call without \
             one; set sim.imei"
        )),
    }
}

fn sim(config: &Config, modem: &Modem, status: &Status) -> Judgement {
    match status.sim {
        SimState::Ready => {}
        SimState::Absent => return fix("there is no card; insert one"),
        SimState::Locked => return fix("the card wants a PIN or PUK; turn its PIN off"),
        SimState::Busy if status.sim_is_stuck => {
            return fix("the card does not finish starting; reseat or replace it");
        }
        SimState::Busy => return fix("the card is still starting; check again in a moment"),
        SimState::Failed => return fix("the card does not work; reseat or replace it"),
        _ if status.radio_off => return note("unknown, since the module's radio is off"),
        _ => return fix("the module does not say whether it has a card"),
    }
    let needs_aka = matches!(config.ims.security, Security::Ipsec | Security::Aka);
    let application = match (&config.sim.source, &status.isim) {
        (SimSource::Soft { .. }, _) => "IMS uses the soft SIM instead",
        _ if needs_aka && !status.can_authenticate => {
            let asked = if modem.qmi.is_some() { "QMI's UIM" } else { "+CGLA, +CSIM" };
            return fix(format!(
                "the module passes no AUTHENTICATE to the card ({asked}), so calls go out \
                 unregistered"
            ));
        }
        (_, Some(_)) => "IMS uses its ISIM",
        (_, None) => "IMS uses its USIM",
    };
    let mode = if status.ecall.ecall_only { "eCall only" } else { "eCall and normal service" };
    let test = match (&status.ecall.test_uri, &status.ecall.test_number) {
        (Some(target), _) | (_, Some(target)) => format!("test calls go to {target}"),
        _ => "it has no test URI or number".into(),
    };
    ok(format!("ready, {mode}; {application}; {test}"))
}

fn network(status: &Status) -> Judgement {
    if status.radio_off {
        return fix(
            "the module's radio is off; the agent switches it on for an eCall, which must \
                    then wait for a network, so have it on at power-up (AT+CFUN=1)",
        );
    }
    let domains = [("CS", status.cs), ("EPS", status.eps), ("5GS", status.five_gs)];
    let serving: Vec<_> = domains.iter().filter(|it| it.1.is_registered()).map(|it| it.0).collect();
    let any = |state| domains.iter().any(|it| it.1 == state);
    if serving.is_empty() {
        return if status.ecall.ecall_only {
            note("not registered, as is right for an eCall-only card between calls")
        } else if any(Registration::EmergencyOnly) {
            fix("limited service: no callback or test call; check the subscription")
        } else if any(Registration::Denied) {
            fix("the network refuses the card; check the subscription")
        } else {
            fix("no network; check the antenna and the coverage")
        };
    }
    let word = |known: Option<bool>| known.map_or("unknown", |it| if it { "yes" } else { "no" });
    let detail = format!(
        "registered on {} ({}); IMS voice: {}; emergency bearers: {}",
        status.operator.as_deref().unwrap_or("an unknown network"),
        serving.join(", "),
        word(status.ims_voice),
        word(status.emergency_bearers),
    );
    match (status.emergency_bearers, status.cs.is_registered()) {
        (Some(false), false) => {
            fix(format!("{detail}; with no CS either, an eCall is likely to fail"))
        }
        (Some(false), true) => note(format!("{detail}; CS is tried first")),
        _ => ok(detail),
    }
}

fn live(live: bool, operator: Option<&str>) -> Judgement {
    match (live, operator) {
        (true, _) => ok("modem.live is true: a trigger calls the emergency services"),
        (false, Some(operator)) if operator.starts_with("001") => {
            note("modem.live is false, which allows calls on this test network alone")
        }
        (false, _) => fix("modem.live is false and no test network (MCC 001) serves, so no eCall \
                           goes out; in a vehicle, set it to true"),
    }
}

fn ecall_flag(modem: &Modem, status: &Status) -> Judgement {
    let has_only_packets = !status.cs.is_registered()
        && (status.eps.is_registered() || status.five_gs.is_registered());
    match (modem.ecall_over_ims, status.ecall_over_ims) {
        (Some(true), Some(false)) => note("yes, by modem.ecall_over_ims, but the module says no"),
        (Some(true), _) => ok("yes, by modem.ecall_over_ims"),
        (Some(false), _) if has_only_packets => fix_if_live(
            modem.live,
            "no, by modem.ecall_over_ims, and there is no CS, so the call would be an INVITE \
             without the MSD; set it to auto",
        ),
        (Some(false), _) => note("no, by modem.ecall_over_ims, so CS is tried first"),
        (None, Some(true)) => ok("yes, by the profile's query"),
        (None, Some(false)) => note("no, by the profile's query, so CS is tried first"),
        (None, None) if modem.at.is_none() => note(
            "unknown, since QMI does not report it, so CS is tried first, where there is no MSD; \
             supply the flag through the library, or set modem.ecall_over_ims",
        ),
        (None, None) => note(
            "unknown, so CS is tried first, and an INVITE has the MSD; give the profile a query, \
             supply the flag through the library, or set modem.ecall_over_ims",
        ),
    }
}

fn module_ims(profile: Option<&Profile>, registered: Option<bool>) -> Judgement {
    let commands: Vec<_> = profile.into_iter().flat_map(Profile::ims_off).collect();
    let how = match commands.is_empty() {
        true => "as the module's manual says".into(),
        false => format!("with {}", commands.join(" and then ")),
    };
    match registered {
        Some(true) => fix(format!("the module's own IMS client is registered; turn it off {how}")),
        Some(false) => ok("the module's own IMS client is not registered"),
        None => note(format!("unknown; see that the module's own IMS client is off, {how}")),
    }
}

fn judge_profile(profile: &Profile, is_live: bool) -> Judgement {
    let mut doubts = Vec::new();
    if !profile.can_send_msd() {
        doubts.push(
            "a CS eCall carries no MSD of ours, so set modem.profile to your module's".to_owned(),
        );
    } else if !profile.can_confirm_msd() {
        doubts.push("an MSD sent over CS is never reported as delivered".to_owned());
    }
    if !profile.unsourced().is_empty() {
        doubts.push(format!("check in the module's manual: {}", profile.unsourced().join(", ")));
    }
    match doubts.is_empty() {
        true => ok(format!("{}: it loads an MSD and follows its transfer", profile.name())),
        false => fix_if_live(
            is_live && !profile.can_send_msd(),
            format!("{}: {}", profile.name(), doubts.join("; ")),
        ),
    }
}
