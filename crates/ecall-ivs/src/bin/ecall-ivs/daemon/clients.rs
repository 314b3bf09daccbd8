//! The control socket's clients. Each has a task, so that a slow one delays only itself.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use ecall_ivs::{Control, Events};
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::net::UnixStream;
use tokio::net::unix::{OwnedReadHalf, OwnedWriteHalf};
use tokio::task::JoinHandle;
use tokio::time::timeout;

use super::protocol::{self, Format};
use super::request::{LineReader, Request};
use crate::report;

const MAX_CLIENTS: usize = 64;
/// A client that takes no line for this long is dropped.
const WRITE_LIMIT: Duration = Duration::from_secs(5);

pub(super) struct Clients {
    agent: Control,
    start: Instant,
    /// Oldest first.
    tasks: Vec<(JoinHandle<io::Result<()>>, Arc<Activity>)>,
}

/// What a client's task has done, which decides whether a new client may displace it.
#[derive(Default)]
struct Activity {
    has_made_request: AtomicBool,
    awaits_reply: AtomicBool,
}

impl Clients {
    pub(super) fn new(agent: Control, start: Instant) -> Self {
        Self { agent, start, tasks: Vec::new() }
    }

    /// Always accepts the client, because it may bring a trigger. At 64 clients it displaces one.
    ///
    /// The 32 oldest are probably the unit's own services, so each keeps its connection once it has
    /// made a request. A more recent client keeps its connection while it waits for a reply. The
    /// oldest client with neither protection is closed, or the 33rd if all are protected.
    pub(super) fn add(&mut self, stream: UnixStream) {
        self.tasks.retain(|(task, _)| !task.is_finished());
        if self.tasks.len() == MAX_CLIENTS {
            let displaced = self.tasks.iter().enumerate().position(|(at, (_, it))| {
                let is_protected =
                    if at < MAX_CLIENTS / 2 { &it.has_made_request } else { &it.awaits_reply };
                !is_protected.load(Ordering::Relaxed)
            });
            self.tasks.remove(displaced.unwrap_or(MAX_CLIENTS / 2)).0.abort();
        }
        let activity = Arc::new(Activity::default());
        let task = tokio::spawn(serve(stream, self.agent.clone(), self.start, activity.clone()));
        self.tasks.push((task, activity));
    }
}

async fn serve(
    stream: UnixStream,
    agent: Control,
    start: Instant,
    activity: Arc<Activity>,
) -> io::Result<()> {
    let (reader, mut writer) = stream.into_split();
    let mut requests =
        Lines { reader: BufReader::with_capacity(1024, reader), line: LineReader::default() };
    let mut subscription: Option<(Events, Format)> = None;
    let mut is_open = true;
    while is_open || subscription.is_some() {
        tokio::select! {
            request = requests.next(), if is_open => {
                let Some(request) = request? else {
                    is_open = false;
                    continue;
                };
                activity.has_made_request.store(true, Ordering::Relaxed);
                if request.is_blank {
                    continue;
                }
                activity.awaits_reply.store(true, Ordering::Relaxed);
                let reply = protocol::answer(request, &agent, &mut subscription).await;
                activity.awaits_reply.store(false, Ordering::Relaxed);
                write(&mut writer, reply.to_string()).await?;
            }
            event = async { subscription.as_mut()?.0.next_timed().await }, if subscription.is_some() => {
                let (Some(event), Some((_, format))) = (event, &subscription) else { break };
                write(&mut writer, report::line(&event, start, *format == Format::Json)).await?;
            }
        }
        // Yield, so that a client that sends without pause cannot starve the call on this thread.
        tokio::task::yield_now().await;
    }
    Ok(())
}

async fn write(writer: &mut OwnedWriteHalf, line: String) -> io::Result<()> {
    timeout(WRITE_LIMIT, writer.write_all((line + "\n").as_bytes())).await?
}

struct Lines {
    reader: BufReader<OwnedReadHalf>,
    line: LineReader,
}

impl Lines {
    /// `None` at the end. Cancel-safe.
    async fn next(&mut self) -> io::Result<Option<Request>> {
        loop {
            let bytes = self.reader.fill_buf().await?;
            if bytes.is_empty() && self.line.is_empty() {
                return Ok(None);
            }
            let end = bytes.iter().position(|byte| *byte == b'\n');
            let (length, is_complete) =
                (end.unwrap_or(bytes.len()), end.is_some() || bytes.is_empty());
            self.line.push(&bytes[..length]);
            self.reader.consume(length + usize::from(end.is_some()));
            if is_complete {
                return Ok(Some(std::mem::take(&mut self.line).finish()));
            }
            // Yield, so that an endless line cannot starve the call on this thread.
            tokio::task::yield_now().await;
        }
    }
}
