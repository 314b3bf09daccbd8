//! The PSAP's RTP and RTCP sockets, which every call shares.

use std::io::{self, ErrorKind};
use std::net::{IpAddr, SocketAddr};

use ecall_media::Port;
use socket2::SockRef;
use tokio::net::UdpSocket;

use super::sockets::as_seen_from;

/// How many free ports are tried for one whose neighbour is free too.
const BIND_ATTEMPTS: usize = 64;
/// The longest packet read; 240 ms of G.711 fit.
const MAX_PACKET_LEN: usize = 2048;
/// The most packets taken from one socket before anything else is served.
const MAX_AT_ONCE: usize = 64;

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

    /// Waits until a packet may have come. Cancel-safe.
    pub(super) async fn readable(&self) {
        // Readiness costs nothing from the task's budget, so a flood would keep the thread.
        tokio::task::coop::consume_budget().await;
        tokio::select! {
            _ = self.rtp.readable() => {}
            _ = self.rtcp.readable() => {}
        }
    }

    /// The packets that have come, each with its port and its source.
    pub(super) fn waiting(&self) -> impl Iterator<Item = (Port, SocketAddr, Vec<u8>)> {
        [(Port::Rtp, &self.rtp), (Port::Rtcp, &self.rtcp)].into_iter().flat_map(|(port, socket)| {
            let next = move || {
                let mut buffer = [0; MAX_PACKET_LEN];
                let (length, mut source) = socket.try_recv_from(&mut buffer).ok()?;
                source.set_ip(source.ip().to_canonical());
                Some((port, source, buffer[..length].to_vec()))
            };
            std::iter::from_fn(next).take(MAX_AT_ONCE)
        })
    }

    /// A packet that cannot be sent is a lost packet.
    pub(super) fn send(&self, port: Port, to: SocketAddr, bytes: &[u8]) {
        let socket = if port == Port::Rtp { &self.rtp } else { &self.rtcp };
        let to = as_seen_from(self.address, to);
        if let Err(error) = SockRef::from(socket).send_to(bytes, &to.into()) {
            tracing::debug!(%error, %to, "cannot send media");
        }
    }
}
