//! The TCP connections, each served by a task behind a bounded queue.

use std::collections::HashMap;
use std::future::poll_fn;
use std::io;
use std::net::SocketAddr;
use std::task::Poll;
use std::time::Duration;

use ecall_sip::{Flow, Framer, Transport};
use socket2::SockRef;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::sync::mpsc;
use tokio::task::{AbortHandle, JoinSet};
use tokio::time::timeout;

use super::sockets;

/// The most connections. One more is closed at once.
const MAX_CONNECTIONS: usize = 128;
/// The most messages that wait to be written to one connection, or to be taken from all.
const MAX_QUEUED: usize = 64;
/// How long connecting, or writing one message, may take.
const STALL: Duration = Duration::from_secs(10);
/// How long a connection may carry nothing.
const IDLE: Duration = Duration::from_secs(600);

pub(super) enum Input {
    Frame(Flow, Vec<u8>),
    Closed(Flow),
}

pub(super) struct Connections {
    listeners: Vec<TcpListener>,
    /// The protected ports.
    protected: Vec<u16>,
    writers: HashMap<Flow, (mpsc::Sender<Vec<u8>>, AbortHandle)>,
    tasks: JoinSet<()>,
    sender: mpsc::Sender<Input>,
    inputs: mpsc::Receiver<Input>,
}

impl Connections {
    pub(super) fn new(listener: TcpListener) -> Self {
        let (sender, inputs) = mpsc::channel(MAX_QUEUED);
        let (listeners, protected) = (vec![listener], Vec::new());
        Self {
            listeners,
            protected,
            writers: HashMap::new(),
            tasks: JoinSet::new(),
            sender,
            inputs,
        }
    }

    /// Adds the protected server port, and the client ports to connect from.
    pub(super) fn protect(&mut self, listener: TcpListener, port_s: u16, ports_c: &[u16]) {
        self.listeners.push(listener);
        self.protected = [&[port_s], ports_c].concat();
    }

    pub(super) fn close(&mut self, is_meant: impl Fn(&Flow) -> bool) {
        self.writers.extract_if(|flow, _| is_meant(flow)).for_each(|(_, (_, task))| task.abort());
    }

    /// Accepts connections until one of them has something to say.
    pub(super) async fn next_input(&mut self) -> Input {
        loop {
            tokio::select! {
                Some(input) = self.inputs.recv() => {
                    if let Input::Closed(flow) = &input {
                        self.writers.remove(flow);
                    }
                    return input;
                }
                accepted = poll_fn(|context| {
                    let mut polls = self.listeners.iter().map(|one| one.poll_accept(context));
                    polls.find(Poll::is_ready).unwrap_or(Poll::Pending)
                }) => {
                    let opened = accepted.and_then(|(stream, remote)| {
                        let flow = sockets::flow(Transport::Tcp, stream.local_addr()?, remote);
                        self.open(flow, Some(stream))
                    });
                    if let Err(error) = opened {
                        tracing::debug!(%error, "cannot take a connection");
                    }
                }
                Some(_) = self.tasks.join_next() => {}
            }
        }
    }

    /// Queues a message, connecting first if need be.
    pub(super) fn send(&mut self, flow: Flow, bytes: Vec<u8>) -> io::Result<()> {
        let writer = match self.writers.get(&flow) {
            Some((writer, _)) => writer.clone(),
            None => self.open(flow, None)?,
        };
        writer.try_send(bytes).map_err(io::Error::other)
    }

    fn open(&mut self, flow: Flow, stream: Option<TcpStream>) -> io::Result<mpsc::Sender<Vec<u8>>> {
        if self.writers.len() >= MAX_CONNECTIONS {
            return Err(io::Error::other("too many connections"));
        }
        let ((writer, queue), inputs) = (mpsc::channel(MAX_QUEUED), self.sender.clone());
        let protected = self.protected.contains(&flow.local.port());
        let task = self.tasks.spawn(async move {
            if let Err(error) = serve(flow, protected, stream, queue, &inputs).await {
                tracing::debug!(%error, peer = %flow.remote, "connection failed");
            }
            // This fails only once the server is gone.
            let _ = inputs.send(Input::Closed(flow)).await;
        });
        self.writers.insert(flow, (writer.clone(), task));
        Ok(writer)
    }
}

/// A socket on a port that several connections share.
pub(super) fn bound(local: SocketAddr) -> io::Result<TcpSocket> {
    let socket = if local.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    socket.set_reuseaddr(true)?;
    socket.bind(local)?;
    Ok(socket)
}

async fn serve(
    flow: Flow,
    protected: bool,
    stream: Option<TcpStream>,
    mut queue: mpsc::Receiver<Vec<u8>>,
    inputs: &mpsc::Sender<Input>,
) -> io::Result<()> {
    let mut stream = match stream {
        Some(stream) => stream,
        None if protected => timeout(STALL, bound(flow.local)?.connect(flow.remote)).await??,
        None => timeout(STALL, TcpStream::connect(flow.remote)).await??,
    };
    stream.set_nodelay(true)?;
    if protected {
        // A reset leaves nothing to be sent once the associations are gone.
        SockRef::from(&stream).set_linger(Some(Duration::ZERO))?;
    }
    let (mut framer, mut buffer) = (Framer::default(), [0; 4096]);
    loop {
        tokio::select! {
            biased;
            Some(bytes) = queue.recv() => timeout(STALL, stream.write_all(&bytes)).await??,
            read = timeout(IDLE, stream.read(&mut buffer)) => match read?? {
                0 => return Ok(()),
                length => framer.push(&buffer[..length]),
            },
        }
        while let Some(frame) = framer.next_frame() {
            inputs.send(Input::Frame(flow, frame)).await.map_err(io::Error::other)?;
        }
    }
}
