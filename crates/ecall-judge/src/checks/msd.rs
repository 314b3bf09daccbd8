//! The MSD in an INVITE or an INFO (EN 15722): against itself, the one before and the PIDF-LO.

use ecall_msd::{Msd, Position};
use ecall_sip::{ContentId, Method};

use super::conditions::Kind;
use super::finding::{Finding, Place};
use super::invite::has_ecall_form;
use super::place::{self, metres_between};
use super::row::{Table, rows};
use super::seen::Seen;
use super::view::{View, claimed_kind, credential, is_sos};
use crate::expected::{TRUSTED_METRES, energies, utc};
use crate::findings::Side;

/// What a unit sends while it has not been given its VIN.
const NO_VIN: &str = "00000000000000000";

pub(super) const TABLE: Table = Table {
    applies: |view| view.side == Side::Ue && view.msd.is_some(),
    rows: rows! {
        ["MSD", "TS 24.229 5.1.6.11"]
        "size", "MSD: length", "at most 140 bytes" => |view| {
            let length = view.msd_part()?.content.len();
            finding(view, length <= 140, format!("{length} bytes"))
        };
        ["MSD", "EN 15722"]
        "encoding", "MSD: encoding", "ASN.1 UPER of version 2 or 3" => |view| {
            match view.msd.as_ref()?.as_ref().map(|msd| msd.version.number()) {
                Ok(version) if version < 2 => finding(view, false, format!("version {version}")),
                Ok(version) => match surplus(&view.msd_part()?.content) {
                    rest if rest.iter().all(|it| *it == 0) => finding(view, true, format!("version {version}")),
                    rest => {
                        let found = finding(view, false, format!("{} bytes follow the MSD", rest.len()))?;
                        Some(if rest.trim_ascii().is_empty() { found.as_warning() } else { found })
                    }
                },
                Err(error) => finding(view, false, error.to_string()),
            }
        };
        "range", "MSD: vehicleLocation, vehicleDirection", "each in its range, or unknown" => range;
        "activation", "MSD: automaticActivation", "true for the automatic URN, false for the manual"
            => activation;
        "test-call", "MSD: testCall", "true in a test call, and only there" => |view| {
            let (test, kind) = (view.decoded()?.test_call, claimed_kind(view.ecall()?)?);
            finding(view, test == (kind == Kind::Test), test.to_string())
        };
        "trust", "MSD: positionCanBeTrusted", "false unless the position is known" => trust;
        "known", "MSD: VIN, propulsion and timestamp", "values that are known" => known;
        "clock", "MSD: timestamp", "at most 60 s after the message, and at most 120 s before it"
            => clock;
        "location", "MSD: vehicleLocation (INVITE)", "within 150 m of the PIDF-LO" => location;
        "first-identifier", "MSD: messageIdentifier (first)", "1" => first_identifier;
        "next-identifier", "MSD: messageIdentifier (update)", "one more than in the last MSD"
            => next_identifier;
        "repeated-identifier", "MSD: messageIdentifier (re-attempt, or not asked for)",
            "no lower than in the last MSD, and higher if that was delivered in this call"
            => unasked_identifier;
        "timestamp", "MSD: timestamp (update)", "that of the incident" => timestamp;
        "vehicle", "MSD: VIN, vehicleType and propulsion (update)", "those of the last MSD"
            => vehicle;
        "version", "MSD: msdVersion (update)", "that of the last MSD" => |view| {
            let [got, last] = [view.decoded()?, previous(view)?.1].map(|it| it.version.number());
            Some(finding(view, got == last, got.to_string())?.wanting(last).as_warning())
        };
        "movement", "MSD: vehicleLocation (update)", "within reach of the last MSD's" => movement;
    },
};

/// Doubts on whether an MSD came. Where the conditions demand one, A.2.1 and 21.5 fail its lack.
pub(super) const CARRIAGE: Table = Table {
    applies: |view| view.side == Side::Ue && view.status.is_none(),
    rows: rows! {
        ["MSD", "TS 24.229 5.1.6.11"]
        "present", "Message-body (the eCall flag is not stated)",
            "an MSD, unless the cell has no eCall flag" => |view| {
            let open = view.conditions.ecall_flag.is_none() && view.kind() != Some(Kind::Test);
            let lacks = view.opens && open && !has_ecall_form(view);
            lacks.then(|| Finding::new(false, "no MSD", Place::Header("Content-Type")).as_warning())
        };
        "single", "Message-body", "one MSD, since only the first is judged" => |view| {
            let count = view.parts.iter().filter(|part| part.is_msd()).count();
            Some(finding(view, false, (count > 1).then(|| count.to_string())?)?.as_warning())
        };
        "provided", "Message-body (a request for eCall.MSD)",
            "an MSD, unless the UE is not able to provide one" => provided;
    },
};

