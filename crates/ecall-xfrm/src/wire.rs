//! The pieces that states and policies share, laid out as in `<linux/xfrm.h>`.
//!
//! They are written here, and not by a netlink library, so that a key is only ever copied into a
//! buffer that is wiped, and so that the entries of other software are never parsed.

use std::fmt;
use std::net::{IpAddr, SocketAddr};

use rustix::net::AddressFamily;
use zeroize::Zeroizing;

use crate::owner::Owner;

pub(crate) const IPPROTO_ESP: u8 = 50;
pub(crate) const MODE_TRANSPORT: u8 = 0;

/// Joins our policies to our states. Every owner uses the same, as two may share a state.
pub(crate) const REQID: u32 = 33_203;

/// The size of `xfrm_selector`, with which both states and policies begin.
pub(crate) const SELECTOR: usize = 56;

/// More than the longest request, so that a buffer never moves and leaves a key behind.
const MAX_REQUEST: usize = 1024;

/// Traffic in one direction. An unspecified address, or port 0, stands for any.
#[derive(Clone, Copy, Debug, Eq, Hash, PartialEq)]
pub(crate) struct Flow {
    pub(crate) from: SocketAddr,
    pub(crate) to: SocketAddr,
}

impl fmt::Display for Flow {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "from {} to {}", self.from, self.to)
    }
}

/// A request, less its netlink header.
pub(crate) struct Message {
    kind: u16,
    body: Zeroizing<Vec<u8>>,
}

impl Message {
    pub(crate) fn new(kind: u16) -> Self {
        Self { kind, body: Zeroizing::new(Vec::with_capacity(MAX_REQUEST)) }
    }

    pub(crate) fn kind(&self) -> u16 {
        self.kind
    }

    pub(crate) fn body(&self) -> &[u8] {
        &self.body
    }

    pub(crate) fn bytes(mut self, bytes: &[u8]) -> Self {
        self.body.extend_from_slice(bytes);
        self
    }

    /// Pads as C does before a `T`, or at the end of a structure that holds one.
    pub(crate) fn align<T>(mut self) -> Self {
        let length = self.body.len().next_multiple_of(align_of::<T>());
        self.body.resize(length, 0);
        self
    }

    pub(crate) fn u32(self, value: u32) -> Self {
        self.align::<u32>().bytes(&value.to_ne_bytes())
    }

    /// `xfrm_address_t`
    pub(crate) fn address(self, address: IpAddr) -> Self {
        match address {
            IpAddr::V4(v4) => self.align::<u32>().bytes(&v4.octets()).bytes(&[0; 12]),
            IpAddr::V6(v6) => self.align::<u32>().bytes(&v6.octets()),
        }
    }

    pub(crate) fn family(self, address: IpAddr) -> Self {
        let family = if address.is_ipv4() { AddressFamily::INET } else { AddressFamily::INET6 };
        self.bytes(&family.as_raw().to_ne_bytes())
    }

    /// `xfrm_selector`. Protocol 0 stands for any.
    pub(crate) fn selector(self, Flow { from, to }: Flow, protocol: u8) -> Self {
        let prefix = |end: SocketAddr| match end.ip() {
            ip if ip.is_unspecified() => 0,
            IpAddr::V4(_) => 32,
            IpAddr::V6(_) => 128,
        };
        self.address(to.ip())
            .address(from.ip())
            .port(to.port())
            .port(from.port())
            .family(to.ip())
            .bytes(&[prefix(to), prefix(from), protocol])
            .u32(0) // any interface
            .u32(0) // any user
    }

    fn port(self, port: u16) -> Self {
        let mask = if port == 0 { 0 } else { u16::MAX };
        self.bytes(&port.to_be_bytes()).bytes(&mask.to_be_bytes())
    }

    /// `xfrm_id`
    pub(crate) fn id(self, to: IpAddr, spi: u32) -> Self {
        self.address(to).bytes(&spi.to_be_bytes()).bytes(&[IPPROTO_ESP]).align::<u32>()
    }

    /// `xfrm_lifetime_cfg` and `xfrm_lifetime_cur`. Nothing expires: SIP decides when a set ends.
    pub(crate) fn lifetime(self, owner: Owner) -> Self {
        self.bytes(&owner.stamp().to_ne_bytes())
            .bytes(&[0xff; 3 * 8]) // the other limits on bytes and packets
            .bytes(&[0; 4 * 8]) // the limits on time
            .bytes(&[0; 4 * 8]) // the use so far
    }

    /// Appends `attribute` as a netlink attribute of its kind.
    pub(crate) fn attribute(self, attribute: &Self) -> Self {
        self.bytes(&(4 + attribute.body.len() as u16).to_ne_bytes())
            .bytes(&attribute.kind.to_ne_bytes())
            .bytes(&attribute.body)
            .align::<u32>()
    }
}

/// The `N` bytes at `offset` of a reply.
pub(crate) fn field<const N: usize>(reply: &[u8], offset: usize) -> Option<[u8; N]> {
    reply.get(offset..)?.first_chunk().copied()
}

/// The owner of an entry whose `xfrm_lifetime_cfg` is at `offset`.
pub(crate) fn owner_at(entry: &[u8], offset: usize) -> Option<Owner> {
    Owner::from_stamp(u64::from_ne_bytes(field(entry, offset)?))
}
