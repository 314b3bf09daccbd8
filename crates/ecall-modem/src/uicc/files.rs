//! Reads the card's files, through `+CRSM` or on a logical channel.

use super::apdu::{Fault, Response};
use super::contents::Layout;
use super::link::{Link, send};
use crate::Error;
use crate::channel::Stream;
use crate::requests::Module;

const READ_BINARY: u8 = 0xB0;
const READ_RECORD: u8 = 0xB2;
const GET_RESPONSE: u8 = 0xC0;

pub(super) const EF_DIR: u16 = 0x2F00;

/// Which end of a file of records to start from.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum End {
    First,
    Last,
}

/// The files of one application. One that cannot be read counts as empty, and the cause is logged.
pub(super) struct Files<'a, 'm, S> {
    module: &'a mut Module<'m, S>,
    /// Without one, `+CRSM` is used, which reaches the USIM and the master file.
    link: Option<&'a Link>,
    /// The path that `+CRSM` needs for the present file, or nothing.
    path: &'static str,
    /// Whether a read failed for a passing reason. None is tried after it, as each may take long.
    pub(super) interrupted: bool,
}

impl<'a, 'm, S: Stream> Files<'a, 'm, S> {
    pub(super) fn new(module: &'a mut Module<'m, S>, link: Option<&'a Link>) -> Self {
        Self { module, link, path: "", interrupted: false }
    }

    /// The first 255 bytes of a transparent file.
    pub(super) async fn binary(&mut self, file: u16) -> Result<Vec<u8>, Error> {
        let Some(Layout::Transparent { size: size @ 1.. }) = self.select(file).await? else {
            return Ok(Vec::new());
        };
        let length = size.try_into().unwrap_or(u8::MAX);
        Ok(self.command(file, [READ_BINARY, 0, 0, length]).await?.unwrap_or_default())
    }

    /// The `limit` records in use that are nearest to `end`, in the file's order.
    pub(super) async fn records(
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
            // With a record missing, another would be taken for the first or the last.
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

    async fn select(&mut self, file: u16) -> Result<Option<Layout>, Error> {
        let description = if self.link.is_some() {
            let [high, low] = file.to_be_bytes();
            self.command(file, [0xA4, 0x00, 0x04, 2, high, low]).await?
        } else {
            self.describe(file).await?
        };
        Ok(description.and_then(|description| Layout::parse(&description)))
    }

    /// Some modules find a file only when they are given its path.
    async fn describe(&mut self, file: u16) -> Result<Option<Vec<u8>>, Error> {
        for path in ["", if file == EF_DIR { ",,\"3F00\"" } else { ",,\"3F007FFF\"" }] {
            self.path = path;
            if let Some(description) = self.command(file, [GET_RESPONSE, 0, 0, 255]).await? {
                return Ok(Some(description));
            }
        }
        Ok(None)
    }

    /// Sends a command APDU, given without its class byte.
    async fn command<const N: usize>(
        &mut self,
        file: u16,
        command: [u8; N],
    ) -> Result<Option<Vec<u8>>, Error> {
        if self.interrupted {
            return Ok(None);
        }
        let result = match self.link {
            Some(link) => {
                link.exchange(&mut self.module.channel, &[&[0], &command[..]].concat()).await?
            }
            None => self.restricted(file, &command).await?.and_then(Response::into_data),
        };
        if let Err(fault) = &result {
            self.interrupted = fault.is_passing();
            if self.interrupted {
                tracing::warn!(%fault, "cannot read file {file:04X} of the SIM");
            } else {
                tracing::debug!(%fault, "cannot read file {file:04X} of the SIM");
            }
        }
        Ok(result.ok().map(|data| data.to_vec()))
    }

    async fn restricted(&mut self, file: u16, command: &[u8]) -> super::Attempt<Response> {
        let &[instruction, p1, p2, mut length] = command else {
            return Ok(Err(Fault::Unusable("+CRSM cannot carry this command")));
        };
        // The module selects the file anew each time, so a request may come in between.
        self.module.serve_waiting().await?;
        let mut is_corrected = false;
        loop {
            let text = format!("AT+CRSM={instruction},{file},{p1},{p2},{length}{}", self.path);
            match Response::restricted(&send(&mut self.module.channel, text).await?) {
                Ok(Response { status: [0x6C, right], .. }) if !is_corrected => length = right,
                response => return Ok(response),
            }
            is_corrected = true;
        }
    }
}
