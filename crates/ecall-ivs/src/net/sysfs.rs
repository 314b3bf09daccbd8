//! What sysfs says of a network device.

use std::fs;
use std::path::{Path, PathBuf};

/// Where sysfs is mounted.
pub(crate) const SYSFS: &str = "/sys";

pub(super) struct NetDevice {
    pub(super) name: String,
    folder: PathBuf,
}

impl NetDevice {
    /// `None` if there is no such device.
    pub(super) fn named(sysfs: &Path, name: &str) -> Option<Self> {
        let device = Self { name: name.to_owned(), folder: sysfs.join("class/net").join(name) };
        device.has("ifindex").then_some(device)
    }

    pub(super) fn has(&self, entry: &str) -> bool {
        rustix::fs::access(self.folder.join(entry), rustix::fs::Access::EXISTS).is_ok()
    }

    pub(super) fn text(&self, attribute: &str) -> Option<String> {
        Some(fs::read_to_string(self.folder.join(attribute)).ok()?.trim().to_owned())
    }

    /// An attribute that is a decimal number, or a hexadecimal one led by `0x`.
    pub(super) fn number(&self, attribute: &str) -> Option<u32> {
        let text = self.text(attribute)?;
        text.strip_prefix("0x").map_or(text.parse(), |hex| u32::from_str_radix(hex, 16)).ok()
    }

    pub(super) fn driver(&self) -> Option<String> {
        let driver = fs::read_link(self.folder.join("device/driver")).ok()?;
        Some(driver.file_name()?.to_str()?.to_owned())
    }

    /// The device that carries this one's packets, if this is a link on top of another.
    pub(super) fn lower(&self) -> Option<Self> {
        self.neighbours("lower_").pop()
    }

    /// The links whose packets this device carries.
    pub(super) fn uppers(&self) -> Vec<Self> {
        self.neighbours("upper_")
    }

    fn neighbours(&self, prefix: &str) -> Vec<Self> {
        let entries = fs::read_dir(&self.folder).into_iter().flatten().flatten();
        let neighbours = entries.filter_map(|entry| {
            let name = entry.file_name().to_str()?.strip_prefix(prefix)?.to_owned();
            Some(Self { folder: self.folder.with_file_name(&name), name })
        });
        neighbours.collect()
    }
}
