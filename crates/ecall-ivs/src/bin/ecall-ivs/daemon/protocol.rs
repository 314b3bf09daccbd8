//! The control socket's requests and replies. `docs/reference/daemon.md` describes them.

use std::fmt::Display;

use ecall_ivs::msd::{AdditionalData, Direction, EuroNcap, Position};
use ecall_ivs::{Control, Events, Fix, Kind, input};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Deserializer};
use serde_json::{Map, Value, json};

#[derive(Clone, Copy, Default, Deserialize, Eq, PartialEq)]
#[serde(rename_all = "lowercase")]
pub(super) enum Format {
    #[default]
    Json,
    Text,
}

/// The vehicle data in a request. Each part may be left out, which changes nothing, or be null,
/// which withdraws it.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Vehicle {
    position: Option<Place>,
    #[serde(default, deserialize_with = "present")]
    occupants: Option<Option<u8>>,
    #[serde(default, deserialize_with = "present")]
    euro_ncap: Option<Option<Crash>>,
    #[serde(default, deserialize_with = "present")]
    additional_data: Option<Option<Block>>,
    #[serde(default, deserialize_with = "present")]
    ecall_over_ims: Option<Option<bool>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Place {
    latitude: f64,
    longitude: f64,
    heading: Option<f64>,
    accuracy: Option<f64>,
    speed: Option<f64>,
    #[serde(default)]
    estimated: bool,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Crash {
    impact: String,
    rollover: Option<bool>,
    range_limit: u8,
    delta_v_x: i16,
    delta_v_y: i16,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Block {
    oid: String,
    hex: String,
}

/// Tells a key that is null, `Some(None)`, from one that is left out, `None`.
fn present<'de, D: Deserializer<'de>, T: Deserialize<'de>>(
    value: D,
) -> Result<Option<T>, D::Error> {
    T::deserialize(value).map(Some)
}

pub(super) fn refusal(error: String) -> Value {
    json!({ "ok": false, "error": error })
}

pub(super) async fn answer(
    line: &[u8],
    agent: &Control,
    subscription: &mut Option<(Events, Format)>,
) -> Value {
    match carry_out(line, agent, subscription).await {
        Ok(mut reply) => {
            reply["ok"] = true.into();
            reply
        }
        Err(error) => refusal(error),
    }
}

async fn carry_out(
    line: &[u8],
    agent: &Control,
    subscription: &mut Option<(Events, Format)>,
) -> Result<Value, String> {
    let mut fields: Map<String, Value> = serde_json::from_str(&input::text(line))
        .map_err(|error| error_at("the request is no JSON object", error))?;
    fields.values_mut().for_each(normalise);
    let stopped = || "the agent is not taking commands".to_owned();
    match take::<String>(&mut fields, "command")?.as_str() {
        "trigger" => {
            let kind: Kind = take(&mut fields, "kind")?;
            // A mistake in the data that comes along must not cost the call.
            let warning = set_vehicle_data(agent, fields).err();
            let confirmation = agent.trigger(kind).await.ok_or_else(stopped)?;
            let mut reply =
                json!({ "accepted": confirmation.accepted, "stored": confirmation.stored });
            warning.into_iter().for_each(|warning| reply["warning"] = warning.into());
            Ok(reply)
        }
        "cancel" if agent.cancel().await.ok_or_else(stopped)?.accepted => Ok(json!({})),
        "cancel" => Err("there is no manual or test call that the PSAP has yet to answer".into()),
        "status" => serde_json::to_value(agent.status()).map_err(|error| error.to_string()),
        "events" => {
            *subscription = Some((
                agent.events(),
                take::<Option<Format>>(&mut fields, "format")?.unwrap_or_default(),
            ));
            Ok(json!({}))
        }
        "vehicle" => set_vehicle_data(agent, fields).map(|()| json!({})),
        other => Err(format!(
            "command is {other:?}; it must be trigger, cancel, status, events or vehicle"
        )),
    }
}

/// Trims and lower-cases strings, and turns a number such as 2.0 into the integer 2.
fn normalise(value: &mut Value) {
    match value {
        Value::String(word) => *word = word.trim().to_ascii_lowercase(),
        Value::Number(number) => {
            if let Some(real) = number.as_f64().filter(|real| f64::from(*real as i32) == *real) {
                *number = (real as i32).into();
            }
        }
        Value::Object(fields) => fields.values_mut().for_each(normalise),
        _ => {}
    }
}

fn take<T: DeserializeOwned>(fields: &mut Map<String, Value>, key: &str) -> Result<T, String> {
    match fields.remove(key) {
        Some(value) => serde_json::from_value(value).map_err(|error| error_at(key, error)),
        None => serde_json::from_value(Value::Null).map_err(|_| format!("{key} is missing")),
    }
}

fn error_at(key: &str, cause: impl Display) -> String {
    format!("{key}: {cause}")
}

/// Gives the agent the vehicle data in `fields`. If any value is wrong, nothing is changed.
fn set_vehicle_data(agent: &Control, fields: Map<String, Value>) -> Result<(), String> {
    let vehicle: Vehicle = serde_path_to_error::deserialize(Value::Object(fields))
        .map_err(|error| error.to_string())?;
    let fix = vehicle.position.map(fix).transpose()?;
    let crash_data = match (vehicle.euro_ncap, vehicle.additional_data) {
        (Some(Some(_)), Some(Some(_))) => {
            return Err("an MSD holds euro_ncap or additional_data, not both".into());
        }
        (Some(Some(crash)), _) => Some(Some(euro_ncap(crash)?)),
        (_, Some(Some(block))) => Some(Some(additional_data(block)?)),
        (None, None) => None,
        _ => Some(None),
    };
    if let Some(crash_data) = crash_data {
        agent.set_crash_data(crash_data).map_err(|error| error_at("additional_data", error))?;
    }
    fix.into_iter().for_each(|fix| agent.set_position(fix));
    vehicle.occupants.into_iter().for_each(|count| agent.set_occupants(count));
    vehicle.ecall_over_ims.into_iter().for_each(|flag| agent.set_ecall_over_ims(flag));
    Ok(())
}

fn fix(place: Place) -> Result<Fix, String> {
    let position = Position::from_degrees(place.latitude, place.longitude);
    let mut fix = Fix::new(
        position.ok_or("position: latitude must be -90 to 90, and longitude -180 to 180")?,
    );
    if [place.accuracy, place.speed].into_iter().flatten().any(|value| value < 0.0) {
        return Err("position: accuracy and speed cannot be negative".into());
    }
    fix.direction = place.heading.map_or(Direction::UNKNOWN, Direction::from_degrees);
    (fix.accuracy, fix.speed, fix.estimated) = (place.accuracy, place.speed, place.estimated);
    Ok(fix)
}

fn euro_ncap(crash: Crash) -> Result<AdditionalData, String> {
    let impact = crash.impact.parse().map_err(|error| error_at("euro_ncap.impact", error))?;
    let mut block = EuroNcap::new(impact, crash.range_limit, crash.delta_v_x, crash.delta_v_y);
    block.rollover = crash.rollover;
    block.try_into().map_err(|error| error_at("euro_ncap", error))
}

fn additional_data(block: Block) -> Result<AdditionalData, String> {
    Ok(AdditionalData {
        oid: block.oid.parse().map_err(|error| error_at("additional_data.oid", error))?,
        data: input::hex(&block.hex)
            .map_err(|error| error_at("additional_data.hex", error))?
            .to_vec(),
    })
}
