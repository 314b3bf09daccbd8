//! A [`Network`] on real sockets: UDP and TCP on one port, RTP and RTCP, and IPsec's ports.

mod connections;
mod ipsec;
mod media;

use std::future::{pending, poll_fn};
use std::io::{self, ErrorKind};
use std::net::{IpAddr, SocketAddr};
use std::task::Poll;
use std::time::Instant;

use ecall_sip::{Flow, MAX_MESSAGE_LEN, Transmit, Transport};
use tokio::io::ReadBuf;
use tokio::net::{TcpListener, UdpSocket};

use self::connections::{Connections, Input};
use self::ipsec::Kernel;
use self::media::Media;
use crate::network::{Event, Network, Order};
use crate::scenario::Scenario;

/// How many free TCP ports are tried for one whose UDP twin is free too.
const BIND_ATTEMPTS: usize = 16;

/// A listening network. It runs only while [`next_event`](Self::next_event) is awaited, and
/// dropping it closes every socket.
pub struct Server {
    network: Network,
    address: SocketAddr,
    /// The unprotected socket, then any protected ones.
    udp: Vec<UdpSocket>,
    connections: Connections,
    media: Media,
    datagram: Vec<u8>,
    /// Whether timers have run since other tasks last had a turn.
    owes_turn: bool,
    /// Last, so that the sockets close before their protection ends.
    kernel: Option<Kernel>,
}

impl Server {
    /// Listens at `address`. Port 0 takes a free one. RTP and RTCP always take free ones.
    ///
    /// # Errors
    ///
    /// If the address is not this host's, or its UDP or TCP port is taken.
    pub async fn bind(address: SocketAddr, mut network: Network) -> io::Result<Self> {
        let (tcp, udp) = bind_pair(address).await?;
        let (address, datagram) = (udp.local_addr()?, vec![0; MAX_MESSAGE_LEN]);
        let connections = Connections::new(tcp);
        let media = Media::bind(address.ip()).await?;
        network.set_media_port(media.address.port());
        let (udp, owes_turn) = (vec![udp], false);
        Ok(Self { network, address, udp, connections, media, datagram, owes_turn, kernel: None })
    }

    /// Where it listens.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// Calls the latest caller back, by its latest normal registration or else its emergency one,
    /// asks for an MSD and hangs up. Returns the call's number, or `None` if no one has called, the
    /// caller is not registered, or 32 calls are up. The INVITE leaves once
    /// [`next_event`](Self::next_event) is awaited.
    pub fn call_back(&mut self) -> Option<u64> {
        self.network.call_back(Instant::now())
    }

    /// Carries out an operator's order in the latest call, and returns that call's number. Its
    /// message leaves once [`next_event`](Self::next_event) is awaited.
    ///
    /// # Errors
    ///
    /// With the reason, if no call is up or the call cannot do that now.
    pub fn order(&mut self, order: Order) -> Result<u64, &'static str> {
        self.network.order(Instant::now(), order)
    }

    /// Changes what later registrations and calls get.
    pub fn set_scenario(&mut self, scenario: Scenario) {
        self.network.set_scenario(scenario);
    }

    /// Serves until something happens. Nothing is lost if the future is dropped, as in `select!`.
    pub async fn next_event(&mut self) -> Event {
        loop {
            if let Err(error) = self.apply_security() {
                return Event::KernelRefused { cause: error.to_string() };
            }
            while let Some(transmit) = self.network.poll_transmit() {
                let flow = transmit.flow;
                if let Err(error) = self.send(transmit) {
                    tracing::debug!(%error, to = %flow.remote, "cannot send");
                    self.network.transport_failed(Instant::now(), flow);
                }
            }
            while let Some((port, to, bytes)) = self.network.poll_media() {
                self.media.send(port, to, &bytes);
            }
            if let Some(event) = self.network.poll_event() {
                return event;
            }
            // Frames missed in a stall go one a turn, so that a UE on this thread can keep in step.
            if std::mem::take(&mut self.owes_turn) {
                tokio::task::yield_now().await;
            }
            tokio::select! {
                received = receive(&self.udp, &mut self.datagram) => match received {
                    Ok((length, local, source)) => {
                        let flow = udp_flow(local, source);
                        self.network.receive(Instant::now(), flow, &self.datagram[..length]);
                    }
                    Err(error) => tracing::debug!(%error, "cannot receive"),
                },
                () = self.media.readable() => self.receive_media(),
                input = self.connections.next_input() => match input {
                    Input::Frame(flow, bytes) => self.network.receive(Instant::now(), flow, &bytes),
                    Input::Closed(flow) => self.network.transport_failed(Instant::now(), flow),
                },
                () = wake_at(self.network.poll_timeout()) => {
                    // What arrived in a stall goes into the buffer before its frame is played.
                    self.receive_media();
                    self.network.handle_timeout(Instant::now());
                    self.owes_turn = true;
                }
            }
        }
    }

    fn receive_media(&mut self) {
        for (port, source, bytes) in self.media.waiting() {
            self.network.receive_media(Instant::now(), port, source, &bytes);
        }
    }

    fn send(&mut self, Transmit { flow, bytes }: Transmit) -> io::Result<()> {
        if flow.transport == Transport::Tcp {
            return self.connections.send(flow, bytes);
        }
        let remote = as_seen_from(self.address, flow.remote);
        let is_ours = |socket: &&UdpSocket| {
            socket.local_addr().is_ok_and(|address| address.port() == flow.local.port())
        };
        let socket = self.udp.iter().find(is_ours).ok_or(ErrorKind::AddrNotAvailable)?;
        match socket.try_send_to(&bytes, remote) {
            // A full buffer is a lost datagram, which retransmission makes good.
            Err(error) if error.kind() != ErrorKind::WouldBlock => Err(error),
            _ => Ok(()),
        }
    }
}

/// An IPv6 socket reaches an IPv4 peer at its mapped address.
fn as_seen_from(local: SocketAddr, mut remote: SocketAddr) -> SocketAddr {
    if let (IpAddr::V4(ip), true) = (remote.ip(), local.is_ipv6()) {
        remote.set_ip(ip.to_ipv6_mapped().into());
    }
    remote
}

/// TCP and UDP on one port.
async fn bind_pair(address: SocketAddr) -> io::Result<(TcpListener, UdpSocket)> {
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
async fn receive(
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
fn udp_flow(mut local: SocketAddr, source: SocketAddr) -> Flow {
    if local.ip().is_unspecified() {
        // Connecting a UDP socket sends nothing.
        let facing = std::net::UdpSocket::bind((local.ip(), 0))
            .and_then(|probe| probe.connect(source).and_then(|()| probe.local_addr()));
        local.set_ip(facing.map_or(local.ip(), |facing| facing.ip()));
    }
    flow(Transport::Udp, local, source)
}

/// A flow in which an IPv4 peer of an IPv6 socket has plain IPv4 addresses.
fn flow(transport: Transport, mut local: SocketAddr, mut remote: SocketAddr) -> Flow {
    local.set_ip(local.ip().to_canonical());
    remote.set_ip(remote.ip().to_canonical());
    Flow { transport, local, remote }
}

async fn wake_at(due: Option<Instant>) {
    match due {
        Some(due) => tokio::time::sleep_until(due.into()).await,
        None => pending().await,
    }
}
