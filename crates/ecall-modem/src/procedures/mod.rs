//! The command sequences that make the module do something. Each has the port until it returns.

pub(crate) mod bearers;
pub(crate) mod calls;
pub(crate) mod radio;
pub(crate) mod self_test;
pub(crate) mod set_up;
