//! Parsers that we did not write read what the real agent sends in a call to the simulator.
#![cfg(test)]

mod call;
mod mime;
mod with_rsip;
mod with_rsipstack;
