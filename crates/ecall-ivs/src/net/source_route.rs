//! One address of a bearer, with the rule and the routing table that serve it alone.
//!
//! The address has a host prefix, so nothing enters the main table. A strict `rp_filter`
//! accepts the traffic, because its reverse lookup starts from our address and matches our rule.
//!
//! The rule also lets a later run clean up after a killed one: its table's number holds the
//! interface's index, and its priority says whether we added the address and so must remove it.

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, UdpSocket};
use std::sync::Arc;
use std::time::Duration;

use netlink_packet_core::{NLM_F_CREATE, NLM_F_EXCL, NLM_F_REPLACE};
use netlink_packet_route::AddressFamily;
use netlink_packet_route::address::{AddressAttribute, AddressFlags, AddressMessage};
use netlink_packet_route::route::{
    RouteAttribute, RouteFlags, RouteMessage, RouteMetric, RouteProtocol, RouteScope, RouteType,
};
use netlink_packet_route::rule::{RuleAction, RuleAttribute, RuleMessage};
use nix::libc::{
    RTM_DELADDR, RTM_DELROUTE, RTM_DELRULE, RTM_GETROUTE, RTM_GETRULE, RTM_NEWADDR, RTM_NEWROUTE,
    RTM_NEWRULE,
};

use super::rtnetlink::{Message, Rtnetlink};

/// The priority of the rule for an address that we added.
const ADDED: u32 = 112;
/// The priority of the rule for an address that was already on the interface.
const FOUND: u32 = 113;

/// A routing table's number is this mark, 20 bits of the interface's index, and a slot of 4 bits.
const TABLE_MARK: u32 = 0x7000_0000;
const INDEX_MASK: u32 = 0xF_FFFF;

/// How many milliseconds an address may take to become usable.
const SETTLING_MS: usize = 100;

/// Dropping it removes the rule, the routes, and the address if we added it.
pub(super) struct SourceRoute {
    pub(super) index: u32,
    pub(super) address: IpAddr,
    table: u32,
    priority: u32,
}

impl SourceRoute {
    /// Adds the address and its rule. `neighbours` are our other addresses on this interface.
    pub(super) fn add(
        netlink: &mut Rtnetlink,
        index: u32,
        address: IpAddr,
        neighbours: &[Arc<Self>],
    ) -> io::Result<Self> {
        let table = (0..16)
            .map(|slot| first_table(index) | slot)
            .find(|table| neighbours.iter().all(|other| other.table != *table))
            .ok_or_else(|| io::Error::other("the interface has 16 bearer addresses already"))?;
        let new = Message::new(RTM_NEWADDR, &address_message(index, address));
        let priority = match netlink.change(new, NLM_F_CREATE | NLM_F_EXCL) {
            Ok(()) => ADDED,
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists => FOUND,
            Err(error) => return Err(error),
        };
        let source = Self { index, address, table, priority };
        netlink.change(Message::new(RTM_NEWRULE, &source.rule()), NLM_F_CREATE)?;
        // On older kernels a new address cannot be bound until a kernel worker has run, even with
        // duplicate address detection (DAD) off.
        for _ in 0..SETTLING_MS {
            match UdpSocket::bind((address, 0)) {
                Err(error) if error.kind() == io::ErrorKind::AddrNotAvailable => {
                    std::thread::sleep(Duration::from_millis(1));
                }
                _ => break,
            }
        }
        Ok(source)
    }

    /// Fills the table: the subnet directly, and all else through a gateway if there is one.
    pub(super) fn route(
        &self,
        netlink: &mut Rtnetlink,
        prefix: Option<u8>,
        gateways: &[IpAddr],
        mtu: Option<u32>,
    ) -> io::Result<()> {
        let mut direct = RouteMessage::default();
        direct.header.address_family = family(self.address);
        direct.header.protocol = RouteProtocol::Static;
        direct.header.scope = RouteScope::Link;
        direct.header.kind = RouteType::Unicast;
        direct.attributes =
            vec![RouteAttribute::Table(self.table), RouteAttribute::Oif(self.index)];
        let mtu = mtu.filter(|mtu| self.address.is_ipv4() || *mtu >= 1280);
        let metrics = mtu.map(|mtu| RouteAttribute::Metrics(vec![RouteMetric::Mtu(mtu)]));
        direct.attributes.extend(metrics);
        let mut add = |route: RouteMessage| {
            netlink.change(Message::new(RTM_NEWROUTE, &route), NLM_F_CREATE | NLM_F_REPLACE)
        };

        let Some(&gateway) = gateways.iter().find(|gateway| {
            gateway.is_ipv4() == self.address.is_ipv4()
                && !gateway.is_unspecified()
                && **gateway != self.address
        }) else {
            return add(direct);
        };
        let mut default = direct.clone();
        default.header.scope = RouteScope::Universe;
        // Modules name gateways that lie outside the subnet.
        default.header.flags = RouteFlags::Onlink;
        default.attributes.push(RouteAttribute::Gateway(gateway.into()));
        if let Err(error) = add(default) {
            tracing::warn!(%error, "cannot route through {gateway}; trying without a gateway");
            return add(direct);
        }
        if let Some(prefix) = prefix.filter(|prefix| (1..bits(self.address)).contains(prefix)) {
            direct.header.destination_prefix_length = prefix;
            let subnet = subnet(self.address, prefix);
            direct.attributes.push(RouteAttribute::Destination(subnet.into()));
            add(direct)?;
        }
        Ok(())
    }

