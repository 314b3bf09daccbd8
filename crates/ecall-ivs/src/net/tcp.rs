//! SIP over TCP: a task for each listener and each connection.

use std::io;
use std::net::SocketAddr;
use std::pin::pin;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use ecall_core::{Connect, Flow, Transport};
use ecall_sip::Framer;
use socket2::SockRef;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::mpsc;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep, timeout};

use super::handshake;
use super::inbox::{Arrival, TaskContext};

/// Enough for a SYN to be lost once, and still leaves UDP most of the emergency request timer.
const CONNECT_TIMEOUT: Duration = Duration::from_millis(2500);
/// How long written data may stay unacknowledged before the connection counts as dead.
const DEAD_AFTER: Duration = Duration::from_secs(30);
/// How long the peer gets to take our last bytes and close its side.
const CLOSE_TIMEOUT: Duration = Duration::from_millis(300);
/// The most messages waiting to be written. A peer that takes none of them loses its connection.
const OUTBOX_LEN: usize = 64;

/// What a connection has carried so far, from least to most worth keeping.
#[derive(Clone, Copy, Eq, Ord, PartialEq, PartialOrd)]
pub(super) enum Usage {
    None,
    Messages,
    OurRequests,
}

/// How a connection comes to be.
pub(super) enum Origin {
    Accepted(TcpStream),
    /// We open it, in the way that the core has asked for if it has.
    Dialled(Option<Connect>),
}

/// Dropping it closes the connection at once.
pub(super) struct Connection {
    pub(super) flow: Flow,
    /// Tells this connection from an earlier one on the same flow.
    pub(super) number: u64,
    usage: Usage,
    /// Whether the core has asked for it, for a request that is to come.
    pub(super) is_awaited: bool,
    outbox: mpsc::Sender<Vec<u8>>,
    task: JoinSet<()>,
}

impl Connection {
    /// Serves an accepted connection, or makes one.
    pub(super) fn start(flow: Flow, origin: Origin, context: TaskContext) -> Self {
        static NEXT: AtomicU64 = AtomicU64::new(0);
        let number = NEXT.fetch_add(1, Ordering::Relaxed);
        let (outbox, rest) = mpsc::channel(OUTBOX_LEN);
        let mut task = JoinSet::new();
        task.spawn(async move {
            let mut queue = Queue { first: None, unanswered: None, rest };
            let outcome = match origin {
                Origin::Accepted(stream) => {
                    serve(flow, stream, (flow.remote, flow.local), &mut queue, &context).await
                }
                Origin::Dialled(plan) => dial(flow, plan, &mut queue, &context).await,
            };
            drop(queue);
            if let Err(error) = outcome {
                tracing::debug!(%error, peer = %flow.remote, "TCP connection failed");
            }
            let _ = context.inbox.send(Arrival::Closed(number)).await;
        });
        Self { flow, number, usage: Usage::None, is_awaited: false, outbox, task }
    }

    /// How much it is worth keeping. A request that is to come counts as one that it has carried.
    pub(super) fn worth(&self) -> Usage {
        if self.is_awaited { Usage::OurRequests } else { self.usage }
    }

    /// Whether it has ended without having carried a message.
    pub(super) fn has_ended_unused(&self) -> bool {
        self.usage == Usage::None && self.outbox.is_closed()
    }

    pub(super) fn note_message(&mut self) {
        self.usage = self.usage.max(Usage::Messages);
    }

    /// Queues a message, and returns false if the queue is full or the connection has ended.
    pub(super) fn send(&mut self, bytes: Vec<u8>) -> bool {
        self.note_message();
        if is_request(&bytes) {
            self.usage = Usage::OurRequests;
        }
        self.outbox.try_send(bytes).is_ok()
    }

    /// Writes what is queued, and closes in good order.
    pub(super) async fn finish(mut self) {
        drop(self.outbox);
        self.task.join_next().await;
    }
}

pub(super) fn is_request(message: &[u8]) -> bool {
    !message.get(..4).is_some_and(|start| start.eq_ignore_ascii_case(b"SIP/"))
}

/// Connects, and serves the connection.
///
/// The peer may close a connection that was opened ahead of its first message, just as that message
/// leaves. The message then goes over a new connection, as it would have without the head start.
async fn dial(
    flow: Flow,
    plan: Option<Connect>,
    queue: &mut Queue,
    context: &TaskContext,
) -> io::Result<()> {
    loop {
        let stream = connect(flow, plan, queue).await?;
        if plan.is_some_and(|plan| plan.retry_after.is_some()) {
            // A lost segment is then repeated six times at an even pace, before the waits double.
            let _ = SockRef::from(&stream).set_tcp_thin_linear_timeouts(true);
        }
        let ends = (stream.local_addr()?, flow.remote);
        let outcome = serve(flow, stream, ends, queue, context).await;
        match queue.unanswered.take() {
            // A connection that fails later was not closed but dead, and the message is stale.
            Some((written, bytes)) if written.elapsed() < CONNECT_TIMEOUT => {
                queue.first = Some(bytes)
            }
            _ => return outcome,
        }
    }
}

