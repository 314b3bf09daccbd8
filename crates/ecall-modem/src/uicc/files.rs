//! Reads the card's files, through the module or on a logical channel of ours.

use super::apdu::Fault;
use super::contents::Layout;
use super::exchange::exchange;
use super::link::Link;
use super::port::{CardPort, Part};
use crate::error::Error;

/// Which end of a file of records to start from.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum End {
    First,
    Last,
}

/// Reads one application's files. A file that cannot be read counts as empty, and the cause is
/// logged.
pub(crate) struct Files<'a, P> {
    port: &'a mut P,
    /// The link to the application. If `None`, the module finds the files, which it does only for
    /// the USIM and the master file.
    link: Option<&'a Link>,
    /// Whether a read has failed with a transient fault. Later reads are then skipped, since each
    /// could wait for a long time-out.
    pub(super) had_transient_fault: bool,
}

impl<'a, P: CardPort> Files<'a, P> {
    pub(crate) fn new(port: &'a mut P, link: Option<&'a Link>) -> Self {
        Self { port, link, had_transient_fault: false }
    }

    /// The first 255 bytes of a transparent file.
    pub(super) async fn read_binary(&mut self, file: u16) -> Result<Vec<u8>, Error> {
        let Some(Layout::Transparent { size: size @ 1.. }) = self.select(file).await? else {
            return Ok(Vec::new());
        };
        let length = size.try_into().unwrap_or(u8::MAX);
        Ok(self.read(file, Part::Start { length }).await?.unwrap_or_default())
    }

    /// Up to `limit` records that are in use, those nearest to `end`, in the file's order.
    pub(crate) async fn read_records(
        &mut self,
        file: u16,
        end: End,
        limit: usize,
        is_in_use: fn(&[u8]) -> bool,
    ) -> Result<Vec<Vec<u8>>, Error> {
        let mut records = Vec::new();
        let Some(Layout::Records { length, count }) = self.select(file).await? else {
            return Ok(records);
        };
        for step in 0..count {
            let number = if end == End::First { step + 1 } else { count - step };
            // The records read so far are still the first ones. Counted from the last, an
            // incomplete set would put the wrong record first, so none is returned.
            let Some(record) = self.read(file, Part::Record { number, length }).await? else {
                return Ok(if end == End::First { records } else { Vec::new() });
            };
            records.extend(is_in_use(&record).then_some(record));
            if records.len() == limit {
                break;
            }
        }
        if end == End::Last {
            records.reverse();
        }
        Ok(records)
    }

    /// Selects `file` and returns its layout, or `None` if the file cannot be selected.
    async fn select(&mut self, file: u16) -> Result<Option<Layout>, Error> {
        if self.had_transient_fault {
            return Ok(None);
        }
        let [high, low] = file.to_be_bytes();
        let layout = match self.link {
            Some(link) => exchange(self.port, link, &[0x00, 0xA4, 0x00, 0x04, 2, high, low])
                .await?
                .map(|description| Layout::parse(&description)),
            None => self.port.describe_file(file).await?,
        };
        Ok(self.note_fault(file, layout).flatten())
    }

    /// Reads from the selected file. `None` on a fault.
    async fn read(&mut self, file: u16, part: Part) -> Result<Option<Vec<u8>>, Error> {
        let data = match self.link {
            Some(link) => exchange(self.port, link, &[&[0], &part.command()[..]].concat()).await?,
            None => self.port.read_file(file, part).await?,
        };
        Ok(self.note_fault(file, data).map(|data| data.to_vec()))
    }

    fn note_fault<T>(&mut self, file: u16, result: Result<T, Fault>) -> Option<T> {
        if let Err(fault) = &result {
            self.had_transient_fault = fault.is_transient();
            if self.had_transient_fault {
                tracing::warn!(%fault, "cannot read file {file:04X} of the SIM");
            } else {
                tracing::debug!(%fault, "cannot read file {file:04X} of the SIM");
            }
        }
        result.ok()
    }
}
