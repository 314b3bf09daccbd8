//! Call flows on virtual time. The test plays the network, by hand.
#![allow(
    clippy::unwrap_used,
    clippy::expect_used,
    clippy::panic,
    reason = "a test fails by panicking"
)]

mod adoption;
mod aka;
mod bad_input;
mod callback;
mod cs;
mod dialog;
mod domain_selection;
mod early_repeat;
mod fallbacks;
mod incident;
mod info;
mod interworking;
mod invite;
mod lab;
mod life;
mod normal_registration;
mod operators;
mod outcomes;
mod owed;
mod pacing;
mod patience;
mod position;
mod psap;
mod racing;
mod registrar;
mod registration;
mod restart;
mod session_timer;
mod vehicle;
mod voice;
