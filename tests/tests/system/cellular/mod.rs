//! Calls through a virtual modem on a pseudo-terminal. What every back end must do is written once,
//! as a function of the [`Ports`](ecall_tests::Ports).

mod both_ports;
mod callback;
mod changes;
mod continuity;
mod domains;
mod faults;
mod interfaces;
mod module;
mod qmi;
