//! Which application on the card authenticates, and the link to it that is kept open.

use super::aid::Aid;
use super::link::{Link, Route};

/// The state of the one link that the driver holds to the card.
#[derive(Clone)]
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
    routes: Vec<Route>,
}

impl CardAccess {
    /// `routes` are those that the port has, best first.
    pub(crate) fn new(routes: &[Route]) -> Self {
        Self { application: None, link: LinkState::Closed, routes: routes.to_vec() }
    }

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

    /// The routes that can reach `aid`, best first.
    pub(crate) fn routes_to(&self, aid: &Aid) -> Vec<Route> {
        self.routes.iter().copied().filter(|route| route.reaches(aid)).collect()
    }

    /// Moves `route` to the end of the order in which routes are tried.
    pub(super) fn demote(&mut self, route: Route) {
        self.routes.sort_by_key(|&other| other == route);
    }
}
