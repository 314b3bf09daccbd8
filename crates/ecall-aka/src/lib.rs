//! IMS access security (TS 33.203), with no I/O.
//!
//! An [`Algorithm`] makes the network's challenges, and a [`SoftSim`] answers them.
//!
//! ```
//! use ecall_aka::{Algorithm, Outcome, SoftSim};
//!
//! let subscriber = Algorithm::milenage(&[0x46; 16], &[0xCD; 16]);
//! let mut sim = SoftSim::new(subscriber.clone());
//! let (challenge, keys) = subscriber.vector([0x23; 16], 32, [0x80, 0]);
//! assert_eq!(sim.authenticate(&challenge), Outcome::Accepted(keys));
//!
//! // A replay is refused, and the answer tells the network where the card stands.
//! let Outcome::OutOfSync(auts) = sim.authenticate(&challenge) else { unreachable!() };
//! assert_eq!(subscriber.resynchronise(challenge.rand, &auts), Some(32));
//! ```

mod algorithm;
mod associations;
mod challenge;
mod esp_keys;
mod soft_sim;

pub use algorithm::Algorithm;
pub use associations::{Associations, Encryption, End, Integrity, Suite};
pub use challenge::{Challenge, Keys, Outcome, Secret};
pub use soft_sim::SoftSim;
