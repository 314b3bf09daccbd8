//! The eCall Minimum Set of Data (EN 15722): what a vehicle tells the emergency centre.
//!
//! [`Msd`] encodes to versions 2 and 3 and decodes from versions 1 to 3, in unaligned PER. The
//! crate needs `alloc` but not `std`. The `serde` feature adds a form in wire units, for JSON.
//!
//! ```
//! use ecall_msd::{Direction, Energy, Msd, Position, Propulsion, VehicleType};
//!
//! let propulsion = Propulsion::from_iter([Energy::Gasoline, Energy::Electric]);
//! let mut msd = Msd::new("ECALLEXAMPLE02020".parse()?, VehicleType::M1, propulsion);
//! msd.automatic_activation = true;
//! msd.timestamp = 1_579_992_331;
//! msd.direction = Direction::from_degrees(90.0);
//! let here = Position::from_degrees(52.22123, 5.2387).unwrap_or(Position::UNKNOWN);
//! msd.set_track(here, Position::from_degrees(52.22123, 5.2384), None);
//!
//! let bytes = msd.encode()?;
//! assert_eq!(bytes.len(), 37);
//! assert_eq!(Msd::decode(&bytes)?, msd);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

#![no_std]

extern crate alloc;

mod additional_data;
mod codec;
mod display;
mod euro_ncap;
#[cfg(feature = "serde")]
mod fields;
mod location;
mod msd;
mod schema;
mod vehicle;
mod version;
mod vin;

pub use additional_data::{AdditionalData, OidError, RelativeOid};
pub use codec::{DecodeError, EncodeError, MAX_LEN};
pub use euro_ncap::{EuroNcap, EuroNcapError, Impact};
pub use location::{Delta, Direction, Position};
pub use msd::Msd;
pub use vehicle::{Energy, NameError, Propulsion, VehicleType};
pub use version::Version;
pub use vin::{Vin, VinError};
