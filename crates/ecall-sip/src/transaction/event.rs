//! What the transactions hand to the layer above, and the queues in which it waits.

use std::collections::VecDeque;

use crate::{Flow, Request, Response, Transmit, Transport};

/// Names one transaction of one [`Transactions`](super::Transactions).
#[derive(Clone, Copy, Debug, Eq, Hash, PartialEq)]
pub struct TransactionId(pub(super) u64);

/// A new request from the peer. Retransmissions never get this far.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Incoming {
    /// What to give to [`Transactions::respond`](super::Transactions::respond).
    pub id: TransactionId,
    /// The request. It has Via, From, To, Call-ID and a CSeq that names its method.
    pub request: Request,
    /// How it came.
    pub flow: Flow,
}

/// A response to one of our requests. Each request gets a final one unless it was cancelled.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Reply {
    /// What [`Transactions::request`](super::Transactions::request) returned.
    pub id: TransactionId,
    /// The response. Only 1xx responses and an INVITE's 2xx come more than once.
    pub response: Response,
    /// Set if none came, so that `response` is the 408 or 503 of RFC 3261 8.1.3.1.
    pub failure: Option<Failure>,
    /// The transport that the request last took, or of two, the one by which it reached the peer.
    pub transport: Transport,
    /// Whether the request was sent more than once.
    pub was_repeated: bool,
}

/// Why a request got no response.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub enum Failure {
    /// Timer B or F.
    Timeout,
    /// It could not be sent.
    Transport,
}

/// What the layer above has to deal with.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Event {
    /// A request other than ACK and CANCEL. It must be answered.
    Request(Incoming),
    /// A response, or the lack of one.
    Response(Reply),
    /// The first ACK for our 2xx.
    Ack(Request),
    /// The peer cancelled this INVITE, which has been answered with 487.
    Cancelled(TransactionId),
    /// Our 2xx to this INVITE was never acknowledged.
    Unacknowledged(TransactionId),
    /// The UDP copy of an [urgent](super::Transactions::request_urgently) INVITE has had its final
    /// response, and the original may still be on its way over this TCP connection. Reset the
    /// connection, or the original could come so late that the peer takes it for a new call.
    Overtaken(Flow),
}

/// What the transactions have produced and the caller has yet to poll.
#[derive(Default)]
pub(super) struct Outbox {
    pub(super) transmits: VecDeque<Transmit>,
    pub(super) events: VecDeque<Event>,
}
