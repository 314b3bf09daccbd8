//! Call flows on virtual time. The test plays the network, by hand.
#![allow(
    clippy::unwrap_used,
    clippy::expect_used,
    clippy::panic,
    reason = "a test fails by panicking"
)]

mod bad_input;
mod dialog;
mod info;
mod invite;
mod lab;
mod outcomes;
mod psap;
mod registration;
