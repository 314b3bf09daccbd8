//! A [`Network`] on real sockets: UDP and TCP on one port, RTP and RTCP, and IPsec's ports.

mod connections;
mod ipsec;
mod media;
mod sockets;

use std::future::pending;
use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use ecall_aka::Suite;
use ecall_sip::{MAX_MESSAGE_LEN, Transmit, Transport};
use tokio::net::UdpSocket;

use self::connections::{Connections, Input};
use self::ipsec::Kernel;
use self::media::Media;
use self::sockets::{as_seen_from, bind_pair, receive, udp_flow};
use crate::network::{Event, Ipsec, Network, Order};
use crate::scenario::Scenario;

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

    /// Opens protected ports and lets the network agree to IPsec, with `only` that suite or with
    /// any that the kernel runs. Returns the protected server address.
    ///
    /// # Errors
    ///
    /// Without `CAP_NET_ADMIN`, or if the kernel has no ESP or lacks the suite. The server then
    /// goes on answering 420.
    pub async fn enable_ipsec(&mut self, only: Option<Suite>) -> io::Result<SocketAddr> {
        if self.kernel.is_some() {
            return Err(io::Error::other("IPsec is already on"));
        }
        let (mut kernel, suites) = Kernel::open(only)?;
        let ports = kernel.bind(self.address.ip()).await?;
        self.udp.extend(ports.udp);
        self.connections.protect(ports.listener, ports.server.port(), &ports.ports_c);
        self.network.set_ipsec(Ipsec::new(ports.server.port(), ports.ports_c, &suites));
        self.kernel = Some(kernel);
        Ok(ports.server)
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

    /// Changes how long the PSAP waits for the data that it has asked for, before it hangs up.
    pub(crate) fn set_data_wait(&mut self, wait: Duration) {
        self.network.set_data_wait(wait);
    }

    /// Drops every call in silence, so that nothing of one test case shows in the next.
    pub(crate) fn forget_calls(&mut self) {
        self.network.forget_calls();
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

    /// Carries out the network's changes, up to the first that the kernel refuses.
    fn apply_security(&mut self) -> Result<(), ecall_xfrm::Error> {
        while let Some(change) = self.network.poll_security() {
            // A caller that gave the network its own `Ipsec` also sets up the kernel itself.
            if let Some(kernel) = &mut self.kernel {
                kernel.apply(change, &mut self.connections)?;
            }
        }
        Ok(())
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

async fn wake_at(due: Option<Instant>) {
    match due {
        Some(due) => tokio::time::sleep_until(due.into()).await,
        None => pending().await,
    }
}
