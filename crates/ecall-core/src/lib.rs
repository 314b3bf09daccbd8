//! The vehicle side of eCall over IMS as a state machine with no I/O.

mod identity;
mod settings;

pub use ecall_sip::Dialect;
pub use identity::{IdentityError, Imei, Imsi, Plmn};
pub use settings::{InfoTarget, Security, TransportChoice};
