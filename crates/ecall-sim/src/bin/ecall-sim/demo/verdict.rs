//! Whether a call went as TS 24.229 5.1.6.11 says it should, seen from both ends.

use ecall_msd::Msd;
use ecall_sim::modem::{CsCall, CsEvent};
use ecall_sim::network::{Ending, Event};
use ecall_sim::scenario::{Flaw, Receipt, Scenario};
use serde_json::Value;

/// The agent's events that are judged, each with the fields that count.
const JUDGED: [(&str, &[&str]); 10] = [
    ("registered", &["security"]),
    ("invite_sent", &["with_msd"]),
    ("connected", &["domain"]),
    ("msd_delivered", &["via", "message_identifier"]),
    ("msd_unacknowledged", &[]),
    ("msd_failed", &["via", "cause"]),
    ("msd_requested", &["datatype"]),
    ("reattempt", &["domain"]),
    ("callback", &["domain"]),
    ("ended", &["msd_delivered"]),
];

/// The facts that a scenario calls for, struck off as they happen.
pub(super) struct Verdict {
    missing: Vec<String>,
    unexpected: Vec<String>,
}

impl Verdict {
    pub(super) fn new(scenario: &Scenario) -> Self {
        let agent = of_agent(scenario).into_iter().map(|fact| format!("agent: {fact}"));
        let network = of_network(scenario).into_iter().map(|fact| format!("network: {fact}"));
        let cs = of_cs_psap(scenario).into_iter().map(|fact| format!("CS PSAP: {fact}"));
        Self { missing: agent.chain(network).chain(cs).collect(), unexpected: Vec::new() }
    }

    /// Takes an event of the agent, in its JSON form.
    pub(super) fn agent(&mut self, event: &Value) {
        let Some((name, fields)) = JUDGED.iter().find(|(name, _)| event["event"] == *name) else {
            return;
        };
        // The normal registration is no part of the call, and may or may not finish before it ends.
        if event["emergency"] == false {
            return;
        }
        let values = fields.iter().map(|field| format!(" {}", event[field]).replace('"', ""));
        self.note(format!("agent: {name}{}", values.collect::<String>()));
    }

    pub(super) fn network(&mut self, event: &Event) {
        let fact = match event {
            Event::Message(record) if record.bytes.starts_with(b"ACK ") => {
                // An ACK comes again whenever its response does.
                return self.missing.retain(|fact| fact != "network: ACK");
            }
            Event::Registered { emergency: true, access, .. } => {
                format!("registration by {access}")
            }
            Event::Resynchronised { emergency: true, .. } => "AUTS".into(),
            Event::ChallengeRefused { emergency: true, .. } => "refusal of a wrong MAC".into(),
            Event::Denied { method, status, cause, .. } => format!("{status} to {method}: {cause}"),
            Event::Called { service, registered, .. } => called(service, *registered),
            Event::CalledBack { .. } => "callback".into(),
            Event::Msd { method, msd: Ok(msd), .. } => {
                decoded(msd.message_identifier, method.as_str(), !msd.automatic_activation)
            }
            Event::Inband { signal, .. } => format!("in-band {signal}"),
            Event::InbandMsd { msd: Ok(msd), .. } => {
                decoded(msd.message_identifier, "voice path", !msd.automatic_activation)
            }
            Event::InbandFailed { .. } => "in-band failure".into(),
            Event::Msd { msd: Err(cause), .. } | Event::InbandMsd { msd: Err(cause), .. } => {
                format!("unreadable MSD: {cause}")
            }
            Event::Refused { reason, .. } => format!("refusal {reason}"),
            Event::Ended { ending, .. } => ending.to_string(),
            _ => return,
        };
        self.note(format!("network: {fact}"));
    }

    pub(super) fn cs(&mut self, event: &CsEvent) {
        let fact = match event {
            CsEvent::Dialled(CsCall::Automatic) => "automatic eCall".into(),
            CsEvent::Dialled(CsCall::Manual) => "manual eCall".into(),
            CsEvent::Answered => return,
            CsEvent::MsdReceived(bytes) => match Msd::decode(bytes) {
                Ok(msd) => decoded(msd.message_identifier, "call", !msd.automatic_activation),
                Err(cause) => format!("unreadable MSD: {cause}"),
            },
            CsEvent::Released(cause) => format!("release with cause {cause}"),
            other => format!("{other:?}"),
        };
        self.note(format!("CS PSAP: {fact}"));
    }

