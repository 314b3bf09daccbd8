//! What a ladder says of a message: its first line, and what its body holds.

use ecall_sip::syntax::Field;
use ecall_sip::xml::Element;
use ecall_sip::{Message, Method, Part};

/// The words on a message's arrow, and those underneath.
pub fn message(bytes: &[u8]) -> (String, String) {
    match Message::parse(bytes) {
        Ok(message) => (title(&message), contents(&message)),
        Err(error) => ("not SIP".into(), error.to_string()),
    }
}

/// The words on a message's arrow.
fn title(message: &Message) -> String {
    match message {
        Message::Request(request) if request.uri.starts_with("urn:") => {
            format!("{} {}", request.method, request.uri)
        }
        Message::Request(request) => request.method.to_string(),
        Message::Response(response) => {
            let method = response.headers.cseq().map(|(_, method)| method);
            let method = method.filter(|method| *method != Method::Invite);
            let suffix = method.map(|method| format!(" ({method})")).unwrap_or_default();
            format!("{} {}{suffix}", response.status, response.reason)
        }
    }
}

/// The words under the arrow: what the body holds, or else the message's part in AKA.
fn contents(message: &Message) -> String {
    if let Some(step) = aka(message) {
        return step.into();
    }
    match message.parts() {
        Ok(parts) => parts.iter().map(part).collect::<Vec<_>>().join(" + "),
        Err(error) => error.to_string(),
    }
}

fn aka(message: &Message) -> Option<&'static str> {
    if message.headers().get("WWW-Authenticate").is_some() {
        return Some("AKA challenge");
    }
    let credentials = Field::authentication(message.headers().get("Authorization")?);
    let has = |name| credentials.param(name).is_some_and(|value| !value.is_empty());
    match (has("nonce"), has("auts"), has("response")) {
        (false, ..) => None,
        (_, true, _) => Some("AUTS: the card is out of step"),
        (.., true) => Some("AKA response"),
        _ => Some("no response: the MAC is wrong"),
    }
}

fn part(part: &Part) -> String {
    if part.is_msd() {
        format!("MSD ({} bytes)", part.content.len())
    } else if part.is_control() {
        control(&part.content).unwrap_or_else(|| "control block".into())
    } else if part.is("application/sdp") {
        "SDP".into()
    } else if part.is("application/pidf+xml") {
        "location".into()
    } else {
        part.headers.get("Content-Type").unwrap_or("untyped part").into()
    }
}

fn control(xml: &[u8]) -> Option<String> {
    let block = Element::parse(xml, "EmergencyCallData.Control").ok()?;
    if let Some(request) = block.child("request") {
        return Some(format!(
            "{} {}",
            request.attribute("action")?,
            request.attribute("datatype")?
        ));
    }
    let ack = block.child("ack")?;
    Some(match ack.child("actionResult") {
        Some(result) => format!(
            "ack success=\"{}\" reason=\"{}\"",
            result.attribute("success")?,
            result.attribute("reason")?
        ),
        None => format!("ack received=\"{}\"", ack.attribute("received")?),
    })
}
