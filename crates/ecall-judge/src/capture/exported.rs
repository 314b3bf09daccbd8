//! Wireshark's exported PDUs (link type 252): tags that say what a PDU is, and then the PDU.

use std::net::{IpAddr, SocketAddr};

use etherparse::IpNumber;

use super::coverage::Skip;
use super::ip::Datagram;
use super::link::{Layer, field};
use super::origin::Ends;

const END: u16 = 0;
const DISSECTOR: u16 = 12;
const IPV4_SOURCE: u16 = 20;
const IPV4_DESTINATION: u16 = 21;
const IPV6_SOURCE: u16 = 22;
const IPV6_DESTINATION: u16 = 23;
const PORT_TYPE: u16 = 24;
const SOURCE_PORT: u16 = 25;
const DESTINATION_PORT: u16 = 26;

// The values of `PORT_TYPE`.
const SCTP: u16 = 1;
const TCP: u16 = 2;

/// Taken for a port that has no tag.
const SIP_PORT: u16 = 5060;

pub(super) enum Pdu<'a> {
    Layer(Layer<'a>),
    /// With the header of its transport protocol.
    Datagram(Datagram<'a>),
    /// The next bytes of a TCP stream.
    Tcp(Ends, &'a [u8]),
    /// The payload of a UDP datagram.
    Udp(Ends, &'a [u8]),
}

/// `None` if the tags are damaged.
pub(super) fn parse(frame: &[u8]) -> Option<Pdu<'_>> {
    let (mut from, mut to, mut port_type) = (None, None, None);
    let (mut from_port, mut to_port) = (SIP_PORT, SIP_PORT);
    let (mut dissector, mut payload) = (&[][..], frame);
    loop {
        let (tag, length) = (field(payload, 0)?, field(payload, 2)?);
        let value;
        (value, payload) = payload.get(4..)?.split_at_checked(length.into())?;
        // Numbers have four bytes, even where two would do.
        let number = || field(value, value.len().checked_sub(2)?);
        match tag {
            END => break,
            DISSECTOR => dissector = value.split(|byte| *byte == 0).next()?,
            IPV4_SOURCE | IPV6_SOURCE => from = address(value),
            IPV4_DESTINATION | IPV6_DESTINATION => to = address(value),
            PORT_TYPE => port_type = number(),
            SOURCE_PORT => from_port = number()?,
            DESTINATION_PORT => to_port = number()?,
            _ => {}
        }
    }
    let protocol = match dissector {
        b"ip" | b"ipv4" | b"ipv6" | b"raw_ip" => return Some(Pdu::Layer(Layer::Ip(payload))),
        [b'e', b't', b'h'] | [b'e', b't', b'h', b'_', ..] => {
            return Some(Pdu::Layer(Layer::Ethernet(payload)));
        }
        b"udp" => Some(IpNumber::UDP),
        b"tcp" => Some(IpNumber::TCP),
        b"esp" => Some(IpNumber::ENCAPSULATING_SECURITY_PAYLOAD),
        _ => None,
    };
    let Some((from, to)) = from.zip(to) else {
        return Some(Pdu::Layer(Layer::Closed(Skip::NoAddresses)));
    };
    let ends = (SocketAddr::new(from, from_port), SocketAddr::new(to, to_port));
    Some(match (protocol, port_type) {
        (Some(protocol), _) => Pdu::Datagram(Datagram { from, to, protocol, payload }),
        (None, Some(SCTP)) => Pdu::Layer(Layer::Closed(Skip::Sctp)),
        (None, Some(TCP)) => Pdu::Tcp(ends, payload),
        (None, None) if names_tcp(payload) => Pdu::Tcp(ends, payload),
        (None, _) => Pdu::Udp(ends, payload),
    })
}

fn address(value: &[u8]) -> Option<IpAddr> {
    let v4 = <[u8; 4]>::try_from(value).map(IpAddr::from);
    v4.or_else(|_| <[u8; 16]>::try_from(value).map(IpAddr::from)).ok()
}

/// Whether the first Via of a message names TCP.
fn names_tcp(message: &[u8]) -> bool {
    memchr::memmem::find(message, b"SIP/2.0/")
        .is_some_and(|at| message[at + 8..].starts_with(b"TCP"))
}
