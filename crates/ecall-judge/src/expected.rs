//! The values that a lab expects of a call, and the file that gives them.

use std::path::Path;

use chrono::DateTime;
use ecall_msd::{Energy, Propulsion, VehicleType, Vin};

use crate::toml_file::{self, FileError, Value};

/// EN 15722 trusts a position that is within so many metres.
pub(crate) const TRUSTED_METRES: f64 = 150.0;
/// The default tolerances of the timestamp and the direction.
const SECONDS: u32 = 60;
const DEGREES: f64 = 10.0;

/// Each table of the file, with its keys.
const TABLES: [(&str, &[&str]); 5] = [
    ("vehicle", &["vin", "type", "propulsion"]),
    ("msd", &["version", "automatic", "test_call", "occupants"]),
    (
        "position",
        &["latitude", "longitude", "tolerance_m", "trusted", "direction", "direction_tolerance"],
    ),
    ("time", &["incident", "tolerance_s"]),
    ("ims", &["domain", "identity", "imei", "access", "cell"]),
];

const ACCESSES: [(&str, &str); 8] = [
    ("lte", "3GPP-E-UTRAN"),
    ("nr", "3GPP-NR"),
    ("3GPP-E-UTRAN", "3GPP-E-UTRAN"),
    ("3GPP-E-UTRAN-FDD", "3GPP-E-UTRAN-FDD"),
    ("3GPP-E-UTRAN-TDD", "3GPP-E-UTRAN-TDD"),
    ("3GPP-NR", "3GPP-NR"),
    ("3GPP-NR-FDD", "3GPP-NR-FDD"),
    ("3GPP-NR-TDD", "3GPP-NR-TDD"),
];

/// What a lab knows of the vehicle, the incident and the network. The default expects nothing.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Expected {
    pub(crate) vin: Option<Vin>,
    pub(crate) vehicle_type: Option<VehicleType>,
    pub(crate) propulsion: Option<Propulsion>,
    pub(crate) occupants: Option<u8>,
    pub(crate) version: Option<u8>,
    pub(crate) automatic: Option<bool>,
    pub(crate) test_call: Option<bool>,
    /// Latitude and longitude, within so many metres.
    pub(crate) position: Option<Within<(f64, f64)>>,
    pub(crate) trusted: Option<bool>,
    /// In degrees.
    pub(crate) direction: Option<Within<f64>>,
    /// In seconds.
    pub(crate) time: Option<Within<Moment>>,
    pub(crate) domain: Option<String>,
    pub(crate) identity: Option<String>,
    /// The 14 digits before the check digit.
    pub(crate) imei: Option<String>,
    /// An access type of TS 24.229 7.2A.4, or the start that several have.
    pub(crate) access: Option<&'static str>,
    pub(crate) cell: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Within<T> {
    pub(crate) value: T,
    pub(crate) tolerance: f64,
}

/// When the incident was.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Moment {
    /// In seconds since 1970.
    At(u32),
    /// When the call began, by the clock of the capture.
    Call,
}

impl Expected {
    /// Reads the file that `docs/lab/message-checks.md` describes.
    ///
    /// # Errors
    ///
    /// If it cannot be read, has a wrong key or value, or expects nothing.
    pub fn read(path: &Path) -> Result<Self, FileError> {
        Self::from_table(&toml_file::read(path)?)
    }

    /// The same, from a file that has been read or from a table inside one.
    ///
    /// # Errors
    ///
    /// If it has a wrong key or value, or expects nothing.
    pub fn from_table(file: &Value) -> Result<Self, FileError> {
        let mut expected = Self::default();
        check_keys(file)?;
        file.optional("vehicle", |table| expected.read_vehicle(table))?;
        file.optional("msd", |table| expected.read_msd(table))?;
        file.optional("position", |table| expected.read_position(table))?;
        file.optional("time", |table| expected.read_time(table))?;
        file.optional("ims", |table| expected.read_ims(table))?;
        if expected == Self::default() {
            return Err(file.error("holds no expected value, so it would check nothing"));
        }
        Ok(expected)
    }

    fn read_vehicle(&mut self, table: &Value) -> Result<(), FileError> {
        self.vin = table.optional("vin", Value::parsed)?;
        self.vehicle_type = table.optional("type", Value::parsed)?;
        self.propulsion = table.optional("propulsion", |it| {
            it.items().iter().map(Value::parsed::<Energy>).collect()
        })?;
        Ok(())
    }

    fn read_msd(&mut self, table: &Value) -> Result<(), FileError> {
        self.version = table.optional("version", |it| it.number(2..=3))?;
        self.automatic = table.optional("automatic", Value::flag)?;
        self.test_call = table.optional("test_call", Value::flag)?;
        self.occupants = table.optional("occupants", |it| it.number(0..=u8::MAX))?;
        Ok(())
    }

    fn read_position(&mut self, table: &Value) -> Result<(), FileError> {
        let place = ["latitude", "longitude", "tolerance_m"];
        let heading = ["direction", "direction_tolerance"];
        let has_any = |keys: &[&str]| keys.iter().any(|key| table.get(key).is_some());
        if has_any(&place) {
            let latitude = table.require("latitude")?.number(-90.0..=90.0)?;
            let longitude = table.require("longitude")?.number(-180.0..=180.0)?;
            let tolerance = table.optional("tolerance_m", |it| it.number(0.1..=1e6))?;
            let tolerance = tolerance.unwrap_or(TRUSTED_METRES);
            self.position = Some(Within { value: (latitude, longitude), tolerance });
        }
        if has_any(&heading) {
            let value = table.require("direction")?.number(0.0..=360.0)?;
            // The MSD counts in steps of 2 degrees, so a right value may be 1 degree off.
            let tolerance = table.optional("direction_tolerance", |it| it.number(1.0..=180.0))?;
            self.direction = Some(Within { value, tolerance: tolerance.unwrap_or(DEGREES) });
        }
        self.trusted = table.optional("trusted", Value::flag)?;
        Ok(())
    }