    fn note(&mut self, fact: String) {
        match self.missing.iter().position(|expected| *expected == fact) {
            Some(at) => drop(self.missing.remove(at)),
            None => self.unexpected.push(fact),
        }
    }

    pub(super) fn is_complete(&self) -> bool {
        self.missing.is_empty()
    }

    pub(super) fn faults(&self) -> Vec<String> {
        let missing = self.missing.iter().map(|fact| format!("missing at the {fact}"));
        missing
            .chain(self.unexpected.iter().map(|fact| format!("unexpected at the {fact}")))
            .collect()
    }
}

/// Without the eCall flag a UE prefers the CS domain, if there is one (TS 23.167 table H.2).
pub(super) fn uses_ims(scenario: &Scenario) -> bool {
    scenario.ecall_flag || !scenario.cs
}

fn uses_cs(scenario: &Scenario) -> bool {
    !uses_ims(scenario) || scenario.status != Some(200)
}

/// Whether the INVITE delivers the MSD.
fn is_delivered(scenario: &Scenario) -> bool {
    scenario.ecall_flag && scenario.receipt == Receipt::Positive
}

/// Whether the vehicle must offer the MSD in-band.
fn pushes(scenario: &Scenario) -> bool {
    !uses_cs(scenario) && !is_delivered(scenario)
}

pub(super) fn uses_inband(scenario: &Scenario) -> bool {
    pushes(scenario) || scenario.inband_request
}

fn of_agent(scenario: &Scenario) -> Vec<String> {
    let (ims, cs, delivered) = (uses_ims(scenario), uses_cs(scenario), is_delivered(scenario));
    let connected = !cs;
    let facts = [
        (ims && scenario.registration, "registered aka"),
        (scenario.refuses_location, "invite_sent true"),
        (ims, &format!("invite_sent {}", scenario.ecall_flag)),
        (connected, "connected ims"),
        (delivered, "msd_delivered invite 1"),
        (pushes(scenario), "msd_unacknowledged"),
        (pushes(scenario), "msd_delivered inband 1"),
        (scenario.inband_request, "msd_requested eCall.MSD"),
        (scenario.inband_request, "msd_delivered inband 2"),
        (scenario.request.is_some(), &format!("msd_requested {}", scenario.request.unwrap_or(""))),
        (scenario.request == Some("eCall.MSD"), "msd_delivered info 2"),
        (scenario.refuses_location, "reattempt ims"),
        (ims && cs, "reattempt cs"),
        (cs, "connected cs"),
        (cs, "msd_delivered modem 1"),
        (true, "ended true"),
        (scenario.callback, "callback ims"),
        (scenario.callback, "connected ims"),
        (scenario.callback, "msd_requested eCall.MSD"),
        (scenario.callback, "msd_delivered info 2"),
        (scenario.callback, "ended true"),
    ];
    that_apply(&facts)
}

fn of_cs_psap(scenario: &Scenario) -> Vec<String> {
    let cs = uses_cs(scenario);
    that_apply(&[
        (cs, &format!("{} eCall", activation(scenario.manual))),
        (cs, &decoded(1, "call", scenario.manual)),
        (cs, "release with cause 16"),
    ])
}

