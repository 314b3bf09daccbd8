//! The rows on header fields that several tables have.

use ecall_sip::syntax::{Field, SipUri, Via};
use ecall_sip::{Method, Transport};

use super::equivalence::{same_host, same_token};
pub(super) use super::equivalence::{same_route, same_uri};
use super::finding::Finding;
use super::seen::Seen;
pub(super) use super::syntax::access::access_network;
use super::view::{Access, View, starts_with};
use crate::findings::Flaw;

/// Whether two lists of security mechanisms are equal but for letter case, spacing and the order of
/// parameters.
pub(super) fn same_mechanisms(a: (&Seen, &str), b: (&Seen, &str)) -> bool {
    let within = |a: Field<'_>, b: Field<'_>| {
        let has = |(name, value)| b.param(name).is_some_and(|it| it.eq_ignore_ascii_case(value));
        a.params().iter().all(has)
    };
    let same = |a: &str, b: &str| {
        let (x, y) = (Field::new(a), Field::new(b));
        a == b || x.is(y.value()) && within(x, y) && within(y, x)
    };
    let mut others = b.0.headers.list(b.1);
    a.0.headers.list(a.1).all(|a| others.next().is_some_and(|b| same(a, b)))
        && others.next().is_none()
}

/// The `port-s` of a Security-Client or Security-Server.
pub(super) fn server_port(message: &Seen, header: &str) -> Option<u16> {
    message.headers.list(header).find_map(|it| Field::new(it).param("port-s")?.parse().ok())
}

/// The UE's protected server port, under IPsec.
fn protected_port(view: &View<'_>) -> Option<u16> {
    let Access::Ipsec { challenge } = view.access else { return None };
    server_port(view.request_of(challenge)?, "Security-Client")
}

pub(super) fn via_protocol<'a>(view: &View<'a>) -> Option<Finding<'a>> {
    let wanted = if view.transport == Transport::Udp { "UDP" } else { "TCP" };
    let passed = view.headers.field("Via").is_some_and(|via| {
        let mut words = via.value().split(['/', ' ', '\t']).filter(|word| !word.is_empty());
        let next = |it| words.next().is_some_and(|word| word.eq_ignore_ascii_case(it));
        ["SIP", "2.0", wanted].into_iter().all(next)
    });
    Some(view.header("Via", passed).wanting(wanted))
}

pub(super) fn via_branch<'a>(view: &View<'a>) -> Option<Finding<'a>> {
    // The cookie alone names no transaction (RFC 4475 3.2.1).
    let passed = view.branch.strip_prefix("z9hG4bK").is_some_and(|rest| !rest.is_empty());
    Some(view.header("Via", passed))
}

pub(super) fn via_sent_by<'a>(view: &View<'a>) -> Option<Finding<'a>> {
    let sent_by = view.headers.via().map(|via| via.sent_by).filter(|it| !it.host.is_empty());
    // A.1.1 fixes the port on UDP only.
    let fixed = view.method != Method::Register || view.transport == Transport::Udp;
    Some(match protected_port(view).filter(|_| fixed) {
        Some(port) => {
            view.header("Via", sent_by.is_some_and(|it| it.port == Some(port))).wanting(port)
        }
        None => view.header("Via", sent_by.is_some()),
    })
}

pub(super) fn via_rport<'a>(view: &View<'a>) -> Option<Finding<'a>> {
    let rport = view.headers.field("Via").and_then(|via| via.param("rport"));
    (view.transport == Transport::Udp).then(|| view.header("Via", rport == Some("")))
}

pub(super) fn contact<'a>(view: &View<'a>) -> Option<Finding<'a>> {
    let uri = SipUri::parse(view.address("Contact"));
    let gruu = uri.is_some_and(|uri| uri.params.get("gr").is_some());
    Some(match protected_port(view).filter(|_| !gruu) {
        Some(port) => {
            let passed = uri.is_some_and(|uri| uri.host_port.port == Some(port));
            view.header("Contact", passed).wanting(port)
        }
        None => view.header("Contact", uri.is_some()),
    })
}

/// RFC 7254: the IMEI's last digit is sent as 0.
pub(super) fn instance<'a>(view: &View<'a>) -> Option<Finding<'a>> {
    const PREFIX: &str = "<urn:gsma:imei:";
    let id = view.headers.field("Contact").and_then(|contact| contact.param("+sip.instance"));
    let passed = id.filter(|id| starts_with(id, PREFIX)).is_some_and(|id| {
        let shape =
            id[PREFIX.len()..].bytes().map(|it| if it.is_ascii_digit() { b'0' } else { it });
        shape.eq(*b"00000000-000000-0>") && id.ends_with("0>")
    });
    Some(view.header("Contact", passed))
}

/// Whether CSeq has a number and the request's method.
pub(super) fn names_method(view: &View<'_>) -> bool {
    view.headers.cseq().is_some_and(|(_, method)| method == view.method)
}

pub(super) fn max_forwards<'a>(view: &View<'a>) -> Option<Finding<'a>> {
    Some(view.header("Max-Forwards", view.headers.number("Max-Forwards") > Some(0)))
}

