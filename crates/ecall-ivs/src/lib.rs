//! The in-vehicle agent for eCall over IMS.
//!
//! Start an [`Agent`], trigger it, and read its [`Event`]s. Other threads command it through a
//! [`Control`]. To drive the cellular module with a vendor's SDK in place of AT, see [`modem`].
//!
//! ```
//! use ecall_ivs::{Agent, Config, Event, Kind};
//!
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! // A silent socket on this machine stands in for the network.
//! let pcscf = std::net::UdpSocket::bind("127.0.0.1:0")?;
//! let text = r#"
//!     vehicle = { vin = "ECALLEXAMPLE02020", type = "M1", propulsion = ["electric"] }
//!     sim = { imsi = "001010123456789", imei = "352099001761481" }
//!     ims = { security = "unregistered", transport = "udp" }
//! "#;
//! let config = Config::parse(text, &[format!("ims.pcscf={}", pcscf.local_addr()?)])?;
//!
//! let mut agent = Agent::start(config)?;
//! agent.control().set_occupants(Some(2));
//! agent.trigger(Kind::Automatic);
//! while let Some(event) = agent.next_event().await {
//!     println!("{event}");
//!     if let Event::InviteSent { .. } = event {
//!         break;
//!     }
//! }
//! agent.shutdown().await;
//! # let mut invite = [0; 4096];
//! # pcscf.set_read_timeout(Some(std::time::Duration::from_secs(60)))?;
//! # pcscf.recv(&mut invite)?;
//! # assert!(invite.starts_with(b"INVITE urn:service:sos.ecall.automatic"));
//! # Ok(())
//! # }
//! ```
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
mod alarm;
mod audio;
mod capture;
// Public only for the `ecall-ivs` binary.
#[doc(hidden)]
pub mod check;

mod clocks;
mod codec_libraries;
mod config;
mod events;
mod evs;
mod future;
mod health;
mod history;
// Public only so that the `ecall-ivs` binary can share it.
#[doc(hidden)]
pub mod input;
pub mod modem;
mod net;
mod position;
// Public only for the `ecall-ivs` and `ecall-sim` binaries.
#[doc(hidden)]
pub mod program;
mod seed;
mod spool;
mod store;
mod thread;
mod voice;

pub use agent::{
    Agent, Answer, Confirmation, Control, ImplausibleTime, NotTheVehicles, Options, Receipt,
    ReloadError, Reloaded, SelfTest, StartError,
};
pub use capture::Capture;
#[doc(hidden)]
pub use capture::Recorder;
pub use config::{Config, ConfigError};
pub use ecall_core::{
    Cause, Domain, Event, Fault, Faults, Fix, Kind, Security, State, Status, Timer, UnknownFault,
    Via,
};
pub use ecall_media::codec;
/// The MSD and its parts.
pub use ecall_msd as msd;
pub use ecall_sip::control::Refusal;
pub use events::{Events, Timed};
pub use history::HistoryEntry;
#[doc(hidden)]
pub use net::Rewrite;
#[cfg(fuzzing)]
pub use store::fuzzing;
#[doc(hidden)]
pub use store::{decode_record, encode_record};
pub use voice::{AudioLoop, AudioLoopError};
