//! Logs, handed over on a thread of their own so that no reader can delay a call.

use std::cell::Cell;
use std::ffi::{c_char, c_void};
use std::io::{self, Write};
use std::sync::atomic::{AtomicI32, AtomicUsize, Ordering};
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use tracing::{Level, Metadata};
use tracing_subscriber::filter::dynamic_filter_fn;
use tracing_subscriber::fmt::{self, MakeWriter};
use tracing_subscriber::prelude::*;

use crate::error::{Code, ECALL_ERROR_BUSY, Error, c_string, guard};
use crate::thread;

/// No logs. This is how the library starts.
pub const ECALL_LOG_OFF: i32 = 0;
/// Faults.
pub const ECALL_LOG_ERROR: i32 = 1;
/// Trouble that the agent works around.
pub const ECALL_LOG_WARN: i32 = 2;
/// The main steps. Up to here no IMSI, VIN or position is shown.
pub const ECALL_LOG_INFO: i32 = 3;
/// Each step.
pub const ECALL_LOG_DEBUG: i32 = 4;
/// Every SIP message, AT line and QMI message.
pub const ECALL_LOG_TRACE: i32 = 5;

/// Takes one message, which holds until it returns. It must not throw or longjmp().
pub type LogCallback =
    Option<unsafe extern "C" fn(context: *mut c_void, level: i32, message: *const c_char)>;

const MAX_MESSAGES: usize = 1024;
/// Standard error has stalled if it takes no message for this long.
const PATIENCE: Duration = Duration::from_secs(2);

static LEVEL: AtomicI32 = AtomicI32::new(ECALL_LOG_OFF);
static QUEUE: Mutex<Option<SyncSender<(i32, String)>>> = Mutex::new(None);
/// A lock apart from the queue's, so that waiting for this thread stops no one from logging.
static THREAD: Mutex<Option<LogThread>> = Mutex::new(None);

thread_local! {
    static IS_LOG_THREAD: Cell<bool> = const { Cell::new(false) };
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

fn number(metadata: &Metadata<'_>) -> i32 {
    match *metadata.level() {
        Level::ERROR => ECALL_LOG_ERROR,
        Level::WARN => ECALL_LOG_WARN,
        Level::INFO => ECALL_LOG_INFO,
        Level::DEBUG => ECALL_LOG_DEBUG,
        Level::TRACE => ECALL_LOG_TRACE,
    }
}

/// Queues each write as a message of this level.
struct Writer(i32);

impl MakeWriter<'_> for Writer {
    type Writer = Self;

    fn make_writer(&self) -> Self {
        Self(self.0)
    }

    fn make_writer_for(&self, metadata: &Metadata<'_>) -> Self {
        Self(number(metadata))
    }
}

impl Write for Writer {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if let Some(queue) = &*lock(&QUEUE) {
            // A full queue loses the message.
            let _ = queue.try_send((self.0, String::from_utf8_lossy(bytes).trim().into()));
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

struct Sink {
    callback: LogCallback,
    context: *mut c_void,
}

// SAFETY: whoever calls `ecall_set_log` promises that both may be used on another thread.
unsafe impl Send for Sink {}

impl Sink {
    fn take(&self, level: i32, message: &str) {
        if let Some(callback) = self.callback {
            // SAFETY: both hold until the next `ecall_set_log`, which waits for this thread.
            unsafe { callback(self.context, level, c_string(message).as_ptr()) };
            return;
        }
        let name = match level {
            ECALL_LOG_ERROR => "ERROR",
            ECALL_LOG_WARN => "WARN",
            ECALL_LOG_INFO => "INFO",
            ECALL_LOG_DEBUG => "DEBUG",
            _ => "TRACE",
        };
        // There is nowhere to report a closed standard error.
        let _ = io::stderr().write_all(format!("{name} {message}\n").as_bytes());
    }
}

struct LogThread {
    handle: JoinHandle<()>,
    /// How many messages the thread has handed over.
    progress: Arc<AtomicUsize>,
    has_callback: bool,
}

impl LogThread {
    fn start(sink: Sink, messages: Receiver<(i32, String)>) -> Result<Self, Error> {
        let (has_callback, progress) = (sink.callback.is_some(), Arc::new(AtomicUsize::new(0)));
        let count = Arc::clone(&progress);
        let handle = thread::spawn("ecall-log", move || {
            IS_LOG_THREAD.set(true);
            for (level, message) in messages {
                sink.take(level, &message);
                count.fetch_add(1, Ordering::Relaxed);
            }
        })?;
        Ok(Self { handle, progress, has_callback })
    }

