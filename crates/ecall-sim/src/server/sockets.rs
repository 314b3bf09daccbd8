//! Binds and reads the SIP sockets, and names their addresses as the network wants them.

use std::future::poll_fn;
use std::io::{self, ErrorKind};
use std::net::{IpAddr, SocketAddr};
use std::task::Poll;

use ecall_sip::{Flow, Transport};
use tokio::io::ReadBuf;
use tokio::net::{TcpListener, UdpSocket};

/// How many free TCP ports are tried for one whose UDP twin is free too.
const BIND_ATTEMPTS: usize = 16;

/// An IPv6 socket reaches an IPv4 peer at its mapped address.
pub(super) fn as_seen_from(local: SocketAddr, mut remote: SocketAddr) -> SocketAddr {
    if let (IpAddr::V4(ip), true) = (remote.ip(), local.is_ipv6()) {
        remote.set_ip(ip.to_ipv6_mapped().into());
    }
    remote
}

/// TCP and UDP on one port.
pub(super) async fn bind_pair(address: SocketAddr) -> io::Result<(TcpListener, UdpSocket)> {
    let mut attempts = if address.port() == 0 { BIND_ATTEMPTS } else { 1 };
    let (tcp, udp) = loop {
        let tcp = TcpListener::bind(address).await?;
        attempts -= 1;
        match UdpSocket::bind(tcp.local_addr()?).await {
            Err(error) if error.kind() == ErrorKind::AddrInUse && attempts > 0 => {}
            udp => break (tcp, udp?),
        }
    };
    udp.writable().await?;
    Ok((tcp, udp))
}

/// The next datagram on any socket: its length, the socket's address and the source.
pub(super) async fn receive(
    sockets: &[UdpSocket],
    buffer: &mut [u8],
) -> io::Result<(usize, SocketAddr, SocketAddr)> {
    poll_fn(|context| {
        for socket in sockets.iter().rev() {
            let mut buffer = ReadBuf::new(buffer);
            if let Poll::Ready(source) = socket.poll_recv_from(context, &mut buffer)? {
                return Poll::Ready(Ok((buffer.filled().len(), socket.local_addr()?, source)));
            }
        }
        Poll::Pending
    })
    .await
}

/// A wildcard is no use in Record-Route, so the host is asked which address faces the UE.
pub(super) fn udp_flow(mut local: SocketAddr, source: SocketAddr) -> Flow {
    if local.ip().is_unspecified() {
        // Connecting a UDP socket sends nothing.
        let facing = std::net::UdpSocket::bind((local.ip(), 0))
            .and_then(|probe| probe.connect(source).and_then(|()| probe.local_addr()));
        local.set_ip(facing.map_or(local.ip(), |facing| facing.ip()));
    }
    flow(Transport::Udp, local, source)
}

/// A flow in which an IPv4 peer of an IPv6 socket has plain IPv4 addresses.
pub(super) fn flow(transport: Transport, mut local: SocketAddr, mut remote: SocketAddr) -> Flow {
    local.set_ip(local.ip().to_canonical());
    remote.set_ip(remote.ip().to_canonical());
    Flow { transport, local, remote }
}
