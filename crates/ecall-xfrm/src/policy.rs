//! The policies that send traffic through the associations, or drop it.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use ecall_aka::Associations;

use crate::owner::Owner;
use crate::state::State;
use crate::wire::{Flow, MODE_TRANSPORT, Message, REQID, SELECTOR, field, owner_at};

const XFRM_MSG_NEWPOLICY: u16 = 0x13;
const XFRM_MSG_DELPOLICY: u16 = 0x14;
pub(crate) const XFRM_MSG_GETPOLICY: u16 = 0x15;
const XFRM_MSG_UPDPOLICY: u16 = 0x19;
const XFRMA_TMPL: u16 = 5;
const XFRM_POLICY_ALLOW: u8 = 0;
const XFRM_POLICY_BLOCK: u8 = 1;
const IPPROTO_TCP: u8 = 6;
const IPPROTO_UDP: u8 = 17;

/// Offsets in `xfrm_userpolicy_info`.
const LIFETIME: usize = SELECTOR;
const INDEX: usize = 156;
const DIRECTION: usize = 160;

/// The lower number wins, so a guard catches only what no association covers.
const PROTECT_PRIORITY: u32 = 100;
const GUARD_PRIORITY: u32 = 101;

#[derive(Clone, Copy, Debug, Eq, Hash, PartialEq)]
enum Direction {
    In = 0,
    Out = 1,
}

/// What a policy applies to. The kernel holds at most one policy for each.
#[derive(Clone, Copy, Debug, Eq, Hash, PartialEq)]
pub(crate) struct Traffic {
    pub(crate) flow: Flow,
    protocol: u8,
    direction: Direction,
}

#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub(crate) enum Action {
    Drop,
    /// Accept what came through any of our states. Each state's own selector ties it to its ports.
    Accept,
    /// Send through the state with this SPI.
    Send(u32),
}

/// The policies that keep plain traffic off a port.
pub(crate) fn guarding(local: SocketAddr) -> impl Iterator<Item = (Traffic, Action)> {
    let any: IpAddr =
        if local.is_ipv4() { Ipv4Addr::UNSPECIFIED.into() } else { Ipv6Addr::UNSPECIFIED.into() };
    let any = SocketAddr::new(any, 0);
    let inbound = both_protocols(Flow { from: any, to: local }, Direction::In, Action::Drop);
    inbound.chain(both_protocols(Flow { from: local, to: any }, Direction::Out, Action::Drop))
}

/// The policies of a set.
pub(crate) fn protecting(set: &Associations) -> impl Iterator<Item = (Traffic, Action)> {
    let inbound = State::between(&set.remote, &set.local)
        .map(|state| both_protocols(state.flow, Direction::In, Action::Accept));
    let outbound = State::between(&set.local, &set.remote)
        .map(|state| both_protocols(state.flow, Direction::Out, Action::Send(state.spi)));
    inbound.into_iter().chain(outbound).flatten()
}

fn both_protocols(
    flow: Flow,
    direction: Direction,
    action: Action,
) -> impl Iterator<Item = (Traffic, Action)> {
    let policy = |protocol| (Traffic { flow, protocol, direction }, action);
    [IPPROTO_UDP, IPPROTO_TCP].map(policy).into_iter()
}

impl Traffic {
    /// The kernel refuses this if anyone has a policy for the same traffic.
    pub(crate) fn add(self, action: Action, owner: Owner) -> Message {
        self.describe(XFRM_MSG_NEWPOLICY, action, owner)
    }

    /// The kernel swaps the policies at once, so no packet passes between them.
    pub(crate) fn replace(self, action: Action, owner: Owner) -> Message {
        self.describe(XFRM_MSG_UPDPOLICY, action, owner)
    }

    /// `xfrm_userpolicy_id`
    pub(crate) fn delete(self) -> Message {
        let selector = Message::new(XFRM_MSG_DELPOLICY).selector(self.flow, self.protocol);
        selector.u32(0).bytes(&[self.direction as u8]).align::<u32>()
    }

    /// `xfrm_userpolicy_info`, and its template.
    fn describe(self, kind: u16, action: Action, owner: Owner) -> Message {
        let info = |priority, verdict| {
            Message::new(kind)
                .selector(self.flow, self.protocol)
                .lifetime(owner)
                .u32(priority)
                .u32(0) // the kernel picks the index
                .bytes(&[self.direction as u8, verdict, 0, 0])
                .align::<u64>()
        };
        let protect =
            |spi| info(PROTECT_PRIORITY, XFRM_POLICY_ALLOW).attribute(&self.template(spi));
        match action {
            Action::Drop => info(GUARD_PRIORITY, XFRM_POLICY_BLOCK),
            Action::Accept => protect(0),
            Action::Send(spi) => protect(spi),
        }
    }

    /// `xfrm_user_tmpl`. SPI 0 stands for any.
    fn template(self, spi: u32) -> Message {
        Message::new(XFRMA_TMPL)
            .id(self.flow.to.ip(), spi)
            .family(self.flow.to.ip())
            .address(self.flow.from.ip())
            .u32(REQID)
            .bytes(&[MODE_TRANSPORT, 0, 0]) // shared with any, and not optional
            .align::<u32>()
            .bytes(&[0xff; 3 * 4]) // any algorithms
    }
}

/// The owner of a dumped policy, and the request that deletes it. `None` if it is not ours.
pub(crate) fn recognise(entry: &[u8]) -> Option<(Owner, Message)> {
    let owner = owner_at(entry, LIFETIME)?;
    let name = Message::new(XFRM_MSG_DELPOLICY)
        .bytes(entry.get(..SELECTOR)?)
        .bytes(&field::<4>(entry, INDEX)?)
        .bytes(&field::<1>(entry, DIRECTION)?);
    Some((owner, name.align::<u32>()))
}
