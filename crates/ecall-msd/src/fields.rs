//! The serde form of an MSD, for self-describing formats: flat, and in the units of the wire.

use alloc::format;
use alloc::string::String;
use alloc::vec::Vec;
use core::fmt::{self, Display};
use core::str::FromStr;

use serde::de::{Error, Unexpected, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::{
    AdditionalData, Delta, Direction, Energy, Msd, Position, RelativeOid, VehicleType, Version, Vin,
};

#[derive(Deserialize, Serialize)]
#[serde(deny_unknown_fields, expecting = "an object with the fields of an MSD")]
struct Fields {
    #[serde(default)]
    version: Number,
    #[serde(deserialize_with = "byte")]
    message_identifier: u8,
    automatic_activation: bool,
    test_call: bool,
    position_can_be_trusted: bool,
    vehicle_type: Text<VehicleType>,
    vin: Text<Vin>,
    propulsion: Vec<Text<Energy>>,
    #[serde(deserialize_with = "seconds")]
    timestamp: u32,
    #[serde(deserialize_with = "coordinate")]
    latitude_mas: i32,
    #[serde(deserialize_with = "coordinate")]
    longitude_mas: i32,
    #[serde(deserialize_with = "direction")]
    direction: u8,
    recent_location_n1: Option<DeltaFields>,
    recent_location_n2: Option<DeltaFields>,
    #[serde(default, deserialize_with = "occupants")]
    occupants: Option<u8>,
    additional_data: Option<AdditionalFields>,
}

#[derive(Deserialize, Serialize)]
#[serde(deny_unknown_fields, expecting = "an object with latitude_delta and longitude_delta")]
struct DeltaFields {
    #[serde(deserialize_with = "steps")]
    latitude_delta: i16,
    #[serde(deserialize_with = "steps")]
    longitude_delta: i16,
}

#[derive(Deserialize, Serialize)]
#[serde(deny_unknown_fields, expecting = "an object with oid and hex")]
struct AdditionalFields {
    oid: Text<RelativeOid>,
    #[serde(serialize_with = "hex::serialize_upper", deserialize_with = "bytes")]
    hex: Vec<u8>,
}

/// A value that is written as its text.
struct Text<T>(T);

impl<T: Display> Serialize for Text<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(&self.0)
    }
}

impl<'de, T: FromStr<Err: Display>> Deserialize<'de> for Text<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?.parse().map(Self).map_err(D::Error::custom)
    }
}

/// A version that is written as its number.
#[derive(Default)]
struct Number(Version);

impl Serialize for Number {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_u8(self.0.number())
    }
}

impl<'de> Deserialize<'de> for Number {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        whole(deserializer, "2 or 3", |number| Version::from_number(number).map(Self))
    }
}

/// A whole number, also as spreadsheets and scripts write it: `2.0` or `"2"`.
fn whole<'de, D: Deserializer<'de>, N: TryFrom<i64>, T>(
    deserializer: D,
    expected: &str,
    accept: impl FnOnce(N) -> Option<T>,
) -> Result<T, D::Error> {
    let found = deserializer.deserialize_any(AnyNumber(expected))?;
    let exact = Some(found as i64).filter(|&number| number as f64 == found);
    let value = exact.and_then(|number| N::try_from(number).ok()).and_then(accept);
    value.ok_or_else(|| D::Error::custom(format!("is {found}; it must be {expected}")))
}

/// Reads a number as `f64`, which holds every value of every field exactly.
struct AnyNumber<'a>(&'a str);

impl Visitor<'_> for AnyNumber<'_> {
    type Value = f64;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.0)
    }

    fn visit_i64<E: Error>(self, number: i64) -> Result<f64, E> {
        Ok(number as f64)
    }

    fn visit_u64<E: Error>(self, number: u64) -> Result<f64, E> {
        Ok(number as f64)
    }

    fn visit_f64<E: Error>(self, number: f64) -> Result<f64, E> {
        Ok(number)
    }

    fn visit_str<E: Error>(self, text: &str) -> Result<f64, E> {
        // Digits only: "1.000" is a thousand in some countries.
        let number = text.trim().parse::<i64>();
        number.map(|n| n as f64).map_err(|_| E::invalid_value(Unexpected::Str(text), &self))
    }
}

