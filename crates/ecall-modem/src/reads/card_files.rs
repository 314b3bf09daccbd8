//! Reads the card's files, through `+CRSM` or on a logical channel.

use crate::channel::Stream;
use crate::error::Error;
use crate::scheduler::Scheduler;
use crate::uicc::apdu::{Fault, Response};
use crate::uicc::contents::Layout;
use crate::uicc::link::{CardResult, Link, send_to_card};

const READ_BINARY: u8 = 0xB0;
const READ_RECORD: u8 = 0xB2;
const GET_RESPONSE: u8 = 0xC0;

/// The directory of the card's applications (TS 102 221 13.1).
pub(super) const EF_DIR: u16 = 0x2F00;

/// Which end of a file of records to start from.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum End {
    First,
    Last,
}

/// Reads one application's files. A file that cannot be read counts as empty, and the cause is
/// logged.
pub(super) struct Files<'a, 'm, S> {
    scheduler: &'a mut Scheduler<'m, S>,
    /// The link to the application. If `None`, `+CRSM` is used, which reaches only the USIM and
    /// the master file.
    link: Option<&'a Link>,
    /// The path argument that `+CRSM` needs for the selected file. Empty if it needs none.
    path: &'static str,
    /// Whether a read has failed with a transient fault. Later reads are then skipped, since each
    /// could wait for a long time-out.
    pub(super) had_transient_fault: bool,
}

impl<'a, 'm, S: Stream> Files<'a, 'm, S> {
    pub(super) fn new(scheduler: &'a mut Scheduler<'m, S>, link: Option<&'a Link>) -> Self {
        Self { scheduler, link, path: "", had_transient_fault: false }
    }

    /// The first 255 bytes of a transparent file.
    pub(super) async fn read_binary(&mut self, file: u16) -> Result<Vec<u8>, Error> {
        let Some(Layout::Transparent { size: size @ 1.. }) = self.select(file).await? else {
            return Ok(Vec::new());
        };
        let length = size.try_into().unwrap_or(u8::MAX);
        Ok(self.command(file, [READ_BINARY, 0, 0, length]).await?.unwrap_or_default())
    }

    /// Up to `limit` records that are in use, those nearest to `end`, in the file's order.
    pub(super) async fn read_records(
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
            let Some(record) = self.command(file, [READ_RECORD, number, 4, length]).await? else {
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
        let description = if self.link.is_some() {
            let [high, low] = file.to_be_bytes();
            self.command(file, [0xA4, 0x00, 0x04, 2, high, low]).await?
        } else {
            self.describe_by_crsm(file).await?
        };
        Ok(description.and_then(|description| Layout::parse(&description)))
    }

    /// Gets the file's description through `+CRSM`. Some modules find a file only by its path.
    async fn describe_by_crsm(&mut self, file: u16) -> Result<Option<Vec<u8>>, Error> {
        for path in ["", if file == EF_DIR { ",,\"3F00\"" } else { ",,\"3F007FFF\"" }] {
            self.path = path;
            if let Some(description) = self.command(file, [GET_RESPONSE, 0, 0, 255]).await? {
                return Ok(Some(description));
            }
        }
        Ok(None)
    }

    /// Sends a command APDU, given without its class byte. Returns its data, or `None` on a fault.
    async fn command<const N: usize>(
        &mut self,
        file: u16,
        command: [u8; N],
    ) -> Result<Option<Vec<u8>>, Error> {
        if self.had_transient_fault {
            return Ok(None);
        }
        let result = match self.link {
            Some(link) => {
                link.exchange(&mut self.scheduler.channel, &[&[0], &command[..]].concat()).await?
            }
            None => self.send_by_crsm(file, &command).await?.and_then(Response::into_data),
        };
        if let Err(fault) = &result {
            self.had_transient_fault = fault.is_transient();
            if self.had_transient_fault {
                tracing::warn!(%fault, "cannot read file {file:04X} of the SIM");
            } else {
                tracing::debug!(%fault, "cannot read file {file:04X} of the SIM");
            }
        }
        Ok(result.ok().map(|data| data.to_vec()))
    }

    /// Sends `command` through `+CRSM`, and once more if the card corrects the length with 6Cxx.
    async fn send_by_crsm(&mut self, file: u16, command: &[u8]) -> CardResult<Response> {
        let &[instruction, p1, p2, mut length] = command else {
            return Ok(Err(Fault::Unusable("+CRSM cannot carry this command")));
        };
        // The module selects the file anew each time, so a request may come in between.
        self.scheduler.serve_urgent_work().await?;
        let mut is_corrected = false;
        loop {
            let text = format!("AT+CRSM={instruction},{file},{p1},{p2},{length}{}", self.path);
            match Response::restricted(&send_to_card(&mut self.scheduler.channel, text).await?) {
                Ok(Response { status: [0x6C, right], .. }) if !is_corrected => length = right,
                response => return Ok(response),
            }
            is_corrected = true;
        }
    }
}
