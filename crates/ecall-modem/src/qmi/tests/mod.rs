//! The driver's core against a scripted module, on virtual time unless the system is what is tested.

mod bad_input;
mod faults;
mod peer;
mod routes;
mod status;
