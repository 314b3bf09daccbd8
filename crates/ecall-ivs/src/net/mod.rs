//! The SIP sockets. Each has a task that reads it; all report to one queue.

mod bind;
pub(crate) mod hook;
mod interface;
#[cfg(test)]
mod interface_tests;
mod probe;
mod rtnetlink;
mod shield;
mod source_route;
mod tcp;
mod udp;

use std::collections::HashMap;
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

pub(crate) use bind::MediaPorts;
use ecall_core::{Flow, Input, Transmit, Transport};
pub(crate) use interface::Interface;
pub(crate) use probe::Probe;
use tokio::net::{TcpStream, UdpSocket};
use tokio::sync::mpsc;
use tokio::task::JoinSet;

use self::tcp::Usage;
use crate::Capture;

/// The most messages read but not yet handled. Beyond it, readers wait and the kernel buffers.
const INBOX_LEN: usize = 16;
/// The most TCP connections.
const MAX_CONNECTIONS: usize = 16;

/// Gives what is sent in place of each outgoing SIP message. `None` drops the message.
pub struct Rewrite(pub Box<dyn Fn(Vec<u8>) -> Option<Vec<u8>> + Send + Sync>);

impl std::fmt::Debug for Rewrite {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Rewrite")
    }
}

pub(crate) struct Sockets {
    pub(crate) rewrite: Option<Rewrite>,
    listeners: HashMap<SocketAddr, Listener>,
    /// Oldest first.
    connections: Vec<tcp::Connection>,
    /// The P-CSCFs. Any other host is a stranger.
    hosts: Vec<IpAddr>,
    /// Whether an input has been given since the other tasks last had a turn.
    owes_turn: bool,
    inbox: mpsc::Receiver<Arrival>,
    wire: Wire,
}

/// UDP and TCP on one port.
struct Listener {
    udp: Arc<UdpSocket>,
    /// Whether a stranger has been heard, so that the kernel now drops what strangers send.
    is_shielded: bool,
    /// Dropping it stops the readers.
    _tasks: JoinSet<()>,
}

impl Listener {
    fn shield(&mut self, hosts: &[IpAddr]) {
        self.is_shielded = true;
        if let Err(error) = shield::raise(&self.udp, hosts) {
            tracing::debug!(%error, "the kernel will not drop what strangers send");
            // An earlier filter would keep a new P-CSCF out.
            let _ = socket2::SockRef::from(&*self.udp).detach_filter();
        }
    }
}

/// What each socket's task needs.
#[derive(Clone)]
struct Wire {
    inbox: mpsc::Sender<Arrival>,
    capture: Option<Capture>,
}

enum Arrival {
    Message(Flow, Vec<u8>),
    Accepted(Flow, TcpStream),
    Unreachable(Flow),
    /// The connection with this number has ended.
    Closed(u64),
}

impl Sockets {
    pub(crate) fn new(capture: Option<Capture>) -> Self {
        let (sender, inbox) = mpsc::channel(INBOX_LEN);
        Self {
            rewrite: None,
            listeners: HashMap::new(),
            connections: Vec::new(),
            hosts: Vec::new(),
            owes_turn: false,
            inbox,
            wire: Wire { inbox: sender, capture },
        }
    }

    /// Names the P-CSCFs, in place of those named before.
    pub(crate) fn admit(&mut self, hosts: impl Iterator<Item = IpAddr>) {
        self.hosts = hosts.collect();
        let shielded = self.listeners.values_mut().filter(|listener| listener.is_shielded);
        shielded.for_each(|listener| listener.shield(&self.hosts));
    }

    /// Listens on UDP and TCP at one port; port 0 takes any.
    pub(crate) fn listen(&mut self, address: SocketAddr) -> io::Result<SocketAddr> {
        let (udp, tcp) = bind::sip_pair(address)?;
        let (local, udp) = (udp.local_addr()?, Arc::new(udp));
        let mut tasks = JoinSet::new();
        tasks.spawn(udp::read(udp.clone(), local, self.wire.clone()));
        tasks.spawn(tcp::accept(tcp, local, self.wire.clone()));
        self.listeners.insert(local, Listener { udp, is_shielded: false, _tasks: tasks });
        Ok(local)
    }

    pub(crate) fn stop_listening(&mut self, local: SocketAddr) {
        self.listeners.remove(&local);
        self.disconnect(local);
    }

