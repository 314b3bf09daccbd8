//! The card behind the module (TS 102 221): its files, and AKA on one of its applications.

pub(crate) mod apdu;
mod authentication;
pub(crate) mod contents;
mod files;
mod link;
mod reading;

use std::time::Duration;

use crate::Error;
use crate::channel::{Channel, Stream};
use apdu::Fault;
#[cfg(fuzzing)]
pub(crate) use authentication::outcome;
use link::{Link, Route};
pub(crate) use reading::{Card, read};

/// How long a command that reaches the card may take.
pub(crate) const TIMEOUT: Duration = Duration::from_secs(5);

/// The outer error is the port's and ends its use. The inner one fails only this step.
type Attempt<T> = Result<Result<T, Fault>, Error>;

/// An application on the card, by its identifier or the start of it.
#[derive(Clone, Debug, PartialEq, Eq)]
struct Aid(Vec<u8>);

impl Aid {
    /// How the identifiers begin (TS 101 220 annex E).
    const USIM: [u8; 7] = [0xA0, 0, 0, 0, 0x87, 0x10, 0x02];
    const ISIM: [u8; 7] = [0xA0, 0, 0, 0, 0x87, 0x10, 0x04];

    /// Only an ISIM that the directory does not list is a guess.
    fn surely_exists(&self) -> bool {
        self.0 != Self::ISIM
    }
}

/// How the card is reached.
pub(crate) struct Uicc {
    /// The application that gave the identities, and so the only one that may authenticate.
    application: Option<Aid>,
    /// The way to it, kept open so that a challenge costs one exchange.
    link: Option<Link>,
    /// Whether the link gave a broken reply or none, and is to be replaced before its next use.
    is_link_suspect: bool,
    /// Best first.
    routes: [Route; 3],
}

impl Default for Uicc {
    fn default() -> Self {
        Self { application: None, link: None, is_link_suspect: false, routes: Route::ALL }
    }
}

impl Uicc {
    /// Closes the logical channel and forgets the application.
    pub(crate) async fn release<S: Stream>(
        &mut self,
        channel: &mut Channel<S>,
    ) -> Result<(), Error> {
        self.application = None;
        self.close_link(channel).await
    }

    async fn close_link<S: Stream>(&mut self, channel: &mut Channel<S>) -> Result<(), Error> {
        if let Some(link) = &self.link {
            link.close(channel).await?;
        }
        self.link = None;
        self.is_link_suspect = false;
        Ok(())
    }

    fn routes_to(&self, aid: &Aid) -> Vec<Route> {
        self.routes.into_iter().filter(|route| route.reaches(aid)).collect()
    }

    /// Makes `route` the last resort.
    fn demote(&mut self, route: Route) {
        self.routes.sort_by_key(|&other| other == route);
    }
}
