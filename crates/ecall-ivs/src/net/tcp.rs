//! SIP over TCP: a task for each listener and each connection.

use std::io;
use std::net::SocketAddr;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use ecall_core::{Flow, Transport};
use ecall_sip::Framer;
use socket2::SockRef;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::mpsc;
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};

use super::bind;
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

/// Dropping it closes the connection at once.
pub(super) struct Connection {
    pub(super) flow: Flow,
    /// Tells this connection from an earlier one on the same flow.
    pub(super) number: u64,
    pub(super) usage: Usage,
    outbox: mpsc::Sender<Vec<u8>>,
    task: JoinSet<()>,
}

impl Connection {
    /// Serves an accepted connection, or makes one.
    pub(super) fn start(flow: Flow, accepted: Option<TcpStream>, context: TaskContext) -> Self {
        static NEXT: AtomicU64 = AtomicU64::new(0);
        let number = NEXT.fetch_add(1, Ordering::Relaxed);
        let (outbox, queued) = mpsc::channel(OUTBOX_LEN);
        let mut task = JoinSet::new();
        task.spawn(async move {
            if let Err(error) = serve(flow, accepted, queued, &context).await {
                tracing::debug!(%error, peer = %flow.remote, "TCP connection failed");
            }
            let _ = context.inbox.send(Arrival::Closed(number)).await;
        });
        Self { flow, number, usage: Usage::None, outbox, task }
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

async fn serve(
    flow: Flow,
    accepted: Option<TcpStream>,
    mut queued: mpsc::Receiver<Vec<u8>>,
    context: &TaskContext,
) -> io::Result<()> {
    let (mut stream, client, server) = match accepted {
        Some(stream) => (stream, flow.remote, flow.local),
        None => {
            let connecting = bind::tcp_socket(flow.local)?.connect(flow.remote);
            (timeout(CONNECT_TIMEOUT, connecting).await??, flow.local, flow.remote)
        }
    };
    stream.set_nodelay(true)?;
    // A socket that lingered would hold its ports against the next connection, and would repeat
    // unacknowledged SIP in the clear once its associations are gone.
    SockRef::from(&stream).set_linger(Some(Duration::ZERO))?;
    SockRef::from(&stream).set_tcp_user_timeout(Some(DEAD_AFTER))?;
    let mut recording = context.capture.as_ref().map(|capture| capture.connection(client, server));
    let mut record =
        |from, bytes: &[u8]| recording.iter_mut().for_each(|open| open.data(from, bytes));
    let (mut framer, mut buffer) = (Framer::default(), vec![0; 4096]);
    loop {
        tokio::select! {
            biased;
            bytes = queued.recv() => {
                let Some(bytes) = bytes else {
                    stream.shutdown().await?;
                    let _ = timeout(CLOSE_TIMEOUT, tokio::io::copy(&mut stream, &mut tokio::io::sink())).await;
                    return Ok(());
                };
                stream.write_all(&bytes).await?;
                record(flow.local, &bytes);
            }
            count = stream.read(&mut buffer) => {
                let bytes = &buffer[..count?];
                if bytes.is_empty() {
                    return stream.shutdown().await;
                }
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
