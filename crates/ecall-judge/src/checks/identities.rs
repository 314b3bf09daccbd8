//! Who the UE says it is: the identities of a REGISTER against each other, and those of an INVITE
//! against the registration.

use std::net::IpAddr;
use std::time::Duration;

use ecall_sip::Method;
use ecall_sip::syntax::{Field, SipUri};

use super::conditions::Kind;
use super::finding::{Finding, Place};
use super::headers::same_uri;
use super::register::{expiry, previous};
use super::row::{Table, rows};
use super::seen::Seen;
use super::view::{View, credential, is_anonymous, is_sos};
use crate::findings::Side;

pub(super) const TABLE: Table = Table {
    applies: |view| view.side == Side::Ue && (view.opens || is_register(view)),
    rows: rows! {
        ["identity", "TS 24.229 5.1.1.2"]
        "realm", "Authorization: realm (before a challenge)", "the domain in the Request-URI"
            => |view| {
            let realm = credential(view, "realm").filter(|_| credential(view, "nonce") == Some(""))?;
            let wanted = home_domain(view)?;
            let found = Finding::new(same_domain(realm, wanted), realm, Place::Header("Authorization"));
            Some(found.wanting(wanted))
        };
        "unchanged", "Request-URI, From, username and +sip.instance (a later REGISTER)",
            "those of the REGISTER before" => unchanged;
        "address", "Via, Contact: host", "the address that the message came from" => address;
        ["identity", "TS 23.003 13"]
        "subscriber", "Request-URI, From and username", "those of one subscriber" => subscriber;
        ["identity", "TS 24.229 5.1.6.8"]
        "instance", "Contact: +sip.instance (INVITE)", "the one that was registered" => |view| {
            let wanted = instance(view.request_of(view.registration?)?)?;
            let contact = SipUri::parse(view.address("Contact"))?;
            let Some(got) = instance(view) else {
                // A.2.1 demands it only with no registration, and a GRUU stands for it.
                let lacks = contact.params.get("gr").is_none() && view.kind() != Some(Kind::Test);
                return lacks.then(|| view.header("Contact", false).wanting(wanted).as_warning());
            };
            Some(view.header("Contact", got.eq_ignore_ascii_case(wanted)).wanting(wanted))
        };
        "gruu", "Contact: gr (INVITE)", "a GRUU that the registrar gave" => gruu;
        "p-cscf", "The INVITE's destination", "the P-CSCF of the registration" => |view| {
            let wanted = view.request_of(view.registration?)?.destination.ip();
            let got = view.destination.ip();
            Some(Finding::new(got == wanted, got.to_string(), Place::StartLine).wanting(wanted))
        };
        "anonymous", "From (A6)", "Anonymous only if there is no emergency registration" => |view| {
            // A UE whose registered call failed may try again without the registration.
            let first = view.opens && is_anonymous(view) && !view.before().any(|it| it.opens);
            let is_registered = first.then(|| standing(view, true))?.is_some_and(|it| it.is_ok());
            Some(view.header("From", !is_registered).as_warning())
        };
        ["C.20", "TS 34.229-1 C.20"]
        "registered", "Steps 1 to 4", "a registration before an INVITE that is not anonymous"
            => registered;
    },
};

fn is_register(message: &Seen) -> bool {
    message.is(Side::Ue, &Method::Register)
}

/// The domain that a REGISTER goes to.
pub(super) fn home_domain(register: &Seen) -> Option<&str> {
    SipUri::parse(&register.uri).filter(|_| is_register(register)).map(|uri| uri.host_port.host)
}

pub(super) fn same_domain(a: &str, b: &str) -> bool {
    a.trim_end_matches('.').eq_ignore_ascii_case(b.trim_end_matches('.'))
}

pub(super) fn instance(message: &Seen) -> Option<&str> {
    message.headers.field("Contact")?.param("+sip.instance")
}

