//! The serde form of an MSD: flat, and in the units of the wire.

use alloc::format;
use alloc::string::String;
use alloc::vec::Vec;
use core::fmt::Display;
use core::str::FromStr;

use serde::de::Error as _;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::{
    AdditionalData, Delta, Direction, Energy, Msd, Position, RelativeOid, VehicleType, Version, Vin,
};

#[derive(Deserialize, Serialize)]
#[serde(deny_unknown_fields, expecting = "an object with the fields of an MSD")]
struct Fields {
    #[serde(default)]
    version: Number,
    message_identifier: u8,
    automatic_activation: bool,
    test_call: bool,
    position_can_be_trusted: bool,
    vehicle_type: Text<VehicleType>,
    vin: Text<Vin>,
    propulsion: Vec<Text<Energy>>,
    timestamp: u32,
    latitude_mas: i32,
    longitude_mas: i32,
    direction: u8,
    recent_location_n1: Option<DeltaFields>,
    recent_location_n2: Option<DeltaFields>,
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
        let number = i64::deserialize(deserializer)?;
        let version = u8::try_from(number).ok().and_then(Version::from_number);
        version.map(Self).ok_or_else(|| D::Error::custom(format!("is {number}; it must be 1 to 3")))
    }
}

fn steps<'de, D: Deserializer<'de>>(deserializer: D) -> Result<i16, D::Error> {
    let found = i64::deserialize(deserializer)?;
    let steps = i16::try_from(found).ok().filter(|steps| Delta::RANGE.contains(steps));
    steps.ok_or_else(|| D::Error::custom(format!("is {found}; it must be -512 to 511")))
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
