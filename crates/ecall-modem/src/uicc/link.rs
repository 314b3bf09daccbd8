//! The three ways to send APDUs to an application, and the transport rules that they share.

use std::time::Duration;

use zeroize::Zeroizing;

use super::aid::Aid;
use super::apdu::{self, Fault, Response};
use crate::at::{Command, Reply};
use crate::channel::{Channel, Stream};
use crate::error::Error;
use crate::procedures::calls::execute_after_jobs;

/// The outer error means that the port has failed. The inner fault fails only this exchange.
pub(crate) type CardResult<T> = Result<Result<T, Fault>, Error>;

/// How long a command that reaches the card may take.
const TIMEOUT: Duration = Duration::from_secs(5);
/// The most exchanges that one command may take.
const MAX_EXCHANGES: usize = 8;
/// The most bytes in one command's response.
const MAX_RESPONSE: usize = 1024;
/// The wait before a command is repeated to a card whose toolkit is busy.
const BUSY_PAUSE: Duration = Duration::from_millis(100);

/// MANAGE CHANNEL, asking the card for a free logical channel (TS 102 221 11.1.17).
const OPEN_CHANNEL: [u8; 5] = [0x00, 0x70, 0x00, 0x00, 0x01];
/// STATUS with no data, which leaves the module's own selection as it is (TS 102 221 11.1.2).
const STATUS: [u8; 5] = [0x80, 0xF2, 0x00, 0x0C, 0x00];

/// The logical channels that we may close when none is free. The module opens its own channels
/// before we do, so it has the lowest numbers.
const RECLAIMABLE: [u8; 2] = [3, 2];

/// A way to send APDUs to an application on the card.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Route {
    /// A logical channel that the module opens with `+CCHO`, and that is used with `+CGLA`.
    Session,
    /// A logical channel that we open through `+CSIM`.
    Logical,
    /// `+CSIM` on channel 0, where the module keeps the USIM selected.
    Basic,
}

impl Route {
    /// Best first.
    pub(super) const ALL: [Self; 3] = [Self::Session, Self::Logical, Self::Basic];

    pub(super) fn reaches(self, aid: &Aid) -> bool {
        self != Self::Basic || aid.0.starts_with(&Aid::USIM_PREFIX)
    }

    pub(super) async fn open<S: Stream>(
        self,
        channel: &mut Channel<S>,
        aid: &Aid,
    ) -> CardResult<Link> {
        match self {
            Self::Session => open_session(channel, aid).await,
            Self::Logical => open_logical(channel, aid).await,
            // Whatever the card answers shows that the module passes APDUs on.
            Self::Basic => Ok(Link::Basic.transmit(channel, &STATUS).await?.map(|_| Link::Basic)),
        }
    }
}

/// A [`Route`] that is open to one application, with its session id or logical channel number.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Link {
    Session(String),
    Logical(u8),
    Basic,
}

impl Link {
    pub(crate) fn route(&self) -> Route {
        match self {
            Self::Session(_) => Route::Session,
            Self::Logical(_) => Route::Logical,
            Self::Basic => Route::Basic,
        }
    }

    /// Closes the link's logical channel. Returns false if it has none, or if closing was refused.
    pub(super) async fn close<S: Stream>(&self, channel: &mut Channel<S>) -> Result<bool, Error> {
        Ok(match self {
            Self::Session(id) => send_to_card(channel, format!("AT+CCHC={id}")).await?.is_ok(),
            Self::Logical(number) => {
                Self::Basic.exchange(channel, &[0x00, 0x70, 0x80, *number, 0x00]).await?.is_ok()
            }
            Self::Basic => false,
        })
    }

    /// Sends a command and gathers its response, following 61xx and 6Cxx (TS 102 221 7.3.1.1).
    pub(crate) async fn exchange<S: Stream>(
        &self,
        channel: &mut Channel<S>,
        command: &[u8],
    ) -> CardResult<Zeroizing<Vec<u8>>> {
        let mut command = command.to_vec();
        let mut gathered = Zeroizing::new(Vec::with_capacity(MAX_RESPONSE));
        for exchanges_left in (0..MAX_EXCHANGES).rev() {
            let response = match self.transmit(channel, &command).await? {
                Ok(response) => response,
                Err(fault) => return Ok(Err(fault)),
            };
            if gathered.len() + response.data.len() > MAX_RESPONSE {
                return Ok(Err(Fault::Broken("it is longer than 1024 bytes")));
            }
            match response.status {
                [0x61 | 0x9F, length] => {
                    gathered.extend_from_slice(&response.data);
                    command = vec![0x00, 0xC0, 0x00, 0x00, length];
                }
                [0x6C, length] => expect_length(&mut command, length),
                [0x93, 0] if exchanges_left > 0 => channel.pause(BUSY_PAUSE).await?,
                _ => {
                    return Ok(response.into_data().map(|data| {
                        gathered.extend_from_slice(&data);
                        gathered
                    }));
                }
            }
        }
        Ok(Err(Fault::Broken("61xx or 6Cxx came 8 times in a row")))
    }

