//! Where a message goes and when: its next hop, the end of its dialog, and one outcome for a request.
//!
//! These rows see every message, so they give a verdict only where they find a fault.

use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use ecall_sip::syntax::{DEFAULT_PORT, SipUri};
use ecall_sip::{Method, Transport};

use super::finding::{Finding, Place};
use super::row::{Table, rows};
use super::seen::Seen;
use super::view::{Access, View};
use crate::findings::Side;

/// The name of the row on messages that come after the end of their dialog.
pub(super) const AFTER_RELEASE: &str = "RFC3261/after-release";

/// By how much one message may overtake another from the same sender, on the same transport.
const REORDERING: Duration = Duration::from_millis(100);
/// The same on two transports, and the time to react to a retransmission: T1 of an IMS UE.
const T1: Duration = Duration::from_secs(2);

pub(super) const TABLE: Table = Table {
    applies: |_| true,
    rows: rows! {
        ["RFC3261", "RFC 3261 8.1.2 and 18.2.2"]
        "destination", "The destination (in a call)",
            "for a request, its first Route; for a response, where the request came from"
            => |view| {
            (view.side == Side::Ue && !view.opens).then_some(())?;
            let mut copies = [view.this].into_iter().chain(&view.this.strays);
            copies.find_map(|copy| match view.status {
                Some(_) => misdirected_response(view, copy),
                None => misdirected_request(view, copy),
            })
        };
        ["RFC3261", "RFC 3261 18.1.1"]
        "sent-by", "Via: host (in a call)", "the address that the request came from" => sent_by;
        ["RFC3261", "RFC 3261 15.1"]
        "after-release", "A request or a 2xx in a dialog", "none after the UE has ended the dialog"
            => after_release;
        ["RFC3261", "RFC 3261 17.2"]
        "one-final", "Status-Code", "one final response to a request" => second_final;
        ["C.47", "TS 34.229-1 C.47"]
        "info-accepted", "Step 7", "200 for the UE's INFO" => refused_info;
    },
};

fn literal(host: &str) -> Option<IpAddr> {
    host.parse::<IpAddr>().ok().map(|ip| ip.to_canonical())
}

/// An exported PDU may lack its addresses, which then fit any.
fn is_at(address: SocketAddr, host: IpAddr) -> bool {
    let own = address.ip().to_canonical();
    own == host.to_canonical() || own.is_unspecified() || host.is_unspecified()
}

fn sent_to<'a>(copy: &'a Seen, wanted: SocketAddr) -> Finding<'a> {
    Finding::new(false, copy.destination.to_string(), Place::StartLine).wanting(wanted).about(copy)
}

/// A UE may always go by its P-CSCF. Under IPsec the ports have a row of their own.
fn misdirected_request<'a>(view: &View<'a>, copy: &'a Seen) -> Option<Finding<'a>> {
    let (invite, to) = (view.opening()?, copy.destination);
    let p_cscf = if invite.side == Side::Ue { invite.destination } else { invite.source };
    if to == p_cscf {
        return None;
    }
    let route = view.address("Route");
    let hop =
        SipUri::parse(if route.is_empty() { &view.uri } else { route }).map(|it| it.host_port);
    let named = hop.and_then(|hop| {
        Some(SocketAddr::new(literal(hop.host)?, hop.port.unwrap_or(DEFAULT_PORT)))
    });
    let is_known_host = is_at(to, p_cscf.ip()) || named.is_some_and(|it| is_at(to, it.ip()));
    let is_known_port = to.port() == 0
        || matches!(view.access, Access::Ipsec { .. })
        || named.is_none_or(|it| it.port() == to.port())
        || view.before().any(|it| it.source == to || it.invite.is_none() && it.destination == to);
    if is_known_host && is_known_port {
        return None;
    }
    let finding = sent_to(copy, named.unwrap_or(p_cscf));
    // The judge asks no DNS, so a name may stand for any address.
    Some(if hop.is_some() && named.is_none() { finding.as_warning() } else { finding })
}

/// With `rport` a response goes to the request's source port, and otherwise to the one in Via.
fn misdirected_response<'a>(view: &View<'a>, copy: &'a Seen) -> Option<Finding<'a>> {
    let (request, to) = (view.request_of(view)?, copy.destination);
    let mut sources = [request].into_iter().chain(&request.strays).map(|it| it.source);
    if sources.clone().any(|source| source == to) {
        return None;
    }
    let via = request.headers.via()?;
    let mut named = via.params.get("maddr").into_iter().chain([via.sent_by.host]);
    let is_known_host = sources.any(|source| is_at(to, source.ip()))
        || named.any(|host| literal(host).is_some_and(|host| is_at(to, host)));
    let is_known_port = [0, request.source.port(), via.sent_by.port.unwrap_or(DEFAULT_PORT)]
        .contains(&to.port())
        || view.before().any(|it| it.headers.get("Security-Server").is_some());
    (!is_known_host || !is_known_port).then(|| sent_to(copy, request.source))
}

