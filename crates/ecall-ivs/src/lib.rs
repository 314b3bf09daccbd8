//! The in-vehicle agent for eCall over IMS.
//!
//! A [`Config`] is checked in full when it is read, so that no mistake waits for a crash:
//!
//! ```
//! use ecall_ivs::Config;
//!
//! let text = r#"
//!     vehicle = { vin = "ECALLEXAMPLE02020", type = "M1", propulsion = ["electric"] }
//!     sim = { imsi = "001010123456789", imei = "352099001761481" }
//!     ims = { pcscf = "127.0.0.1:5060", security = "giba" }
//! "#;
//! assert!(Config::parse(text, &["ims.transport=tcp".into()]).is_ok());
//!
//! let error = Config::parse(text, &["ims.transprt=tcp".into()]).unwrap_err();
//! assert!(error.to_string().contains("did you mean ims.transport?"));
//! ```

mod agent;
mod audio;
mod capture;
// Public only for the `ecall-ivs` binary.
#[doc(hidden)]
pub mod check;

mod config;
// Public only so that the `ecall-ivs` binary can share it.
#[doc(hidden)]
pub mod input;
mod net;
mod position;
mod seed;
mod store;
mod voice;

pub use agent::{Agent, Confirmation, Control, Events, Options, Receipt, StartError};
pub use capture::Capture;
pub use config::{Config, ConfigError};
pub use ecall_core::{Cause, Domain, Event, Fix, Kind, Security, State, Status, Timer, Via};
/// The MSD and its parts.
pub use ecall_msd as msd;
#[doc(hidden)]
pub use net::Rewrite;
