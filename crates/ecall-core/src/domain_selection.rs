//! Which domain each attempt goes to (TS 23.167 H.6).

use crate::context::Context;
use crate::{Domain, Kind, Service};

/// How far an eCall has come with its attempts.
#[derive(Clone, Copy, Default, Eq, PartialEq)]
pub(crate) enum Stage {
    /// The first and second attempt, which table H.2 orders.
    #[default]
    Table,
    /// The attempts after those, and after a drop.
    Redialling,
}

/// The domains to try, best first.
///
/// This is asked anew for each attempt, so a module that has moved to another radio is followed.
/// That is all that a host can do about the table's "PS on another RAT".
pub(crate) fn select(cx: &Context<'_>, kind: Kind, stage: Stage) -> Vec<Domain> {
    let network = &cx.facts.network;
    // An eCall-only UE stays detached until it calls, so being unregistered says nothing.
    let ecall_only = cx.facts.is_ecall_only();
    let has_cs = !network.wired && (ecall_only || network.cs != Some(false));
    let ps =
        if ecall_only && network.ps == Service::Limited { Service::Normal } else { network.ps };
    let has_ims = if kind.is_emergency() {
        ps != Service::None && network.ims_emergency != Some(false)
    } else {
        // An ordinary call, which limited service does not allow.
        ps == Service::Normal && network.ims_voice != Some(false)
    };
    // Table H.2. VoIMS changes nothing here: rows A and D both allow PS first, B and E do not.
    let mut order = match (has_ims, network.ecall_over_ims) {
        (true, true) => vec![Domain::Ims, Domain::Cs],  // A, D
        (true, false) => vec![Domain::Cs, Domain::Ims], // B, E
        (false, _) => vec![Domain::Cs],                 // C, F
    };
    if !has_cs {
        order.retain(|domain| *domain != Domain::Cs);
        // A module that reports no CS service may still find a cell for an emergency call. That is
        // not tried on a bench, where the cell would be a public one.
        let may_search = cx.settings.live && !network.wired && kind.is_emergency();
        if may_search && (stage == Stage::Redialling || order.is_empty()) {
            order.push(Domain::Cs);
        }
    }
    order
}