/// A datagram without a body needs no Content-Length (RFC 3261 20.14).
pub(super) fn content_length<'a>(view: &View<'a>) -> Option<Finding<'a>> {
    let (length, blank) = view.body_len;
    let passed = match view.headers.get("Content-Length") {
        Some(value) => value.parse().is_ok_and(|value| (length - blank..=length).contains(&value)),
        None => view.transport == Transport::Udp && length == blank,
    };
    if view.flaw == Some(Flaw::Incomplete) {
        let cause =
            format_args!("the message never ended on TCP; {length} bytes followed its head");
        return Some(view.header("Content-Length", false).wanting(cause));
    }
    let finding = view.header("Content-Length", passed).wanting(length);
    Some(if view.has_surplus { finding.as_warning() } else { finding })
}

/// `sec-agree` in both Require and Proxy-Require, or in neither.
pub(super) fn sec_agree<'a>(view: &View<'a>, wanted: bool) -> Finding<'a> {
    let mut names = ["Require", "Proxy-Require"].into_iter();
    let wrong = names.find(|name| view.headers.contains(name, "sec-agree") != wanted);
    view.header(wrong.unwrap_or("Require"), wrong.is_none())
}

pub(super) fn security_verify<'a>(view: &View<'a>) -> Option<Finding<'a>> {
    const NAME: &str = "Security-Verify";
    match view.access {
        Access::Ipsec { challenge } => {
            let passed = same_mechanisms((view, NAME), (challenge, "Security-Server"));
            Some(view.header(NAME, passed))
        }
        Access::Unknown => None,
        _ => Some(view.header(NAME, view.headers.get(NAME).is_none()).wanting("absent here")),
    }
}

/// From or To of a request in a dialog: the tag, and the URI where `with_uri`, of that end.
pub(super) fn dialog_end<'a>(
    view: &View<'a>,
    name: &'a str,
    with_uri: bool,
) -> Option<Finding<'a>> {
    let invite = view.opening()?;
    let got = view.headers.field(name);
    let fits = |end: &str| {
        let end = Field::new(end);
        got.is_some_and(|got| {
            same_token(got.param("tag"), end.param("tag"))
                && (!with_uri || same_uri(got.uri(), end.uri()))
        })
    };
    if (invite.side == view.side) == (name == "From") {
        let end = invite.headers.get("From")?;
        return Some(view.header(name, fits(end)).wanting(end));
    }
    // A forked INVITE has several other ends.
    let responses = view.all.iter().filter(|it| it.request == Some(invite.order));
    let tagged = responses.filter(|it| it.headers.tag("To").is_some());
    let mut ends = tagged.filter_map(|it| it.headers.get("To"));
    let last = ends.clone().next_back()?;
    Some(view.header(name, ends.any(fits)).wanting(last))
}

pub(super) fn dialog_call_id<'a>(view: &View<'a>) -> Option<Finding<'a>> {
    let wanted = &view.opening()?.call_id;
    Some(view.header("Call-ID", view.call_id == *wanted).wanting(wanted))
}

/// One more than the sender's last request in the dialog. ACK and CANCEL take no number.
pub(super) fn next_cseq<'a>(view: &View<'a>) -> Option<Finding<'a>> {
    let previous = view.earlier_in_dialog().find(|it| {
        it.side == view.side
            && it.status.is_none()
            && !matches!(it.method, Method::Ack | Method::Cancel)
    });
    Some(match previous.and_then(|it| it.cseq?.checked_add(1)) {
        Some(next) => {
            view.header("CSeq", names_method(view) && view.cseq == Some(next)).wanting(next)
        }
        None => view.header("CSeq", names_method(view)),
    })
}

/// The request's Via, to which the receiver may add `received` and `rport` (RFC 3261 18.2.1).
pub(super) fn echoed_via<'a>(view: &View<'a>) -> Option<Finding<'a>> {
    let request = view.request_of(view)?;
    let same = |a: &str, b: &str| {
        a == b
            || Via::parse(a).zip(Via::parse(b)).is_some_and(|(a, b)| {
                a.transport.eq_ignore_ascii_case(b.transport)
                    && same_host(a.sent_by, b.sent_by)
                    && same_token(a.params.get("branch"), b.params.get("branch"))
            })
    };
    let mut got = view.headers.list("Via");
    let passed = view.headers.all("Via").eq(request.headers.all("Via"))
        || request.headers.list("Via").all(|a| got.next().is_some_and(|b| same(a, b)))
            && got.next().is_none();
    Some(view.header("Via", passed))
}

/// The request's From or To. A To without a tag gets one.
pub(super) fn echoed_address<'a>(view: &View<'a>, name: &'a str) -> Option<Finding<'a>> {
    let wanted = view.request_of(view)?.headers.get(name)?;
    let sent = Field::new(wanted);
    let passed = view.headers.get(name).map(Field::new).is_some_and(|got| {
        let tagged = match sent.param("tag") {
            None if name == "To" => got.param("tag").is_some(),
            tag => same_token(got.param("tag"), tag),
        };
        tagged && (got.value() == sent.value() || same_uri(got.uri(), sent.uri()))
    });
    Some(view.header(name, passed).wanting(wanted))
}

pub(super) fn echoed_call_id<'a>(view: &View<'a>) -> Option<Finding<'a>> {
    let wanted = &view.request_of(view)?.call_id;
    Some(view.header("Call-ID", view.call_id == *wanted).wanting(wanted))
}

pub(super) fn echoed_cseq<'a>(view: &View<'a>) -> Option<Finding<'a>> {
    let request = view.request_of(view)?;
    let passed = view.headers.cseq() == request.headers.cseq();
    Some(view.header("CSeq", passed).wanting(request.headers.get("CSeq")?))
}
