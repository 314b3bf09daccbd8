//! The vehicle data in a request, read one field at a time so that a bad one spoils no other.

use std::fmt::Display;
use std::ops::RangeInclusive;

use ecall_ivs::msd::{AdditionalData, Direction, EuroNcap, Position, Vin};
use ecall_ivs::{Control, Fault, Faults, Fix, input};
use serde::de::DeserializeOwned;

use super::request::{Field, Fields};

/// Degrees. A heading wraps around, but a greater number is a receiver's way to say "unknown".
const HEADINGS: RangeInclusive<f64> = -360.0..=720.0;

/// Something in a request that was not used.
pub(super) struct Flaw {
    /// The field's name, such as `position.heading`.
    pub(super) field: String,
    cause: String,
    /// Whether a `vehicle` request is refused for it. A trigger never is.
    pub(super) is_error: bool,
}

impl Flaw {
    pub(super) fn error(field: &str, cause: impl Display) -> Self {
        Self { field: field.into(), cause: cause.to_string(), is_error: true }
    }
}

impl Display for Flaw {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}: {}", self.field, self.cause)
    }
}

/// The good fields. An outer `None` changes nothing, and `Some(None)` withdraws the value.
pub(super) struct VehicleData {
    fix: Option<Fix>,
    occupants: Option<Option<u8>>,
    crash_data: Option<Option<AdditionalData>>,
    ecall_over_ims: Option<Option<bool>>,
    vin: Option<Option<Vin>>,
    faults: Option<Faults>,
}

impl VehicleData {
    /// Reads all that is left in `fields`, and adds to `flaws` what it leaves out.
    pub(super) fn read(fields: Fields, flaws: &mut Vec<Flaw>) -> Self {
        let mut request = Object { name: None, fields, flaws };
        let fix = request.object("position", fix).flatten();
        let euro_ncap = request.object("euro_ncap", euro_ncap);
        let crash_data = match (euro_ncap, request.object("additional_data", additional_data)) {
            (Some(Some(block)), Some(Some(_))) => {
                let cause = "an MSD holds euro_ncap or additional_data, not both";
                request.error("additional_data", cause);
                Some(Some(block))
            }
            (Some(Some(block)), _) | (_, Some(Some(block))) => Some(Some(block)),
            (first, second) => first.or(second),
        };
        let occupants = request.value("occupants");
        let ecall_over_ims = request.value("ecall_over_ims");
        let vin = request
            .converted("vin", |text: String| text.parse().map_err(|error| format!("it {error}")));
        let faults = request.converted("faults", vehicle_faults).map(Option::unwrap_or_default);
        request.finish();
        Self { fix, occupants, crash_data, ecall_over_ims, vin, faults }
    }

    /// Whether the data can change the status.
    pub(super) fn bears_on_faults(&self) -> bool {
        self.faults.is_some() || self.vin.is_some()
    }

    /// Gives the agent the crash data, which it refuses if the MSD has no room for it.
    pub(super) fn give_crash_data(&mut self, agent: &Control) -> Result<(), Flaw> {
        let Some(crash_data) = self.crash_data.take() else { return Ok(()) };
        agent.set_crash_data(crash_data).map_err(|error| Flaw::error("additional_data", error))
    }

    pub(super) fn give_the_rest(self, agent: &Control) {
        self.fix.into_iter().for_each(|fix| agent.set_position(fix));
        self.occupants.into_iter().for_each(|count| agent.set_occupants(count));
        self.ecall_over_ims.into_iter().for_each(|flag| agent.set_ecall_over_ims(flag));
        self.vin.into_iter().for_each(|vin| agent.set_vin(vin));
        // `vehicle_faults` has let only the vehicle's own through.
        self.faults.into_iter().for_each(|faults| _ = agent.set_vehicle_faults(faults));
    }
}

fn vehicle_faults(codes: Vec<String>) -> Result<Faults, String> {
    let allowed = Fault::ALL.iter().copied().filter(|fault| fault.is_reported_by_vehicle());
    let allowed: Faults = allowed.collect();
    let parse = |code: &String| {
        let fault = code.parse().ok().filter(|fault| allowed.contains(*fault));
        fault.ok_or_else(|| {
            format!("{code:?} is not one of the vehicle's codes, which are {allowed}")
        })
    };
    codes.iter().map(parse).collect()
}