    /// Sends one APDU, and returns the response whatever its status.
    async fn transmit<S: Stream>(
        &self,
        channel: &mut Channel<S>,
        apdu: &[u8],
    ) -> CardResult<Response> {
        let mut apdu = apdu.to_vec();
        if let (Self::Logical(number), Some(class)) = (self, apdu.first_mut()) {
            // The class byte carries the channel number (TS 102 221 10.1.1). In a session, the
            // module fills it in.
            *class |= if *number < 4 { *number } else { 0x40 | (number - 4) };
        }
        let digits = hex::encode_upper(apdu);
        let text = match self {
            Self::Session(id) => format!("AT+CGLA={id},{},\"{digits}\"", digits.len()),
            Self::Logical(_) | Self::Basic => format!("AT+CSIM={},\"{digits}\"", digits.len()),
        };
        Ok(Response::generic(&send_to_card(channel, text).await?))
    }
}

/// Sets Le, which is the fifth byte of a command without data and otherwise follows the data.
fn expect_length(command: &mut Vec<u8>, length: u8) {
    let without_le = match command[..] {
        [_, _, _, _, data_length, _, ..] => 5 + usize::from(data_length),
        _ => 4,
    };
    command.truncate(without_le);
    command.push(length);
}

async fn open_session<S: Stream>(channel: &mut Channel<S>, aid: &Aid) -> CardResult<Link> {
    let command = format!("AT+CCHO=\"{}\"", hex::encode_upper(&aid.0));
    let mut session = apdu::session(&send_to_card(channel, command.clone()).await?);
    // The refusal does not say whether the channels have run out or the application is missing.
    if matches!(session, Err(Fault::Refused(_)))
        && aid.surely_exists()
        && reclaim(channel, |number| Link::Session(number.to_string())).await?
    {
        session = apdu::session(&send_to_card(channel, command).await?);
    }
    Ok(session.map(Link::Session))
}

async fn open_logical<S: Stream>(channel: &mut Channel<S>, aid: &Aid) -> CardResult<Link> {
    let mut opened = Link::Basic.exchange(channel, &OPEN_CHANNEL).await?;
    if matches!(opened, Err(Fault::Status(0x6A81 | 0x6881)))
        && reclaim(channel, Link::Logical).await?
    {
        opened = Link::Basic.exchange(channel, &OPEN_CHANNEL).await?;
    }
    let link = match opened.as_ref().map(|data| &data[..]) {
        Ok(&[number @ 1..=19]) => Link::Logical(number),
        Ok(_) => return Ok(Err(Fault::Broken("it names no logical channel"))),
        Err(fault) => return Ok(Err(fault.clone())),
    };
    let select = [&[0x00, 0xA4, 0x04, 0x04, aid.0.len() as u8], &aid.0[..]].concat();
    let selected = link.exchange(channel, &select).await?;
    if selected.is_err() {
        link.close(channel).await?;
    }
    Ok(selected.map(|_| link))
}

/// Closes one logical channel that a killed process may have left open. Returns false if none was.
async fn reclaim<S: Stream>(channel: &mut Channel<S>, link: fn(u8) -> Link) -> Result<bool, Error> {
    for number in RECLAIMABLE {
        if link(number).close(channel).await? {
            tracing::info!(number, "closed a logical channel that was left open on the SIM");
            return Ok(true);
        }
    }
    Ok(false)
}

/// Sends an AT command that the module passes to the card, and which therefore gets more time.
pub(crate) async fn send_to_card<S: Stream>(
    channel: &mut Channel<S>,
    text: String,
) -> Result<Reply, Error> {
    execute_after_jobs(channel, Command::new(text).within(TIMEOUT)).await
}
