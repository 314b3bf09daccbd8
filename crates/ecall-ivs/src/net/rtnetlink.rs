//! Requests to the kernel's routing code (rtnetlink(7)), which answers before `send` returns.

use std::io::{self, Read};
use std::time::Duration;

use netlink_packet_core::{
    Emitable, NLA_HEADER_SIZE, NLM_F_ACK, NLM_F_DUMP, NLM_F_REQUEST, NLMSG_DONE, NLMSG_ERROR,
    NetlinkHeader, NlasIterator, Parseable,
};
use netlink_packet_route::link::{LinkFlags, LinkHeader};
use nix::libc::{
    AF_NETLINK, IFLA_INFO_DATA, IFLA_INFO_KIND, IFLA_LINKINFO, IFLA_MTU, NETLINK_ROUTE, RTM_GETLINK,
};
use socket2::{Socket, Type};

/// The longest wait for one datagram.
const READ_LIMIT: Duration = Duration::from_millis(500);
/// The kernel makes no datagram of a dump larger than this.
const MAX_DATAGRAM: usize = 32 * 1024;
/// The size of `nlmsghdr`, and of `ifinfomsg`.
const HEADER: usize = 16;
/// From the kernel's `if_link.h`.
const IFLA_RMNET_MUX_ID: u16 = 1;

/// A request without its `nlmsghdr`. The library's `RouteNetlinkMessage` would do the same job, but
/// it links in the code for every kind of link and traffic class, which is 0.4 MB on ARM.
pub(super) struct Message {
    kind: u16,
    body: Vec<u8>,
}

impl Message {
    /// `kind` is one of the `RTM_` constants.
    pub(super) fn new(kind: u16, body: &impl Emitable) -> Self {
        Self { kind, body: Vec::new() }.with(body)
    }

    /// Appends an attribute.
    pub(super) fn with(mut self, part: &impl Emitable) -> Self {
        self.body.extend(to_bytes(part));
        self
    }
}

pub(super) struct Rtnetlink {
    socket: Socket,
    sequence: u32,
}

impl Rtnetlink {
    pub(super) fn open() -> io::Result<Self> {
        let socket = Socket::new(AF_NETLINK.into(), Type::DGRAM, Some(NETLINK_ROUTE.into()))?;
        socket.set_read_timeout(Some(READ_LIMIT))?;
        Ok(Self { socket, sequence: 0 })
    }

    pub(super) fn change(&mut self, message: Message, flags: u16) -> io::Result<()> {
        self.exchange(message, flags | NLM_F_ACK, |_| {})
    }

    /// Lists a kernel table, and keeps what `pick` returns. An entry that cannot be parsed is
    /// skipped, since we cannot have made it.
    pub(super) fn dump<Entry: Parseable<[u8]>, T>(
        &mut self,
        message: Message,
        pick: impl Fn(Entry) -> Option<T>,
    ) -> io::Result<Vec<T>> {
        let mut picked = Vec::new();
        self.exchange(message, NLM_F_DUMP, |bytes| {
            picked.extend(Entry::parse(&bytes[HEADER..]).ok().and_then(&pick));
        })?;
        Ok(picked)
    }

    /// A link's flags and MTU. The rest is left unparsed, since it changes with every kernel.
    pub(super) fn link(&mut self, index: u32) -> io::Result<(LinkFlags, u32)> {
        let link = self.describe_link(index)?;
        let flags = word(&link, 8).map(LinkFlags::from_bits_retain);
        let mtu =
            link.get(HEADER..).and_then(|attributes| word(attribute(attributes, IFLA_MTU)?, 0));
        flags.zip(mtu).ok_or_else(malformed)
    }

    /// A link's mux id, or `None` if it is not an `rmnet` link.
    pub(super) fn rmnet_mux_id(&mut self, index: u32) -> io::Result<Option<u16>> {
        Ok(self.describe_link(index)?.get(HEADER..).and_then(rmnet_mux_id))
    }

    /// A link's `ifinfomsg`, followed by its attributes.
    fn describe_link(&mut self, index: u32) -> io::Result<Vec<u8>> {
        let request = Message::new(RTM_GETLINK, &LinkHeader { index, ..LinkHeader::default() });
        let mut link = Vec::new();
        self.exchange(request, NLM_F_ACK, |bytes| link = bytes[HEADER..].to_vec())?;
        Ok(link)
    }

    fn exchange(
        &mut self,
        message: Message,
        flags: u16,
        mut visit: impl FnMut(&[u8]),
    ) -> io::Result<()> {
        self.sequence += 1;
        let mut header = NetlinkHeader::default();
        header.length = (HEADER + message.body.len()) as u32;
        header.message_type = message.kind;
        header.flags = NLM_F_REQUEST | flags;
        header.sequence_number = self.sequence;
        self.socket.send(&[to_bytes(&header), message.body].concat())?;
        let mut buffer = vec![0; MAX_DATAGRAM];
        loop {
            let length = match self.socket.read(&mut buffer) {
                Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
                length => length?,
            };
            let mut rest = &buffer[..length];
            while let Some(length) = word(rest, 0) {
                let reply = rest.get(..length as usize).filter(|reply| reply.len() >= HEADER);
                let reply = reply.ok_or_else(malformed)?;
                rest = rest.get(reply.len().next_multiple_of(4)..).unwrap_or_default();
                if word(reply, 8) != Some(self.sequence) {
                    continue;
                }
                if let NLMSG_DONE | NLMSG_ERROR = u16::from_ne_bytes([reply[4], reply[5]]) {
                    return match word(reply, HEADER).ok_or_else(malformed)?.cast_signed() {
                        0.. => Ok(()),
                        negated => Err(io::Error::from_raw_os_error(negated.saturating_neg())),
                    };
                }
                visit(reply);
            }
        }
    }
}

/// The mux id among a link's attributes, if they are an `rmnet` link's.
pub(super) fn rmnet_mux_id(attributes: &[u8]) -> Option<u16> {
    let info = attribute(attributes, IFLA_LINKINFO)?;
    attribute(info, IFLA_INFO_KIND).filter(|kind| *kind == b"rmnet\0")?;
    let id = attribute(attribute(info, IFLA_INFO_DATA)?, IFLA_RMNET_MUX_ID)?;
    id.first_chunk().copied().map(u16::from_ne_bytes)
}

fn attribute(attributes: &[u8], kind: u16) -> Option<&[u8]> {
    let found = NlasIterator::new(attributes).map_while(Result::ok).find(|it| it.kind() == kind)?;
    let length = found.length().into();
    found.into_inner().get(NLA_HEADER_SIZE..length)
}

fn to_bytes(part: &impl Emitable) -> Vec<u8> {
    let mut bytes = vec![0; part.buffer_len()];
    part.emit(&mut bytes);
    bytes
}

fn word(bytes: &[u8], offset: usize) -> Option<u32> {
    bytes.get(offset..)?.first_chunk().copied().map(u32::from_ne_bytes)
}

fn malformed() -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, "the kernel's reply is cut short")
}
