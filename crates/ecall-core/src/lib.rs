//! The vehicle side of eCall over IMS as a state machine with no I/O.
//!
//! Time, randomness, sockets and the modem are inputs and outputs of a [`Ue`]. So a test runs on
//! virtual time, a failure replays from its seed, and any event loop can host it.
//!
//! ```
//! use std::time::Instant;
//! use ecall_core::{Input, Kind, Network, Output, Path, Purpose, Security, Settings, Ue};
//! use ecall_msd::{Msd, Propulsion, VehicleType};
//!
//! let vehicle = Msd::new("ECALLEXAMPLE02020".parse()?, VehicleType::M1, Propulsion::default());
//! let mut settings = Settings::new(vehicle, true);
//! settings.security = Security::Unregistered;
//! let (mut ue, now) = (Ue::new(settings, [7; 32]), Instant::now());
//!
//! ue.handle(now, Input::Network(Network::wired()));
//! ue.handle(now, Input::Trigger(Kind::Automatic));
//! let mut sent = Vec::new();
//! while let Some(output) = ue.poll_output() {
//!     match output {
//!         Output::OpenBearer(purpose) => {
//!             let path = Path::new("127.0.0.1:5060".parse()?, "127.0.0.1:5070".parse()?, 40000);
//!             ue.handle(now, Input::BearerUp(purpose, vec![path]));
//!         }
//!         Output::Send(transmit) => sent = transmit.bytes,
//!         _ => {}
//!     }
//! }
//! assert!(sent.starts_with(b"INVITE urn:service:sos.ecall.automatic SIP/2.0"));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod access;
mod associations;
mod bearer;
mod calendar;
mod call_control;
mod call_status;
mod context;
mod cs_call;
mod domain;
mod domain_selection;
mod ecall;
mod event;
mod facts;
mod fault;
mod identity;
mod ims;
mod incident;
mod incidents;
mod io;
mod kind;
mod link;
mod location;
mod machine;
mod network;
mod outbox;
mod position;
mod record;
mod registration;
mod screening;
mod session;
mod settings;
mod standby;
mod status;
mod subscriber;
mod ue;
mod voice;
mod wording;

pub use bearer::{Path, ProtectedPorts, Purpose};
pub use domain::Domain;
pub use ecall_sip::sdp::Codec;
pub use ecall_sip::{Dialect, Flow, Transmit, Transport};
pub use event::{Cause, Event, Timer, Via};
pub use fault::{Fault, Faults, UnknownFault};
pub use identity::{IdentityError, Imei, Imsi, Plmn};
pub use io::connect::Connect;
pub use io::cs::{CsCommand, CsEvent};
pub use io::voice::{VoiceCommand, VoiceEvent};
pub use io::{Input, Output};
pub use kind::Kind;
pub use network::{Cell, Network, Radio, Service};
pub use position::Fix;
pub use record::Record;
pub use settings::{InfoTarget, Security, Settings, Timers, TransportChoice};
pub use status::{State, Status};
pub use subscriber::{Isim, Subscriber, is_fit_for_tests};
pub use ue::Ue;
