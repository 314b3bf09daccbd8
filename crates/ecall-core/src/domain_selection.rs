//! Which domain each attempt goes to (TS 23.167 H.6).

use crate::context::Context;
use crate::{Domain, Kind, Service};

/// So many CS attempts must fail before IMS is tried from a 2G or 3G cell. The module would first
/// have to find another radio, and CS cannot be redialled meanwhile.
const CS_FAILURES_BEFORE_LEAVING_THE_CELL: u32 = 4;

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
/// The network's indications order the domains, but remove neither: they may be stale or wrong.
///
/// This is asked anew for each attempt, so a module that has moved to another radio is followed.
/// That is all that a host can do about the table's "PS on another RAT".
pub(crate) fn select(cx: &Context<'_>, kind: Kind, stage: Stage, cs_failures: u32) -> Vec<Domain> {
    let network = &cx.facts.network;
    // An eCall-only UE stays detached until it calls, so being unregistered says nothing.
    let ecall_only = cx.facts.is_ecall_only();
    let has_cs = !network.wired && (ecall_only || network.cs != Some(false));
    let ps =
        if ecall_only && network.ps == Service::Limited { Service::Normal } else { network.ps };
    // A module that reports no service in a domain may still find a cell for an emergency call.
    // That is not tried on a bench, where the cell would be a public one.
    let may_search = cx.settings.live && !network.wired && kind.is_emergency();
    let has_ims = match ps {
        Service::Normal | Service::Unattached => true,
        // Limited service allows no ordinary call.
        Service::Limited => kind.is_emergency(),
        Service::None => {
            may_search && (!has_cs || cs_failures >= CS_FAILURES_BEFORE_LEAVING_THE_CELL)
        }
    };
    let support = if kind.is_emergency() { network.ims_emergency } else { network.ims_voice };
    let is_ims_indicated = ps != Service::None && support != Some(false);

    // Table H.2. VoIMS changes nothing for an emergency call: rows A and D both allow PS first,
    // and the others do not.
    let mut order = if is_ims_indicated && network.ecall_over_ims {
        vec![Domain::Ims, Domain::Cs]
    } else {
        vec![Domain::Cs, Domain::Ims]
    };
    order.retain(|domain| if *domain == Domain::Cs { has_cs } else { has_ims });
    if !has_cs && may_search && (stage == Stage::Redialling || !is_ims_indicated) {
        order.push(Domain::Cs);
    }
    order
}
