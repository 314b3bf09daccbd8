//! Puts a bearer on a Linux interface, and routes only that bearer's traffic over it.

use std::io;
use std::net::IpAddr;
use std::path::Path;
use std::sync::{Arc, Mutex, PoisonError, Weak};

use netlink_packet_core::DefaultNla;
use netlink_packet_route::link::{LinkFlags, LinkHeader};
use nix::libc::{IFLA_MTU, RTM_SETLINK};
use nix::net::if_::if_nametoindex;

use super::rtnetlink::{Message, Rtnetlink};
use super::source_route::SourceRoute;
use super::sysfs::{NetDevice, SYSFS};

/// The links and addresses that this process's bearers use. Two bearers may share either.
static HELD: Mutex<Held> = Mutex::new(Held { links: Vec::new(), sources: Vec::new() });

struct Held {
    links: Vec<Weak<Link>>,
    sources: Vec<Weak<SourceRoute>>,
}

/// Makes every `configure` block, as a slow kernel would, until the result is dropped.
#[cfg(test)]
pub(super) fn stall() -> impl Sized {
    HELD.lock().unwrap()
}

/// One bearer's share of an interface. Dropping it undoes what no other bearer needs.
pub(crate) struct Interface {
    // Fields drop in this order, so the routes are removed before the link is restored.
    _sources: Vec<Arc<SourceRoute>>,
    link: Arc<Link>,
}

impl Interface {
    /// Each address comes with its prefix length, if that is known. It fails only if no address
    /// can be used, so that a host without IPv6 still calls over IPv4.
    ///
    /// It blocks, and so does dropping the result. Keep both off the agent's thread.
    pub(crate) fn configure(
        name: &str,
        addresses: &[(IpAddr, Option<u8>)],
        gateways: &[IpAddr],
        mtu: Option<u16>,
    ) -> io::Result<Self> {
        Self::set_up(name, addresses, gateways, mtu).map_err(|error| {
            let advice = match error.kind() {
                io::ErrorKind::PermissionDenied => "; the agent needs CAP_NET_ADMIN",
                _ => "",
            };
            io::Error::new(error.kind(), format!("cannot configure {name}: {error}{advice}"))
        })
    }

    /// Removes the addresses and routes, but leaves the link up until the result is dropped.
    pub(super) fn keep_only_link(self) -> impl Sized {
        self.link
    }

    /// Whether the interface exists and may be configured. Nothing is changed.
    pub(crate) fn probe(name: &str) -> io::Result<()> {
        let index = if_nametoindex(name)?;
        let unchanged = LinkHeader { index, ..LinkHeader::default() };
        Rtnetlink::open()?.change(Message::new(RTM_SETLINK, &unchanged), 0)
    }