fn byte<'de, D: Deserializer<'de>>(deserializer: D) -> Result<u8, D::Error> {
    whole(deserializer, "a whole number from 0 to 255", Some)
}

fn occupants<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<u8>, D::Error> {
    #[derive(Deserialize)]
    #[serde(transparent)]
    struct Count(#[serde(deserialize_with = "byte")] u8);

    Ok(Option::deserialize(deserializer)?.map(|Count(count)| count))
}

fn seconds<'de, D: Deserializer<'de>>(deserializer: D) -> Result<u32, D::Error> {
    whole(deserializer, "whole seconds since 1970, from 0 to 4294967295", Some)
}

fn coordinate<'de, D: Deserializer<'de>>(deserializer: D) -> Result<i32, D::Error> {
    whole(deserializer, "whole milliarcseconds, which is degrees times 3600000", Some)
}

fn direction<'de, D: Deserializer<'de>>(deserializer: D) -> Result<u8, D::Error> {
    whole(deserializer, "0 to 179 in steps of two degrees, or 255 for unknown", Some)
}

fn steps<'de, D: Deserializer<'de>>(deserializer: D) -> Result<i16, D::Error> {
    whole(deserializer, "-512 to 511", |steps| Delta::RANGE.contains(&steps).then_some(steps))
}

fn bytes<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<u8>, D::Error> {
    let mut digits = String::deserialize(deserializer)?;
    digits.retain(|c| !c.is_whitespace() && c != ':');
    hex::decode(digits).map_err(|_| D::Error::custom("is not hex; write two digits for each byte"))
}

impl Serialize for Msd {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let delta =
            |d: Delta| DeltaFields { latitude_delta: d.latitude, longitude_delta: d.longitude };
        let additional =
            |AdditionalData { oid, data }| AdditionalFields { oid: Text(oid), hex: data };
        let fields = Fields {
            version: Number(self.version),
            message_identifier: self.message_identifier,
            automatic_activation: self.automatic_activation,
            test_call: self.test_call,
            position_can_be_trusted: self.position_can_be_trusted,
            vehicle_type: Text(self.vehicle_type),
            vin: Text(self.vin.clone()),
            propulsion: self.propulsion.iter().map(Text).collect(),
            timestamp: self.timestamp,
            latitude_mas: self.position.latitude,
            longitude_mas: self.position.longitude,
            direction: self.direction.0,
            recent_location_n1: self.recent_location_n1.map(delta),
            recent_location_n2: self.recent_location_n2.map(delta),
            occupants: self.occupants,
            additional_data: self.additional_data.clone().map(additional),
        };
        fields.serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Msd {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let delta =
            |d: DeltaFields| Delta { latitude: d.latitude_delta, longitude: d.longitude_delta };
        let additional = |AdditionalFields { oid, hex }| AdditionalData { oid: oid.0, data: hex };
        let fields = Fields::deserialize(deserializer)?;
        Ok(Self {
            version: fields.version.0,
            message_identifier: fields.message_identifier,
            automatic_activation: fields.automatic_activation,
            test_call: fields.test_call,
            position_can_be_trusted: fields.position_can_be_trusted,
            vehicle_type: fields.vehicle_type.0,
            vin: fields.vin.0,
            propulsion: fields.propulsion.into_iter().map(|energy| energy.0).collect(),
            timestamp: fields.timestamp,
            position: Position { latitude: fields.latitude_mas, longitude: fields.longitude_mas },
            direction: Direction(fields.direction),
            recent_location_n1: fields.recent_location_n1.map(delta),
            recent_location_n2: fields.recent_location_n2.map(delta),
            occupants: fields.occupants,
            additional_data: fields.additional_data.map(additional),
        })
    }
}