fn of_network(scenario: &Scenario) -> Vec<String> {
    if !uses_ims(scenario) {
        return Vec::new();
    }
    let service = format!("urn:service:sos.ecall.{}", activation(scenario.manual));
    let update = scenario.request.map(|datatype| datatype == "eCall.MSD");
    let ending = match scenario.status {
        Some(200) => Ending::Released,
        Some(status) => Ending::Rejected(status),
        None => Ending::Ignored,
    };
    let wrong_mac = (scenario.flaw == Some(Flaw::WrongMac), "refusal of a wrong MAC");
    that_apply(&[
        wrong_mac,
        wrong_mac,
        (scenario.flaw == Some(Flaw::StaleSqn), "AUTS"),
        (scenario.registration, "registration by AKA"),
        (scenario.short_registration.is_some(), "registration by AKA"),
        (true, &called(&service, scenario.registration)),
        (scenario.ecall_flag, &decoded(1, "INVITE", scenario.manual)),
        (scenario.refuses_location, &called(&service, scenario.registration)),
        (scenario.refuses_location, &decoded(1, "INVITE", scenario.manual)),
        (scenario.refuses_location, &Ending::Rejected(424).to_string()),
        (scenario.status.is_some(), "ACK"),
        (pushes(scenario), "in-band SEND"),
        (uses_inband(scenario), "in-band START"),
        (pushes(scenario), &decoded(1, "voice path", scenario.manual)),
        (scenario.inband_request, &decoded(2, "voice path", scenario.manual)),
        (uses_inband(scenario), "in-band ACK"),
        (update == Some(true), &decoded(2, "INFO", scenario.manual)),
        (update == Some(false), "refusal data-unsupported"),
        (true, &ending.to_string()),
        (scenario.callback, "callback"),
        (scenario.callback, &decoded(2, "INFO", scenario.manual)),
        (scenario.callback, &Ending::Released.to_string()),
    ])
}

/// What a faultless run of the scenario has shown, in lines for a person.
pub(super) fn outcome(scenario: &Scenario) -> Vec<String> {
    let (ims, cs, delivered) = (uses_ims(scenario), uses_cs(scenario), is_delivered(scenario));
    let update = scenario.request.map(|datatype| datatype == "eCall.MSD");
    that_apply(&[
        (true, "✓ The call went as TS 24.229 5.1.6.11 says it should."),
        (scenario.flaw == Some(Flaw::WrongMac), "  The card refused both false challenges."),
        (scenario.flaw == Some(Flaw::StaleSqn), "  The card put the network's SQN right."),
        (scenario.short_registration.is_some(), "  The vehicle registered anew during the call."),
        (scenario.refuses_location, "  The vehicle called again without the location."),
        (delivered, "  The PSAP acknowledged the MSD."),
        (update == Some(true), "  The vehicle sent a fresh one when asked."),
        (update == Some(false), "  The vehicle refused the unknown data, and kept the call."),
        (pushes(scenario), "  SIP did not deliver the MSD, so the vehicle sent it in-band."),
        (scenario.inband_request, "  The vehicle sent a fresh one in-band when asked."),
        (uses_inband(scenario), "  The PSAP recovered it from RTP, with lab tables."),
        (!ims, "  With no eCall flag, the vehicle chose CS first (TS 23.167 table H.2)."),
        (ims && cs, "  The vehicle called again, in the CS domain."),
        (cs, "  The module delivered the MSD in the CS call."),
        (scenario.callback, "  The vehicle answered the callback, and sent a fresh MSD in it."),
    ])
}

fn that_apply(lines: &[(bool, &str)]) -> Vec<String> {
    lines.iter().filter(|(applies, _)| *applies).map(|(_, line)| (*line).to_owned()).collect()
}

fn called(service: &str, registered: bool) -> String {
    format!("{} call to {service}", if registered { "registered" } else { "unregistered" })
}

fn decoded(identifier: u8, method: &str, manual: bool) -> String {
    format!("{} MSD {identifier} in the {method}", activation(manual))
}

fn activation(manual: bool) -> &'static str {
    if manual { "manual" } else { "automatic" }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_delivery_without_an_ack_and_a_missing_event_are_both_faults() {
        let mut verdict = Verdict::new(&Scenario::named("no-ack").unwrap());
        verdict.agent(&json!({"event": "connected", "domain": "ims"}));
        verdict.agent(&json!({"event": "msd_delivered", "via": "invite", "message_identifier": 1}));
        let faults = verdict.faults();
        assert!(faults.contains(&"unexpected at the agent: msd_delivered invite 1".into()));
        assert!(faults.contains(&"missing at the agent: msd_unacknowledged".into()));
        assert!(!faults.iter().any(|fault| fault.contains("connected")));
    }
}