/// What follows an `ECallMessage`: its version, the length of the MSD in one or two bytes, and the MSD.
/// The decoder ignores it, since the in-band modem pads with zeros.
fn surplus(content: &[u8]) -> &[u8] {
    let end = match *content {
        [_, length @ ..0x80, ..] => 2 + usize::from(length),
        [_, high, low, ..] => 3 + usize::from(u16::from_be_bytes([high & 0x3f, low])),
        _ => content.len(),
    };
    content.get(end..).unwrap_or_default()
}

fn finding<'a>(view: &View<'a>, passed: bool, got: String) -> Option<Finding<'a>> {
    Some(Finding::new(passed, got, Place::Part(view.this.msd_part()?, "Content-Type")))
}

/// The MSD before this one, in this attempt or an earlier one.
fn previous<'a>(view: &View<'a>) -> Option<(&'a Seen, &'a Msd)> {
    let last = view.before().find(|it| it.side == Side::Ue && it.msd.is_some())?;
    Some((last, last.decoded()?))
}

/// A reason that ends in `unsupported` is the fault of 21.5, since every UE has this data type.
fn provided<'a>(view: &View<'a>) -> Option<Finding<'a>> {
    let part = view.this.control_part().filter(|_| view.conditions.can_update.is_none())?;
    let ack = view.elements("ack").next().filter(|_| view.msd.is_none())?;
    let reason = ack.child("actionResult")?.attribute("reason");
    let reason = reason.filter(|it| !it.ends_with("unsupported"))?;
    let id = ack.attribute("ref").map(ContentId::from);
    let is_refused = |it: &&Seen| it.control_part().is_some_and(|part| part.id() == id);
    let request = view.earlier_in_dialog().find(is_refused)?;
    let found = Finding::new(false, format!("reason={reason}"), Place::Part(part, "actionResult"));
    request.asks_for().any(|it| it.eq_ignore_ascii_case("eCall.MSD")).then(|| found.as_warning())
}

/// Some units send 0, 0 for no position, which a PSAP would look for in the Gulf of Guinea.
fn trust<'a>(view: &View<'a>) -> Option<Finding<'a>> {
    let msd = view.decoded()?;
    let (trusted, position) = (msd.position_can_be_trusted, msd.position);
    match (position.latitude_mas(), position.longitude_mas()) {
        (i32::MAX, _) | (_, i32::MAX) if trusted => {
            finding(view, false, "true, with an unknown position".into())
        }
        (i32::MAX, _) | (_, i32::MAX) if position != Position::UNKNOWN => {
            Some(finding(view, false, "only one coordinate is known".into())?.as_warning())
        }
        (0, 0) => Some(finding(view, false, format!("{trusted}, at 0, 0"))?.as_warning()),
        _ => finding(view, true, trusted.to_string()),
    }
}

fn known<'a>(view: &View<'a>) -> Option<Finding<'a>> {
    let msd = view.decoded()?;
    let lacks = [
        (msd.vin.as_str() == NO_VIN, "a VIN of zeros"),
        (msd.propulsion.iter().next().is_none(), "no propulsion"),
        (msd.timestamp == 0, "no timestamp"),
    ];
    let unknown: Vec<_> = lacks.into_iter().filter(|it| it.0).map(|it| it.1).collect();
    let got = if unknown.is_empty() { "all known".into() } else { unknown.join(", ") };
    Some(finding(view, unknown.is_empty(), got)?.as_warning())
}

/// The seconds from the incident to a message. `None` if either clock was not set.
fn age(msd: &Msd, message: &Seen) -> Option<i64> {
    const YEAR_2000: i64 = 946_684_800;
    let now = i64::try_from(message.time.as_secs()).ok().filter(|now| *now >= YEAR_2000)?;
    (msd.timestamp != 0).then(|| now - i64::from(msd.timestamp))
}

