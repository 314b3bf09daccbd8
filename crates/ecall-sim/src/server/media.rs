//! The PSAP's RTP and RTCP sockets, which every call shares.

use std::io::{self, ErrorKind};
use std::net::{IpAddr, SocketAddr};

use ecall_media::Port;
use socket2::SockRef;
use tokio::net::UdpSocket;

/// How many free ports are tried for one whose neighbour is free too.
const BIND_ATTEMPTS: usize = 64;
/// The longest packet read; 240 ms of G.711 fit.
const MAX_PACKET_LEN: usize = 2048;

pub(super) struct Media {
    rtp: UdpSocket,
    rtcp: UdpSocket,
    /// RTP's address.
    pub(super) address: SocketAddr,
}

impl Media {
    /// An even port for RTP, and the next for RTCP (RFC 3550 11).
    pub(super) async fn bind(ip: IpAddr) -> io::Result<Self> {
        for _ in 0..BIND_ATTEMPTS {
            let first = UdpSocket::bind((ip, 0)).await?;
            let port = first.local_addr()?.port();
            let Ok(second) = UdpSocket::bind((ip, port ^ 1)).await else { continue };
            let (rtp, rtcp) = if port % 2 == 0 { (first, second) } else { (second, first) };
            return Ok(Self { address: rtp.local_addr()?, rtp, rtcp });
        }
        Err(io::Error::new(ErrorKind::AddrInUse, "no two neighbouring ports are free for RTP"))
    }

    /// The next packet, with its port and its source. Cancel-safe.
    pub(super) async fn receive(&self) -> io::Result<(Port, SocketAddr, Vec<u8>)> {
        let [mut rtp, mut rtcp] = [(); 2].map(|()| Vec::with_capacity(MAX_PACKET_LEN));
        let (port, mut source, bytes) = tokio::select! {
            received = self.rtp.recv_buf_from(&mut rtp) => (Port::Rtp, received?.1, rtp),
            received = self.rtcp.recv_buf_from(&mut rtcp) => (Port::Rtcp, received?.1, rtcp),
        };
        source.set_ip(source.ip().to_canonical());
        Ok((port, source, bytes))
    }

    /// A packet that cannot be sent is a lost packet.
    pub(super) fn send(&self, port: Port, to: SocketAddr, bytes: &[u8]) {
        let socket = if port == Port::Rtp { &self.rtp } else { &self.rtcp };
        let to = super::as_seen_from(self.address, to);
        if let Err(error) = SockRef::from(socket).send_to(bytes, &to.into()) {
            tracing::debug!(%error, %to, "cannot send media");
        }
    }
}
