//! The behaviour of `ecall-sip` through its public interface, on virtual time.
#![cfg(test)]

mod bodies;
mod client;
mod control;
mod dialog;
mod framing;
mod lab;
mod messages;
mod properties;
mod published;
mod sdp;
mod sdp_evs;
mod server;
