//! What the card's procedures need from a module, and so all that differs between AT and QMI.

use std::time::Duration;

use zeroize::Zeroizing;

use super::access::{CardAccess, LinkState};
use super::aid::Aid;
use super::apdu::{Fault, Response};
use super::contents::Layout;
use super::link::{Link, Route};
use crate::error::Error;

/// The outer error means that the port has failed. The inner fault fails only this exchange.
pub(crate) type CardResult<T> = Result<Result<T, Fault>, Error>;

/// How long a command that reaches the card may take.
pub(crate) const TIMEOUT: Duration = Duration::from_secs(5);

/// Which bytes of a file to read.
#[derive(Clone, Copy)]
pub(crate) enum Part {
    /// The start of a transparent file.
    Start { length: u8 },
    /// A record, counted from 1.
    Record { number: u8, length: u8 },
}

impl Part {
    /// READ BINARY or READ RECORD, without the class byte (TS 102 221 11.1.3, 11.1.5).
    pub(crate) fn command(self) -> [u8; 4] {
        match self {
            Self::Start { length } => [0xB0, 0, 0, length],
            Self::Record { number, length } => [0xB2, number, 4, length],
        }
    }
}

/// A module's way to its card.
pub(crate) trait CardPort: Send {
    /// The state that the card's procedures keep between their runs.
    fn access(&mut self) -> &mut CardAccess;

    /// Opens a link to an application. `route` is one of those that the [`CardAccess`] was given.
    fn open(&mut self, route: Route, aid: &Aid) -> impl Future<Output = CardResult<Link>> + Send;

    /// Sends one APDU, and returns the response whatever its status.
    fn transmit(
        &mut self,
        link: &Link,
        apdu: &[u8],
    ) -> impl Future<Output = CardResult<Response>> + Send;

    /// Closes the link's logical channel. Returns false if it has none, or if closing was refused.
    fn close(&mut self, link: &Link) -> impl Future<Output = Result<bool, Error>> + Send;

    /// Has the module look a file of the USIM up, with no link of ours. `None` if the description
    /// is not understood. A challenge may be served first.
    fn describe_file(
        &mut self,
        file: u16,
    ) -> impl Future<Output = CardResult<Option<Layout>>> + Send;

    /// Has the module read from the file that was described last. A challenge may be served first.
    fn read_file(
        &mut self,
        file: u16,
        part: Part,
    ) -> impl Future<Output = CardResult<Zeroizing<Vec<u8>>>> + Send;

    /// Lets `duration` pass.
    fn pause(&mut self, duration: Duration) -> impl Future<Output = Result<(), Error>> + Send;

    /// Has the card read again soon, since it may have been reset or swapped.
    fn doubt_card(&mut self);

    /// The AIDs of the card's applications, as far as they can be found.
    fn applications(&mut self) -> impl Future<Output = Result<Vec<Vec<u8>>, Error>> + Send;
}

/// Opens a link to `aid`, once the last link has been closed. The link is kept in the port's
/// [`CardAccess`], so that it can be closed later even if the port fails meanwhile.
pub(super) async fn open_link(
    port: &mut impl CardPort,
    route: Route,
    aid: &Aid,
) -> CardResult<Link> {
    let opened = port.open(route, aid).await?;
    port.access().link = opened.clone().map_or(LinkState::Closed, LinkState::Open);
    Ok(opened)
}

pub(super) async fn close_link(port: &mut impl CardPort) -> Result<(), Error> {
    if let Some(link) = port.access().link().cloned() {
        port.close(&link).await?;
    }
    port.access().link = LinkState::Closed;
    Ok(())
}

/// Closes the link and forgets the application.
pub(crate) async fn release(port: &mut impl CardPort) -> Result<(), Error> {
    port.access().application = None;
    close_link(port).await
}
