//! What a security agreement demands of every later message (TS 33.203 7, RFC 3329).

use std::iter;

use ecall_sip::syntax::Field;
use ecall_sip::{Method, Transport};

use super::finding::{Finding, Place};
use super::headers;
use super::row::{Table, rows};
use super::seen::Seen;
use super::view::{Access, View};
use crate::findings::{Flaw, Side};

pub(super) const TABLE: Table = Table {
    applies: |_| true,
    rows: rows! {
        ["C.20", "TS 34.229-1 C.20"]
        "protected", "Step 3 and all later messages (IMS security)", "sent inside ESP" => protected;
        ["IPsec", "RFC 4303 3.4.4"]
        "integrity", "ESP: ICV", "right under the keys of the challenge" => |view| {
            let spoilt = copies(view).find(|it| it.flaw == Some(Flaw::BadIntegrity))?;
            Some(Finding::new(false, "a wrong ICV", Place::StartLine).about(spoilt))
        };
        ["IPsec", "TS 33.203 7.1"]
        "ports", "Source and destination port", "those of a security association" => ports;
        ["IPsec", "RFC 3329 2.3.1"]
        "security-verify", "Security-Verify (a request in a call)",
            "the Security-Server of the 401" => security_verify;
    },
};

/// The message, and those of its retransmissions that travelled in another way.
fn copies<'a>(view: &View<'a>) -> impl Iterator<Item = &'a Seen> + use<'a> {
    iter::once(view.this).chain(&view.this.strays)
}

/// Whether the message belongs to a registration with IPsec, or to a call made under one.
fn is_covered(view: &View<'_>) -> bool {
    let is_secured = |request| matches!(view.of(request).access, Access::Ipsec { .. });
    match view.opening() {
        Some(invite) if invite.protected == Some(true) => true,
        Some(callback) if callback.side == Side::Network => false,
        // The registration may be older than the capture.
        Some(invite) => match view.of(invite).access {
            Access::Unknown => invite.headers.get("Security-Verify").is_some(),
            access => matches!(access, Access::Ipsec { .. }),
        },
        // The P-CSCF may refuse a REGISTER in the clear (TS 33.203 7.3.1).
        None if view.is_success() => view.request_of(view).is_some_and(is_secured),
        None => matches!(view.access, Access::Ipsec { .. }),
    }
}

/// A capture cannot tell until it has shown some ESP, since it may have been taken above IPsec.
fn is_inside_esp(view: &View<'_>, message: &Seen) -> Option<bool> {
    message.protected.or_else(|| view.all.iter().find_map(|it| it.protected).map(|_| false))
}

fn protected<'a>(view: &View<'a>) -> Option<Finding<'a>> {
    is_inside_esp(view, view).filter(|_| is_covered(view))?;
    Some(match copies(view).find(|it| is_inside_esp(view, it) == Some(false)) {
        Some(clear) => Finding::new(false, "in the clear", Place::StartLine).about(clear),
        None => Finding::new(true, "inside ESP", Place::StartLine),
    })
}

/// The ports that the UE sends from and to under each agreement so far, latest first: its client
/// port with the P-CSCF's server port, and its server port with the P-CSCF's client port.
fn agreements<'a>(view: &View<'a>) -> impl Iterator<Item = [(u16, u16); 2]> {
    let port = |message: &Seen, header, name| {
        message.headers.list(header).find_map(|it| Field::new(it).param(name)?.parse().ok())
    };
    view.before().filter(|it| it.status == Some(401)).filter_map(move |challenge| {
        let offer = view.request_of(challenge)?;
        let pair = |own, other| {
            port(offer, "Security-Client", own).zip(port(challenge, "Security-Server", other))
        };
        Some([pair("port-c", "port-s")?, pair("port-s", "port-c")?])
    })
}

/// Either TCP connection may be used for anything. On UDP all leaves by the client port, though a
/// response from the server port also has an association, and gets through.
fn ports<'a>(view: &View<'a>) -> Option<Finding<'a>> {
    let is_judged = view.side == Side::Ue && is_inside_esp(view, view) != Some(false);
    let [(from, to), _] = (is_judged && is_covered(view)).then(|| agreements(view).next())??;
    let used = (view.source.port(), view.destination.port());
    let [by_client, by_server] = [0, 1].map(|end| agreements(view).any(|it| it[end] == used));
    let passed = by_client || by_server && view.transport != Transport::Udp;
    let found = Finding::new(passed, format!("{} to {}", used.0, used.1), Place::StartLine);
    let found = found.wanting(format_args!("{from} to {to}"));
    Some(if by_server && view.status.is_some() { found.as_warning() } else { found })
}

/// The RFC asks for the header in every request, but of the tables only that of BYE has the row.
fn security_verify<'a>(view: &View<'a>) -> Option<Finding<'a>> {
    let exempt = view.opens || matches!(view.method, Method::Ack | Method::Cancel);
    if exempt || view.invite.is_none() || !matches!(view.access, Access::Ipsec { .. }) {
        return None;
    }
    let found = headers::security_verify(view)?;
    let is_doubt = view.headers.get("Security-Verify").is_none() && view.method != Method::Bye;
    Some(if is_doubt { found.as_warning() } else { found })
}
