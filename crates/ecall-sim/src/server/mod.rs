//! A [`Network`] on real sockets: UDP and TCP on one port.

mod connections;

use std::future::pending;
use std::io::{self, ErrorKind};
use std::net::{IpAddr, SocketAddr};
use std::time::Instant;

use ecall_sip::{Flow, MAX_MESSAGE_LEN, Transmit, Transport};
use tokio::net::{TcpListener, UdpSocket};

use self::connections::{Connections, Input};
use crate::network::{Event, Network};

/// How many free TCP ports are tried for one whose UDP twin is free too.
const BIND_ATTEMPTS: usize = 16;

/// A listening network. It runs only while [`next_event`](Self::next_event) is awaited, and
/// dropping it closes every socket.
pub struct Server {
    network: Network,
    address: SocketAddr,
    udp: UdpSocket,
    connections: Connections,
    datagram: Vec<u8>,
}

impl Server {
    /// Listens at `address`. Port 0 takes a free one.
    ///
    /// # Errors
    ///
    /// If the address is not this host's, or its UDP or TCP port is taken.
    pub async fn bind(address: SocketAddr, network: Network) -> io::Result<Self> {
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
        let (address, datagram) = (udp.local_addr()?, vec![0; MAX_MESSAGE_LEN]);
        Ok(Self { network, address, udp, connections: Connections::new(tcp), datagram })
    }

    /// Where it listens.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// The network, for its transcript.
    pub fn network(&self) -> &Network {
        &self.network
    }

    /// Serves until something happens. Nothing is lost if the future is dropped, as in `select!`.
    pub async fn next_event(&mut self) -> Event {
        loop {
            while let Some(transmit) = self.network.poll_transmit() {
                let flow = transmit.flow;
                if let Err(error) = self.send(transmit) {
                    tracing::debug!(%error, to = %flow.remote, "cannot send");
                    self.network.transport_failed(Instant::now(), flow);
                }
            }
            if let Some(event) = self.network.poll_event() {
                return event;
            }
            tokio::select! {
                received = self.udp.recv_from(&mut self.datagram) => match received {
                    Ok((length, source)) => {
                        let flow = self.udp_flow(source);
                        self.network.receive(Instant::now(), flow, &self.datagram[..length]);
                    }
                    Err(error) => tracing::debug!(%error, "cannot receive"),
                },
                input = self.connections.next_input() => match input {
                    Input::Frame(flow, bytes) => self.network.receive(Instant::now(), flow, &bytes),
                    Input::Closed(flow) => self.network.transport_failed(Instant::now(), flow),
                },
                () = wake_at(self.network.poll_timeout()) => {
                    self.network.handle_timeout(Instant::now());
                }
            }
        }
    }

    fn send(&mut self, Transmit { flow, bytes }: Transmit) -> io::Result<()> {
        if flow.transport == Transport::Tcp {
            return self.connections.send(flow, bytes);
        }
        let mut remote = flow.remote;
        if let (IpAddr::V4(ip), true) = (remote.ip(), self.address.is_ipv6()) {
            remote.set_ip(ip.to_ipv6_mapped().into());
        }
        match self.udp.try_send_to(&bytes, remote) {
            // A full buffer is a lost datagram, which retransmission makes good.
            Err(error) if error.kind() != ErrorKind::WouldBlock => Err(error),
            _ => Ok(()),
        }
    }

    /// A wildcard is no use in Record-Route, so the host is asked which address faces the UE.
    fn udp_flow(&self, source: SocketAddr) -> Flow {
        let mut local = self.address;
        if local.ip().is_unspecified() {
            // Connecting a UDP socket sends nothing.
            let facing = std::net::UdpSocket::bind((local.ip(), 0))
                .and_then(|probe| probe.connect(source).and_then(|()| probe.local_addr()));
            local.set_ip(facing.map_or(local.ip(), |facing| facing.ip()));
        }
        flow(Transport::Udp, local, source)
    }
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
