//! The SIP sockets. Each has a task that reads it; all report to one queue.

mod announcements;
mod bind;
mod handshake;
pub(crate) mod hook;
mod inbox;
mod interface;
#[cfg(test)]
mod interface_tests;
mod interfaces;
#[cfg(test)]
mod link_tests;
mod links;
mod probe;
mod rtnetlink;
mod source_filter;
mod source_route;
mod sysfs;
mod tcp;
mod udp;

use std::collections::HashMap;
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

pub(crate) use bind::{MediaPorts, MediaSockets};
use ecall_core::{Connect, Flow, Input, Transmit, Transport};
pub(crate) use interface::Interface;
pub(crate) use interfaces::{Indices, Interfaces, Outcome};
pub(crate) use links::LinkFinder;
pub(crate) use probe::Probe;
pub(crate) use sysfs::SYSFS;
use tokio::net::UdpSocket;
use tokio::sync::mpsc;
use tokio::task::JoinSet;
pub(crate) use udp::socket_address;

use self::inbox::{Arrival, TaskContext};
use self::tcp::{Origin, Usage, is_request};
use crate::capture::Capture;

/// The most messages read but not yet handled. Beyond it, readers wait and the kernel buffers.
const INBOX_LEN: usize = 16;
/// The most TCP connections.
const MAX_CONNECTIONS: usize = 16;
/// At the close, a capture that takes nothing for this long is not waited for.
const CAPTURE_PATIENCE: Duration = Duration::from_secs(1);

/// A function that changes each outgoing SIP message, or drops it by returning `None`.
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
    /// The only hosts from which SIP is accepted.
    pcscfs: Vec<IpAddr>,
    /// Whether an input has been returned since the other tasks last ran.
    must_yield: bool,
    inbox: mpsc::Receiver<Arrival>,
    context: TaskContext,
}

/// UDP and TCP on one port.
struct Listener {
    udp: Arc<UdpSocket>,
    /// Whether the source filter is attached. That happens at the first datagram from another host
    /// than a P-CSCF.
    is_filtered: bool,
    /// Dropping it stops the readers.
    _tasks: JoinSet<()>,
}

impl Listener {
    /// Has the kernel drop datagrams from every host but these.
    fn filter_sources(&mut self, hosts: &[IpAddr]) {
        self.is_filtered = true;
        if let Err(error) = source_filter::allow_only(&self.udp, hosts) {
            tracing::debug!(%error, "cannot filter datagrams by their source");
            // An earlier filter would keep a new P-CSCF out.
            let _ = socket2::SockRef::from(&*self.udp).detach_filter();
        }
    }
}

impl Sockets {
    pub(crate) fn new(capture: Option<Capture>) -> Self {
        let (sender, inbox) = mpsc::channel(INBOX_LEN);
        Self {
            rewrite: None,
            listeners: HashMap::new(),
            connections: Vec::new(),
            pcscfs: Vec::new(),
            must_yield: false,
            inbox,
            context: TaskContext { inbox: sender, capture },
        }
    }

    /// Replaces the list of hosts from which SIP is accepted.
    pub(crate) fn set_pcscfs(&mut self, hosts: impl Iterator<Item = IpAddr>) {
        self.pcscfs = hosts.collect();
        let filtered = self.listeners.values_mut().filter(|listener| listener.is_filtered);
        filtered.for_each(|listener| listener.filter_sources(&self.pcscfs));
    }

