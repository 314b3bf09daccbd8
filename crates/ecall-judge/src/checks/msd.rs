//! The MSD in an INVITE or an INFO (EN 15722), and how it follows from the one before.

use ecall_msd::Msd;
use ecall_sip::ContentId;

use super::conditions::Kind;
use super::finding::{Finding, Place};
use super::row::{Table, rows};
use super::seen::Seen;
use super::view::{View, claimed_kind};
use crate::findings::Side;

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
                Ok(version) => finding(view, version >= 2, format!("version {version}")),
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
        "first-identifier", "MSD: messageIdentifier (first)", "1" => |view| {
            let whole = view.conditions.complete || view.conditions.from_the_start;
            let first = whole && view.opens && !view.before().any(|it| it.opens);
            let identifier = view.decoded().filter(|_| first)?.message_identifier;
            finding(view, identifier == 1, identifier.to_string())
        };
        "next-identifier", "MSD: messageIdentifier (update)", "one more than in the last MSD"
            => next_identifier;
        "timestamp", "MSD: timestamp (update)", "that of the incident" => |view| {
            let (msd, (_, last)) = (view.decoded()?, previous(view)?);
            // A clock may be set late, and a crash during a manual call is a new incident.
            if last.timestamp == 0 || msd.automatic_activation != last.automatic_activation {
                return None;
            }
            let found = finding(view, msd.timestamp == last.timestamp, msd.timestamp.to_string());
            Some(found?.wanting(last.timestamp))
        };
    },
};

fn finding<'a>(view: &View<'a>, passed: bool, got: String) -> Option<Finding<'a>> {
    Some(Finding::new(passed, got, Place::Part(view.this.msd_part()?, "Content-Type")))
}

/// The MSD before this update.
fn previous<'a>(view: &View<'a>) -> Option<(&'a Seen, &'a Msd)> {
    let last = view.before().find(|it| it.side == Side::Ue && it.msd.is_some());
    last.filter(|_| !view.opens).and_then(|last| Some((last, last.decoded()?)))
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
        Kind::Manual if automatic && !view.opens && view.conditions.kind.is_none() => return None,
        Kind::Manual => !automatic,
        Kind::Test => return None,
    };
    finding(view, passed, automatic.to_string())
}

/// Judged only after a request. Where the in-band modem or another call may have carried MSDs in
/// between, any higher number will do.
fn next_identifier<'a>(view: &View<'a>) -> Option<Finding<'a>> {
    let (got, (carrier, last)) = (view.decoded()?.message_identifier, previous(view)?);
    let between = &view.all[carrier.order..view.order];
    let asked = between.iter().filter(|it| it.asks_for().next().is_some()).count();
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
