//! The layers between a frame and a message.

use std::collections::HashSet;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use ecall_sip::{MAX_MESSAGE_LEN, Transport};
use etherparse::{IpNumber, TcpSlice, UdpSlice};

use super::coverage::{Coverage, Skip};
use super::esp::{self, Keyring, Secrets};
use super::exported::{self, Pdu};
use super::file::{Fault, Frame};
use super::found::Found;
use super::fragments::Fragments;
use super::ip::{self, Datagram};
use super::link::{self, Layer};
use super::origin::{Ends, Leg, Origin, Stamp};
use super::repeats::Repeats;
use super::tcp::Streams;
use super::{start_line, tunnel};
use crate::findings::Packet;
use crate::log;

/// The most tunnels around a packet. ESP counts as one.
const MAX_DEPTH: u8 = 8;
/// The most pairs of hosts in [`Stack::below_ipsec`]. Beyond it, they are learnt anew.
const MAX_PAIRS: usize = 4096;
/// ICMP, IGMP, ICMPv6, "no next header", OSPF, PIM and VRRP, which carry no traffic of others.
const CONTROL_PROTOCOLS: [u8; 7] = [1, 2, 58, 59, 89, 103, 112];

#[derive(Default)]
pub(super) struct Stack {
    repeats: Repeats,
    fragments: Fragments,
    esp: Keyring,
    streams: Streams,
    found: Found,
    /// The time of the last frame.
    now: Duration,
    /// Whether some SIP message has come inside ESP.
    has_protected_sip: bool,
    /// Pairs of hosts whose ESP the capture would show: it has some, or it has their bearer.
    below_ipsec: HashSet<[IpAddr; 2]>,
}

impl Stack {
    pub(super) fn new(secrets: Option<Secrets>) -> Self {
        Self { esp: Keyring::new(secrets), ..Self::default() }
    }

    pub(super) fn coverage(&self) -> &Coverage {
        &self.found.coverage
    }

    pub(super) fn take_losses(&mut self) -> Vec<u64> {
        std::mem::take(&mut self.found.coverage.losses)
    }

    pub(super) fn frame(&mut self, frame: &Frame) {
        self.found.coverage.frames += 1;
        self.now = frame.time;
        self.streams.expire(frame.time, &mut self.found);
        let stamp = Stamp {
            time: frame.time,
            frame: self.found.coverage.frames,
            protected: Some(false),
            has_wrong_icv: false,
        };
        let leg = Leg { interface: frame.interface, tunnel: None };
        let origin = Origin { stamp, leg, is_cut: frame.is_cut, ..Origin::default() };
        let is_read = match frame.link {
            link::EXPORTED_PDU => exported::parse(frame.bytes).map(|pdu| self.pdu(origin, pdu)),
            link => link::of_frame(link, frame.bytes).and_then(|layer| self.layer(origin, layer)),
        };
        if is_read.is_none() {
            self.unread(origin, frame.bytes);
        }
        for packet in self.found.take_fresh() {
            self.has_protected_sip |= packet.protected == Some(true);
            self.esp.learn(packet);
        }
    }

    pub(super) fn finish(&mut self, fault: Option<Fault>) {
        self.streams.finish(self.now, &mut self.found);
        let coverage = &mut self.found.coverage;
        self.fragments.finish(coverage);
        if self.esp.have_given_keys_fitted() {
            coverage.withdraw(Skip::UnprovenKeys);
        }
        coverage.stopped = fault.map(|Fault { offset, cause }| {
            format!("reading stopped at byte {offset}, after frame {}: {cause}", coverage.frames)
        });
    }

    /// Whether the next message can be handed on without more frames.
    pub(super) fn has_settled(&self) -> bool {
        self.found.has_settled(self.now)
    }

