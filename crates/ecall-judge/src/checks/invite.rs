//! TS 34.229-1 A.2.1: the INVITE of an emergency call, and what an eCall adds to it.

use ecall_sip::Part;
use ecall_sip::syntax::Field;

use super::bodies;
use super::conditions::Kind;
use super::finding::{Finding, Place};
use super::headers::{self, same_uri};
use super::row::{Table, rows};
use super::seen::PACKAGE;
use super::syntax::{pidf, route};
use super::view::{AUTOMATIC, Access, MANUAL, View, starts_with};
use crate::findings::Side;

const CLAUSE: &str = "TS 34.229-1 A.2.1";

pub(super) const TABLE: Table = Table {
    applies: is_invite,
    rows: rows! {
        ["A.2.1", CLAUSE]
        "request-uri", "Request-URI (A20, A21, A25)", "the service URN, or the test URI"
            => |view| Some(target(view, &view.uri, |passed| view.request_uri(passed)));
        "via-protocol", "Via: sent-protocol", "SIP/2.0 and the transport in use"
            => headers::via_protocol;
        "via-sent-by", "Via: sent-by", "the UE; under IPsec, its protected server port"
            => headers::via_sent_by;
        "via-rport", "Via: response-port (A6, UDP)", "rport with no value"
            => |view| headers::via_rport(view).filter(|_| is_unregistered(view));
        "via-branch", "Via: via-branch", "a value starting with z9hG4bK" => headers::via_branch;
        "route", "Route (A6, A7, A19)",
            "the P-CSCF alone, with lr; under IPsec, its protected server port" => route::initial;
        "from", "From", "a registered identity, or Anonymous (A6), with a tag" => from;
        "to", "To (A20, A21, A25)", "the service URN, or the test URI, with no tag" => |view| {
            let untagged = view.headers.tag("To").is_none();
            Some(target(view, view.address("To"), |passed| view.header("To", passed && untagged)))
        };
        "call-id", "Call-ID", "a value that no REGISTER has" => |view| {
            let taken = view.before().any(|it| it.invite.is_none() && it.call_id == view.call_id);
            Some(view.header("Call-ID", !taken && !view.call_id.is_empty()))
        };
        "cseq", "CSeq", "a number and INVITE"
            => |view| Some(view.header("CSeq", headers::names_method(view)));
        "contact", "Contact: addr-spec",
            "a GRUU, or a SIP URI; under IPsec, with the protected server port" => headers::contact;
        "contact-instance", "Contact: +sip.instance (A6)", "<urn:gsma:imei:8 digits-6 digits-0>"
            => |view| is_unregistered(view).then(|| headers::instance(view))?;
        "preferred-identity", "P-Preferred-Identity (required in A7)", "a registered identity"
            => |view| {
            const NAME: &str = "P-Preferred-Identity";
            let known = |it| is_registered(view, Field::new(it).uri());
            let required = matches!(view.access, Access::Ipsec { .. }) && !is_test(view);
            match view.headers.get(NAME) {
                Some(_) => Some(view.header(NAME, view.headers.list(NAME).all(known))),
                None => required.then(|| view.header(NAME, false)),
            }
        };
        "sec-agree", "Require, Proxy-Require", "sec-agree under IPsec (A7), and only then"
            => |view| match view.access {
                Access::Unknown => None,
                access => Some(headers::sec_agree(view, matches!(access, Access::Ipsec { .. }))),
            };
        "security-verify", "Security-Verify (A7)", "the Security-Server of the 401"
            => headers::security_verify;
        "supported", "Supported", "100rel"
            => |view| Some(view.header("Supported", view.headers.contains("Supported", "100rel")));
        "accept", "Accept", "application/sdp and application/3gpp-ims+xml" => |view| {
            let has = |name| view.headers.contains("Accept", name);
            Some(view.header("Accept", has("application/sdp") && has("application/3gpp-ims+xml")))
        };
        "access-network", "P-Access-Network-Info", "the access and its cell"
            => headers::access_network;
        "geolocation", "Geolocation (A8)",
            "the cid URL of a PIDF-LO part if the position is known, and only then" => geolocation;
        "geolocation-routing", "Geolocation-Routing (A8)", "yes" => |view| {
            const NAME: &str = "Geolocation-Routing";
            view.headers.get("Geolocation")?;
            Some(view.header(NAME, view.headers.contains(NAME, "yes")))
        };
        "pidf", "Message-body: PIDF-LO (A8)",
            "geopriv elements, each with one location-info and one usage-rules"
            => |view| view.this.pidf_part().map(pidf::location);
        "max-forwards", "Max-Forwards", "not 0" => headers::max_forwards;
        "content-type", "Content-Type", "multipart/mixed, or application/sdp for an offer alone"
            => |view| match view.headers.contains("Content-Type", "application/sdp") {
                true => Some(view.header("Content-Type", true)),
                false => bodies::multipart(view),
            };
        "content-length", "Content-Length", "the length of the body" => headers::content_length;
        "sdp", "Message-body: SDP", "an offer with an audio stream" => |view| {
            let Some(offer) = part(view, "application/sdp") else {
                return Some(bodies::has_part(view, None));
            };
            let text = String::from_utf8_lossy(&offer.content);
            let audio = text.lines().find(|line| line.starts_with("m=audio "));
            let got = audio.unwrap_or("no m=audio line");
            Some(Finding::new(audio.is_some(), got, Place::Part(offer, "m=audio")))
        };
        ["A.2.1", "RFC 3261 20.1 and 20.5"]
        "capabilities", "Accept, Allow", "no q=0 on a type that the call needs; with Recv-Info, INFO"
            => capabilities;
        ["A.2.1", "TS 23.167 7.7.2"]
        "no-msd", "Message-body (the cell has no eCall flag)", "no MSD part" => |view| {
            (view.conditions.ecall_flag == Some(false) && !is_test(view)).then(|| {
                match view.this.msd_part() {
                    Some(part) => bodies::part_header(part, "Content-Type", false),
                    None => view.header("Content-Type", true),
                }
            })
        };
    },
};

