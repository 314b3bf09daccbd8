//! The parameters of an active bearer.

use std::net::IpAddr;

/// An active packet data context. A parameter that the module does not report is left empty.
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