    pub(super) fn pop(&mut self) -> Option<Packet> {
        let mut packet = self.found.pop()?;
        // A capture with no ESP in it may have been taken above IPsec, so it proves nothing.
        let is_below_ipsec = self.has_protected_sip
            || self.below_ipsec.contains(&pair(packet.from.ip(), packet.to.ip()));
        packet.protected = packet.protected.filter(|inside| *inside || is_below_ipsec);
        if packet.protected.is_none() && esp::offers_ipsec(&packet) {
            self.found.coverage.skip(Skip::AboveIpsec, packet.frame.unwrap_or_default());
        }
        Some(packet)
    }

    fn pdu(&mut self, mut origin: Origin, pdu: Pdu) {
        if !matches!(pdu, Pdu::Layer(_)) {
            origin.stamp.protected = None;
        }
        match pdu {
            Pdu::Layer(layer) => self.layer(origin, layer).unwrap_or_default(),
            _ if origin.is_cut => self.skip(Skip::Cut, origin),
            Pdu::Datagram(datagram) => self.datagram(origin, datagram),
            Pdu::Udp(ends, payload) => self.udp(origin, ends, payload),
            Pdu::Tcp(ends, bytes) => {
                if !self.repeats.is_repeat(origin, (ends, bytes)) {
                    self.streams.append(ends, origin.stamp, bytes, &mut self.found);
                }
            }
        }
    }

    /// `None` if there is no IP packet in it.
    fn layer(&mut self, origin: Origin, layer: Layer) -> Option<()> {
        match link::ip_packet(layer) {
            Ok(packet) => self.packet(origin, packet?),
            Err(kind) => self.skip(kind, origin),
        }
        Some(())
    }

    fn packet(&mut self, origin: Origin, packet: &[u8]) {
        match ip::parse(packet) {
            Some((datagram, None)) => self.datagram(origin, datagram),
            Some((datagram, Some(fragment))) => {
                // Each tunnel may carry the packet in other fragments, so each joins its own.
                if !self.repeats.is_repeat(origin, (origin.leg.tunnel, datagram, fragment))
                    && let Some(whole) =
                        self.fragments.add(origin, datagram, fragment, &mut self.found.coverage)
                    && let Some(datagram) = datagram.carrying(datagram.protocol, &whole)
                {
                    self.datagram(origin, datagram);
                }
            }
            None if origin.is_cut => self.skip(Skip::Cut, origin),
            None => self.unread(origin, packet),
        }
    }

    fn datagram(&mut self, origin: Origin, datagram: Datagram) {
        let Datagram { from, to, protocol, payload } = datagram;
        let ends = |source, target| (SocketAddr::new(from, source), SocketAddr::new(to, target));
        match protocol {
            IpNumber::UDP => match UdpSlice::from_slice(payload) {
                Ok(udp) => {
                    self.udp(
                        origin,
                        ends(udp.source_port(), udp.destination_port()),
                        udp.payload(),
                    );
                }
                Err(_) => self.unread(origin, payload),
            },
            IpNumber::TCP => match TcpSlice::from_slice(payload) {
                Ok(tcp) => {
                    if origin.is_on_bearer && start_line::may_open(tcp.payload()) {
                        self.note_below_ipsec(from, to);
                    }
                    let ends = ends(tcp.source_port(), tcp.destination_port());
                    self.streams.segment(ends, origin.stamp, &tcp, &mut self.found);
                }
                Err(_) => self.unread(origin, payload),
            },
            IpNumber::ENCAPSULATING_SECURITY_PAYLOAD => self.esp(origin, datagram),
            IpNumber::SCTP => self.skip(Skip::Sctp, origin),
            _ => match tunnel::over_ip(protocol, payload) {
                Some(layer) => self.tunnel(origin.inside(from, to), layer, payload),
                None if CONTROL_PROTOCOLS.contains(&protocol.0) => {}
                None => self.skip(Skip::Protocol(protocol.0), origin),
            },
        }
    }