/// A UE behind a NAT gives the same foreign address throughout, for which `identity/address` warns.
fn sent_by<'a>(view: &View<'a>) -> Option<Finding<'a>> {
    let is_request = |it: &Seen| it.side == Side::Ue && it.status.is_none();
    (is_request(view) && view.invite.is_some() && !view.opens).then_some(())?;
    let host = |it: &Seen| literal(it.headers.via()?.sent_by.host);
    let named = host(view).filter(|named| !is_at(view.source, *named))?;
    let mut earlier =
        view.before().filter(|it| is_request(it) && (it.opens || it.invite.is_none()));
    let finding = view.header("Via", false).wanting(view.source.ip());
    match earlier.clone().next() {
        None => Some(finding.as_warning()),
        Some(_) => (!earlier.any(|it| host(it) == Some(named))).then_some(finding),
    }
}

/// Only what the UE itself has sent shows that it knows of the end: its 2xx to a BYE, or its own BYE.
/// Anything before that may have crossed the network's BYE.
fn after_release<'a>(view: &View<'a>) -> Option<Finding<'a>> {
    (view.side == Side::Ue && (view.status.is_none() || view.is_success())).then_some(())?;
    let is_end = |it: &&Seen| match it.status {
        Some(_) => it.is_success(),
        // The UE still answers what crosses its BYE, and may have to make the BYE anew.
        None => view.status.is_none() && view.method != Method::Bye,
    };
    let byes =
        view.earlier_in_dialog().filter(|it| it.side == Side::Ue && it.method == Method::Bye);
    let end = byes.filter(is_end).find(|it| it.has_tags_of(view))?;
    let cause = match (&view.method, view.status) {
        (Method::Bye, Some(_)) | (Method::Cancel, _) => return None,
        // The final response to a re-INVITE needs its ACK, whenever it comes.
        (Method::Ack, None) => {
            let invite = view.ecall().filter(|invite| invite.cseq == view.cseq)?;
            view.answer_to(invite)
        }
        _ => view.request_of(view),
    };
    // The first reaction may have been lost before the point of capture.
    if cause.is_some_and(|it| it.last_time > it.time && view.time.abs_diff(it.last_time) <= T1) {
        return None;
    }
    let delay = view.time.saturating_sub(end.time);
    let what = if end.status.is_some() { "its 200 to the BYE" } else { "its BYE" };
    let got = format!("sent {:.3} s after {what}", delay.as_secs_f64());
    let finding = Finding::new(false, got, Place::StartLine);
    let slack = match (view.transport, end.transport) {
        (Transport::Tcp, Transport::Tcp) if view.source == end.source => return Some(finding),
        (own, other) if own == other => REORDERING,
        _ => T1,
    };
    Some(if delay <= slack { finding.as_warning() } else { finding })
}

/// A proxy passes on every 2xx to an INVITE, even after another final response (RFC 3261 16.7).
fn second_final<'a>(view: &View<'a>) -> Option<Finding<'a>> {
    let request = view.request_of(view).filter(|_| view.is_final())?;
    let first = view.answer_to(request).filter(|first| first.status != view.status)?;
    let is_fork = view.side == Side::Network && view.method == Method::Invite && view.is_success();
    let is_own = first.has_transaction_of(request) && view.has_transaction_of(request);
    let got = format!("{} after {}", view.status?, first.status?);
    (is_own && !is_fork).then(|| Finding::new(false, got, Place::StartLine))
}

/// The finding is on the INFO, so that a fault in the INFO excuses the network.
fn refused_info<'a>(view: &View<'a>) -> Option<Finding<'a>> {
    view.is_ecall_info(Side::Ue).then_some(())?;
    let answer = view.answer_to(view).filter(|it| !it.is_success())?;
    let is_over = view.of(answer).earlier_in_dialog().any(|it| it.method == Method::Bye);
    let finding = Finding::new(false, answer.status?.to_string(), Place::StartLine);
    (!is_over).then_some(Finding { side: Some(Side::Network), ..finding })
}
