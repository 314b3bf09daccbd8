//! `[vehicle]` and `[msd]`: the part of the MSD that is known before any incident.

use ecall_msd::{
    AdditionalData, Delta, EncodeError, EuroNcap, MAX_LEN, Msd, Version, Vin, VinError,
};

use super::entry::Entry;
use super::reading::Result;
use crate::input;

pub(super) fn read(vehicle: &Entry, table: &Entry) -> Result<Msd> {
    let [vin, category, propulsion, occupants] =
        vehicle.keys(["vin", "type", "propulsion", "occupants"]);
    let [version, additional_data, euro_ncap] =
        table.keys(["version", "additional_data", "euro_ncap"]);

    let vin = vin
        .required("give the 17 characters of the vehicle identification number")
        .and_then(read_vin);
    let vehicle_type = category
        .required("give the category, such as \"M1\" for a passenger car")
        .and_then(Entry::name);
    // Half a list would mislead the rescuers, so a wrong one is sent as unknown.
    let propulsion = propulsion
        .required("list the energy on board, such as [\"gasoline\", \"electric\"]")
        .and_then(|list| list.items(Entry::name).into_iter().collect())
        .unwrap_or_default();
    let occupants = occupants.optional(|count| count.integer(0..=254));
    let version = version.or(Version::V3, read_version);
    let block = if euro_ncap.is_set() && additional_data.is_set() {
        euro_ncap
            .error("cannot stand beside msd.additional_data; an MSD carries one block at most");
        None
    } else {
        additional_data.optional(read_additional_data).or(euro_ncap.optional(read_euro_ncap))
    };

    let mut msd = Msd::new(vin?, vehicle_type?, propulsion);
    msd.occupants = occupants;
    msd.version = version;
    msd.additional_data = block;
    loop {
        match largest(&msd).encode() {
            Ok(_) => return Ok(msd),
            Err(EncodeError::VehicleType { vehicle_type, .. }) if msd.version != Version::V3 => {
                category.error(format!("is {vehicle_type}, which needs msd.version = 3"));
                msd.version = Version::V3;
            }
            Err(EncodeError::TooLong(len)) if msd.additional_data.is_some() => {
                additional_data
                    .error(format!("makes the MSD up to {len} bytes long; the limit is {MAX_LEN}"));
                msd.additional_data = None;
            }
            Err(error) => return Err(table.error(format!("cannot be encoded: {error}"))),
        }
    }
}

/// `msd` with every field that an incident can add.
fn largest(msd: &Msd) -> Msd {
    let mut msd = msd.clone();
    msd.recent_location_n1 = Some(Delta::ZERO);
    msd.recent_location_n2 = Some(Delta::ZERO);
    msd.occupants = Some(0);
    msd
}

fn read_vin(entry: &Entry) -> Result<Vin> {
    entry.text()?.parse().map_err(|error| match error {
        VinError::Letter { position, .. } | VinError::Character { position, .. } => {
            entry.error_at(position, error)
        }
        _ => entry.error(error),
    })
}

fn read_version(entry: &Entry) -> Result<Version> {
    entry.convert("2 or 3", |text| {
        Version::from_number(text.parse().ok()?).filter(|&version| version != Version::V1)
    })
}

fn read_additional_data(table: &Entry) -> Result<AdditionalData> {
    let [oid, hex] = table.keys(["oid", "hex"]);
    let oid = oid.parse();
    let data = input::hex(hex.text()?).map_err(|cause| hex.error(cause))?.to_vec();
    Ok(AdditionalData { oid: oid?, data })
}

fn read_euro_ncap(table: &Entry) -> Result<AdditionalData> {
    let [impact, rollover, range_limit, delta_v_x, delta_v_y] =
        table.keys(["impact", "rollover", "range_limit", "delta_v_x", "delta_v_y"]);
    let impact = impact.name();
    let rollover = rollover.optional(Entry::boolean);
    let range_limit = range_limit.integer(100..=255);
    let [delta_v_x, delta_v_y] = [delta_v_x, delta_v_y].map(|delta| delta.integer(-255..=255));
    let mut crash = EuroNcap::new(impact?, range_limit?, delta_v_x?, delta_v_y?);
    crash.rollover = rollover;
    crash.try_into().map_err(|error| table.error(format!("cannot be encoded: {error}")))
}
