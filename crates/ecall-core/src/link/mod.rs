//! A link is a bearer with its registration: everything between "use IMS" and "send the INVITE".
//! The UE has two, one for emergency calls and one for test calls and callbacks.

mod pcscfs;
mod race;
mod round;
mod single;

use std::time::Instant;

use ecall_sip::Flow;
pub(crate) use pcscfs::Pcscfs;
pub(crate) use single::{Link, Need};

use crate::access::Access;
use crate::registration::Registration;
use crate::{Kind, Purpose};

pub(crate) struct Links {
    emergency: Link,
    normal: Link,
}

impl Default for Links {
    fn default() -> Self {
        Self { emergency: Link::new(Purpose::Emergency), normal: Link::new(Purpose::Normal) }
    }
}

impl Links {
    pub(crate) fn get(&mut self, purpose: Purpose) -> &mut Link {
        match purpose {
            Purpose::Emergency => &mut self.emergency,
            Purpose::Normal => &mut self.normal,
        }
    }

    /// The link that a call of this kind goes over.
    pub(crate) fn for_call(&mut self, kind: Kind) -> &mut Link {
        self.get(kind.bearer())
    }

    pub(crate) fn registrations(&mut self) -> impl Iterator<Item = &mut Registration> {
        [&mut self.emergency, &mut self.normal].into_iter().flat_map(Link::registrations)
    }

    /// Whether `flow` joins a P-CSCF of either bearer to our unprotected port.
    pub(crate) fn is_from_a_pcscf(&self, flow: &Flow) -> bool {
        self.emergency.pcscfs.admits(flow) || self.normal.pcscfs.admits(flow)
    }

    /// The access through which a request came. If both links fit, it is the normal one's.
    pub(crate) fn access_for(&self, flow: &Flow) -> Option<Access> {
        let fits = |access: &&Access| {
            access.admits(flow) && [access.hop.local, access.hop.sent_by].contains(&flow.local)
        };
        let links = [&self.normal, &self.emergency];
        links.into_iter().filter_map(|link| link.outcome()?.ok()).find(fits).cloned()
    }

    pub(crate) fn is_registered_normally(&self) -> bool {
        matches!(self.normal.outcome(), Some(Ok(access)) if access.identity.is_some())
    }

    /// Whether either link waits for its bearer, the card or the registrar.
    pub(crate) fn is_changing(&self) -> bool {
        self.emergency.is_changing() || self.normal.is_changing()
    }

    pub(crate) fn is_deregistering(&self) -> bool {
        self.normal.is_deregistering()
    }

    /// Lets the next emergency registration use the identity that the normal one was given
    /// (TS 24.229 5.1.1.1A).
    pub(crate) fn share_default_impu(&mut self) {
        if let Some(identity) = self.normal.registered_identity()
            && self.emergency.default_impu.as_ref() != Some(identity)
        {
            self.emergency.default_impu = Some(identity.clone());
        }
    }

    /// The card has changed or gone. A call in progress keeps the registration that it has.
    pub(crate) fn on_new_card(&mut self) {
        self.emergency.default_impu = None;
        self.normal.reopen_when_unused();
    }

    pub(crate) fn poll_timeout(&self) -> Option<Instant> {
        self.emergency.poll_timeout().into_iter().chain(self.normal.poll_timeout()).min()
    }
}
