//! The Route of the UE's requests: the P-CSCF first (TS 24.229 5.1.2A.1.1), then the route set.

use std::net::IpAddr;

use ecall_sip::syntax::{DEFAULT_PORT, Field, SipUri};

use crate::checks::conditions::Kind;
use crate::checks::equivalence::{same_route, same_token};
use crate::checks::finding::Finding;
use crate::checks::headers;
use crate::checks::seen::Seen;
use crate::checks::view::{Access, View};
use crate::findings::Side;

const NAME: &str = "Route";

fn uri(entry: &str) -> Option<SipUri<'_>> {
    SipUri::parse(Field::new(entry).uri())
}

/// The row of A.2.1. A test call is an ordinary one, whose Service-Route follows the P-CSCF.
pub(crate) fn initial<'a>(view: &View<'a>) -> Option<Finding<'a>> {
    let mut rest = view.headers.list(NAME).skip(1);
    if view.kind() != Some(Kind::Test) {
        if rest.next().is_some() {
            return Some(view.header(NAME, false));
        }
    } else if let Some(ok) = view.registration
        && !same_route(rest, ok.headers.list("Service-Route"))
    {
        return Some(view.header(NAME, false).wanting("then the Service-Route"));
    }
    Some(first_hop(view))
}

/// Whether the first Route is a loose router at the address that the request was sent to.
fn first_hop<'a>(view: &View<'a>) -> Finding<'a> {
    let (address, sent_to) = (view.destination.ip().to_canonical(), view.destination.port());
    let port = match view.access {
        Access::Ipsec { challenge } => headers::server_port(challenge, "Security-Server"),
        _ => None,
    };
    // An exported PDU may lack its ports and addresses.
    let port = port.or(Some(sent_to).filter(|it| *it != 0));
    let found = |passed| view.header(NAME, passed).wanting(view.destination);
    let first = view.headers.list(NAME).next().and_then(uri);
    let Some(hop) = first.filter(|it| it.params.get("lr").is_some()).map(|it| it.host_port) else {
        return found(false);
    };
    let on_port = |given| port.is_none_or(|port| port == given);
    if let Ok(named) = hop.host.parse::<IpAddr>() {
        let is_there = address.is_unspecified() || named.to_canonical() == address;
        return found(is_there && on_port(hop.port.unwrap_or(DEFAULT_PORT)));
    }
    // Without a port, DNS gives one (RFC 3263 4.2), but never the protected one.
    if !hop.port.map_or(!matches!(view.access, Access::Ipsec { .. }), on_port) {
        return found(false);
    }
    match names_first_hop(view, hop.host) {
        Some(passed) => found(passed),
        None => found(false).wanting("a name that the messages do not resolve").as_warning(),
    }
}

/// Whether the network uses this name for the UE's neighbour, or for a node behind it.
fn names_first_hop(view: &View<'_>, name: &str) -> Option<bool> {
    let is_named =
        |entry: &str| uri(entry).is_some_and(|it| it.host_port.host.eq_ignore_ascii_case(name));
    let mut is_farther = false;
    for message in view.all.iter().filter(|it| it.side == Side::Network) {
        let recorded = || message.headers.list("Record-Route");
        let nearest = if message.status.is_some() { recorded().last() } else { recorded().next() };
        let via = message.headers.via().filter(|_| message.status.is_none());
        if nearest.into_iter().chain(message.headers.list("Path").last()).any(is_named)
            || via.is_some_and(|it| it.sent_by.host.eq_ignore_ascii_case(name))
        {
            return Some(true);
        }
        let others = message.headers.list("Service-Route").chain(message.headers.list("Contact"));
        is_farther |= recorded().chain(others).any(is_named);
    }
    is_farther.then_some(false)
}

/// The route set is fixed when the dialog is made (RFC 3261 12.1), and again by its 2xx (13.2.2.4).
pub(super) fn in_dialog<'a>(view: &View<'a>) -> Option<Finding<'a>> {
    let invite = view.opening()?;
    let mut set: Vec<&str>;
    if invite.side == Side::Ue {
        let makes = |it: &&Seen| {
            it.request == Some(invite.order)
                && matches!(it.status, Some(101..=299))
                && same_token(it.headers.tag("To"), view.headers.tag("To"))
        };
        let responses = view.earlier_in_dialog().filter(makes);
        // The request may have left the UE just before the 2xx reached it.
        let first = responses.clone().last()?;
        set = first.headers.list("Record-Route").collect();
        let latest = responses.clone().find(|it| it.is_success()).unwrap_or(first);
        let is_confirmed = view.earlier_in_dialog().any(|it| it.method == ecall_sip::Method::Ack);
        if is_confirmed || !same_route(view.headers.list(NAME), set.iter().rev().copied()) {
            set = latest.headers.list("Record-Route").collect();
        }
        set.reverse();
    } else {
        set = invite.headers.list("Record-Route").collect();
    }
    let got = || view.headers.list(NAME);
    let Some(first) = set.first() else {
        // With no route set, a UE may still go by its P-CSCF.
        let passed = got().nth(1).is_none() && (got().next().is_none() || first_hop(view).passed);
        return Some(view.header(NAME, passed).wanting("none, or the P-CSCF"));
    };
    // IMS has no strict routers, and A.3.1 lists one as the network's departure.
    uri(first)?.params.get("lr")?;
    let finding = view.header(NAME, same_route(got(), set.iter().copied()));
    Some(if finding.passed { finding } else { finding.wanting(set.join(", ")) })
}
