//! What the sockets' tasks report to the one queue that the agent reads.

use ecall_core::Flow;
use tokio::net::TcpStream;
use tokio::sync::mpsc;

use crate::capture::Capture;

/// What each socket's task is given: where to report, and where to record SIP.
#[derive(Clone)]
pub(super) struct TaskContext {
    pub(super) inbox: mpsc::Sender<Arrival>,
    pub(super) capture: Option<Capture>,
}

pub(super) enum Arrival {
    /// One datagram, or one SIP message from a TCP stream.
    Message(Flow, Vec<u8>),
    /// A peer has connected to one of our listeners.
    Accepted(Flow, TcpStream),
    /// An ICMP error says that a datagram on this flow was not delivered.
    Unreachable(Flow),
    /// The connection with this number has ended.
    Closed(u64),
}
