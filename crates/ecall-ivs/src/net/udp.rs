//! SIP over UDP, with the ICMP errors that end a transaction early (RFC 3261 18.4).

use std::io::{self, IoSliceMut};
use std::net::SocketAddr;
use std::os::fd::{AsFd, AsRawFd};
use std::sync::Arc;

use ecall_core::{Flow, Transport};
use ecall_sip::MAX_MESSAGE_LEN;
use nix::errno::Errno;
use nix::libc::{sock_extended_err, sockaddr_in6};
use nix::sys::socket::{
    ControlMessageOwned, MsgFlags, SockaddrStorage, recvmsg, setsockopt, sockopt,
};
use socket2::SockRef;
use tokio::io::Interest;
use tokio::net::UdpSocket;

use super::inbox::{Arrival, TaskContext};

/// Asks the kernel for ICMP errors, which an unconnected socket otherwise never sees. If this
/// fails, only SIP's timers detect an unreachable peer.
pub(super) fn ask_for_errors(socket: &impl AsFd, address: SocketAddr) {
    let asked = match address {
        SocketAddr::V4(_) => setsockopt(socket, sockopt::Ipv4RecvErr, &true),
        SocketAddr::V6(_) => setsockopt(socket, sockopt::Ipv6RecvErr, &true),
    };
    if let Err(error) = asked {
        tracing::debug!(%error, "ICMP errors will not be seen");
    }
}

/// Returns false only if trying again is pointless. A full buffer or a firewall counts as loss.
pub(super) fn send(socket: &UdpSocket, flow: Flow, bytes: &[u8], context: &TaskContext) -> bool {
    let attempt = || SockRef::from(socket).send_to(bytes, &flow.remote.into());
    // The first error may belong to an earlier datagram.
    match attempt().or_else(|_| attempt()) {
        Ok(_) => {
            if let Some(capture) = &context.capture {
                capture.datagram(flow.local, flow.remote, bytes);
            }
            true
        }
        Err(error) => {
            tracing::warn!(%error, to = %flow.remote, "cannot send");
            let errno = Errno::from_raw(error.raw_os_error().unwrap_or(0));
            matches!(errno, Errno::EAGAIN | Errno::ENOBUFS | Errno::ENOMEM | Errno::EPERM)
        }
    }
}

pub(super) async fn read(socket: Arc<UdpSocket>, local: SocketAddr, context: TaskContext) {
    let flow = |remote| Flow { transport: Transport::Udp, local, remote };
    let mut buffer = Vec::with_capacity(MAX_MESSAGE_LEN);
    while let Ok(ready) = socket.ready(Interest::READABLE | Interest::ERROR).await {
        buffer.clear();
        let arrival = if ready.is_error() {
            let remote = socket.try_io(Interest::ERROR, || unreachable_peer(&socket));
            remote.ok().flatten().map(|remote| Arrival::Unreachable(flow(remote)))
        } else {
            socket.try_recv_buf_from(&mut buffer).ok().map(|(_, remote)| {
                if let Some(capture) = &context.capture {
                    capture.datagram(remote, local, &buffer);
                }
                Arrival::Message(flow(remote), buffer.clone())
            })
        };
        match arrival {
            Some(arrival) => drop(context.inbox.send(arrival).await),
            None => tokio::task::coop::consume_budget().await,
        }
    }
}

/// Takes one error from the socket's queue, and gives its destination if that is unreachable.
fn unreachable_peer(socket: &UdpSocket) -> io::Result<Option<SocketAddr>> {
    let mut control = nix::cmsg_space!(sock_extended_err, sockaddr_in6);
    let mut nothing = [IoSliceMut::new(&mut [])];
    let flags = MsgFlags::MSG_ERRQUEUE | MsgFlags::MSG_DONTWAIT;
    let message =
        recvmsg::<SockaddrStorage>(socket.as_raw_fd(), &mut nothing, Some(&mut control), flags)?;
    let fatal = message.cmsgs()?.any(|control| match control {
        ControlMessageOwned::Ipv4RecvErr(error, _) | ControlMessageOwned::Ipv6RecvErr(error, _) => {
            matches!(
                Errno::from_raw(error.ee_errno.cast_signed()),
                Errno::ECONNREFUSED | Errno::EHOSTUNREACH | Errno::ENETUNREACH
            )
        }
        _ => false,
    });
    Ok(message.address.filter(|_| fatal).as_ref().and_then(socket_address))
}

/// An address from `recvmsg`, if it is IPv4 or IPv6.
pub(crate) fn socket_address(address: &SockaddrStorage) -> Option<SocketAddr> {
    let v4 = address.as_sockaddr_in().map(|v4| SocketAddr::from(*v4));
    v4.or_else(|| address.as_sockaddr_in6().map(|v6| SocketAddr::from(*v6)))
}