/// Either clock may be the wrong one, and a UE may have been trying for long, so this is a doubt.
fn clock<'a>(view: &View<'a>) -> Option<Finding<'a>> {
    let msd = view.decoded()?;
    let is_new = previous(view).is_none_or(|(_, last)| last.timestamp != msd.timestamp);
    let age = age(msd, view).filter(|_| is_new)?;
    let got = format!("{} s {}", age.abs(), if age < 0 { "after" } else { "before" });
    Some(finding(view, (-60..=120).contains(&age), got)?.as_warning())
}

/// No clause ties the two together: the PIDF-LO may come from another source.
fn location<'a>(view: &View<'a>) -> Option<Finding<'a>> {
    let msd = view.decoded()?;
    let position = msd.position.degrees()?;
    let Some(area) = place::area(view) else {
        // A stated position_known is a row of A.2.1, and a 424 lets the UE leave its location out.
        let is_left_out = view.opens
            && msd.position_can_be_trusted
            && view.pidf_part().is_none()
            && view.conditions.position_known.is_none()
            && !view.before().any(|it| it.status == Some(424));
        let got = is_left_out.then(|| "a trusted position, but no PIDF-LO".into())?;
        return Some(finding(view, false, got)?.as_warning());
    };
    let metres = metres_between(position, area.centre);
    let passed = metres <= TRUSTED_METRES + area.radius;
    let wanted = format_args!("{:.6}, {:.6}", area.centre.0, area.centre.1);
    Some(finding(view, passed, place::described(position, metres))?.wanting(wanted).as_warning())
}

fn movement<'a>(view: &View<'a>) -> Option<Finding<'a>> {
    /// 360 km/h.
    const METRES_A_SECOND: f64 = 100.0;
    let trusted = |msd: &Msd| msd.position.degrees().filter(|_| msd.position_can_be_trusted);
    let (carrier, last) = previous(view)?;
    let position = trusted(view.decoded()?)?;
    let metres = metres_between(position, trusted(last)?);
    let seconds = view.time.saturating_sub(carrier.time).as_secs_f64();
    let passed = metres <= 2.0 * TRUSTED_METRES + METRES_A_SECOND * seconds;
    Some(finding(view, passed, place::described(position, metres))?.as_warning())
}

/// A unit that learns its VIN during the call does right to send it.
fn vehicle<'a>(view: &View<'a>) -> Option<Finding<'a>> {
    let (msd, (_, last)) = (view.decoded()?, previous(view)?);
    let words = |it: &Msd| format!("{}, {}, {}", it.vin, it.vehicle_type, energies(it.propulsion));
    let passed = (msd.vin == last.vin || last.vin.as_str() == NO_VIN)
        && (msd.vehicle_type, msd.propulsion) == (last.vehicle_type, last.propulsion);
    let found = finding(view, passed, words(msd))?;
    Some(if passed { found } else { found.wanting(words(last)) })
}

/// A clock may be set late. A crash during a manual call is a new incident, and so may a new
/// INVITE be, but neither is older than the last.
fn timestamp<'a>(view: &View<'a>) -> Option<Finding<'a>> {
    let (msd, (_, last)) = (view.decoded()?, previous(view)?);
    let is_later = msd.timestamp > last.timestamp;
    if last.timestamp == 0 || is_later && msd.automatic_activation && !last.automatic_activation {
        return None;
    }
    let found = finding(view, msd.timestamp == last.timestamp, utc(msd.timestamp))?;
    let found = found.wanting(utc(last.timestamp));
    Some(if view.opens && is_later { found.as_warning() } else { found })
}

/// The count may have begun before the messages did, in an attempt on CS or before a restart. Where
/// they begin with the emergency registration, only an incident that is older can explain it.
fn first_identifier<'a>(view: &View<'a>) -> Option<Finding<'a>> {
    /// From the time that an attempt takes to deliver an MSD, to that for which one may be kept.
    const EARLIER_ATTEMPT: std::ops::RangeInclusive<i64> = 15..=13 * 3600;
    let msd = view.decoded().filter(|_| view.opens && !view.before().any(|it| it.opens))?;
    let first = view.before().filter(|it| it.is(Side::Ue, &Method::Register) && is_sos(it)).last();
    let fresh = first.filter(|it| credential(it, "nonce").is_none_or(str::is_empty));
    let is_sure = view.conditions.complete
        || view.conditions.from_the_start
        || msd.message_identifier == 0
        || fresh.is_some_and(|it| age(msd, it).is_none_or(|age| !EARLIER_ATTEMPT.contains(&age)));
    let found = finding(view, msd.message_identifier == 1, msd.message_identifier.to_string())?;
    Some(if is_sure { found } else { found.as_warning() })
}