/// A UE that falls back to GIBA, or has been refused, may come back as someone else.
fn unchanged<'a>(view: &View<'a>) -> Option<Finding<'a>> {
    let last = previous(view).filter(|_| is_register(view))?;
    view.answer_to(last).filter(|it| matches!(it.status, Some(200..=299 | 401 | 423)))?;
    let differs = |a: Option<&str>, b: Option<&str>, same: fn(&str, &str) -> bool| {
        a.zip(b).is_some_and(|(a, b)| !same(a, b))
    };
    let (username, last_username) = (credential(view, "username"), credential(last, "username"));
    Some(if differs(home_domain(view), home_domain(last), same_domain) {
        view.request_uri(false).wanting(&last.uri)
    } else if differs(username, last_username, |a, b| a == b) {
        view.header("Authorization", false).wanting(last_username?)
    } else if differs(instance(view), instance(last), str::eq_ignore_ascii_case) {
        view.header("Contact", false).wanting(instance(last)?)
    } else {
        let wanted = last.address("From");
        view.header("From", same_uri(view.address("From"), wanted)).wanting(wanted)
    })
}

/// If Via and Contact agree with each other, a NAT may lie between the UE and the capture.
fn address<'a>(view: &View<'a>) -> Option<Finding<'a>> {
    let literal = |host: &str| host.parse::<IpAddr>().ok().map(|ip| ip.to_canonical());
    let via = view.headers.via().and_then(|via| literal(via.sent_by.host));
    let contact = SipUri::parse(view.address("Contact")).and_then(|it| literal(it.host_port.host));
    via.or(contact)?;
    let source = view.source.ip().to_canonical();
    let is_foreign = |ip: Option<IpAddr>| ip.is_some_and(|ip| ip != source);
    let name = if is_foreign(contact) { "Contact" } else { "Via" };
    let found = view.header(name, !is_foreign(via) && !is_foreign(contact)).wanting(source);
    Some(if via.zip(contact).is_some_and(|(a, b)| a != b) { found } else { found.as_warning() })
}

fn is_imsi(user: &str) -> bool {
    matches!(user.len(), 14 | 15) && user.bytes().all(|it| it.is_ascii_digit())
}

/// Whether TS 23.003 13.2 makes this domain from this IMSI, with an MNC of either length.
fn is_derived(domain: &str, imsi: &str) -> bool {
    let (mcc, rest) = imsi.split_at(3);
    let derived = |mnc| format!("ims.mnc{mnc:0>3}.mcc{mcc}.3gppnetwork.org");
    same_domain(domain, &derived(&rest[..2])) || same_domain(domain, &derived(&rest[..3]))
}

fn is_3gpp(domain: &str) -> bool {
    domain.trim_end_matches('.').to_ascii_lowercase().ends_with(".3gppnetwork.org")
}

/// Without credentials all is derived from the IMSI (TS 33.203 annex T). With them, the UE may have
/// an ISIM, which can hold any names. So only two different IMSIs are then sure to be wrong.
fn subscriber<'a>(view: &View<'a>) -> Option<Finding<'a>> {
    let (domain, from) = (home_domain(view)?, SipUri::parse(view.address("From"))?);
    let (user, host) = (from.user.unwrap_or_default(), from.host_port.host);
    let username = credential(view, "username");
    let got = format!("{domain}, {user}@{host} and {}", username.unwrap_or("no username"));
    let finding = |passed, place| Finding::new(passed, got.as_str(), place);
    let Some(username) = username else {
        let associated = view.before().flat_map(|it| it.headers.list("P-Associated-URI"));
        let mut given = associated.map(|it| Field::new(it).uri());
        if given.any(|it| same_uri(it, view.address("From"))) && !is_imsi(user) {
            return None;
        }
        let agree = same_domain(domain, host);
        return Some(match is_imsi(user) && (is_3gpp(domain) || is_3gpp(host)) {
            true => finding(agree && is_derived(host, user), Place::Header("From")),
            false => finding(agree, Place::Header("From")).as_warning(),
        });
    };
    let (private, realm) = username.split_once('@').unwrap_or((username, ""));
    let is_temporary = is_imsi(user) && is_derived(host, user);
    if is_temporary && is_imsi(private) && private != user {
        return Some(finding(false, Place::Header("Authorization")));
    }
    let fits_imsi = |name| !is_imsi(private) || !is_3gpp(name) || is_derived(name, private);
    let passed = (same_domain(domain, host) || same_domain(domain, realm))
        && [domain, realm, host].into_iter().all(fits_imsi)
        && (!is_temporary || private == user);
    Some(finding(passed, Place::Header("Authorization")).as_warning())
}

