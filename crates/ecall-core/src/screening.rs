//! What any request must pass before it is acted on (RFC 3261 8.2.1, 8.2.2.3), and what we say
//! that we can do.

use ecall_sip::{Dialect, Method, Request, Response};

pub(crate) const ALLOW: &str = "INVITE, ACK, CANCEL, BYE, PRACK, UPDATE, INFO, OPTIONS, NOTIFY";

/// The value of Supported in our INVITE and refreshes. We never ask for preconditions ourselves.
pub(crate) const SUPPORTED_IN_REQUESTS: &str = "100rel, timer";
/// The value of Supported in our 2xx responses.
pub(crate) const SUPPORTED: &str = "100rel, precondition, timer";
/// The option tags that a request may require of us.
const EXTENSIONS: [&str; 4] = ["100rel", "precondition", "sec-agree", "timer"];

/// The value of Accept. The control type belongs there only along with the eCall package.
pub(crate) fn accept(ecall: Option<Dialect>) -> String {
    let basic = "application/sdp, application/3gpp-ims+xml";
    ecall
        .map_or(basic.to_owned(), |dialect| format!("{basic}, {}", dialect.accepted_control_type()))
}

/// The response to a request whose method or extensions we lack.
pub(crate) fn refusal(request: &Request) -> Option<Response> {
    if !ALLOW.split(", ").any(|name| name == request.method.as_str()) {
        let status = if matches!(request.method, Method::Unknown(_)) { 501 } else { 405 };
        return Some(request.response(status).with("Allow", ALLOW));
    }
    let known = |tag: &&str| EXTENSIONS.iter().any(|known| known.eq_ignore_ascii_case(tag));
    let lacking: Vec<&str> = request.headers.list("Require").filter(|tag| !known(tag)).collect();
    (!lacking.is_empty()).then(|| request.response(420).with("Unsupported", lacking.join(", ")))
}

/// The response to OPTIONS (RFC 3261 11.2).
pub(crate) fn capabilities(request: &Request, dialect: Dialect) -> Response {
    request
        .response(200)
        .with("Allow", ALLOW)
        .with("Accept", accept(Some(dialect)))
        .with("Supported", SUPPORTED)
}