/// The time for the handshake counts anew from the first message that waits for it.
async fn connect(flow: Flow, plan: Option<Connect>, queue: &mut Queue) -> io::Result<TcpStream> {
    let mut opening = pin!(handshake::open(flow, plan));
    if queue.first.is_none() {
        tokio::select! {
            biased;
            first = queue.rest.recv() => queue.first = Some(first.ok_or(io::ErrorKind::Interrupted)?),
            stream = timeout(CONNECT_TIMEOUT, &mut opening) => return stream?,
        }
    }
    timeout(CONNECT_TIMEOUT, opening).await?
}

/// The messages to be written.
struct Queue {
    /// The message that waits for the handshake.
    first: Option<Vec<u8>>,
    /// The only message written to a connection that had stood idle, until the peer says anything.
    unanswered: Option<(Instant, Vec<u8>)>,
    rest: mpsc::Receiver<Vec<u8>>,
}

/// `client` and `server` are the connection's true ends, for the capture.
async fn serve(
    flow: Flow,
    mut stream: TcpStream,
    (client, server): (SocketAddr, SocketAddr),
    queue: &mut Queue,
    context: &TaskContext,
) -> io::Result<()> {
    let local = if client == flow.remote { server } else { client };
    stream.set_nodelay(true)?;
    // A socket that lingered would hold its ports against the next connection, and would repeat
    // unacknowledged SIP in the clear once its associations are gone.
    SockRef::from(&stream).set_linger(Some(Duration::ZERO))?;
    SockRef::from(&stream).set_tcp_user_timeout(Some(DEAD_AFTER))?;
    let mut recording = context.capture.as_ref().map(|capture| capture.connection(client, server));
    let mut record =
        |from, bytes: &[u8]| recording.iter_mut().for_each(|open| open.data(from, bytes));
    let (mut framer, mut buffer) = (Framer::default(), vec![0; 4096]);
    let mut is_unused = queue.first.is_none();
    if let Some(bytes) = queue.first.take() {
        stream.write_all(&bytes).await?;
        record(local, &bytes);
    }
    loop {
        tokio::select! {
            biased;
            bytes = queue.rest.recv() => {
                let only = bytes.as_ref().filter(|_| std::mem::take(&mut is_unused));
                queue.unanswered = only.map(|bytes| (Instant::now(), bytes.clone()));
                let Some(bytes) = bytes else {
                    stream.shutdown().await?;
                    let _ = timeout(CLOSE_TIMEOUT, tokio::io::copy(&mut stream, &mut tokio::io::sink())).await;
                    return Ok(());
                };
                stream.write_all(&bytes).await?;
                record(local, &bytes);
            }
            count = stream.read(&mut buffer) => {
                let bytes = &buffer[..count?];
                if bytes.is_empty() {
                    return stream.shutdown().await;
                }
                is_unused = false;
                queue.unanswered = None;
                record(flow.remote, bytes);
                framer.push(bytes);
                while let Some(frame) = framer.next_frame() {
                    let _ = context.inbox.send(Arrival::Message(flow, frame)).await;
                }
            }
        }
    }
}

pub(super) async fn accept(listener: TcpListener, local: SocketAddr, context: TaskContext) {
    loop {
        match listener.accept().await {
            Ok((stream, remote)) => {
                let flow = Flow { transport: Transport::Tcp, local, remote };
                let _ = context.inbox.send(Arrival::Accepted(flow, stream)).await;
            }
            Err(error) => {
                // Out of descriptors, the listener stays ready; do not spin on it.
                tracing::warn!(%error, "cannot accept a connection");
                sleep(Duration::from_millis(250)).await;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::net::bind;

    #[tokio::test]
    async fn a_message_that_meets_the_close_of_an_idle_connection_goes_over_a_new_one_once() {
        let any = SocketAddr::from(([127, 0, 0, 1], 0));
        let [(_udp, ours), (_peer_udp, peer)] = [any; 2].map(|any| bind::sip_pair(any).unwrap());
        let (local, remote) = (ours.local_addr().unwrap(), peer.local_addr().unwrap());
        let (inbox, mut arrivals) = mpsc::channel(1);
        let flow = Flow { transport: Transport::Tcp, local, remote };
        let context = TaskContext { inbox, capture: None };
        let mut connection = Connection::start(flow, Origin::Dialled(None), context);
        let (mut stream, _) = peer.accept().await.unwrap();
        // The connection's task sees the end of its handshake.
        sleep(Duration::from_millis(10)).await;
        assert!(connection.send(b"I".to_vec()));
        assert_eq!(stream.read_u8().await.unwrap(), b'I');
        SockRef::from(&stream).set_linger(Some(Duration::ZERO)).unwrap();
        drop(stream);

        let (mut stream, _) = timeout(DEAD_AFTER, peer.accept()).await.unwrap().unwrap();
        assert_eq!(stream.read_u8().await.unwrap(), b'I');
        drop(stream);
        assert!(matches!(arrivals.recv().await, Some(Arrival::Closed(_))));
    }
}