    /// Removes what a killed agent left on this interface, or on one that is gone.
    pub(super) fn remove_leftovers(
        netlink: &mut Rtnetlink,
        index: u32,
        in_use: &[Arc<Self>],
    ) -> io::Result<()> {
        let all = Message::new(RTM_GETRULE, &RuleMessage::default());
        let rules = netlink.dump(all, |rule: RuleMessage| {
            let (mut address, mut table, mut priority) = (None, None, None);
            for attribute in rule.attributes {
                match attribute {
                    RuleAttribute::Source(it) => address = Some(it),
                    RuleAttribute::Table(it) if it >> 24 == TABLE_MARK >> 24 => table = Some(it),
                    RuleAttribute::Priority(it @ (ADDED | FOUND)) => priority = Some(it),
                    _ => {}
                }
            }
            Some((address?, table?, priority?))
        })?;
        for (address, table, priority) in rules {
            let owner = table >> 4 & INDEX_MASK;
            if table & !0xF == first_table(index) {
                if in_use.iter().all(|source| source.table != table) {
                    drop(Self { index, address, table, priority });
                }
            } else if netlink.link(owner).is_err_and(|error| is_no_device(&error)) {
                drop(Self { index: owner, address, table, priority });
            }
        }
        Ok(())
    }

    fn rule(&self) -> RuleMessage {
        let mut rule = RuleMessage::default();
        rule.header.family = family(self.address);
        rule.header.src_len = bits(self.address);
        rule.header.action = RuleAction::ToTable;
        rule.attributes = vec![
            RuleAttribute::Source(self.address),
            RuleAttribute::Table(self.table),
            RuleAttribute::Priority(self.priority),
        ];
        rule
    }

    fn remove(&self) -> io::Result<()> {
        let mut netlink = Rtnetlink::open()?;
        let mut all = RouteMessage::default();
        all.header.address_family = family(self.address);
        let routes = netlink.dump(Message::new(RTM_GETROUTE, &all), |mut route: RouteMessage| {
            // The kernel reports flags, such as "link down", that it refuses in a request.
            route.header.flags = RouteFlags::empty();
            let is_ours = route.attributes.contains(&RouteAttribute::Table(self.table));
            is_ours.then(|| Message::new(RTM_DELROUTE, &route))
        });
        let address = Message::new(RTM_DELADDR, &address_message(self.index, self.address));
        let address = (self.priority == ADDED).then_some(address);
        let rule = Message::new(RTM_DELRULE, &self.rule());
        let mut outcome = Ok(());
        for message in routes.unwrap_or_default().into_iter().chain(address).chain([rule]) {
            outcome = outcome.and(netlink.change(message, 0));
        }
        outcome
    }
}

impl Drop for SourceRoute {
    fn drop(&mut self) {
        if let Err(error) = self.remove() {
            tracing::debug!(%error, "cannot remove all that served {}", self.address);
        }
    }
}

fn is_no_device(error: &io::Error) -> bool {
    error.raw_os_error() == Some(nix::libc::ENODEV)
}

fn first_table(index: u32) -> u32 {
    TABLE_MARK | (index & INDEX_MASK) << 4
}

fn address_message(index: u32, address: IpAddr) -> AddressMessage {
    let mut message = AddressMessage::default();
    message.header.family = family(address);
    message.header.prefix_len = bits(address);
    message.header.index = index;
    message.attributes = vec![AddressAttribute::Local(address), AddressAttribute::Address(address)];
    if address.is_ipv6() {
        // The network gives the prefix to this UE alone, so DAD has nothing to find.
        let flags = AddressFlags::Nodad | AddressFlags::Noprefixroute;
        message.attributes.push(AddressAttribute::Flags(flags));
    }
    message
}

fn family(address: IpAddr) -> AddressFamily {
    if address.is_ipv4() { AddressFamily::Inet } else { AddressFamily::Inet6 }
}

fn bits(address: IpAddr) -> u8 {
    if address.is_ipv4() { 32 } else { 128 }
}

/// `prefix` is at least 1, and less than the address has bits.
fn subnet(address: IpAddr, prefix: u8) -> IpAddr {
    match address {
        IpAddr::V4(it) => Ipv4Addr::from_bits(it.to_bits() & !(u32::MAX >> prefix)).into(),
        IpAddr::V6(it) => Ipv6Addr::from_bits(it.to_bits() & !(u128::MAX >> prefix)).into(),
    }
}
