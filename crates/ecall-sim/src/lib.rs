//! The other end of an eCall, simulated for tests and demonstrations.
//!
//! ```
//! use ecall_sim::modem::{ModemSettings, VirtualModem};
//!
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() -> std::io::Result<()> {
//! let modem = VirtualModem::start(ModemSettings::default())?;
//! println!("AT port: {}", modem.path().display());
//! modem.change_network(|network| network.operator = "26201".into());
//! # Ok(())
//! # }
//! ```

pub mod modem;