/// How many requests for data came since this message.
fn requests_since(view: &View<'_>, carrier: &Seen) -> usize {
    view.all[carrier.order..view.order].iter().filter(|it| it.asks_for().next().is_some()).count()
}

/// A re-attempt may repeat the identifier or start again at 1, and an update that failed may be
/// sent again. No clause settles the rest.
fn unasked_identifier<'a>(view: &View<'a>) -> Option<Finding<'a>> {
    let (got, (carrier, last)) = (view.decoded()?.message_identifier, previous(view)?);
    if !view.opens && requests_since(view, carrier) > 0 || last.message_identifier == u8::MAX {
        return None;
    }
    let is_refused = view.all[carrier.order..view.order]
        .iter()
        .flat_map(|it| it.elements("ack"))
        .any(|ack| matches!(ack.attribute("received"), Some("false" | "0")));
    let is_delivered = !is_refused && view.answer_to(carrier).is_some_and(Seen::is_success);
    let may_repeat = view.opens || !is_delivered;
    let passed = got > last.message_identifier
        || got == last.message_identifier && may_repeat
        || got == 1 && view.opens;
    let found = finding(view, passed, got.to_string())?;
    Some(if got < last.message_identifier && !view.opens { found } else { found.as_warning() })
}

fn range<'a>(view: &View<'a>) -> Option<Finding<'a>> {
    const MAS_PER_DEGREE: u32 = 3_600_000;
    let msd = view.decoded()?;
    let (latitude, longitude) = (msd.position.latitude_mas(), msd.position.longitude_mas());
    let direction = msd.direction.steps();
    let within = |mas: i32, most| mas == i32::MAX || mas.unsigned_abs() <= most * MAS_PER_DEGREE;
    let passed = within(latitude, 90) && within(longitude, 180) && !(180..255).contains(&direction);
    finding(view, passed, format!("{latitude} mas, {longitude} mas, direction {direction}"))
}

/// The URN is held against the stated kind elsewhere. A crash may follow a manual start.
fn activation<'a>(view: &View<'a>) -> Option<Finding<'a>> {
    let automatic = view.decoded()?.automatic_activation;
    let passed = match view.kind()? {
        Kind::Automatic => automatic,
        Kind::Manual if automatic && !view.opens && view.conditions.kind.is_none() => {
            // The crash would have a time of its own.
            let (msd, (_, last)) = (view.decoded()?, previous(view)?);
            let is_crash = last.automatic_activation || msd.timestamp != last.timestamp;
            let got = "true, with no new timestamp";
            return Some(finding(view, false, got.into()).filter(|_| !is_crash)?.as_warning());
        }
        Kind::Manual => !automatic,
        Kind::Test => return None,
    };
    finding(view, passed, automatic.to_string())
}

/// Judged only after a request. Where the in-band modem or another call may have carried MSDs in
/// between, any higher number will do.
fn next_identifier<'a>(view: &View<'a>) -> Option<Finding<'a>> {
    let (got, (carrier, last)) = (view.decoded()?.message_identifier, previous(view)?);
    let asked = if view.opens { 0 } else { requests_since(view, carrier) };
    let answer = view.answer_to(carrier).filter(|it| it.is_success());
    if asked == 0 || last.message_identifier == u8::MAX || !carrier.opens && answer.is_none() {
        return None;
    }
    let id = carrier.msd_part()?.id();
    let confirmed = answer.into_iter().flat_map(|it| it.elements("ack")).any(|ack| {
        matches!(ack.attribute("received"), Some("true" | "1"))
            && ack.attribute("ref").map(ContentId::from) == id
    });
    let unbroken = carrier.invite == view.invite && (confirmed || !carrier.opens);
    let step = usize::from(got.saturating_sub(last.message_identifier));
    let passed = step >= 1 && (step <= asked || !unbroken);
    Some(finding(view, passed, got.to_string())?.wanting(last.message_identifier + 1))
}
