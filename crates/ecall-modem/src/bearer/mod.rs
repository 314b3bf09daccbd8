//! The packet data contexts that carry IMS (TS 27.007 10.1).

pub(crate) mod lines;
mod procedures;
mod state;

use std::net::IpAddr;

pub(crate) use procedures::{deactivate_all, find_emergency_context, serve_emergency, serve_rest};
pub(crate) use state::Bearers;

/// An active context. Whatever the module does not tell is empty.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Bearer {
    /// The context's number in the module.
    pub cid: u8,
    /// Our addresses, each with its prefix length if that was given.
    pub addresses: Vec<(IpAddr, Option<u8>)>,
    /// The gateways.
    pub gateways: Vec<IpAddr>,
    /// The P-CSCFs, in the network's order.
    pub pcscfs: Vec<IpAddr>,
    /// The link's MTU.
    pub mtu: Option<u16>,
}
