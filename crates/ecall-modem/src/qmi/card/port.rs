//! The UIM requests that reach the card, behind the trait that the card's procedures use.
//!
//! The card is shared with the module and with other programs, and a reset frees the number of our
//! logical channel for any of them. So no channel is closed that may have become another's.

use std::sync::Arc;
use std::time::Duration;

use ecall_aka::Outcome;
use ecall_qmi::uim::{self, Answer};
use ecall_qmi::{ErrorCode, Request};
use tokio::time::sleep;
use zeroize::Zeroizing;

use super::state::Shared;
use crate::agenda::Topic;
use crate::error::Error;
use crate::qmi::link::Failure;
use crate::uicc::access::CardAccess;
use crate::uicc::aid::Aid;
use crate::uicc::apdu::{Fault, Response};
use crate::uicc::authentication::{self, AUTHENTICATE};
use crate::uicc::contents::{self, Layout};
use crate::uicc::exchange::exchange;
use crate::uicc::link::{Link, Route};
use crate::uicc::port::{CardPort, CardResult, Part, TIMEOUT};

/// STATUS, asking for the AID of the channel's application. It selects nothing (TS 102 221 11.1.2).
const NAME_APPLICATION: [u8; 5] = [0x80, 0xF2, 0x00, 0x01, 0x00];
/// The status words of a card that does not take those parameters (TS 102 221 10.2.1.5).
const WRONG_PARAMETERS: [u16; 2] = [0x6A86, 0x6B00];

/// The logical channel that we opened last.
struct Channel {
    slot: u8,
    aid: Aid,
    /// The count of the card's resets when it was opened.
    resets: u64,
    /// Whether it has been left open since an earlier read or challenge, so that the card may have
    /// been reset unseen.
    has_waited: bool,
}

pub(super) struct Port {
    pub(super) shared: Arc<Shared>,
    access: CardAccess,
    channel: Option<Channel>,
    /// Whether the module has announced a change without showing one, so that the card may be
    /// another that looks the same.
    pub(super) is_imsi_in_doubt: bool,
    /// False from the opening of the device until it is known whether there is a USIM.
    pub(super) takes_challenges: bool,
}

impl Port {
    pub(super) fn new(shared: Arc<Shared>) -> Self {
        // On the basic channel the module takes AUTHENTICATE, and no other command.
        let access = CardAccess::new(&[Route::Session, Route::Basic]);
        Self { shared, access, channel: None, is_imsi_in_doubt: false, takes_challenges: false }
    }

    /// Sends a request. Indications that came ahead of its response are taken first.
    pub(super) async fn request<T>(&mut self, request: Request<T>) -> CardResult<T> {
        let Some(client) = self.shared.state.with(|state| state.client.clone()) else {
            return Ok(Err(Fault::Unusable("the modem has given us no UIM client")));
        };
        let result = client.request(request, TIMEOUT).await;
        while let Some(message) = client.try_next_indication() {
            self.handle_indication(client.read(&uim::CARD_STATUS, &message));
        }
        match result {
            Ok(value) => Ok(Ok(value)),
            Err(failure) => fault(failure).map(Err),
        }
    }

    pub(super) fn handle_indication(&mut self, status: Option<uim::CardStatus>) {
        if let Some(status) = status {
            self.is_imsi_in_doubt |= !self.shared.note_status(&status);
        }
    }

    /// Answers the challenges that wait.
    pub(super) async fn serve_challenges(&mut self) -> Result<(), Error> {
        while let Some((challenge, is_awaited, limit)) = self.shared.state.with(|state| {
            let (challenge, responder) =
                state.challenges.front().filter(|_| self.takes_challenges)?;
            Some((*challenge, responder.caller_is_waiting(), responder.limit()))
        }) {
            // A challenge that no one waits for must not use up one of the card's sequence numbers.
            let result: Result<Outcome, _> = if is_awaited {
                self.note_wait();
                authentication::authenticate(self, &challenge).await?
            } else {
                Err(Error::TimedOut { limit })
            };
            if let Some((_, responder)) =
                self.shared.state.with(|state| state.challenges.pop_front())
            {
                responder.send(result);
            }
        }
        Ok(())
    }

    /// Time has passed since the channel was opened.
    pub(super) fn note_wait(&mut self) {
        self.channel.iter_mut().for_each(|channel| channel.has_waited = true);
    }

    /// Our channel, unless the card is known to have been reset since it was opened.
    fn channel(&self) -> Option<&Channel> {
        self.channel.as_ref().filter(|it| it.resets == self.shared.state.with(|state| state.resets))
    }

