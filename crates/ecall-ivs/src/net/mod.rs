//! The SIP sockets. Each has a task that reads it; all report to one queue.

mod bind;
pub(crate) mod hook;
mod interface;
#[cfg(test)]
mod interface_tests;
mod rtnetlink;
mod source_route;
mod tcp;
mod udp;

use std::collections::HashMap;
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

pub(crate) use bind::{MediaPorts, source_address};
use ecall_core::{Flow, Input, Transmit, Transport};
pub(crate) use interface::Interface;
use tokio::net::{TcpStream, UdpSocket};
use tokio::sync::mpsc;
use tokio::task::JoinSet;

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
    inbox: mpsc::Receiver<Arrival>,
    wire: Wire,
}

/// UDP and TCP on one port.
struct Listener {
    udp: Arc<UdpSocket>,
    /// Dropping it stops the readers.
    _tasks: JoinSet<()>,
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
        let wire = Wire { inbox: sender, capture };
        Self { rewrite: None, listeners: HashMap::new(), connections: Vec::new(), inbox, wire }
    }

    /// Listens on UDP and TCP at one port; port 0 takes any.
    pub(crate) fn listen(&mut self, address: SocketAddr) -> io::Result<SocketAddr> {
        let (udp, tcp) = bind::sip_pair(address)?;
        let (local, udp) = (udp.local_addr()?, Arc::new(udp));
        let mut tasks = JoinSet::new();
        tasks.spawn(udp::read(udp.clone(), local, self.wire.clone()));
        tasks.spawn(tcp::accept(tcp, local, self.wire.clone()));
        self.listeners.insert(local, Listener { udp, _tasks: tasks });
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

    /// The next input for the core. Connections from hosts that `admits` refuses are closed.
    /// Cancel-safe.
    pub(crate) async fn next_input(&mut self, admits: impl Fn(IpAddr) -> bool) -> Input {
        loop {
            match self.inbox.recv().await {
                Some(Arrival::Message(flow, bytes)) => {
                    tracing::trace!(from = %flow.remote, %flow.transport, "{}", bytes.escape_ascii());
                    if let Some(at) = self.position(flow) {
                        self.connections[at].used = true;
                    }
                    return Input::Sip(flow, bytes);
                }
                Some(Arrival::Accepted(flow, stream)) if admits(flow.remote.ip()) => {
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

    fn position(&self, flow: Flow) -> Option<usize> {
        self.connections.iter().position(|connection| connection.flow == flow)
    }

    /// At the limit, the oldest connection that never carried a message goes, else the newest:
    /// a flood of connections must not push out the call's.
    fn add(&mut self, flow: Flow, accepted: Option<TcpStream>) -> usize {
        if self.connections.len() == MAX_CONNECTIONS {
            let unused = self.connections.iter().position(|connection| !connection.used);
            self.connections.remove(unused.unwrap_or(MAX_CONNECTIONS - 1));
        }
        self.connections.push(tcp::Connection::start(flow, accepted, self.wire.clone()));
        self.connections.len() - 1
    }
}
