//! A file that lists our clients, so that the next run can release them if this one is killed.
//!
//! It is one line of decimal numbers: the device node's inode and time of change, and then the
//! service and number of each client. What it lists is in doubt until the witness has answered.

use std::fmt::Write;
use std::os::fd::OwnedFd;
use std::path::Path;

use ecall_qmi::Service;
use ecall_qmi::ctl::ClientId;
use rustix::fs::{FileType, FlockOperation, Mode, OFlags};

use super::device::Node;

/// The file's size, which is room for over 100 clients. Each write covers all of it, so that a kill
/// cannot leave a mix of two lists.
const SIZE: usize = 1024;

pub(super) struct Record(OwnedFd);

impl Drop for Record {
    /// Closing would not be enough while a child that has just been forked has the file too.
    fn drop(&mut self) {
        let _ = rustix::fs::flock(&self.0, FlockOperation::Unlock);
    }
}

impl Record {
    /// Opens the file, and locks it: the clients of a run that is still alive are not for us. A
    /// file that holds anything but a record is refused, so that it is never written.
    pub(super) fn open(path: &Path) -> std::io::Result<Self> {
        let flags = OFlags::RDWR | OFlags::CREATE | OFlags::CLOEXEC | OFlags::NOFOLLOW;
        let fd = rustix::fs::open(path, flags | OFlags::NONBLOCK, Mode::RUSR | Mode::WUSR)?;
        rustix::fs::flock(&fd, FlockOperation::NonBlockingLockExclusive)?;
        let is_file = FileType::from_raw_mode(rustix::fs::fstat(&fd)?.st_mode).is_file();
        let mut bytes = [0; SIZE + 1];
        let length = rustix::io::pread(&fd, &mut bytes, 0)?;
        let is_of_record = |byte: &u8| byte.is_ascii_digit() || b" -\n".contains(byte);
        if !is_file || ![0, SIZE].contains(&length) || !bytes[..length].iter().all(is_of_record) {
            return Err(std::io::Error::other("the file holds something else, and is left alone"));
        }
        Ok(Self(fd))
    }

    /// `None` if the file is new or damaged.
    pub(super) fn read(&self) -> Option<(Node, Vec<ClientId>)> {
        let mut bytes = [0; SIZE];
        let length = rustix::io::pread(&self.0, &mut bytes, 0).ok()?;
        let text = str::from_utf8(&bytes[..length]).ok()?.strip_suffix('\n')?;
        let mut words = text.split_ascii_whitespace();
        let node =
            Node { inode: words.next()?.parse().ok()?, changed_at: words.next()?.parse().ok()? };
        let mut ids = Vec::new();
        while let Some(service) = words.next() {
            let service = Service(service.parse().ok()?);
            let id = ClientId { service, client: words.next()?.parse().ok()? };
            if ids.contains(&id) {
                return None;
            }
            ids.push(id);
        }
        Some((node, ids))
    }

    pub(super) fn write(&self, node: Node, ids: &[ClientId]) {
        let mut line = format!("{} {}", node.inode, node.changed_at);
        for id in ids.iter().take(100) {
            let _ = write!(line, " {} {}", id.service.0, id.client);
        }
        let line = format!("{line:width$}\n", width = SIZE - 1);
        if let Err(error) = rustix::io::pwrite(&self.0, line.as_bytes(), 0) {
            tracing::debug!(%error, "cannot write the record of our QMI clients");
        }
    }
}
