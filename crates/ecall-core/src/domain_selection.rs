//! Which domain each attempt goes to (TS 23.167 H.6).

use crate::{Domain, Kind, Network, Service};

/// The domains to try, in order. It is asked anew for each attempt, so a module that has moved to
/// another radio is followed; that is all a host can do about the table's "PS on another RAT".
///
/// `redialling` says that the table's own attempts are spent.
pub(crate) fn select(
    network: &Network,
    kind: Kind,
    ecall_only: bool,
    redialling: bool,
    live: bool,
) -> Vec<Domain> {
    // An eCall-only UE stays detached until it calls, so being unregistered says nothing.
    let cs = !network.wired && (ecall_only || network.cs != Some(false));
    let ps =
        if ecall_only && network.ps == Service::Limited { Service::Normal } else { network.ps };
    let ims = match kind {
        // An ordinary call, which limited service does not allow.
        Kind::Test => ps == Service::Normal && network.ims_voice != Some(false),
        _ => ps != Service::None && network.ims_emergency != Some(false),
    };
    // Table H.2. VoIMS changes nothing here: rows A and D both allow PS first, B and E do not.
    let mut order = match (ims, network.ecall_over_ims) {
        (true, true) => vec![Domain::Ims, Domain::Cs],  // A, D
        (true, false) => vec![Domain::Cs, Domain::Ims], // B, E
        (false, _) => vec![Domain::Cs],                 // C, F
    };
    if !cs {
        order.retain(|domain| *domain != Domain::Cs);
        // A module that reports no CS service may still find a cell for an emergency call. On a
        // bench that cell would be a public one.
        if live && !network.wired && kind != Kind::Test && (redialling || order.is_empty()) {
            order.push(Domain::Cs);
        }
    }
    order
}
