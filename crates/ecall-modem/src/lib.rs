//! A cellular module over AT commands (TS 27.007), as an eCall unit needs it.
//!
//! [`Modem`] opens the module's serial port, sets the module up and follows its identities, network
//! and cell, so that all of them are known before a crash. It recovers from faults by itself.
//! [`Modem::authenticate`] runs AKA on the card, [`Modem::open_bearer`] brings up the bearer for
//! IMS, and [`Modem::dial`] places a CS eCall with the commands of a [`Profile`].
//!
//! ```
//! use ecall_modem::{Modem, Report, Settings};
//!
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() {
//! let mut modem = Modem::start(Settings::new("/no/such/port"));
//! match modem.next_report().await {
//!     Report::Status(status) => println!("on network {:?}", status.operator),
//!     Report::Unavailable(error) => println!("{error}; still trying"),
//!     _ => {}
//! }
//! # }
//! ```

mod agenda;
mod at;
mod bearer;
mod call;
mod card;
mod channel;
mod driver;
mod error;
#[cfg(fuzzing)]
pub mod fuzzing;
mod identity;
mod modem;
mod network;
pub mod nmea;
mod notice;
mod outbox;
mod port;
mod procedures;
mod profile;
mod requests;
mod shared;
mod status;
#[cfg(test)]
mod tests;
mod tracker;
mod uicc;

pub use bearer::Bearer;
pub use call::CallType;
pub use card::{EcallCard, Isim};
pub use ecall_core::{CsEvent as CallEvent, Purpose};
pub use error::Error;
pub use modem::{Modem, Report, Settings};
pub use profile::{Profile, ProfileError};
pub use status::{Access, Cell, Registration, SimState, Status};
