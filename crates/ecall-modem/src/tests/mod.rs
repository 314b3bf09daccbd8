//! Tests of the private parts: the engine and parsers alone, and the driver on virtual time.

mod bench;
mod faults;
mod following;
mod lines;
mod start_up;
mod transcripts;
