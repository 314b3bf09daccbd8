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

// The layers, from the top. A file imports only from its own layer and those below it.
//
//   modem                 the handle that the program holds
//   driver                one task for each AT port, which reopens the port after a fault
//   reads/                commands that fill in the status, in the background
//   scheduler/            what the main port does next, and its commands for the card
//   procedures/, uicc/    commands for set-up, calls, bearers and health; APDUs to the SIM
//   channel               sends one command and awaits its reply
//   tracker, shared       what the module's lines have said; the state that all tasks share
//   call/, bearer/        state machines and their parsers, with no I/O
//   the rest              the AT protocol (at/), other parsers, vendors' profiles and plain types
//
// A new AT command goes in the file for its subject: `procedures/set_up.rs`, `procedures/calls.rs`,
// `procedures/bearers.rs`, or `reads/status.rs` if it reads a value for the status. A command that
// differs between vendors goes in a profile. `requests.rs` says how to let the program ask for one.

mod agenda;
mod at;
mod bearer;
mod call;
mod call_type;
mod card;
mod card_state;
mod channel;
mod driver;
mod error;
#[cfg(fuzzing)]
pub mod fuzzing;
mod identity;
mod modem;
mod network;
pub mod nmea;
mod outbox;
mod procedures;
mod profile;
#[doc(hidden)]
pub mod qmi;
mod radio;
mod reads;
mod report;
mod requests;
mod role;
mod scheduler;
mod serial;
mod settings;
mod shared;
mod status;
mod status_line;
#[cfg(test)]
mod tests;
mod tracker;
mod uicc;

pub use bearer::parameters::Bearer;
pub use call_type::CallType;
pub use card::{EcallCard, Isim};
pub use ecall_core::{CsEvent as CallEvent, Purpose};
pub use error::Error;
pub use modem::Modem;
pub use profile::{Profile, ProfileError};
pub use report::Report;
pub use settings::Settings;
pub use status::{Access, Cell, Registration, SimState, Status};
