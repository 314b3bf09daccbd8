//! What the registrar keeps of each registration.

use std::net::{IpAddr, SocketAddr};
use std::time::Instant;

use ecall_sip::transaction::Incoming;
use ecall_sip::{Dialog, Hop, Request};

use super::authentication::Proof;
use super::link::Link;

/// The longest registration granted, in seconds, which is what a UE asks for.
pub(super) const MAX_EXPIRES: u32 = 600_000;
/// The number given to every UE (TS 23.167 K.3), from a range reserved for fiction.
pub(super) const NUMBER: &str = "tel:+12025550112";

/// One registration of one identity from one address.
pub(super) struct Binding {
    pub(super) identity: String,
    pub(super) contact: String,
    pub(super) gruu: Option<String>,
    pub(super) subscription: Option<Subscription>,
    /// The way to the UE, and where it takes a new connection should that one close.
    pub(super) hop: Hop,
    pub(super) listener: SocketAddr,
    pub(super) emergency: bool,
    pub(super) address: IpAddr,
    pub(super) proof: Option<Proof>,
    /// The UE's protected server address.
    pub(super) protected: Option<SocketAddr>,
    /// Whether the scenario cut it short, to see it refreshed.
    pub(super) short: bool,
    pub(super) expires: Instant,
}

impl Binding {
    /// Whether a request came by the way that this binding was made.
    pub(super) fn is_source(&self, incoming: &Incoming, link: &Link) -> bool {
        self.address == incoming.flow.remote.ip()
            && self.protected == link.security.peer(incoming.flow).map(|(_, ue)| ue)
    }

    /// Whether a REGISTER may end it without a new challenge.
    pub(super) fn trusts(&self, incoming: &Incoming, link: &Link) -> bool {
        let proves =
            |proof: &Proof| proof.demand.verify(&incoming.request, proof.keys.res()).is_ok();
        self.is_source(incoming, link)
            && (self.protected.is_some() || self.proof.as_ref().is_none_or(proves))
    }
}

/// A UE's subscription to the state of its registration (RFC 3680).
pub(super) struct Subscription {
    pub(super) dialog: Dialog,
    pub(super) hop: Hop,
    pub(super) version: u32,
    pub(super) expires: Instant,
}

impl Subscription {
    pub(super) fn owns(&self, request: &Request) -> bool {
        self.dialog.owns(request)
    }
}
