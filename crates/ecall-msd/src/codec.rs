//! Between an [`Msd`] and its bytes, with the checks that ASN.1 leaves to the application.

use alloc::vec::Vec;

use rasn::error::DecodeErrorKind;
use rasn::uper;

use crate::location::{MAX_LATITUDE, MAX_LONGITUDE, UNKNOWN_COORDINATE};
use crate::schema::{self, AddedIndex, LocationDelta, SixBits, Wrapper, v1, v2, v3};
use crate::{
    AdditionalData, Delta, Direction, Msd, Position, RelativeOid, VehicleType, Version, Vin,
};

/// The most bytes that an MSD may have, wrapper included.
pub const MAX_LEN: usize = 140;

/// Why an [`Msd`] cannot be sent. Each message opens with the name of the field.
#[derive(Clone, Debug, Eq, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum EncodeError {
    /// Version 1 is only decoded.
    #[error("version is 1, which is withdrawn and only decoded; use 2 or 3")]
    Version,
    /// The version has no such category.
    #[error("vehicle_type is {vehicle_type}, which version {} cannot carry", version.number())]
    VehicleType {
        /// The category.
        vehicle_type: VehicleType,
        /// The version that lacks it.
        version: Version,
    },
    /// A number that is neither in its range nor the one for unknown.
    #[error("{field} is {found}; it must be {min} to {max}, or {unknown} for unknown")]
    #[non_exhaustive]
    OutOfRange {
        /// The field's name.
        field: &'static str,
        /// Its value.
        found: i32,
        /// The least that it may be.
        min: i32,
        /// The most that it may be.
        max: i32,
        /// The value that means unknown.
        unknown: i32,
    },
    /// The additional data takes the MSD to this many bytes, which is over [`MAX_LEN`].
    #[error("additional_data makes the MSD {0} bytes long; the limit is {MAX_LEN}")]
    TooLong(usize),
    /// The ASN.1 encoder refused a value that passed every check here, which is a bug.
    #[error("the ASN.1 encoder refused the MSD")]
    Asn1,
}

/// Why bytes are not an MSD.
#[derive(Clone, Debug, Eq, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum DecodeError {
    /// There are no bytes.
    #[error("the MSD is empty")]
    Empty,
    /// The first byte is no known version.
    #[error("the first byte gives MSD version {0}; only 1, 2 and 3 are known")]
    Version(u8),
    /// A field runs past the last byte, or past the length that the MSD declares.
    #[error("the MSD is cut short: a field runs past its end")]
    Truncated,
    /// The message does not end within [`MAX_LEN`] bytes.
    #[error("the MSD does not end within its limit of {MAX_LEN} bytes")]
    TooLong,
    /// An index that stands for no category in this version.
    #[error("the vehicle type has index {0}, which this MSD version does not define")]
    VehicleType(u8),
    /// The VIN's character at this position, counted from 1, is outside the alphabet.
    #[error("character {0} of the VIN is not one that a VIN may use")]
    Vin(usize),
    /// The OID of the additional data breaks X.690 8.20.
    #[error("the OID of the additional data is malformed")]
    Oid,
    /// A length or an extension block breaks X.691.
    #[error("the MSD holds a malformed length or extension")]
    Malformed,
}

/// Encodes `$msd` as the message of the schema `$v`, with N1 and N2 passed through `$recent`.
macro_rules! write_message {
    ($v:ident, $msd:ident, $type_index:ident, $recent:expr) => {
        uper::encode(&$v::Message {
            structure: $v::Structure {
                message_identifier: $msd.message_identifier,
                automatic_activation: $msd.automatic_activation,
                test_call: $msd.test_call,
                position_can_be_trusted: $msd.position_can_be_trusted,
                vehicle_type: $v::VehicleType::Root($v::RootIndex($type_index)),
                vin: $msd.vin.indexes().map(SixBits).collect(),
                propulsion: $msd.propulsion.into(),
                timestamp: $msd.timestamp,
                latitude: $msd.position.latitude,
                longitude: $msd.position.longitude,
                direction: $msd.direction.0,
                n1: $recent($msd.recent_location_n1),
                n2: $recent($msd.recent_location_n2),
                occupants: $msd.occupants,
            },
            additional_data: $msd.additional_data.as_ref().map(write_additional_data),
        })
    };
}

/// Decodes the message of the schema `$v` from the start of `$bytes`.
macro_rules! read_message {
    ($v:ident, $version:ident, $bytes:expr) => {{
        let $v::Message { structure, additional_data } = read($bytes)?;
        Ok(Msd {
            version: $version,
            message_identifier: structure.message_identifier,
            automatic_activation: structure.automatic_activation,
            test_call: structure.test_call,
            position_can_be_trusted: structure.position_can_be_trusted,
            vehicle_type: match structure.vehicle_type {
                $v::VehicleType::Root($v::RootIndex(index)) => {
                    VehicleType::from_index(index, $version)
                        .ok_or(DecodeError::VehicleType(index))?
                }
                $v::VehicleType::Added(index) => read_added_type(&index),
            },
            vin: Vin::from_indexes(structure.vin.iter().map(|index| index.0))
                .map_err(DecodeError::Vin)?,
            propulsion: structure.propulsion.into(),
            timestamp: structure.timestamp,
            position: Position { latitude: structure.latitude, longitude: structure.longitude },
            direction: Direction(structure.direction),
            recent_location_n1: Option::from(structure.n1).map(read_delta),
            recent_location_n2: Option::from(structure.n2).map(read_delta),
            occupants: structure.occupants,
            additional_data: additional_data.map(read_additional_data).transpose()?,
        })
    }};
}

