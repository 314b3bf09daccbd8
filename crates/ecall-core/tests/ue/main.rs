//! Call flows on virtual time. The test plays the network, by hand.
#![allow(
    clippy::unwrap_used,
    clippy::expect_used,
    clippy::panic,
    reason = "a test fails by panicking"
)]

mod aka;
mod bad_input;
mod dialog;
mod fallbacks;
mod info;
mod invite;
mod lab;
mod normal_registration;
mod outcomes;
mod psap;
mod registrar;
mod registration;
