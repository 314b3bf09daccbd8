//! The AT commands that reach the card: `+CCHO`, `+CGLA` and `+CSIM` for APDUs, and `+CRSM` for files.

use std::time::Duration;

use zeroize::Zeroizing;

use super::Scheduler;
use crate::agenda::Topic;
use crate::at::{Command, Reply};
use crate::channel::Stream;
use crate::error::Error;
use crate::procedures::calls::execute_after_jobs;
use crate::uicc::access::CardAccess;
use crate::uicc::aid::Aid;
use crate::uicc::apdu::{self, Fault, Response};
use crate::uicc::contents::{self, Layout};
use crate::uicc::exchange::exchange;
use crate::uicc::files::{End, Files};
use crate::uicc::link::{Link, Route};
use crate::uicc::port::{CardPort, CardResult, Part, TIMEOUT};

/// Best first.
pub(crate) const ROUTES: [Route; 3] = [Route::Session, Route::Logical, Route::Basic];

/// MANAGE CHANNEL, asking the card for a free logical channel (TS 102 221 11.1.17).
const OPEN_CHANNEL: [u8; 5] = [0x00, 0x70, 0x00, 0x00, 0x01];
/// STATUS with no data, which leaves the module's own selection as it is (TS 102 221 11.1.2).
const STATUS: [u8; 5] = [0x80, 0xF2, 0x00, 0x0C, 0x00];
/// GET RESPONSE without its class byte, which `+CRSM` answers with a file's description.
const DESCRIBE: [u8; 4] = [0xC0, 0, 0, 255];

/// The logical channels that we may close when none is free. The module opens its own channels
/// before we do, so it has the lowest numbers.
const RECLAIMABLE: [u8; 2] = [3, 2];

/// The directory of the card's applications (TS 102 221 13.1).
const EF_DIR: u16 = 0x2F00;
const MAX_APPLICATIONS: usize = 16;

impl<S: Stream> CardPort for Scheduler<'_, S> {
    fn access(&mut self) -> &mut CardAccess {
        self.card
    }

    async fn open(&mut self, route: Route, aid: &Aid) -> CardResult<Link> {
        match route {
            Route::Session => self.open_session(aid).await,
            Route::Logical => self.open_logical(aid).await,
            // Whatever the card answers shows that the module passes APDUs on.
            Route::Basic => Ok(self.transmit(&Link::Basic, &STATUS).await?.map(|_| Link::Basic)),
        }
    }

    async fn transmit(&mut self, link: &Link, apdu: &[u8]) -> CardResult<Response> {
        let digits = hex::encode_upper(apdu);
        let text = match link {
            Link::Session(id) => format!("AT+CGLA={id},{},\"{digits}\"", digits.len()),
            _ => format!("AT+CSIM={},\"{digits}\"", digits.len()),
        };
        Ok(Response::generic(&self.send_to_card(text).await?))
    }

    async fn close(&mut self, link: &Link) -> Result<bool, Error> {
        Ok(match link {
            Link::Session(id) => self.send_to_card(format!("AT+CCHC={id}")).await?.is_ok(),
            Link::Logical(number) => {
                exchange(self, &Link::Basic, &[0x00, 0x70, 0x80, *number, 0x00]).await?.is_ok()
            }
            _ => false,
        })
    }

    /// Some modules find a file only by its path.
    async fn describe_file(&mut self, file: u16) -> CardResult<Option<Layout>> {
        self.crsm_path = "";
        let mut description = self.send_by_crsm(file, DESCRIBE).await?;
        if description.as_ref().is_err_and(|fault| !fault.is_transient()) {
            self.crsm_path = if file == EF_DIR { ",,\"3F00\"" } else { ",,\"3F007FFF\"" };
            description = self.send_by_crsm(file, DESCRIBE).await?;
        }
        Ok(description.map(|description| Layout::parse(&description)))
    }

    async fn read_file(&mut self, file: u16, part: Part) -> CardResult<Zeroizing<Vec<u8>>> {
        self.send_by_crsm(file, part.command()).await
    }

    async fn pause(&mut self, duration: Duration) -> Result<(), Error> {
        self.channel.pause(duration).await
    }

    fn doubt_card(&mut self) {
        self.channel.tracker.agenda.add(Topic::Sim);
    }

    /// From EF_DIR, or else from `+CUAD`.
    async fn applications(&mut self) -> Result<Vec<Vec<u8>>, Error> {
        let is_in_use = |record: &[u8]| record.first() == Some(&0x61);
        let mut files = Files::new(self, None);
        let records = files.read_records(EF_DIR, End::First, MAX_APPLICATIONS, is_in_use).await?;
        if records.is_empty() {
            let reply = self.send_to_card("AT+CUAD".to_owned()).await?;
            return Ok(contents::listed_applications(&reply));
        }
        Ok(records.iter().flat_map(|record| contents::applications(record)).collect())
    }
}

