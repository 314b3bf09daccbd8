//! TS 34.229-1 A.1.1: REGISTER.

use ecall_sip::Method;
use ecall_sip::syntax::{Field, SipUri};

use super::conditions::Kind;
use super::finding::{ABSENT, Finding, Place};
use super::headers::{self, same_mechanisms, same_uri};
use super::row::{Table, rows};
use super::seen::Seen;
use super::view::{Access, View, claimed_kind, credential, is_anonymous, is_sos};
use crate::findings::Side;

pub(super) const TABLE: Table = Table {
    applies: |view| view.is(Side::Ue, &Method::Register),
    rows: rows! {
        ["A.1.1", "TS 34.229-1 A.1.1"]
        "request-uri", "Request-URI", "the SIP URI of the home domain" => |view| {
            Some(view.request_uri(SipUri::parse(&view.uri).is_some_and(|uri| uri.user.is_none())))
        };
        "route", "Route", "absent"
            => |view| Some(view.header("Route", view.headers.get("Route").is_none()));
        "via-protocol", "Via: sent-protocol", "SIP/2.0 and the transport in use"
            => headers::via_protocol;
        "via-sent-by", "Via: sent-by", "the UE; under IPsec on UDP, its protected server port"
            => headers::via_sent_by;
        "via-rport", "Via: response-port (initial, UDP)", "rport with no value"
            => |view| headers::via_rport(view).filter(|_| is_initial(view));
        "via-branch", "Via: via-branch", "a value starting with z9hG4bK" => headers::via_branch;
        "from", "From", "a public user identity, with a tag" => |view| {
            let identity = SipUri::parse(view.address("From")).is_some();
            Some(view.header("From", identity && view.headers.tag("From").is_some()))
        };
        "to", "To", "the identity in From, with no tag" => |view| {
            let same = same_uri(view.address("To"), view.address("From"));
            Some(view.header("To", same && view.headers.tag("To").is_none()))
        };
        "call-id", "Call-ID (after a challenge)", "that of the 401" => |view| {
            let wanted = &view.challenge_of(view)?.call_id;
            Some(view.header("Call-ID", view.call_id == *wanted).wanting(wanted))
        };
        "cseq", "CSeq", "REGISTER, and higher than the one before" => |view| {
            let higher = view.cseq > previous(view).and_then(|it| it.cseq);
            Some(view.header("CSeq", higher && headers::names_method(view)))
        };
        "contact", "Contact: addr-spec", "a SIP URI; under IPsec, the protected server port"
            => |view| headers::contact(view).filter(|_| expiry(view) != Some(0));
        "contact-sos", "Contact: sos (emergency registration)", "sos as a parameter of the URI"
            => sos;
        "contact-instance", "Contact: +sip.instance", "<urn:gsma:imei:8 digits-6 digits-0>"
            => |view| headers::instance(view).filter(|_| expiry(view) != Some(0));
        "expires", "Expires, or Contact: expires", "600000, or at least the Min-Expires of a 423"
            => expires;
        "supported", "Supported", "path" => |view| {
            let passed = view.headers.contains("Supported", "path");
            (expiry(view) != Some(0)).then(|| view.header("Supported", passed))
        };
        "sec-agree", "Require, Proxy-Require (IMS security)", "sec-agree in both"
            => |view| wants_ipsec(view).then(|| headers::sec_agree(view, true));
        "security-client", "Security-Client (IMS security)",
            "ipsec-3gpp with hmac-sha-1-96, SPIs and ports; in an answer, the same as before"
            => security_client;
        "security-verify", "Security-Verify", "the Security-Server of the 401" => |view| {
            const NAME: &str = "Security-Verify";
            if is_initial(view) {
                let passed = view.headers.get(NAME).is_none();
                return Some(view.header(NAME, passed).wanting("absent here"));
            }
            if view.challenge_of(view)?.headers.get("Security-Server").is_none() {
                let passed = view.headers.get(NAME).is_none();
                return Some(view.header(NAME, passed).wanting("absent, as the 401 has none"));
            }
            headers::security_verify(view)
        };
        "authorization", "Authorization (initial, IMS security)",
            "Digest with username, realm, the Request-URI, and an empty nonce and response"
            => first_credentials;
        "authorization-answer", "Authorization (after a challenge)",
            "the 401's realm, nonce, opaque and algorithm, with qop, cnonce, nc and a response"
            => answer;
        "access-network", "P-Access-Network-Info (under IPsec)", "the access and its cell" => |view| {
            headers::access_network(view).filter(|_| matches!(view.access, Access::Ipsec { .. }))
        };
        "max-forwards", "Max-Forwards", "not 0" => headers::max_forwards;
        "content-length", "Content-Length", "the length of the body" => headers::content_length;
    },
};

/// The REGISTER before this one, under the same Call-ID.
pub(super) fn previous<'a>(view: &View<'a>) -> Option<&'a Seen> {
    view.before().find(|it| it.is(Side::Ue, &Method::Register) && it.call_id == view.call_id)
}

/// The 401 that this REGISTER comes straight after.
pub(super) fn fresh_challenge<'a>(view: &View<'a>) -> Option<&'a Seen> {
    view.answer_to(previous(view)?).filter(|it| it.status == Some(401) && it.order < view.order)
}