impl Msd {
    /// The canonical encoding, of at most [`MAX_LEN`] bytes and with no fill.
    ///
    /// # Errors
    ///
    /// For version 1, a category that the version lacks, too much additional data, or a position
    /// or direction that was decoded or deserialized out of range.
    pub fn encode(&self) -> Result<Vec<u8>, EncodeError> {
        let Self { version, vehicle_type, .. } = *self;
        self.check_ranges()?;
        let type_index = vehicle_type
            .index(version)
            .ok_or(EncodeError::VehicleType { vehicle_type, version })?;
        let optional = |delta: Option<Delta>| delta.map(write_delta);
        let mandatory = |delta: Option<Delta>| write_delta(delta.unwrap_or(Delta::ZERO));
        let message = match version {
            Version::V1 => return Err(EncodeError::Version),
            Version::V2 => write_message!(v2, self, type_index, optional),
            Version::V3 => write_message!(v3, self, type_index, mandatory),
        };
        let bytes = message
            .map(|message| Wrapper { version: version.number(), message: message.into() })
            .and_then(|wrapper| uper::encode(&wrapper))
            .map_err(|_| EncodeError::Asn1)?;
        if bytes.len() > MAX_LEN {
            return Err(EncodeError::TooLong(bytes.len()));
        }
        Ok(bytes)
    }

    /// Decodes the MSD at the start of `bytes`, ignoring extensions and any fill after it.
    ///
    /// # Errors
    ///
    /// If the bytes are no MSD of version 1 to 3. A position or direction out of range is not an
    /// error, since the other fields still help a rescue: its `degrees` gives `None`.
    pub fn decode(bytes: &[u8]) -> Result<Self, DecodeError> {
        let (&number, rest) = bytes.split_first().ok_or(DecodeError::Empty)?;
        let version = Version::from_number(number).ok_or(DecodeError::Version(number))?;
        let past_the_limit = |error| match error {
            DecodeError::Truncated if bytes.len() > MAX_LEN => DecodeError::TooLong,
            error => error,
        };
        if version == Version::V1 {
            let message = rest.get(..MAX_LEN - 1).unwrap_or(rest);
            return read_message(version, message).map_err(past_the_limit);
        }
        let wrapper: Wrapper =
            read(bytes.get(..MAX_LEN).unwrap_or(bytes)).map_err(past_the_limit)?;
        read_message(version, &wrapper.message)
    }

    fn check_ranges(&self) -> Result<(), EncodeError> {
        let Position { latitude, longitude } = self.position;
        for (field, found, min, max, unknown) in [
            ("latitude_mas", latitude, -MAX_LATITUDE, MAX_LATITUDE, UNKNOWN_COORDINATE),
            ("longitude_mas", longitude, -MAX_LONGITUDE, MAX_LONGITUDE, UNKNOWN_COORDINATE),
            ("direction", self.direction.0.into(), 0, 179, Direction::UNKNOWN.0.into()),
        ] {
            if found != unknown && !(min..=max).contains(&found) {
                return Err(EncodeError::OutOfRange { field, found, min, max, unknown });
            }
        }
        Ok(())
    }
}

fn read_message(version: Version, message: &[u8]) -> Result<Msd, DecodeError> {
    match version {
        Version::V1 => read_message!(v1, version, message),
        Version::V2 => read_message!(v2, version, message),
        Version::V3 => read_message!(v3, version, message),
    }
}

/// Decodes the value at the start of `bytes`.
fn read<T: rasn::Decode>(bytes: &[u8]) -> Result<T, DecodeError> {
    uper::decode_with_remainder(bytes).map(|(value, _fill)| value).map_err(|error| cause(&error))
}

fn cause(error: &rasn::error::DecodeError) -> DecodeError {
    match &*error.kind {
        DecodeErrorKind::FieldError { nested, .. } => cause(nested),
        DecodeErrorKind::Incomplete { .. } | DecodeErrorKind::Eof => DecodeError::Truncated,
        _ => DecodeError::Malformed,
    }
}

fn read_added_type(index: &AddedIndex) -> VehicleType {
    VehicleType::Unknown(match index {
        AddedIndex::Small(SixBits(index)) => (*index).into(),
        AddedIndex::Large(bytes) => bytes
            .iter()
            .fold(0, |index: u32, &byte| index.saturating_mul(256).saturating_add(byte.into())),
    })
}

fn read_delta(LocationDelta { latitude, longitude }: LocationDelta) -> Delta {
    Delta { latitude, longitude }
}

fn write_delta(Delta { latitude, longitude }: Delta) -> LocationDelta {
    LocationDelta { latitude, longitude }
}

fn read_additional_data(block: schema::AdditionalData) -> Result<AdditionalData, DecodeError> {
    let oid = RelativeOid::from_bytes(&block.oid).ok_or(DecodeError::Oid)?;
    Ok(AdditionalData { oid, data: block.data.to_vec() })
}

fn write_additional_data(block: &AdditionalData) -> schema::AdditionalData {
    schema::AdditionalData { oid: block.oid.to_bytes().into(), data: block.data.clone().into() }
}
