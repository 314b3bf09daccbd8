//! The lab's expected values, against each MSD, the PIDF-LO and the headers.

use std::time::Duration;

use ecall_msd::Msd;
use ecall_sip::Method;
use ecall_sip::syntax::Field;

use super::finding::{ABSENT, Finding, Place};
use super::headers::same_uri;
use super::identities::{home_domain, instance, same_domain};
use super::place::{self, metres_between};
use super::row::{Table, rows};
use super::view::{View, starts_with};
use crate::expected::{Expected, Moment, Within, energies, utc};
use crate::findings::{Case, Leniency, Side, Verdict};

const CLAUSE: &str = "the lab's expected values";
const ACCESS: &str = "P-Access-Network-Info";

/// An MSD, and when its call began.
struct Sample<'a> {
    msd: &'a Msd,
    began: Duration,
}

/// How one field compares with its expected value.
struct Comparison {
    passed: bool,
    got: String,
    wanted: String,
}

type Compare = fn(&Expected, &Sample<'_>) -> Option<Comparison>;

/// Makes the table of an MSD in SIP, and the same comparisons for an MSD that came in another way.
macro_rules! msd_rows {
    ($($name:literal, $row:literal => $compare:expr;)+) => {
        pub(super) const MSD: Table = Table {
            applies: |view| view.side == Side::Ue && view.decoded().is_some(),
            rows: rows! {
                ["expect", CLAUSE]
                $($name, $row, "the lab's value" => |view| in_sip(view, $compare);)+
            },
        };
        /// In the order of the rows of [`MSD`].
        const COMPARISONS: &[Compare] = &[$($compare),+];
    };
}

msd_rows! {
    "vin", "MSD: vehicleIdentificationNumber" => |lab, it| equal(&it.msd.vin, lab.vin.as_ref()?);
    "vehicle-type", "MSD: vehicleType" => |lab, it| equal(it.msd.vehicle_type, lab.vehicle_type?);
    "propulsion", "MSD: vehiclePropulsionStorageType"
        => |lab, it| equal(lab.propulsion.map(|_| energies(it.msd.propulsion))?, energies(lab.propulsion?));
    "version", "MSD: msdVersion" => |lab, it| equal(it.msd.version.number(), lab.version?);
    "automatic", "MSD: automaticActivation"
        => |lab, it| equal(it.msd.automatic_activation, lab.automatic?);
    "test-call", "MSD: testCall" => |lab, it| equal(it.msd.test_call, lab.test_call?);
    "occupants", "MSD: numberOfOccupants"
        => |lab, it| equal(it.msd.occupants.unwrap_or(u8::MAX), lab.occupants?);
    "position", "MSD: vehicleLocation" => |lab, it| Some(near(it.msd.position.degrees(), lab.position?));
    "trusted", "MSD: positionCanBeTrusted"
        => |lab, it| equal(it.msd.position_can_be_trusted, lab.trusted?);
    "direction", "MSD: vehicleDirection" => direction;
    "time", "MSD: timestamp" => time;
}

pub(super) const HEADERS: Table = Table {
    applies: |view| view.side == Side::Ue,
    rows: rows! {
        ["expect", CLAUSE]
        "pidf-position", "Message-body: PIDF-LO", "the lab's value" => pidf_position;
        "domain", "Request-URI (REGISTER)", "the lab's value" => |view| {
            let wanted = view.conditions.expected.domain.as_ref()?;
            Some(view.request_uri(same_domain(home_domain(view)?, wanted)).wanting(wanted))
        };
        "identity", "From (INVITE)", "the lab's value" => |view| {
            let wanted = view.conditions.expected.identity.as_ref().filter(|_| view.opens)?;
            Some(view.header("From", same_uri(view.address("From"), wanted)).wanting(wanted))
        };
        "imei", "Contact: +sip.instance", "the lab's value" => |view| {
            let wanted = view.conditions.expected.imei.as_ref()?;
            let urn = format!("<urn:gsma:imei:{}-{}-", &wanted[..8], &wanted[8..]);
            Some(view.header("Contact", starts_with(instance(view)?, &urn)).wanting(wanted))
        };
        "access", "P-Access-Network-Info: access type", "the lab's value" => |view| {
            let wanted = view.conditions.expected.access?;
            access(view, |field| starts_with(field.value(), wanted), wanted)
        };
        "cell", "P-Access-Network-Info: utran-cell-id-3gpp", "the lab's value" => |view| {
            let wanted = view.conditions.expected.cell.as_ref()?;
            let is_wanted = |cell: &str| cell.eq_ignore_ascii_case(wanted);
            access(view, |field| field.param("utran-cell-id-3gpp").is_some_and(is_wanted), wanted)
        };
    },
};

fn equal<T: PartialEq + ToString>(got: T, wanted: T) -> Option<Comparison> {
    Some(Comparison { passed: got == wanted, got: got.to_string(), wanted: wanted.to_string() })
}

fn near(
    got: Option<place::Degrees>,
    Within { value, tolerance }: Within<(f64, f64)>,
) -> Comparison {
    let off = got.map(|got| (got, metres_between(got, value)));
    Comparison {
        passed: off.is_some_and(|(_, metres)| metres <= tolerance),
        got: off.map_or("no position".into(), |(got, metres)| place::described(got, metres)),
        wanted: format!("{}, {} within {tolerance} m", value.0, value.1),
    }
}

fn direction(lab: &Expected, sample: &Sample<'_>) -> Option<Comparison> {
    let (Within { value, tolerance }, got) = (lab.direction?, sample.msd.direction.degrees());
    let turn = got.map(|got| (f64::from(got) - value).abs());
    Some(Comparison {
        passed: turn.is_some_and(|turn| turn.min(360.0 - turn) <= tolerance),
        got: got.map_or("no direction".into(), |got| format!("{got}°")),
        wanted: format!("{value}° within {tolerance}°"),
    })
}

fn time(lab: &Expected, sample: &Sample<'_>) -> Option<Comparison> {
    let (Within { value, tolerance }, got) = (lab.time?, sample.msd.timestamp);
    let wanted = match value {
        Moment::At(seconds) => seconds,
        Moment::Call => u32::try_from(sample.began.as_secs()).unwrap_or(u32::MAX),
    };
    Some(Comparison {
        passed: got != 0 && f64::from(got.abs_diff(wanted)) <= tolerance,
        got: utc(got),
        wanted: format!("{} within {tolerance} s", utc(wanted)),
    })
}

fn in_sip<'a>(view: &View<'a>, compare: Compare) -> Option<Finding<'a>> {
    let began = view.all.iter().find(|it| it.opens).unwrap_or(view.this).time;
    let found = compare(&view.conditions.expected, &Sample { msd: view.decoded()?, began })?;
    let place = Place::Part(view.this.msd_part()?, "Content-Type");
    Some(Finding::new(found.passed, found.got, place).wanting(found.wanted))
}