    fn udp(&mut self, origin: Origin, ends: Ends, payload: &[u8]) {
        let (from, to, ports) = (ends.0.ip(), ends.1.ip(), [ends.0.port(), ends.1.port()]);
        if start_line::opens_loosely(payload) {
            self.message(origin, ends, payload);
        } else if origin.depth == 0 && log::is_record(ends.0, ends.1, payload) {
            self.found.push(origin.stamp.on(ends, Transport::Udp, payload.into()));
        } else if let Some(layer) = tunnel::gtp_u(ports, payload) {
            self.tunnel(Origin { is_on_bearer: true, ..origin.inside(from, to) }, layer, payload);
        } else if let Some(layer) = tunnel::over_udp(ports, payload) {
            self.tunnel(origin.inside(from, to), layer, payload);
        } else if tunnel::is_esp(ports, payload) {
            let protocol = IpNumber::ENCAPSULATING_SECURITY_PAYLOAD;
            self.esp(origin, Datagram { from, to, protocol, payload });
        } else if matches!(payload, [0xf8..=0xff, ..])
            && (ports.contains(&5060) || origin.stamp.protected == Some(true))
        {
            // RFC 3320 7
            self.skip(Skip::SigComp, origin);
        } else {
            self.unread(origin, payload);
        }
    }

    fn message(&mut self, origin: Origin, ends: Ends, bytes: &[u8]) {
        if origin.is_on_bearer {
            self.note_below_ipsec(ends.0.ip(), ends.1.ip());
        }
        if bytes.len() > MAX_MESSAGE_LEN {
            self.skip(Skip::Oversize, origin);
        } else if !self.repeats.is_repeat(origin, (ends, bytes)) {
            self.found.push(origin.stamp.on(ends, Transport::Udp, bytes.into()));
        }
    }

    /// `layer` is what the tunnel's header says of the rest of `bytes`.
    fn tunnel(&mut self, origin: Origin, layer: Layer, bytes: &[u8]) {
        if origin.depth > MAX_DEPTH {
            self.skip(Skip::TooDeep, origin);
        } else if self.layer(origin, layer).is_none() {
            self.unread(origin, bytes);
        }
    }

    fn esp(&mut self, mut origin: Origin, datagram: Datagram) {
        origin.depth += 1;
        if origin.depth > MAX_DEPTH {
            return self.skip(Skip::TooDeep, origin);
        }
        if self.repeats.is_repeat(origin, datagram) {
            return;
        }
        self.note_below_ipsec(datagram.from, datagram.to);
        let opened = match self.esp.open(datagram) {
            Ok(opened) => opened,
            Err(kind) => return self.skip(kind, origin),
        };
        if opened.has_wrong_icv && self.esp.has_given_keys() {
            self.skip(Skip::UnprovenKeys, origin);
        }
        origin.stamp.protected = Some(opened.plain.is_end_to_end(datagram));
        origin.stamp.has_wrong_icv = opened.has_wrong_icv;
        if opened.plain.is_tunnel() {
            origin.leg.tunnel = Some((datagram.from, datagram.to));
            self.packet(origin, &opened.plain.payload);
        } else if let Some(inner) = datagram.carrying(opened.plain.protocol, &opened.plain.payload)
        {
            self.datagram(origin, inner);
        }
    }

    fn note_below_ipsec(&mut self, from: IpAddr, to: IpAddr) {
        if self.below_ipsec.len() == MAX_PAIRS {
            self.below_ipsec.clear();
        }
        self.below_ipsec.insert(pair(from, to));
    }

    /// Bytes of no known form are worth a note if SIP shows in them.
    fn unread(&mut self, origin: Origin, bytes: &[u8]) {
        if start_line::mentions_sip(bytes) {
            self.skip(Skip::Unrecognised, origin);
        }
    }

    fn skip(&mut self, kind: Skip, origin: Origin) {
        self.found.coverage.skip(kind, origin.stamp.frame);
    }
}

/// Two hosts, whichever of them sent.
fn pair(one: IpAddr, other: IpAddr) -> [IpAddr; 2] {
    [one.min(other), one.max(other)]
}