fn gruu<'a>(view: &View<'a>) -> Option<Finding<'a>> {
    let marker = |uri| SipUri::parse(uri)?.params.get("gr");
    let own = view.this.address("Contact");
    view.registration.and(marker(own))?;
    let grants = view.before().filter(|it| it.method == Method::Register && it.is_success());
    let bindings = grants.flat_map(|it| it.headers.list("Contact")).map(Field::new);
    let mut given = bindings.flat_map(|it| [it.param("pub-gruu"), it.param("temp-gruu")]).flatten();
    let is_own = |uri| same_uri(uri, own) && marker(uri).is_some();
    Some(view.header("Contact", given.any(is_own)))
}

/// How the registration of one kind stands before this message: `Err` with the reason if there is
/// none, and `None` if the messages do not tell.
fn standing(view: &View<'_>, emergency: bool) -> Option<Result<(), String>> {
    let own = |it: &&Seen| is_register(it) && it.source.ip() == view.source.ip();
    let registers = view.before().filter(own).filter(|it| is_sos(it) == emergency);
    let answer = |register| view.answer_to(register).filter(|it| it.order < view.order);
    for register in registers.clone() {
        match answer(register).and_then(|it| it.status) {
            Some(200..=299) if expiry(register) == Some(0) => {
                return Some(Err("the UE had deregistered".into()));
            }
            Some(200..=299) => {
                let lapse = answer(register).and_then(|ok| lapse(register, ok, view.time));
                return Some(lapse.map_or(Ok(()), Err));
            }
            Some(403) => return Some(Err("403 for the REGISTER".into())),
            _ => {}
        }
    }
    // A refresh that fails leaves a registration that may be older than the capture.
    let (latest, first) = (registers.clone().next()?, registers.last()?);
    credential(first, "nonce").is_none_or(str::is_empty).then(|| {
        Err(match answer(latest).and_then(|it| it.status) {
            Some(status) => format!("{status} for the REGISTER"),
            None => "no answer yet to the REGISTER".into(),
        })
    })
}

/// How long ago the time that the registrar granted ran out, in words, if it has (RFC 3261 10.2.4).
fn lapse(register: &Seen, ok: &Seen, now: Duration) -> Option<String> {
    /// The UE counts from when the 200 reached it, and its INVITE takes time to arrive.
    const TRANSIT: Duration = Duration::from_secs(2);
    let bindings = ok.headers.list("Contact").map(Field::new);
    let own = bindings.filter(|it| same_uri(it.uri(), register.address("Contact")));
    let granted = own.filter_map(|it| it.param("expires")?.parse::<u32>().ok()).max();
    let granted = granted.or_else(|| ok.headers.number("Expires")).or_else(|| expiry(register))?;
    let over = now.checked_sub(ok.last_time + Duration::from_secs(granted.into()))?;
    (over > TRANSIT)
        .then(|| format!("the registration, for {granted} s, ran out {} s before", over.as_secs()))
}

/// Whether the registration was marked for an emergency is a row of A.1.1.
fn registered<'a>(view: &View<'a>) -> Option<Finding<'a>> {
    if !view.opens || is_anonymous(view) {
        return None;
    }
    let is_test = view.kind() == Some(Kind::Test);
    let whole = view.conditions.from_the_start && !is_test;
    let found = standing(view, !is_test)
        .or_else(|| standing(view, false).filter(|it| it.is_ok() || whole))
        .or_else(|| whole.then(|| Err("no registration from this address".into())))?;
    let got = found.as_ref().err().map_or("200 for a REGISTER", String::as_str);
    Some(Finding::new(found.is_ok(), got, Place::StartLine))
}
