//! Waits for the kernel to announce that a network device has changed.

use std::io;
use std::os::fd::AsRawFd;

use nix::libc::{AF_NETLINK, NETLINK_ROUTE};
use nix::sys::socket::{NetlinkAddr, bind};
use socket2::{Socket, Type};
use tokio::net::UdpSocket;

/// A socket on which the kernel announces each change in these `RTMGRP_` groups.
pub(super) fn subscribe(groups: i32) -> io::Result<UdpSocket> {
    let socket = Socket::new(AF_NETLINK.into(), Type::DGRAM, Some(NETLINK_ROUTE.into()))?;
    bind(socket.as_raw_fd(), &NetlinkAddr::new(0, groups as u32))?;
    socket.set_nonblocking(true)?;
    // tokio has no type for netlink, and this one reads any kind of datagram.
    UdpSocket::from_std(socket.into())
}

/// Waits for an announcement, and discards all that have come. Their content does not matter, nor
/// does the error which says that some were lost.
pub(super) async fn next_change(changes: &UdpSocket) -> io::Result<()> {
    changes.readable().await?;
    loop {
        match changes.try_recv(&mut [0]) {
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => return Ok(()),
            Err(error) if error.raw_os_error() != Some(nix::libc::ENOBUFS) => return Err(error),
            _ => {}
        }
    }
}