    /// Whether the channel is open, and has the application that we selected on it.
    async fn is_still_ours(&mut self, link: &Link, aid: &Aid) -> Result<bool, Error> {
        Ok(match exchange(self, link, &NAME_APPLICATION).await? {
            Ok(name) => contents::application_name(&name).is_some_and(|it| it.starts_with(&aid.0)),
            Err(Fault::Status(status)) => WRONG_PARAMETERS.contains(&status),
            Err(_) => false,
        })
    }

    /// Sends a request that the module turns into a command of its own to the card.
    async fn ask_card(
        &mut self,
        request: Request<Result<Answer, ecall_qmi::Error>>,
    ) -> CardResult<Response> {
        Ok(match self.request(request).await? {
            Ok(Ok(answer)) => Ok(response(answer)),
            Ok(Err(refusal)) => Err(fault(refusal.into())?),
            Err(fault) => Err(fault),
        })
    }
}

impl CardPort for Port {
    fn access(&mut self) -> &mut CardAccess {
        &mut self.access
    }

    async fn open(&mut self, route: Route, aid: &Aid) -> CardResult<Link> {
        if route == Route::Basic {
            return Ok(Ok(Link::Basic));
        }
        let (slot, resets) = self.shared.state.with(|state| (state.view.slot, state.resets));
        let number = self.request(uim::open_channel(slot, &aid.0)).await?;
        self.channel = Some(Channel { slot, aid: aid.clone(), resets, has_waited: false });
        Ok(number.map(Link::NumberedSession))
    }

    async fn transmit(&mut self, link: &Link, apdu: &[u8]) -> CardResult<Response> {
        match (link, apdu, self.channel()) {
            (&Link::NumberedSession(number), _, Some(&Channel { slot, .. })) => {
                Ok(self.request(uim::send_apdu(slot, number, apdu)).await?.map(response))
            }
            (Link::Basic, [_, AUTHENTICATE, _, _, length, rest @ ..], _) => {
                let data = rest.get(..usize::from(*length)).unwrap_or(rest);
                self.ask_card(uim::authenticate(data)).await
            }
            (Link::Basic, ..) => Ok(Err(Fault::Unusable("the command needs a logical channel"))),
            _ => Ok(Err(Fault::Refused("the card was reset".to_owned()))),
        }
    }

    async fn close(&mut self, link: &Link) -> Result<bool, Error> {
        let (&Link::NumberedSession(number), Some(channel)) = (link, self.channel()) else {
            return Ok(false);
        };
        let (slot, aid) = (channel.slot, channel.aid.clone());
        let is_ours = !channel.has_waited || self.is_still_ours(link, &aid).await?;
        // A close is never repeated: if the first one worked, the number may be another's by then.
        let is_ours = is_ours && self.channel().is_some();
        self.channel = None;
        Ok(is_ours && self.request(uim::close_channel(slot, number)).await?.is_ok())
    }

    async fn describe_file(&mut self, file: u16) -> CardResult<Option<Layout>> {
        self.serve_challenges().await?;
        let layout = self.request(uim::file_layout(file)).await?;
        Ok(layout.map(|layout| match layout? {
            uim::Layout::Transparent { size } => Some(Layout::Transparent { size }),
            uim::Layout::Records { length, count } => Some(Layout::Records {
                length: length.try_into().ok()?,
                count: count.try_into().ok()?,
            }),
        }))
    }

    async fn read_file(&mut self, file: u16, part: Part) -> CardResult<Zeroizing<Vec<u8>>> {
        self.serve_challenges().await?;
        let request = match part {
            Part::Start { length } => uim::read_file(file, length.into()),
            Part::Record { number, length } => uim::read_record(file, number.into(), length.into()),
        };
        Ok(self.ask_card(request).await?.and_then(Response::into_data))
    }

    async fn pause(&mut self, duration: Duration) -> Result<(), Error> {
        sleep(duration).await;
        Ok(())
    }

    fn doubt_card(&mut self) {
        self.shared.state.with(|state| state.agenda.add(Topic::Sim));
    }

    async fn applications(&mut self) -> Result<Vec<Vec<u8>>, Error> {
        Ok(self.shared.state.with(|state| state.view.applications.clone()))
    }
}

fn response(Answer { data, status }: Answer) -> Response {
    Response { data, status }
}

/// The error is a loss of the module.
fn fault(failure: Failure) -> Result<Fault, Error> {
    Ok(match failure {
        Failure::Refused(code) if failure.may_pass() || code == ErrorCode::DEVICE_IN_USE => {
            tracing::debug!(%code, "the modem cannot reach the SIM just now");
            Fault::Busy
        }
        Failure::Refused(code) => Fault::Refused(code.to_string()),
        Failure::Malformed(_) => Fault::Broken("a TLV is missing or wrong"),
        Failure::TimedOut(_) => Fault::TimedOut,
        Failure::Lost(error) => return Err(error),
    })
}