/// Whether nothing of an earlier challenge shows.
fn is_initial(view: &View<'_>) -> bool {
    credential(view, "nonce").is_none_or(str::is_empty) && previous(view).is_none()
}

pub(super) fn expiry(register: &Seen) -> Option<u32> {
    let own = register.headers.field("Contact").and_then(|contact| contact.param("expires"));
    own.or(register.headers.get("Expires"))?.parse().ok()
}

fn expires<'a>(view: &View<'a>) -> Option<Finding<'a>> {
    let least = view.before().find(|it| it.status == Some(423));
    let passed = match (expiry(view), least.and_then(|it| it.headers.number("Min-Expires"))) {
        (Some(0), _) => return None,
        (asked, Some(least)) => asked >= Some(least),
        (asked, None) => asked == Some(600_000),
    };
    let got = expiry(view).map_or(ABSENT.into(), |seconds| seconds.to_string());
    let name = if view.headers.get("Expires").is_some() { "Expires" } else { "Contact" };
    Some(Finding::new(passed, got, Place::Header(name)))
}

/// An unmarked REGISTER is the emergency one if an eCall then comes from its address with no other.
fn sos<'a>(view: &View<'a>) -> Option<Finding<'a>> {
    if is_sos(view) {
        return Some(view.header("Contact", true));
    }
    let own = || view.all.iter().filter(|it| it.is(Side::Ue, &Method::Register));
    let marked = |it: &Seen| it.call_id == view.call_id && is_sos(it);
    let invite = view.all[view.order..].iter().find(|it| it.opens && it.side == Side::Ue);
    let called = invite.is_some_and(|invite| {
        let last = own().rfind(|it| it.order < invite.order);
        invite.source.ip() == view.source.ip()
            && last.is_some_and(|it| it.call_id == view.call_id)
            && view.conditions.kind.or(claimed_kind(invite)) != Some(Kind::Test)
            && !is_anonymous(invite)
    });
    let emergency = own().any(marked) || called && !own().any(is_sos);
    (emergency && view.address("Contact") != "*").then(|| view.header("Contact", false))
}

/// After a 420 the UE falls back to GIBA (TS 33.203 T.7).
fn wants_ipsec(view: &View<'_>) -> bool {
    let stated =
        view.conditions.ipsec == Some(true) && !view.before().any(|it| it.status == Some(420));
    stated
        || view.headers.get("Security-Client").is_some()
        || ["Require", "Proxy-Require"].iter().any(|it| view.headers.contains(it, "sec-agree"))
}

fn security_client<'a>(view: &View<'a>) -> Option<Finding<'a>> {
    const NAME: &str = "Security-Client";
    if !wants_ipsec(view) {
        return None;
    }
    if let (Access::Ipsec { challenge }, Some(_)) = (view.access, fresh_challenge(view)) {
        let passed = same_mechanisms((view, NAME), (view.request_of(challenge)?, NAME));
        return Some(view.header(NAME, passed));
    }
    let passed = view.headers.list(NAME).map(Field::new).any(|offer| {
        let number = |name| offer.param(name).is_some_and(|it| it.parse::<u32>().is_ok());
        offer.is("ipsec-3gpp")
            && offer.param("alg").is_some_and(|it| it.eq_ignore_ascii_case("hmac-sha-1-96"))
            && ["spi-c", "spi-s", "port-c", "port-s"].into_iter().all(number)
    });
    Some(view.header(NAME, passed))
}

fn first_credentials<'a>(view: &View<'a>) -> Option<Finding<'a>> {
    let header = view.headers.get("Authorization");
    if !is_initial(view) || header.is_none() && !wants_ipsec(view) {
        return None;
    }
    let passed = header.map(Field::authentication).is_some_and(|sent| {
        let given = |name| sent.param(name).is_some_and(|it| !it.is_empty());
        sent.is("Digest")
            && given("username")
            && given("realm")
            && sent.param("uri").is_some_and(|uri| same_uri(uri, &view.uri))
            && (sent.param("nonce"), sent.param("response")) == (Some(""), Some(""))
    });
    Some(view.header("Authorization", passed))
}

/// A UE that rejects the challenge sends an empty response (TS 24.229 5.1.1.5.3).
fn answer<'a>(view: &View<'a>) -> Option<Finding<'a>> {
    let challenges = fresh_challenge(view)?.headers.all("WWW-Authenticate");
    let mut challenges = challenges.map(Field::authentication).peekable();
    challenges.peek()?;
    let sent = Field::authentication(view.headers.get("Authorization").unwrap_or_default());
    let (response, rejects) = (sent.param("response"), sent.param("auts").is_some());
    let passed = response == Some("")
        || challenges.any(|asked| {
            let echoed = |name| asked.param(name).is_none_or(|it| sent.param(name) == Some(it));
            let given = |name| sent.param(name).is_some();
            let algorithm = asked.param("algorithm").is_none_or(|name| {
                sent.param("algorithm").is_some_and(|it| it.eq_ignore_ascii_case(name))
            });
            let counted =
                asked.param("qop").is_none() || ["qop", "cnonce", "nc"].map(given) == [true; 3];
            response.is_some()
                && given("username")
                && ["realm", "nonce", "opaque"].into_iter().all(echoed)
                && (rejects || algorithm && counted)
        });
    Some(view.header("Authorization", passed))
}
