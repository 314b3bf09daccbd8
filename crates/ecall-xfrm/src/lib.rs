//! The security associations of IMS (TS 33.203 7.1) in the Linux kernel, through XFRM netlink.
//!
//! It serves the UE and the P-CSCF alike, even both on one host, and needs `CAP_NET_ADMIN`. The
//! kernel answers each request as it is made, so the calls are synchronous and start no thread.
//!
//! ```no_run
//! use ecall_aka::Associations;
//! use ecall_xfrm::{Error, Xfrm};
//!
//! fn protect(set: &Associations) -> Result<Xfrm, Error> {
//!     let mut xfrm = Xfrm::open()?;
//!     xfrm.guard((set.local.address, set.local.port_c).into())?;
//!     xfrm.guard((set.local.address, set.local.port_s).into())?;
//!     xfrm.install(set)?;
//!     Ok(xfrm) // Dropping it removes everything.
//! }
//! ```
//!
//! An error is fit to show to a user:
//!
//! ```
//! assert!(ecall_xfrm::Error::NoPrivilege.to_string().contains("CAP_NET_ADMIN"));
//! ```

mod bypass;
mod error;
mod leftovers;
mod netlink;
mod owner;
mod policy;
mod probe;
mod state;
mod wire;
mod xfrm;

pub use error::Error;
pub use xfrm::Xfrm;
