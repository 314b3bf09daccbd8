//! Tests of the private parts: the engine and parsers alone, and the driver on virtual time.

mod attribution;
mod authentication;
mod bearers;
mod bench;
mod calls;
mod calls_only;
mod card_files;
mod continuity;
mod dialects;
mod faults;
mod following;
mod lines;
pub(crate) mod log;
mod profiles;
mod radio;
mod routing;
mod self_test;
mod slow_module;
mod start_up;
mod transcripts;
mod virtual_time;
