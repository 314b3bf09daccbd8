//! Builds an MSD field by field, and prints it in hex and in words. It places no call.

use std::error::Error;

use ecall_msd::{Direction, Energy, EuroNcap, Impact, Msd, Position, Propulsion, VehicleType};

fn main() -> Result<(), Box<dyn Error>> {
    let propulsion = Propulsion::from_iter([Energy::Gasoline, Energy::Electric]);
    let mut msd = Msd::new("ECALLEXAMPLE02020".parse()?, VehicleType::M1, propulsion);
    msd.automatic_activation = true;
    msd.timestamp = 1_579_992_331;
    msd.occupants = Some(2);

    // Where the vehicle is, and the two places that it has just been.
    let here = Position::from_degrees(52.22123, 5.2387).ok_or("no such place")?;
    let [n1, n2] = [5.2384, 5.2381].map(|longitude| Position::from_degrees(52.22123, longitude));
    msd.set_track(here, n1, n2);
    msd.position_can_be_trusted = true;
    msd.direction = Direction::from_degrees(90.0);

    msd.additional_data = Some(EuroNcap::new(Impact::Front, 125, -45, 10).try_into()?);

    let bytes = msd.encode()?;
    println!("{}", bytes.iter().map(|byte| format!("{byte:02X}")).collect::<String>());
    println!("{}", Msd::decode(&bytes)?);
    Ok(())
}