    fn set_up(
        name: &str,
        addresses: &[(IpAddr, Option<u8>)],
        gateways: &[IpAddr],
        mtu: Option<u16>,
    ) -> io::Result<Self> {
        let index = if_nametoindex(name)?;
        let mut netlink = Rtnetlink::open()?;
        let mut held = HELD.lock().unwrap_or_else(PoisonError::into_inner);
        held.links.retain(|link| link.strong_count() > 0);
        held.sources.retain(|source| source.strong_count() > 0);
        let mut neighbours: Vec<_> = held.sources.iter().filter_map(Weak::upgrade).collect();
        neighbours.retain(|source| source.index == index);

        let (flags, old_mtu) = netlink.link(index)?;
        let shared = held.links.iter().filter_map(Weak::upgrade).find(|link| link.index == index);
        let is_shared = shared.is_some();
        // A multiplexed link does not come up before the device that carries it. That one is left
        // up afterwards, since other programs' links may need it too.
        let carrier = NetDevice::named(Path::new(SYSFS), name).and_then(|link| link.lower());
        if let Some(carrier) = carrier.and_then(|it| if_nametoindex(it.name.as_str()).ok()) {
            netlink.change(set_link_up(carrier, true), 0)?;
        }
        netlink.change(set_link_up(index, true), 0)?;
        let link = shared.unwrap_or_else(|| {
            let was_up = flags.contains(LinkFlags::Up);
            let link = Arc::new(Link { index, was_up, old_mtu: Mutex::new(None) });
            held.links.push(Arc::downgrade(&link));
            link
        });

        // Below 1280 the kernel takes IPv6 off the link. Each route has its bearer's own MTU.
        let mtu = mtu.map(u32::from).filter(|mtu| *mtu >= 576);
        if let Some(mtu) = mtu.map(|mtu| mtu.max(1280))
            && (mtu > old_mtu || mtu < old_mtu && !is_shared)
        {
            match netlink.change(set_mtu(index, mtu), 0) {
                Ok(()) => link.remember_mtu(old_mtu),
                Err(error) => tracing::warn!(%error, "{name} does not take an MTU of {mtu}"),
            }
        }
        let (_, link_mtu) = netlink.link(index)?;
        let mtu = mtu.filter(|mtu| *mtu <= link_mtu);

        if let Err(error) = SourceRoute::remove_leftovers(&mut netlink, index, &neighbours) {
            tracing::debug!(%error, "cannot look for an earlier run's routes");
        }
        // A raw-IP device is point-to-point, so it needs no gateway.
        let gateways = if flags.contains(LinkFlags::Noarp) { &[] } else { gateways };
        let mut sources = Vec::new();
        let mut failure = io::Error::other("the bearer has no address");
        for &(address, prefix) in addresses {
            let mut route = || {
                let source = match neighbours.iter().find(|source| source.address == address) {
                    Some(source) => Arc::clone(source),
                    None => {
                        let new = SourceRoute::add(&mut netlink, index, address, &neighbours)?;
                        let new = Arc::new(new);
                        held.sources.push(Arc::downgrade(&new));
                        new
                    }
                };
                source.route(&mut netlink, prefix, gateways, mtu).map(|()| source)
            };
            match route() {
                Ok(source) => {
                    neighbours.push(Arc::clone(&source));
                    sources.push(source);
                }
                Err(error) => {
                    tracing::warn!(%error, "cannot use {address} on {name}");
                    failure = error;
                }
            }
        }
        if sources.is_empty() { Err(failure) } else { Ok(Self { _sources: sources, link }) }
    }
}

/// A link's state before we changed it. Dropping this restores that state.
struct Link {
    index: u32,
    was_up: bool,
    /// The original MTU, if we have changed it.
    old_mtu: Mutex<Option<u32>>,
}

impl Link {
    fn remember_mtu(&self, mtu: u32) {
        self.old_mtu.lock().unwrap_or_else(PoisonError::into_inner).get_or_insert(mtu);
    }
}

impl Drop for Link {
    fn drop(&mut self) {
        let mtu = *self.old_mtu.get_mut().unwrap_or_else(PoisonError::into_inner);
        let down = (!self.was_up).then(|| set_link_up(self.index, false));
        for message in down.into_iter().chain(mtu.map(|mtu| set_mtu(self.index, mtu))) {
            if let Err(error) = Rtnetlink::open().and_then(|mut it| it.change(message, 0)) {
                tracing::debug!(%error, "cannot restore the bearer's link");
            }
        }
    }
}

fn set_link_up(index: u32, up: bool) -> Message {
    let mut link = LinkHeader { index, change_mask: LinkFlags::Up, ..LinkHeader::default() };
    link.flags.set(LinkFlags::Up, up);
    Message::new(RTM_SETLINK, &link)
}

fn set_mtu(index: u32, mtu: u32) -> Message {
    Message::new(RTM_SETLINK, &LinkHeader { index, ..LinkHeader::default() })
        .with(&DefaultNla::new(IFLA_MTU, mtu.to_ne_bytes().to_vec()))
}