fn fix(place: &mut Object<'_>) -> Result<Fix, String> {
    let (latitude, longitude) = (place.required("latitude")?, place.required("longitude")?);
    let position = Position::from_degrees(latitude, longitude);
    let mut fix =
        Fix::new(position.ok_or("latitude must be -90 to 90, and longitude -180 to 180")?);
    match place.value("heading").flatten() {
        Some(heading) if HEADINGS.contains(&heading) => {
            fix.direction = Direction::from_degrees(heading);
        }
        Some(_) => place.remark("heading", "it is not an angle in degrees"),
        None => {}
    }
    fix.speed = place.magnitude("speed", Fix::MAX_SPEED);
    // An accuracy too large to use still says that the position is not to be trusted.
    let is_far_off = matches!(place.fields.get("accuracy"), Some(Field::Text(text))
        if text.parse().is_ok_and(|radius: f64| radius > Fix::MAX_ACCURACY));
    fix.accuracy = place.magnitude("accuracy", Fix::MAX_ACCURACY);
    fix.estimated = place.value("estimated").flatten().unwrap_or(false) || is_far_off;
    // A value that cannot be read may have meant yes.
    let is_stated = place.fields.get("simulated").is_some();
    fix.simulated = place.value("simulated").map_or(is_stated, |value| value == Some(true));
    Ok(fix)
}

fn euro_ncap(crash: &mut Object<'_>) -> Result<AdditionalData, String> {
    let impact = crash.required::<String>("impact")?;
    let mut block = EuroNcap::new(
        impact.parse().map_err(|error| format!("impact: {error}"))?,
        crash.required("range_limit")?,
        crash.required("delta_v_x")?,
        crash.required("delta_v_y")?,
    );
    block.rollover = crash.value("rollover").flatten();
    AdditionalData::try_from(block).map_err(|error| error.to_string())
}

fn additional_data(block: &mut Object<'_>) -> Result<AdditionalData, String> {
    let (oid, hex): (String, String) = (block.required("oid")?, block.required("hex")?);
    Ok(AdditionalData {
        oid: oid.parse().map_err(|error| format!("oid: {error}"))?,
        data: input::hex(&hex).map_err(|error| format!("hex: {error}"))?.to_vec(),
    })
}

/// An object that is being read, and where its flaws go.
struct Object<'a> {
    /// `None` for the request itself.
    name: Option<&'static str>,
    fields: Fields,
    flaws: &'a mut Vec<Flaw>,
}

impl Object<'_> {
    /// A field without which the whole object is of no use.
    fn required<T: DeserializeOwned>(&mut self, key: &str) -> Result<T, String> {
        let field = self.fields.take(key).ok_or_else(|| format!("{key} is missing"))?;
        field.parse().map_err(|cause| format!("{key}: {cause}"))
    }

    /// `None` if the field is absent or bad, and `Some(None)` if it is null.
    fn value<T: DeserializeOwned>(&mut self, key: &str) -> Option<Option<T>> {
        self.fields.take(key)?.parse().map_err(|cause| self.error(key, cause)).ok()
    }

    /// As [`value`](Self::value), for one that `convert` may refuse.
    fn converted<T: DeserializeOwned, U>(
        &mut self,
        key: &str,
        convert: impl FnOnce(T) -> Result<U, String>,
    ) -> Option<Option<U>> {
        self.value(key)?.map(convert).transpose().map_err(|cause| self.error(key, cause)).ok()
    }

    fn magnitude(&mut self, key: &str, limit: f64) -> Option<f64> {
        match self.value(key).flatten()? {
            ..0.0 => self.error(key, "it cannot be negative"),
            value if value > limit => self.remark(key, format_args!("it is over {limit}")),
            value => return Some(value),
        }
        None
    }

    /// As [`value`](Self::value), for a field that holds an object.
    fn object<T>(
        &mut self,
        key: &'static str,
        read: fn(&mut Object<'_>) -> Result<T, String>,
    ) -> Option<Option<T>> {
        let outcome = match self.fields.take(key)? {
            Field::Object(fields) => {
                let mut object = Object { name: Some(key), fields, flaws: self.flaws };
                read(&mut object).inspect(|_| object.finish())
            }
            field if field.is_null() => return Some(None),
            _ => Err("it must be an object".into()),
        };
        outcome.map(Some).map_err(|cause| self.error(key, cause)).ok()
    }

    /// Notes the keys that were not read, and those that were repeated.
    fn finish(mut self) {
        let fields = std::mem::take(&mut self.fields);
        fields.unused().for_each(|key| self.error(key, "unknown field"));
        for key in fields.repeated {
            self.remark(key, "it is given more than once, and only the last value counts");
        }
    }

    fn error(&mut self, key: &str, cause: impl Display) {
        self.note(key, &cause, true);
    }

    fn remark(&mut self, key: &str, cause: impl Display) {
        self.note(key, &cause, false);
    }

    fn note(&mut self, key: &str, cause: &dyn Display, is_error: bool) {
        let field = self.name.map_or_else(|| key.to_owned(), |name| format!("{name}.{key}"));
        self.flaws.push(Flaw { field, cause: input::shortened(cause.to_string()), is_error });
    }
}
