//! Calls through a virtual modem on a pseudo-terminal.

mod callback;
mod continuity;
mod domains;
mod faults;
mod module;
