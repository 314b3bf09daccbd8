//! Writes SIP messages as a pcap file.
//!
//! The payloads, addresses and times are the real ones. The IP, UDP and TCP headers around them are
//! rebuilt, so the file shows neither TCP's retransmissions nor ESP.

use std::collections::HashMap;
use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::net::{IpAddr, SocketAddr};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;
use std::time::Duration;

use ecall_sip::Transport;
use etherparse::{IpHeaders, PacketBuilder, PacketBuilderStep, TcpHeader};

use crate::findings::Packet;

/// Magic number, version 2.4, two unused words, snapshot length, and the link type of raw IP.
const FILE_HEADER: [u32; 6] = [0xa1b2_c3d4, 0x0004_0002, 0, 0, 262_144, 101];
const HOP_LIMIT: u8 = 64;
/// Well under the window, so that no segment seems to fill it.
const SEGMENT_LEN: usize = 16 * 1024;

/// Writes `packets` as a pcap, with rebuilt IP, UDP and TCP headers and no ESP.
pub fn write<'a>(
    path: impl AsRef<Path>,
    packets: impl Iterator<Item = &'a Packet>,
) -> io::Result<()> {
    Writer::create(path.as_ref())?.append(packets)
}

/// A pcap file that is open for more messages.
pub(crate) struct Writer(BufWriter<File>);

impl Writer {
    /// Creates the file, readable by its owner alone: it will hold the IMSI, VIN and position.
    pub(crate) fn create(path: &Path) -> io::Result<Self> {
        let mut file =
            File::options().write(true).create(true).truncate(true).mode(0o600).open(path)?;
        file.write_all(FILE_HEADER.map(u32::to_le_bytes).as_flattened())?;
        Ok(Self(BufWriter::new(file)))
    }

    /// Adds messages. Each TCP connection among them starts with a handshake of its own.
    pub(crate) fn append<'a>(
        &mut self,
        packets: impl Iterator<Item = &'a Packet>,
    ) -> io::Result<()> {
        // The next sequence number of each sender to each receiver.
        let mut sequences = HashMap::new();
        for packet in packets {
            if packet.transport == Transport::Tcp {
                self.segments(packet, &mut sequences)?;
                continue;
            }
            let (from, to, mut frame) = (packet.from, packet.to, Vec::new());
            // A message that is too long for a datagram is left out.
            if ip(from, to).udp(from.port(), to.port()).write(&mut frame, &packet.bytes).is_ok() {
                self.record(packet.time, &frame)?;
            }
        }
        self.0.flush()
    }

    /// Writes one message as TCP segments, each with the receiver's acknowledgement.
    fn segments(
        &mut self,
        packet: &Packet,
        sequences: &mut HashMap<(SocketAddr, SocketAddr), u32>,
    ) -> io::Result<()> {
        let (forth, back) = ((packet.from, packet.to), (packet.to, packet.from));
        let mut segment = |header: PacketBuilderStep<TcpHeader>, payload: &[u8]| {
            let mut frame = Vec::new();
            header.write(&mut frame, payload).map_err(io::Error::other)?;
            self.record(packet.time, &frame)
        };
        let (mut sent, received) = match sequences.get(&forth).zip(sequences.get(&back)) {
            Some((&sent, &received)) => (sent, received),
            None => {
                // Wireshark tells connections on the same ports apart by their first sequence number.
                let first = packet.time.subsec_nanos();
                let next = first + 1;
                segment(tcp(forth, first).syn(), &[])?;
                segment(tcp(back, first).syn().ack(next), &[])?;
                segment(tcp(forth, next).ack(next), &[])?;
                (next, next)
            }
        };
        for payload in packet.bytes.chunks(SEGMENT_LEN) {
            segment(tcp(forth, sent).ack(received).psh(), payload)?;
            sent = sent.wrapping_add(payload.len() as u32);
            segment(tcp(back, received).ack(sent), &[])?;
        }
        sequences.extend([(back, received), (forth, sent)]);
        Ok(())
    }

    fn record(&mut self, time: Duration, frame: &[u8]) -> io::Result<()> {
        let length = frame.len() as u32;
        let header = [time.as_secs() as u32, time.subsec_micros(), length, length];
        self.0.write_all(header.map(u32::to_le_bytes).as_flattened())?;
        self.0.write_all(frame)
    }
}

fn tcp((from, to): (SocketAddr, SocketAddr), sequence: u32) -> PacketBuilderStep<TcpHeader> {
    ip(from, to).tcp(from.port(), to.port(), sequence, u16::MAX)
}

fn ip(from: SocketAddr, to: SocketAddr) -> PacketBuilderStep<IpHeaders> {
    let v6 = |ip| match ip {
        IpAddr::V4(ip) => ip.to_ipv6_mapped().octets(),
        IpAddr::V6(ip) => ip.octets(),
    };
    match (from.ip(), to.ip()) {
        (IpAddr::V4(from), IpAddr::V4(to)) => {
            PacketBuilder::ipv4(from.octets(), to.octets(), HOP_LIMIT)
        }
        (from, to) => PacketBuilder::ipv6(v6(from), v6(to), HOP_LIMIT),
    }
}
