//! Which application on the card authenticates, and the link to it that is kept open.

use super::aid::Aid;
use super::link::{CardResult, Link, Route};
use crate::channel::{Channel, Stream};
use crate::error::Error;

/// The state of the one link that the driver holds to the card.
pub(super) enum LinkState {
    Closed,
    /// The card has not been read yet, and a link is opened only if a challenge comes before it is.
    OnDemand,
    /// The link stays open between challenges, so that a challenge costs one exchange.
    Open(Link),
    /// The link gave a broken reply or none, and is to be replaced before the next challenge.
    Suspect(Link),
}

/// How the driver reaches the card.
pub(crate) struct CardAccess {
    /// The application whose identities were reported, and so the only one that may authenticate.
    pub(crate) application: Option<Aid>,
    pub(super) link: LinkState,
    /// The routes in the order in which they are tried.
    routes: [Route; 3],
}

impl Default for CardAccess {
    fn default() -> Self {
        Self { application: None, link: LinkState::Closed, routes: Route::ALL }
    }
}

impl CardAccess {
    pub(crate) fn link(&self) -> Option<&Link> {
        match &self.link {
            LinkState::Closed | LinkState::OnDemand => None,
            LinkState::Open(link) | LinkState::Suspect(link) => Some(link),
        }
    }

    /// Lets the USIM authenticate until the card has been read and an application chosen.
    pub(crate) fn use_usim_for_now(&mut self) {
        self.application = Some(Aid(Aid::USIM_PREFIX.into()));
        if self.link().is_none() {
            self.link = LinkState::OnDemand;
        }
    }

    /// Opens a link to `aid`, once the last link has been closed. The link is kept here, so that it
    /// can be closed later even if the port fails meanwhile.
    pub(crate) async fn open_link<S: Stream>(
        &mut self,
        channel: &mut Channel<S>,
        route: Route,
        aid: &Aid,
    ) -> CardResult<Link> {
        let opened = route.open(channel, aid).await?;
        self.link = opened.clone().map_or(LinkState::Closed, LinkState::Open);
        Ok(opened)
    }

    pub(crate) async fn close_link<S: Stream>(
        &mut self,
        channel: &mut Channel<S>,
    ) -> Result<(), Error> {
        if let Some(link) = self.link() {
            link.close(channel).await?;
        }
        self.link = LinkState::Closed;
        Ok(())
    }

    /// Closes the link and forgets the application.
    pub(crate) async fn release<S: Stream>(
        &mut self,
        channel: &mut Channel<S>,
    ) -> Result<(), Error> {
        self.application = None;
        self.close_link(channel).await
    }

    /// The routes that can reach `aid`, best first.
    pub(crate) fn routes_to(&self, aid: &Aid) -> Vec<Route> {
        self.routes.into_iter().filter(|route| route.reaches(aid)).collect()
    }

    /// Moves `route` to the end of the order in which routes are tried.
    pub(super) fn demote(&mut self, route: Route) {
        self.routes.sort_by_key(|&other| other == route);
    }
}