    /// Resets every connection at this address of ours.
    pub(crate) fn disconnect(&mut self, local: SocketAddr) {
        self.connections.retain(|connection| connection.flow.local != local);
    }

    /// Never waits. Returns whether the message is on its way, as far as can be told yet.
    pub(crate) fn send(&mut self, Transmit { flow, bytes }: Transmit) -> bool {
        let bytes = match &self.rewrite {
            Some(Rewrite(rewrite)) => rewrite(bytes),
            None => Some(bytes),
        };
        let Some(bytes) = bytes else { return true };
        tracing::trace!(to = %flow.remote, %flow.transport, "{}", bytes.escape_ascii());
        if flow.transport == Transport::Udp {
            let listener = self.listeners.get(&flow.local);
            return listener
                .is_some_and(|listener| udp::send(&listener.udp, flow, &bytes, &self.wire));
        }
        let at = self.position(flow).unwrap_or_else(|| self.add(flow, None));
        let queued = self.connections[at].send(bytes);
        if !queued {
            self.connections.remove(at);
        }
        queued
    }

    /// The next input for the core. The connections of strangers are closed. Cancel-safe.
    pub(crate) async fn next_input(&mut self) -> Input {
        // The runtime looks at the other sockets meanwhile. So in a flood a trigger waits for one
        // message to be handled, and whoever reads the events keeps up with them.
        if std::mem::take(&mut self.owes_turn) {
            tokio::task::yield_now().await;
        }
        let input = self.receive().await;
        self.owes_turn = true;
        input
    }

    async fn receive(&mut self) -> Input {
        loop {
            match self.inbox.recv().await {
                Some(Arrival::Message(flow, bytes)) => {
                    tracing::trace!(from = %flow.remote, %flow.transport, "{}", bytes.escape_ascii());
                    match (flow.transport, self.position(flow)) {
                        (Transport::Udp, _) => self.note_source(flow),
                        (_, Some(at)) => self.connections[at].note_message(),
                        // We have closed its connection. A response would open another, to a port
                        // at which no one listens.
                        _ if is_request(&bytes) => continue,
                        _ => {}
                    }
                    return Input::Sip(flow, bytes);
                }
                Some(Arrival::Accepted(flow, stream)) if self.hosts.contains(&flow.remote.ip()) => {
                    self.connections.retain(|connection| connection.flow != flow);
                    self.add(flow, Some(stream));
                }
                Some(Arrival::Accepted(flow, _)) => {
                    tracing::debug!(from = %flow.remote, "refused a stranger")
                }
                Some(Arrival::Unreachable(flow)) => return Input::TransportFailed(flow),
                Some(Arrival::Closed(number)) => {
                    if let Some(at) = self.connections.iter().position(|open| open.number == number)
                    {
                        return Input::TransportFailed(self.connections.remove(at).flow);
                    }
                }
                None => std::future::pending().await,
            }
        }
    }

    /// Closes everything, and waits until what is queued has been written.
    pub(crate) async fn close(mut self) {
        self.inbox.close();
        for connection in self.connections {
            connection.finish().await;
        }
    }

    fn note_source(&mut self, flow: Flow) {
        if !self.hosts.contains(&flow.remote.ip())
            && let Some(listener) = self.listeners.get_mut(&flow.local)
            && !listener.is_shielded
        {
            listener.shield(&self.hosts);
            tracing::warn!(from = %flow.remote, "SIP came from a host that is no P-CSCF; such hosts are not heard");
        }
    }

    fn position(&self, flow: Flow) -> Option<usize> {
        self.connections.iter().position(|connection| connection.flow == flow)
    }

    /// A flood of connections must not push out the call's. So at the limit the oldest goes that
    /// never carried a message, or else the newest that never carried a request of ours.
    fn add(&mut self, flow: Flow, accepted: Option<TcpStream>) -> usize {
        if self.connections.len() == MAX_CONNECTIONS {
            let usages = || self.connections.iter().map(|connection| connection.usage);
            let unused = usages().position(|usage| usage == Usage::None);
            let spare = unused.or_else(|| usages().rposition(|usage| usage == Usage::Messages));
            self.connections.remove(spare.unwrap_or(0));
        }
        self.connections.push(tcp::Connection::start(flow, accepted, self.wire.clone()));
        self.connections.len() - 1
    }
}

fn is_request(message: &[u8]) -> bool {
    !message.get(..4).is_some_and(|start| start.eq_ignore_ascii_case(b"SIP/"))
}
