//! The command sequences that fill in the status. They run in the background: between their
//! commands they call the scheduler, which lets calls and requests use the port first.

pub(crate) mod start_up;
pub(crate) mod status;
