//! A capture of the wire. The kernel queues each frame as it passes, so none is still to come.

use std::io::Read;

use etherparse::{IpNumber, LaxSlicedPacket, TransportSlice};
use nix::sys::socket::{setsockopt, sockopt};
use socket2::{Domain, Socket, Type};

#[derive(Debug, Eq, PartialEq)]
pub(super) enum Frame {
    Esp {
        spi: u32,
    },
    /// The payload of UDP or TCP, or a fragment of it.
    Plain(String),
}

pub(super) struct Tap {
    socket: Socket,
    /// The frames of the last look.
    last: Vec<Vec<u8>>,
}

impl Tap {
    /// Captures on every interface of this thread's namespace.
    pub(super) fn open() -> Self {
        const ETH_P_ALL: u16 = 3;
        let protocol = i32::from(ETH_P_ALL.to_be()).into();
        let socket = Socket::new(Domain::PACKET, Type::RAW, Some(protocol)).unwrap();
        setsockopt(&socket, sockopt::RcvBufForce, &(16 << 20)).unwrap();
        socket.set_nonblocking(true).unwrap();
        Self { socket, last: Vec::new() }
    }

    /// The ESP, UDP and TCP since the last look.
    pub(super) fn frames(&mut self) -> Vec<Frame> {
        let mut buffer = vec![0; 1 << 17];
        self.last.clear();
        while let Ok(length) = self.socket.read(&mut buffer) {
            self.last.push(buffer[..length].to_vec());
        }
        self.last.iter().filter_map(|bytes| classify(bytes)).collect()
    }

    /// The last look as an Ethernet pcap with all times zero, less ESP whose SPI is not wanted.
    pub(super) fn pcap(&self, wants: impl Fn(u32) -> bool) -> Vec<u8> {
        let mut pcap = [0xa1b2_c3d4, 0x0004_0002, 0, 0, 1 << 17, 1].map(u32::to_le_bytes).concat();
        for bytes in &self.last {
            if !matches!(classify(bytes), Some(Frame::Esp { spi }) if !wants(spi)) {
                let length = bytes.len() as u32;
                pcap.extend([0, 0, length, length].map(u32::to_le_bytes).concat());
                pcap.extend(bytes);
            }
        }
        pcap
    }
}

fn classify(bytes: &[u8]) -> Option<Frame> {
    let packet = LaxSlicedPacket::from_ethernet(bytes).unwrap();
    let ip = packet.ip_payload()?;
    let plain = |payload| Some(Frame::Plain(String::from_utf8_lossy(payload).into_owned()));
    match (&packet.transport, ip.ip_number) {
        // RTP and RTCP, known by their version, go beside the associations.
        (Some(TransportSlice::Udp(udp)), _) if matches!(udp.payload(), [0x80..=0xbf, ..]) => None,
        (Some(TransportSlice::Udp(udp)), _) => plain(udp.payload()),
        (Some(TransportSlice::Tcp(tcp)), _) => plain(tcp.payload()),
        (_, IpNumber::UDP | IpNumber::TCP) => plain(ip.payload),
        (_, IpNumber::ENCAPSULATING_SECURITY_PAYLOAD) if !ip.fragmented => {
            Some(Frame::Esp { spi: u32::from_be_bytes(*ip.payload.first_chunk()?) })
        }
        _ => None,
    }
}
