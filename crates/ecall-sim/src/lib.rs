//! The other end of an eCall, simulated for tests and demonstrations.
//!
//! A [`network::Network`] plays a [`scenario::Scenario`] as P-CSCF and PSAP, on the sockets of a
//! [`server::Server`]. A [`modem::VirtualModem`] stands in for the vehicle's module.
//!
//! What these pages do not show serves our own program and tests, and may change in any release.
//!
//! ```
//! use ecall_sim::{network::Network, scenario::Scenario, server::Server};
//! use ecall_sim::modem::{ModemSettings, VirtualModem};
//!
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() -> std::io::Result<()> {
//! let modem = VirtualModem::start(ModemSettings::default())?;
//! println!("AT port: {}", modem.path().display());
//! modem.change_network(|network| network.operator = "26201".into());
//!
//! let network = Network::new(Scenario::DEFAULT, [0; 32]);
//! let server = Server::bind(([127, 0, 0, 1], 0).into(), network).await?;
//! println!("P-CSCF: {}", server.address());
//! # Ok(())
//! # }
//! ```

pub mod modem;
pub mod network;
pub mod scenario;
pub mod server;

// Public only so that the `ecall-sim` binary and the tests can share them.
#[doc(hidden)]
pub mod caption;
#[doc(hidden)]
pub mod conformance;
#[doc(hidden)]
pub mod deviation;

// Programs that use these modules through this crate need no dependency on `ecall-judge`.
#[doc(hidden)]
pub use ecall_judge::{capture, cases, checks, expected, findings, log, report, terminal};