/// A location with no centre, such as an address or a polygon, cannot be compared.
fn pidf_position<'a>(view: &View<'a>) -> Option<Finding<'a>> {
    let (wanted, part) = (view.conditions.expected.position?, view.this.pidf_part()?);
    let centre = place::area(view).map(|area| area.centre);
    let Comparison { passed, got, wanted } = near(centre, wanted);
    let found = Finding::new(passed, got, Place::Part(part, "pos>")).wanting(wanted);
    Some(if centre.is_some() { found } else { found.as_warning() })
}

/// Whether the header must be there is a row of the message's table.
fn access<'a>(view: &View<'a>, fits: impl Fn(Field) -> bool, wanted: &str) -> Option<Finding<'a>> {
    // A normal registration may be from before the UE came into the test's cell.
    let field = view.headers.field(ACCESS).filter(|_| view.method != Method::Register)?;
    Some(view.header(ACCESS, fits(field)).wanting(wanted))
}

fn verdict(check: &'static str, row: String, wanted: String, got: String, passed: bool) -> Verdict {
    Verdict {
        check,
        clause: CLAUSE,
        row: row.into(),
        expected: wanted.into(),
        got,
        passed,
        leniency: None,
        side: Side::Ue,
        message: None,
        offset: None,
    }
}

/// Holds an MSD that came outside SIP against the expected values. `carrier` says how it came, such
/// as `in-band`, and `began` when its call began, since 1970.
pub fn expect_msd(expected: &Expected, msd: &Msd, carrier: &str, began: Duration) -> Vec<Verdict> {
    let verdicts = MSD.rows.iter().zip(COMPARISONS).filter_map(|(check, compare)| {
        let Comparison { passed, got, wanted } = compare(expected, &Sample { msd, began })?;
        let (row, wanted) =
            (format!("{} ({carrier})", check.row), format!("{}: {wanted}", check.expected));
        Some(verdict(check.name, row, wanted, got, passed))
    });
    verdicts.collect()
}

/// Warns of each expected value that nothing in the call was held against, and makes the call
/// inconclusive. It must come after all other verdicts.
pub(super) fn note_unapplied(case: &mut Case, expected: &Expected) {
    let mut unapplied = expected.list();
    unapplied.retain(|(check, _)| !case.verdicts.iter().any(|it| it.check == *check));
    if unapplied.is_empty() {
        return;
    }
    let names: Vec<_> = unapplied.iter().map(|(check, _)| *check).collect();
    let why = format!("the call has nothing to compare with {}", names.join(", "));
    case.inconclusive.get_or_insert(why);
    case.verdicts.extend(unapplied.into_iter().map(|(check, wanted)| Verdict {
        leniency: Some(Leniency::Warning),
        ..verdict(check, "The whole call".into(), wanted, ABSENT.into(), false)
    }));
}