    /// Listens on UDP and TCP at one port; port 0 takes any.
    pub(crate) fn listen(&mut self, address: SocketAddr) -> io::Result<SocketAddr> {
        let (udp, tcp) = bind::sip_pair(address)?;
        let (local, udp) = (udp.local_addr()?, Arc::new(udp));
        let mut tasks = JoinSet::new();
        tasks.spawn(udp::read(udp.clone(), local, self.context.clone()));
        tasks.spawn(tcp::accept(tcp, local, self.context.clone()));
        self.listeners.insert(local, Listener { udp, is_filtered: false, _tasks: tasks });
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

    /// Opens a connection ahead of its first message, unless it is open.
    pub(crate) fn connect(&mut self, plan: Connect) {
        let at = self.find_or_open(plan.flow, Some(plan));
        self.connections[at].is_awaited = true;
    }

    /// Resets one connection. What it has not delivered is discarded.
    pub(crate) fn reset(&mut self, flow: Flow) {
        self.connections.retain(|connection| connection.flow != flow);
    }

    /// Sends or queues a message without waiting. Returns false if it is already known to have
    /// failed.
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
                .is_some_and(|listener| udp::send(&listener.udp, flow, &bytes, &self.context));
        }
        let at = self.find_or_open(flow, None);
        let queued = self.connections[at].send(bytes);
        if !queued {
            self.connections.remove(at);
        }
        queued
    }

    /// The next input for the core. A connection from a host that is no P-CSCF is closed.
    /// Cancel-safe.
    pub(crate) async fn next_input(&mut self) -> Input {
        // Yield between messages. Then even in a flood a trigger waits for one message at most, and
        // the tasks that read events keep up.
        if std::mem::take(&mut self.must_yield) {
            tokio::task::yield_now().await;
        }
        let input = self.receive().await;
        self.must_yield = true;
        input
    }

    async fn receive(&mut self) -> Input {
        loop {
            match self.inbox.recv().await {
                Some(Arrival::Message(flow, bytes)) => {
                    tracing::trace!(from = %flow.remote, %flow.transport, "{}", bytes.escape_ascii());
                    match (flow.transport, self.connection_index(flow)) {
                        (Transport::Udp, _) => self.filter_if_not_pcscf(flow),
                        (_, Some(at)) => self.connections[at].note_message(),
                        // We have closed its connection. A response would open another, to a port
                        // at which no one listens.
                        _ if is_request(&bytes) => continue,
                        _ => {}
                    }
                    return Input::Sip(flow, bytes);
                }
                Some(Arrival::Accepted(flow, stream))
                    if self.pcscfs.contains(&flow.remote.ip()) =>
                {
                    self.reset(flow);
                    self.add_connection(flow, Origin::Accepted(stream));
                }
                Some(Arrival::Accepted(flow, _)) => {
                    tracing::debug!(from = %flow.remote, "refused a connection from a host that is no P-CSCF")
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
        if let Some(capture) = &self.context.capture {
            capture.drain(CAPTURE_PATIENCE).await;
        }
    }

    fn filter_if_not_pcscf(&mut self, flow: Flow) {
        if !self.pcscfs.contains(&flow.remote.ip())
            && let Some(listener) = self.listeners.get_mut(&flow.local)
            && !listener.is_filtered
        {
            listener.filter_sources(&self.pcscfs);
            tracing::warn!(from = %flow.remote, "SIP came from a host that is no P-CSCF; such hosts are not heard");
        }
    }

    fn connection_index(&self, flow: Flow) -> Option<usize> {
        self.connections.iter().position(|connection| connection.flow == flow)
    }

    fn find_or_open(&mut self, flow: Flow, plan: Option<Connect>) -> usize {
        // The news of its end is still in the inbox, and would be taken for this message's failure.
        self.connections.retain(|open| open.flow != flow || !open.has_ended_unused());
        let found = self.connection_index(flow);
        found.unwrap_or_else(|| self.add_connection(flow, Origin::Dialled(plan)))
    }

    /// Serves an accepted connection or opens one, and returns its index.
    ///
    /// At the limit another is closed, chosen so that a flood cannot displace the call's
    /// connection: the oldest that never carried a message, or else the newest that carried no
    /// request of ours.
    fn add_connection(&mut self, flow: Flow, origin: Origin) -> usize {
        if self.connections.len() == MAX_CONNECTIONS {
            let usages = || self.connections.iter().map(tcp::Connection::worth);
            let unused = usages().position(|usage| usage == Usage::None);
            let spare = unused.or_else(|| usages().rposition(|usage| usage == Usage::Messages));
            self.connections.remove(spare.unwrap_or(0));
        }
        self.connections.push(tcp::Connection::start(flow, origin, self.context.clone()));
        self.connections.len() - 1
    }
}