    /// Waits for the thread's end. One that is stuck on standard error is left behind, but one in a
    /// callback cannot be: the caller may free the callback's context next.
    fn finish(self) {
        let (mut seen, mut since) = (0, Instant::now());
        // A join has no time limit, so the thread is polled first.
        while !self.has_callback && !self.handle.is_finished() {
            let progress = self.progress.load(Ordering::Relaxed);
            if std::mem::replace(&mut seen, progress) != progress {
                since = Instant::now();
            } else if since.elapsed() > PATIENCE {
                return;
            }
            std::thread::sleep(Duration::from_millis(1));
        }
        // However it ended, it calls the old callback no more.
        let _ = self.handle.join();
    }
}

fn subscribe() -> Result<(), Error> {
    static SUBSCRIBED: OnceLock<bool> = OnceLock::new();
    let subscribed = SUBSCRIBED.get_or_init(|| {
        let wanted =
            dynamic_filter_fn(|metadata, _| number(metadata) <= LEVEL.load(Ordering::Relaxed));
        let layer = fmt::layer()
            .with_ansi(false)
            .without_time()
            .with_level(false)
            .log_internal_errors(false);
        let layer = layer.with_writer(Writer(ECALL_LOG_ERROR));
        let subscriber = tracing_subscriber::registry().with(layer).with(wanted);
        tracing::subscriber::set_global_default(subscriber).is_ok()
    });
    subscribed.then_some(()).ok_or_else(|| Error::new(ECALL_ERROR_BUSY, "the logs are taken"))
}

/// Sends the logs of every agent, up to an ECALL_LOG_* level, to `callback`, or to standard error
/// if that is NULL. `context` is only passed on, and may be NULL.
///
/// The callback runs on a thread of the library's, one message at a time. If it falls 1024 messages
/// behind, newer ones are lost, and no call is delayed. It may call any function but this one.
///
/// This waits until the previous callback has had its last message. So ECALL_LOG_OFF, before the
/// program exits, flushes the logs and ends their thread. Standard error is given up once it has
/// taken nothing for 2 s.
///
/// # Safety
///
/// `callback` and `context` can be used from another thread until the next ecall_set_log() succeeds.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ecall_set_log(
    level: i32,
    callback: LogCallback,
    context: *mut c_void,
) -> Code {
    guard(|| {
        if !(ECALL_LOG_OFF..=ECALL_LOG_TRACE).contains(&level) {
            return Err(Error::argument(format_args!("level is {level}; use an ECALL_LOG_*")));
        }
        if IS_LOG_THREAD.get() {
            return Err(Error::argument("the log callback cannot call ecall_set_log"));
        }
        let mut current = lock(&THREAD);
        LEVEL.store(ECALL_LOG_OFF, Ordering::Relaxed);
        *lock(&QUEUE) = None;
        if let Some(thread) = current.take() {
            thread.finish();
        }
        if level != ECALL_LOG_OFF {
            subscribe()?;
            let (queue, messages) = mpsc::sync_channel(MAX_MESSAGES);
            *current = Some(LogThread::start(Sink { callback, context }, messages)?);
            *lock(&QUEUE) = Some(queue);
            LEVEL.store(level, Ordering::Relaxed);
        }
        Ok(())
    })
}
