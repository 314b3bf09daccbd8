//! Finds free ports.

use std::io;
use std::net::{IpAddr, SocketAddr, UdpSocket as StdUdpSocket};
use std::sync::Arc;

use tokio::net::{TcpListener, TcpSocket, UdpSocket};

/// How often to try for a pair of ports. The kernel picks the first, and the second may be taken.
const TRIES: usize = 64;

fn retry<T>(mut attempt: impl FnMut() -> io::Result<T>) -> io::Result<T> {
    (1..TRIES).find_map(|_| attempt().ok()).map_or_else(attempt, Ok)
}

/// A UDP socket and a TCP listener on the same port.
pub(super) fn sip_pair(address: SocketAddr) -> io::Result<(UdpSocket, TcpListener)> {
    let attempt = || {
        // The UDP socket is exclusive, which keeps a second agent off the shared TCP port.
        let udp = StdUdpSocket::bind(address)?;
        let tcp = tcp_socket(udp.local_addr()?)?.listen(16)?;
        udp.set_nonblocking(true)?;
        super::udp::ask_for_errors(&udp, address);
        Ok((UdpSocket::from_std(udp)?, tcp))
    };
    if address.port() == 0 { retry(attempt) } else { attempt() }
}

/// A TCP socket on a port that our listener and our connections share. The P-CSCF then finds the
/// connection by our Contact, and IPsec demands a known source port.
pub(super) fn tcp_socket(local: SocketAddr) -> io::Result<TcpSocket> {
    let socket = if local.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    socket.set_reuseaddr(true)?;
    socket.set_reuseport(true)?;
    socket.bind(local)?;
    Ok(socket)
}

/// The RTP socket and the RTCP socket. The voice path shares them with the bearer, so that it needs
/// no new descriptor when the PSAP answers. They do not block, and the runtime does not watch them.
pub(crate) type MediaSockets = Arc<[StdUdpSocket; 2]>;

/// An even port for RTP and the next for RTCP (RFC 3550 11).
pub(crate) struct MediaPorts {
    pub(crate) port: u16,
    pub(crate) sockets: MediaSockets,
}

impl MediaPorts {
    pub(crate) fn bind(ip: IpAddr) -> io::Result<Self> {
        let bind = |port| {
            let socket = StdUdpSocket::bind((ip, port))?;
            socket.set_nonblocking(true).map(|()| socket)
        };
        retry(|| {
            let first = bind(0)?;
            let drawn = first.local_addr()?.port();
            let second = bind(drawn ^ 1)?;
            let sockets = if drawn % 2 == 0 { [first, second] } else { [second, first] };
            Ok(Self { port: drawn & !1, sockets: Arc::new(sockets) })
        })
    }
}
