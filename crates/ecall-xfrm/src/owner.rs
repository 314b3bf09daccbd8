//! Whose a state or a policy is, and whether that owner still lives.
//!
//! An owner is the port ID of its netlink socket. The kernel frees the ID when the process ends,
//! however it ends, and keeps IDs apart by network namespace, just as it does states and policies.

use std::io;
use std::os::fd::OwnedFd;

use rustix::io::Errno;
use rustix::net::netlink::{self, SocketAddrNetlink};
use rustix::net::{AddressFamily, SocketFlags, SocketType, bind, socket_with};

/// The upper half of every stamp.
const MAGIC: u64 = 0xeca1_15ec;

/// Far from the IDs that the kernel hands out, which are process IDs or negative.
const FIRST_ID: u32 = 0x4eca_0000;

/// The most owners in one network namespace.
const MAX_OWNERS: u32 = 4096;

#[derive(Clone, Copy, Debug, Eq, Hash, PartialEq)]
pub(crate) struct Owner(u32);

impl Owner {
    /// Becomes the first owner that is not alive.
    pub(crate) fn first_free() -> io::Result<(Self, OwnedFd)> {
        for owner in (FIRST_ID..FIRST_ID + MAX_OWNERS).map(Self) {
            if let Some(socket) = owner.claim()? {
                return Ok((owner, socket));
            }
        }
        Err(Errno::ADDRINUSE.into())
    }

    /// The socket that makes its holder this owner, or `None` if the owner is alive.
    pub(crate) fn claim(self) -> io::Result<Option<OwnedFd>> {
        let (family, protocol) = (AddressFamily::NETLINK, Some(netlink::XFRM));
        let socket = socket_with(family, SocketType::RAW, SocketFlags::CLOEXEC, protocol)?;
        match bind(&socket, &SocketAddrNetlink::new(self.0, 0)) {
            Ok(()) => Ok(Some(socket)),
            Err(Errno::ADDRINUSE) => Ok(None),
            Err(errno) => Err(errno.into()),
        }
    }

    /// A number that no other owner in this network namespace has.
    pub(crate) fn id(self) -> u32 {
        self.0
    }

    /// What marks an entry as this owner's. XFRM has no field for that, so the stamp serves as the
    /// soft limit on bytes: both kinds of entry have one, and 17 exabytes are never reached.
    pub(crate) fn stamp(self) -> u64 {
        MAGIC << 32 | u64::from(self.0)
    }

    /// `None` for an entry of other software.
    pub(crate) fn from_stamp(stamp: u64) -> Option<Self> {
        (stamp >> 32 == MAGIC).then_some(Self(stamp as u32))
    }
}