    fn read_time(&mut self, table: &Value) -> Result<(), FileError> {
        let value = moment(table.require("incident")?)?;
        let tolerance = table.optional("tolerance_s", |it| it.number(0..=366 * 86_400))?;
        self.time = Some(Within { value, tolerance: tolerance.unwrap_or(SECONDS).into() });
        Ok(())
    }

    fn read_ims(&mut self, table: &Value) -> Result<(), FileError> {
        let text = |key, wanted, is_sound: fn(&str) -> bool| {
            table.optional(key, |value| {
                let text = Some(value.text()?.trim()).filter(|it| is_sound(it));
                text.map(String::from).ok_or_else(|| value.must_be(wanted))
            })
        };
        self.domain = text("domain", "a domain name, with no sip: before it", |name| {
            let in_label = |it: char| it.is_ascii_alphanumeric() || it == '-';
            name.split('.').all(|label| !label.is_empty() && label.chars().all(in_label))
        })?;
        self.identity = text("identity", "a sip: or tel: URI, with no < >", |uri| {
            let (scheme, rest) = uri.split_once(':').unwrap_or_default();
            ["sip", "sips", "tel"].iter().any(|it| scheme.eq_ignore_ascii_case(it))
                && !rest.is_empty()
                && !rest.contains([' ', '<', '>'])
        })?;
        self.cell = text("cell", "the 16 to 32 hex digits of utran-cell-id-3gpp", |digits| {
            (16..=32).contains(&digits.len()) && digits.bytes().all(|it| it.is_ascii_hexdigit())
        })?;
        self.imei = table.optional("imei", |value| {
            let digits = value.text()?.replace([' ', '-'], "");
            match matches!(digits.len(), 14 | 15) && digits.bytes().all(|it| it.is_ascii_digit()) {
                true => Ok(digits[..14].into()),
                false => Err(value.must_be("15 digits, or 14 without the check digit")),
            }
        })?;
        self.access = table.optional("access", |it| it.one_of(&ACCESSES))?;
        Ok(())
    }

    /// Each expected value in words, under the name of its check, for a report.
    pub fn list(&self) -> Vec<(&'static str, String)> {
        fn shown(value: &Option<impl ToString>) -> Option<String> {
            value.as_ref().map(ToString::to_string)
        }
        let position = self.position.map(|Within { value: (latitude, longitude), tolerance }| {
            format!("{latitude}, {longitude} within {tolerance} m")
        });
        let direction = self.direction.map(|it| format!("{}° within {}°", it.value, it.tolerance));
        let time = self.time.map(|Within { value, tolerance }| match value {
            Moment::At(seconds) => format!("{} within {tolerance} s", utc(seconds)),
            Moment::Call => format!("the start of the call within {tolerance} s"),
        });
        let values = [
            ("expect/vin", shown(&self.vin)),
            ("expect/vehicle-type", shown(&self.vehicle_type)),
            ("expect/propulsion", self.propulsion.map(energies)),
            ("expect/version", shown(&self.version)),
            ("expect/automatic", shown(&self.automatic)),
            ("expect/test-call", shown(&self.test_call)),
            ("expect/occupants", shown(&self.occupants)),
            ("expect/position", position),
            ("expect/trusted", shown(&self.trusted)),
            ("expect/direction", direction),
            ("expect/time", time),
            ("expect/domain", shown(&self.domain)),
            ("expect/identity", shown(&self.identity)),
            ("expect/imei", shown(&self.imei)),
            ("expect/access", shown(&self.access)),
            ("expect/cell", shown(&self.cell)),
        ];
        values.into_iter().filter_map(|(check, value)| Some((check, value?))).collect()
    }
}

/// Refuses an unknown key, and says where a known one belongs that is under another table or none.
fn check_keys(file: &Value) -> Result<(), FileError> {
    let check = |table: &Value, known: &[&str]| {
        for stray in table.members()?.iter().filter(|it| !known.contains(&it.key())) {
            if let Some((home, _)) = TABLES.iter().find(|(_, keys)| keys.contains(&stray.key())) {
                return Err(stray.error(format_args!("belongs under [{home}]")));
            }
        }
        table.only(known).map(drop)
    };
    check(file, &TABLES.map(|(name, _)| name))?;
    TABLES.iter().try_for_each(|(name, keys)| file.optional(name, |it| check(it, keys)).map(drop))
}

/// A time with no offset from UTC is refused, since a wrong guess would be hours off.
fn moment(value: &Value) -> Result<Moment, FileError> {
    let text = value.text()?.trim();
    if text.eq_ignore_ascii_case("call") {
        return Ok(Moment::Call);
    }
    let seconds = DateTime::parse_from_rfc3339(text).ok().map(|time| time.timestamp());
    seconds.and_then(|seconds| u32::try_from(seconds).ok()).map(Moment::At).ok_or_else(|| {
        value.must_be("\"call\", or a time with its offset such as 2026-01-15T10:20:30Z")
    })
}

/// An MSD's timestamp in words.
pub(crate) fn utc(seconds: u32) -> String {
    let time = DateTime::from_timestamp(seconds.into(), 0).filter(|_| seconds != 0);
    time.map_or("unknown".into(), |time| time.to_string())
}

/// An MSD's propulsion in words.
pub(crate) fn energies(propulsion: Propulsion) -> String {
    let names: Vec<_> = propulsion.iter().map(|energy| energy.to_string()).collect();
    if names.is_empty() { "unknown".into() } else { names.join(", ") }
}
