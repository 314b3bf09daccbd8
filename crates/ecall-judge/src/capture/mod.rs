//! Reads the SIP messages of a pcap or pcapng stream in bounded memory, and writes them as a pcap.

mod esp;
mod file;
mod found;
mod fragments;
mod ip;
mod link;
mod repeats;
mod tcp;
mod writer;

use std::io::Read;
use std::net::SocketAddr;
use std::time::Duration;

use ecall_sip::{Message, ParseError, Transport};
use etherparse::{IpNumber, TcpSlice, UdpSlice};

pub use self::esp::Secrets;
pub use self::found::Coverage;
use self::found::Found;
use self::ip::Datagram;
pub(crate) use self::writer::Writer;
pub use self::writer::write;
use crate::findings::Packet;

/// The SIP messages of a capture, in the order in which they became whole.
pub struct Reader<R> {
    /// `None` once it has ended.
    frames: Option<file::Frames<R>>,
    stack: Stack,
}

impl<R: Read> Reader<R> {
    /// Without `secrets`, ESP is read only where its encryption is null.
    pub fn new(source: R, secrets: Option<Secrets>) -> Self {
        let stack = Stack { esp: esp::Keyring::new(secrets), ..Stack::default() };
        Self { frames: Some(file::Frames::new(source)), stack }
    }

    /// What has been read so far.
    pub fn coverage(&self) -> &Coverage {
        &self.stack.found.coverage
    }
}

impl<R: Read> Iterator for Reader<R> {
    type Item = Packet;

    fn next(&mut self) -> Option<Packet> {
        let stack = &mut self.stack;
        while stack.found.packets.is_empty() {
            match self.frames.as_mut()?.next() {
                Ok(Some(frame)) => stack.frame(&frame),
                end => {
                    stack.finish(end.err());
                    self.frames = None;
                }
            }
        }
        let mut packet = stack.found.packets.pop_front()?;
        stack.found.coverage.messages += 1;
        stack.esp.learn(&packet);
        // A capture with no ESP in it may have been taken above IPsec, so it proves nothing.
        packet.protected = packet.protected.filter(|inside| *inside || stack.esp.has_opened());
        Some(packet)
    }
}

/// The layers between a frame and a message.
#[derive(Default)]
struct Stack {
    repeats: repeats::Repeats,
    fragments: fragments::Fragments,
    esp: esp::Keyring,
    streams: tcp::Streams,
    found: Found,
}

impl Stack {
    fn frame(&mut self, frame: &file::Frame) {
        let coverage = &mut self.found.coverage;
        coverage.frames += 1;
        let Ok(packet) = link::ip_packet(frame.link, frame.bytes) else {
            coverage.foreign = Some((coverage.foreign.unwrap_or_default().0 + 1, frame.link));
            return;
        };
        match packet.and_then(ip::parse) {
            Some((datagram, None)) => self.datagram(frame.time, datagram),
            Some((datagram, Some(fragment))) => {
                if !self.repeats.is_repeat(frame.time, (datagram, fragment))
                    && let Some(whole) = self.fragments.add(frame.time, datagram, fragment)
                    && let Some(datagram) = datagram.carrying(datagram.protocol, &whole)
                {
                    self.datagram(frame.time, datagram);
                }
            }
            None => coverage.cut += u64::from(frame.is_cut),
        }
    }

    fn datagram(&mut self, time: Duration, datagram: Datagram) {
        if datagram.protocol != IpNumber::ENCAPSULATING_SECURITY_PAYLOAD {
            return self.transport(time, datagram, false);
        }
        if self.repeats.is_repeat(time, datagram) {
            return;
        }
        let Some((protocol, plain)) = self.esp.open(datagram) else {
            self.found.coverage.sealed += 1;
            return;
        };
        if let Some(inner) = datagram.carrying(protocol, &plain) {
            self.transport(time, inner, true);
        }
    }

    fn transport(&mut self, time: Duration, datagram: Datagram, protected: bool) {
        let envelope = |transport, from, to| Packet {
            time,
            from: SocketAddr::new(datagram.from, from),
            to: SocketAddr::new(datagram.to, to),
            transport,
            protected: Some(protected),
            frame: None,
            flaw: None,
            bytes: Vec::new(),
        };
        if datagram.protocol == IpNumber::TCP
            && let Ok(tcp) = TcpSlice::from_slice(datagram.payload)
        {
            let envelope = envelope(Transport::Tcp, tcp.source_port(), tcp.destination_port());
            self.streams.segment(envelope, &tcp, &mut self.found);
        } else if datagram.protocol == IpNumber::UDP
            && let Ok(udp) = UdpSlice::from_slice(datagram.payload)
            && is_sip(udp.payload())
        {
            let envelope = envelope(Transport::Udp, udp.source_port(), udp.destination_port());
            if !self.repeats.is_repeat(time, (envelope.from, envelope.to, udp.payload())) {
                self.found.packets.push_back(Packet { bytes: udp.payload().into(), ..envelope });
            }
        }
    }

    fn finish(&mut self, fault: Option<file::Fault>) {
        self.streams.finish(&mut self.found);
        let coverage = &mut self.found.coverage;
        coverage.unassembled = self.fragments.unassembled();
        coverage.stopped = fault.map(|file::Fault { offset, cause }| {
            format!("reading stopped at byte {offset}, after frame {}: {cause}", coverage.frames)
        });
    }
}

/// Whether a datagram opens with a start line. What is wrong after that is for the checks to say.
fn is_sip(payload: &[u8]) -> bool {
    let text = payload.trim_ascii_start();
    let line = memchr::memchr(b'\n', text).map(|end| &text[..=end]);
    line.is_some_and(|line| line.is_ascii() || line.starts_with(b"SIP/"))
        && line.map(Message::parse) == Some(Err(ParseError::UnendedHead))
}
