//! The thread that uses the disk, so that no call ever waits for one. What fails is tried again.

use std::fs::File;
use std::io;
use std::path::PathBuf;
use std::time::Duration;

use tokio::sync::{oneshot, watch};
use tokio::time::timeout;

use super::disk::{self, Found};
use crate::clocks::uptime;
use crate::thread;

/// The pause after a failure. It doubles with each further one, up to `LONGEST_PAUSE`.
const FIRST_PAUSE: Duration = Duration::from_millis(250);
const LONGEST_PAUSE: Duration = Duration::from_secs(4);

/// The latest change that the writer has tried.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Progress {
    /// The change's number.
    pub(crate) change: u64,
    pub(crate) succeeded: bool,
}

/// A request to replace or erase the record. If several wait, only the newest is carried out.
#[derive(Clone, Debug, Default)]
pub(super) struct Change {
    pub(super) number: u64,
    /// `None` erases the record.
    pub(super) content: Option<Content>,
    /// The number of the latest change, this one included, that owed no call. No record from before
    /// that change may place one.
    pub(super) settled_by: u64,
}

#[derive(Clone, Debug)]
pub(super) struct Content {
    pub(super) bytes: Vec<u8>,
    /// The uptime by which it must have left the disk.
    pub(super) expires: Duration,
}

pub(super) struct Writer {
    folder: PathBuf,
    changes: watch::Receiver<Change>,
    done: watch::Sender<Progress>,
    /// If the record on the disk may owe a call, the number of the change that wrote it. An earlier
    /// run's record has the number 0.
    owed_since: Option<u64>,
    /// When the record on the disk expires, if that is known.
    expires: Option<Duration>,
}

impl Writer {
    pub(super) fn new(
        folder: PathBuf,
        changes: watch::Receiver<Change>,
        done: watch::Sender<Progress>,
    ) -> Self {
        Self { folder, changes, done, owed_since: Some(0), expires: None }
    }

    /// Starts the thread, which holds `lock` until it has finished the last change. If the earlier
    /// run's record could not be read, `unread` is where to send it once it can be.
    pub(super) fn start(
        mut self,
        lock: Option<File>,
        unread: Option<oneshot::Sender<Found>>,
    ) -> io::Result<()> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build()?;
        thread::spawn("ecall-store", move || {
            runtime.block_on(async {
                if let Some(to) = unread {
                    self.read_again(to).await;
                }
                while self.changes.changed().await.is_ok() {
                    self.carry_out_newest().await;
                }
            });
            // Closing would not be enough while a child that has just been forked has the file too.
            lock.inspect(|lock| _ = lock.unlock());
        })
    }

    /// Reads until that succeeds, or until a change makes the old record needless.
    async fn read_again(&mut self, to: oneshot::Sender<Found>) {
        let mut changes = self.changes.clone();
        let mut pause = FIRST_PAUSE;
        while timeout(pause, changes.changed()).await.is_err() {
            if let Ok(found) = disk::read(&self.folder) {
                let _ = to.send(found);
                return;
            }
            pause = LONGEST_PAUSE.min(pause * 2);
        }
    }

    /// Tries until the newest change is on the disk. When the store closes, it tries once more.
    async fn carry_out_newest(&mut self) {
        let mut pause = FIRST_PAUSE;
        let mut is_last_try = false;
        loop {
            let change = self.changes.borrow_and_update().clone();
            let result = self.apply(&change);
            let folder = self.folder.display();
            match (&result, self.done.borrow().succeeded) {
                (Err(error), true) => {
                    tracing::warn!(%error, %folder, "cannot store the incident; the call goes on");
                }
                (Ok(()), false) => tracing::info!(%folder, "the store works again"),
                _ => {}
            }
            self.done.send_replace(Progress { change: change.number, succeeded: result.is_ok() });
            if result.is_ok() || is_last_try {
                return;
            }
            is_last_try = matches!(timeout(pause, self.changes.changed()).await, Ok(Err(_)));
            pause = LONGEST_PAUSE.min(pause * 2);
        }
    }

    fn apply(&mut self, change: &Change) -> io::Result<()> {
        // This comes first because it is quick: until it is done, a restart would call again.
        let must_settle = self.owed_since.is_some_and(|number| number < change.settled_by);
        let is_settled = must_settle && disk::settle(&self.folder).is_ok();
        if is_settled {
            self.owed_since = None;
        }
        let Some(content) = &change.content else { return self.erase() };
        let owed_since = (change.settled_by < change.number).then_some(change.number);
        let result = disk::write(&self.folder, &content.bytes);
        if result.is_ok() {
            self.owed_since = owed_since;
            self.expires = Some(content.expires);
            return result;
        }
        // If only the last flush failed, the new record is in place.
        self.owed_since = self.owed_since.or(owed_since);
        let has_expired = *self.expires.get_or_insert(content.expires) <= uptime();
        if has_expired || (must_settle && !is_settled) {
            // The old record must not stay as it is, and there is no other way left to change it.
            let _ = self.erase();
        } else if is_settled {
            let _ = disk::flush_folder(&self.folder);
        }
        result
    }

    fn erase(&mut self) -> io::Result<()> {
        disk::erase(&self.folder)?;
        self.owed_since = None;
        self.expires = None;
        Ok(())
    }
}