/// The rows that hold where the cell indicates eCall support (TS 24.229 5.1.6.11.2).
pub(super) const ECALL: Table = Table {
    applies: |view| is_invite(view) && has_ecall_form(view),
    rows: rows! {
        ["A.2.1", CLAUSE]
        "msd-part", "Message-body: MSD (A20, A21)",
            "a part of type application/EmergencyCallData.eCall.MSD"
            => |view| Some(bodies::has_part(view, view.this.msd_part()));
        "call-info", "Call-Info (A20, A21)",
            "the MSD's cid URL, with purpose=EmergencyCallData.eCall.MSD"
            => |view| Some(bodies::call_info(view, Some(view.msd_part()?), &[PACKAGE]));
        "content-id", "Message-body: Content-ID (A20, A21)", "an identifier in < >"
            => bodies::content_id;
        "msd-disposition", "Message-body: Content-Disposition (A20, A21)",
            "by-reference;handling=optional" => |view| {
            let part = view.this.msd_part()?;
            let passed = part.headers.field("Content-Disposition").is_some_and(|field| {
                let handling = field.param("handling").unwrap_or_default();
                field.is("by-reference") && handling.eq_ignore_ascii_case("optional")
            });
            Some(bodies::part_header(part, "Content-Disposition", passed))
        };
        "accept-control", "Accept (A20, A21)", "application/EmergencyCallData.Control+xml"
            => |view| Some(view.header("Accept", bodies::accepts_control(view)));
        "recv-info", "Recv-Info: info-package-type (A20, A21)", "EmergencyCallData.eCall.MSD"
            => bodies::recv_info;
    },
};

/// The table asks only that the types be listed, and has no row for Allow, so these are warnings.
fn capabilities<'a>(view: &View<'a>) -> Option<Finding<'a>> {
    const NEEDED: [&str; 3] = ["application/sdp", "application/3gpp-ims", "application/Emergency"];
    let is_withdrawn = |entry: &str| {
        NEEDED.iter().any(|it| starts_with(entry, it))
            && Field::new(entry).param("q").is_some_and(|q| q.parse() == Ok(0.0_f32))
    };
    if view.headers.list("Accept").any(is_withdrawn) {
        return Some(view.header("Accept", false).as_warning());
    }
    view.headers.get("Allow").and(view.headers.get("Recv-Info"))?;
    (!view.headers.contains("Allow", "INFO")).then(|| view.header("Allow", false).as_warning())
}

fn is_invite(view: &View<'_>) -> bool {
    view.opens && view.side == Side::Ue
}

fn is_test(view: &View<'_>) -> bool {
    view.kind() == Some(Kind::Test)
}

fn is_unregistered(view: &View<'_>) -> bool {
    matches!(view.access, Access::Unregistered)
}

/// With no flag stated, an INVITE that has one of the additions must have all. A25 asks for no MSD.
pub(super) fn has_ecall_form(view: &View<'_>) -> bool {
    if is_test(view) {
        return view.msd.is_some();
    }
    view.conditions.ecall_flag.unwrap_or_else(|| {
        view.msd.is_some()
            || view.headers.contains("Recv-Info", PACKAGE)
            || bodies::accepts_control(view)
    })
}

fn part<'a>(view: &View<'a>, media_type: &str) -> Option<&'a Part> {
    view.this.parts.iter().find(|part| part.is(media_type))
}

fn target<'a>(view: &View<'a>, uri: &str, finding: impl Fn(bool) -> Finding<'a>) -> Finding<'a> {
    match view.kind() {
        Some(Kind::Manual) => finding(uri.eq_ignore_ascii_case(MANUAL)).wanting(MANUAL),
        Some(Kind::Automatic) => finding(uri.eq_ignore_ascii_case(AUTOMATIC)).wanting(AUTOMATIC),
        Some(Kind::Test) => finding(!uri.is_empty() && !starts_with(uri, "urn:service:sos"))
            .wanting("no emergency URN"),
        None => finding(false).wanting(format_args!("{MANUAL} or {AUTOMATIC}")),
    }
}

/// Whether the registration, if it was seen, gave the UE this identity.
fn is_registered(view: &View<'_>, uri: &str) -> bool {
    view.registration.is_none_or(|ok| {
        let mut associated = ok.headers.list("P-Associated-URI");
        view.request_of(ok).is_some_and(|register| same_uri(register.address("From"), uri))
            || associated.any(|it| same_uri(Field::new(it).uri(), uri))
    })
}

fn from<'a>(view: &View<'a>) -> Option<Finding<'a>> {
    let passed = view.headers.tag("From").is_some() && is_registered(view, view.address("From"));
    Some(view.header("From", passed))
}

/// After a 424 the UE may leave its location out (RFC 6442 4.3).
fn geolocation<'a>(view: &View<'a>) -> Option<Finding<'a>> {
    const NAME: &str = "Geolocation";
    let location = part(view, "application/pidf+xml");
    let sent = location.is_some() || view.headers.get(NAME).is_some();
    let refused = view.before().any(|it| it.status == Some(424));
    let passed = match view.conditions.position_known {
        Some(false) => !sent,
        known if !sent && (known.is_none() || refused) => return None,
        _ => location.and_then(Part::id).is_some_and(|id| {
            let mut urls = view.headers.list(NAME).map(Field::new).filter_map(bodies::cid_url);
            urls.any(|url| url == id)
        }),
    };
    Some(view.header(NAME, passed))
}
