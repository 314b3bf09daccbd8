//! `[vehicle]` and `[msd]`: the part of the MSD that is known before any incident.

use ecall_msd::{
    AdditionalData, Delta, EncodeError, EuroNcap, MAX_LEN, Msd, Version, Vin, VinError,
};

use super::entry::Entry;
use super::error::Result;
use crate::input;

pub(super) fn read(vehicle: &Entry, table: &Entry) -> Result<Msd> {
    let [vin, category, propulsion, occupants] =
        vehicle.keys(["vin", "type", "propulsion", "occupants"])?;
    let [version, additional_data, euro_ncap] =
        table.keys(["version", "additional_data", "euro_ncap"])?;

    let mut msd = Msd::new(
        read_vin(vin.required("give the 17 characters of the vehicle identification number")?)?,
        category.required("give the category, such as \"M1\" for a passenger car")?.name()?,
        propulsion
            .required("list the energy on board, such as [\"gasoline\", \"electric\"]")?
            .list(Entry::name)?
            .into_iter()
            .collect(),
    );
    msd.occupants = occupants.optional(|count| count.integer(0..=254))?;
    msd.version = version.or(Version::V3, read_version)?;
    euro_ncap.refuse_if(
        euro_ncap.is_set() && additional_data.is_set(),
        "cannot stand beside msd.additional_data; an MSD carries one block at most",
    )?;
    msd.additional_data =
        additional_data.optional(read_additional_data)?.or(euro_ncap.optional(read_euro_ncap)?);

    match largest(&msd).encode() {
        Ok(_) => Ok(msd),
        Err(EncodeError::VehicleType { vehicle_type, .. }) => {
            Err(category.error(format!("is {vehicle_type}, which needs msd.version = 3")))
        }
        Err(EncodeError::TooLong(len)) => Err(additional_data
            .error(format!("makes the MSD up to {len} bytes long; the limit is {MAX_LEN}"))),
        Err(error) => Err(table.error(format!("cannot be encoded: {error}"))),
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
            entry.error(error).at_character(position)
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
    let [oid, hex] = table.keys(["oid", "hex"])?;
    Ok(AdditionalData {
        oid: oid.parse()?,
        data: input::hex(hex.text()?).map_err(|cause| hex.error(cause))?.to_vec(),
    })
}

fn read_euro_ncap(table: &Entry) -> Result<AdditionalData> {
    let [impact, rollover, range_limit, delta_v_x, delta_v_y] =
        table.keys(["impact", "rollover", "range_limit", "delta_v_x", "delta_v_y"])?;
    let mut crash = EuroNcap::new(
        impact.name()?,
        range_limit.integer(100..=255)?,
        delta_v_x.integer(-255..=255)?,
        delta_v_y.integer(-255..=255)?,
    );
    crash.rollover = rollover.optional(Entry::boolean)?;
    crash.try_into().map_err(|error| table.error(format!("cannot be encoded: {error}")))
}