impl<S: Stream> Scheduler<'_, S> {
    async fn open_session(&mut self, aid: &Aid) -> CardResult<Link> {
        let command = format!("AT+CCHO=\"{}\"", hex::encode_upper(&aid.0));
        let mut session = apdu::session(&self.send_to_card(command.clone()).await?);
        // The refusal does not say whether the channels have run out or the application is missing.
        if matches!(session, Err(Fault::Refused(_)))
            && aid.surely_exists()
            && self.reclaim(|number| Link::Session(number.to_string())).await?
        {
            session = apdu::session(&self.send_to_card(command).await?);
        }
        Ok(session.map(Link::Session))
    }

    async fn open_logical(&mut self, aid: &Aid) -> CardResult<Link> {
        let mut opened = exchange(self, &Link::Basic, &OPEN_CHANNEL).await?;
        if matches!(opened, Err(Fault::Status(0x6A81 | 0x6881)))
            && self.reclaim(Link::Logical).await?
        {
            opened = exchange(self, &Link::Basic, &OPEN_CHANNEL).await?;
        }
        let link = match opened.as_ref().map(|data| &data[..]) {
            Ok(&[number @ 1..=19]) => Link::Logical(number),
            Ok(_) => return Ok(Err(Fault::Broken("it names no logical channel"))),
            Err(fault) => return Ok(Err(fault.clone())),
        };
        let select = [&[0x00, 0xA4, 0x04, 0x04, aid.0.len() as u8], &aid.0[..]].concat();
        let selected = exchange(self, &link, &select).await?;
        if selected.is_err() {
            self.close(&link).await?;
        }
        Ok(selected.map(|_| link))
    }

    /// Closes one logical channel that a killed process may have left open. False if none was.
    async fn reclaim(&mut self, link: fn(u8) -> Link) -> Result<bool, Error> {
        for number in RECLAIMABLE {
            if self.close(&link(number)).await? {
                tracing::info!(number, "closed a logical channel that was left open on the SIM");
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Sends a command through `+CRSM`, and once more if the card corrects the length with 6Cxx.
    async fn send_by_crsm(
        &mut self,
        file: u16,
        [instruction, p1, p2, mut length]: [u8; 4],
    ) -> CardResult<Zeroizing<Vec<u8>>> {
        // The module selects the file anew each time, so a request may come in between.
        self.serve_urgent_work().await?;
        let mut is_corrected = false;
        loop {
            let text = format!("AT+CRSM={instruction},{file},{p1},{p2},{length}{}", self.crsm_path);
            match Response::restricted(&self.send_to_card(text).await?) {
                Ok(Response { status: [0x6C, right], .. }) if !is_corrected => length = right,
                response => return Ok(response.and_then(Response::into_data)),
            }
            is_corrected = true;
        }
    }

    /// Sends an AT command that the module passes to the card, and which therefore gets more time.
    pub(crate) async fn send_to_card(&mut self, text: String) -> Result<Reply, Error> {
        execute_after_jobs(&mut self.channel, Command::new(text).within(TIMEOUT)).await
    }
}
