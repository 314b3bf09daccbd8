//! The seam between the agent and the cellular module.
//!
//! The agent asks a [`Backend`] for bearers, AKA and circuit-switched (CS) calls, and learns of the
//! card and the network from its [`Report`]s. The built-in back end speaks AT and QMI. To use a
//! vendor's SDK instead, implement the trait, set `modem.backend = "custom"` in the configuration,
//! and put your value in [`Options::modem`](crate::Options::modem).
//! `examples/src/bin/own-modem` is a complete program.

mod backend;
mod both_ports;
mod built_in;
mod call_owner;
mod driver;
mod handle;
mod module_status;
mod reply;
mod report;
mod threads;

pub use backend::Backend;
pub(crate) use built_in::start_driver;
pub(crate) use driver::PortState;
pub use ecall_aka::{Challenge, Keys, Outcome};
pub use ecall_core::{
    Cell, CsCommand, CsEvent, Imei, Imsi, Isim, Network, Plmn, Purpose, Radio, Service, Subscriber,
};
pub use ecall_modem::Bearer;
// Public only for the fault simulation.
#[doc(hidden)]
pub use handle::Modem;
pub use reply::Reply;
pub use report::{Report, Reporter, Status};
