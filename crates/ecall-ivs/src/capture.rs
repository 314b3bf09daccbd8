//! Records SIP as a pcap file, with no privileges.
//!
//! The payloads and addresses are the real ones. The IP, UDP and TCP headers around them are
//! rebuilt, so the file shows neither TCP's retransmissions nor ESP.

use std::collections::HashMap;
use std::fs::OpenOptions;
use std::io::{self, Write};
use std::net::{IpAddr, SocketAddr};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use ecall_sip::Transport;
use etherparse::{IpHeaders, PacketBuilder, PacketBuilderStep};

use crate::spool::{AfterFailure, Spool};

const MAGIC: u32 = 0xa1b2_c3d4;
const VERSION_2_4: u32 = 0x0004_0002;
const SNAP_LENGTH: u32 = 262_144;
const LINKTYPE_RAW: u32 = 101;
const HOP_LIMIT: u8 = 64;
/// The longest TCP payload. It is well under the window, so that Wireshark reports no full window.
const SEGMENT_LEN: usize = 16 * 1024;

/// A pcap file that records each SIP message of the agent.
///
/// A thread of its own does the writing, and [`Agent::shutdown`](crate::Agent::shutdown) waits up to
/// a second for it. If it falls 1 MiB behind, the oldest packets are lost. If writing fails,
/// recording stops. The call goes on in either case.
#[derive(Clone, Debug)]
pub struct Capture {
    file: Arc<Spool>,
    /// During a replay, the time to record in place of the current time.
    time: Option<Duration>,
}

impl Capture {
    /// Creates the file, readable by its owner alone: it will hold the IMSI, VIN and position.
    pub fn create(path: impl AsRef<Path>) -> io::Result<Self> {
        let mut options = OpenOptions::new();
        // With O_NONBLOCK, a named pipe that has no reader fails to open instead of blocking.
        options
            .write(true)
            .create(true)
            .truncate(true)
            .mode(0o600)
            .custom_flags(nix::libc::O_NONBLOCK);
        let mut file = options.open(path)?;
        let header = [MAGIC, VERSION_2_4, 0, 0, SNAP_LENGTH, LINKTYPE_RAW];
        file.write_all(header.map(u32::to_le_bytes).as_flattened())?;
        Ok(Self { file: Arc::new(Spool::start("capture", file, AfterFailure::Stop)?), time: None })
    }

    /// Waits until all is written, or until the file has taken nothing for as long as `patience`.
    pub(crate) async fn drain(&self, patience: Duration) {
        self.file.drain(patience).await;
    }

    /// Records messages of the past, each with its time since 1970, sender and receiver. This is
    /// for the simulator's reports.
    #[doc(hidden)]
    pub fn replay<'a>(
        mut self,
        messages: impl Iterator<Item = (Duration, SocketAddr, SocketAddr, Transport, &'a [u8])>,
    ) -> io::Result<()> {
        let mut connections = HashMap::new();
        for (time, from, to, transport, bytes) in messages {
            self.time = Some(time);
            if transport == Transport::Tcp {
                let entry = connections.entry((from.min(to), from.max(to)));
                let connection = entry.or_insert_with(|| self.connection(from, to));
                connection.capture.time = self.time;
                connection.data(from, bytes);
            } else {
                self.datagram(from, to, bytes);
            }
            self.file.block_until_drained();
        }
        self.file.failure().map_or(Ok(()), Err)
    }

    fn time(&self) -> Duration {
        self.time.unwrap_or_else(|| SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default())
    }

    pub(crate) fn datagram(&self, from: SocketAddr, to: SocketAddr, payload: &[u8]) {
        let mut packet = Vec::new();
        if ip(from, to).udp(from.port(), to.port()).write(&mut packet, payload).is_ok() {
            self.write(&packet);
        }
    }

    /// Records the handshake of a new connection.
    pub(crate) fn connection(&self, client: SocketAddr, server: SocketAddr) -> Connection {
        // Wireshark tells connections on the same ports apart by their first sequence number.
        let first = self.time().subsec_nanos();
        let mut connection =
            Connection { capture: self.clone(), ends: [(client, first), (server, first)] };
        connection.segment(0, Flags::Syn, &[]);
        connection.segment(1, Flags::SynAck, &[]);
        connection.segment(0, Flags::Ack, &[]);
        connection
    }

    fn write(&self, packet: &[u8]) {
        let (time, length) = (self.time(), packet.len() as u32);
        let header = [time.as_secs() as u32, time.subsec_micros(), length, length];
        self.file.push([header.map(u32::to_le_bytes).as_flattened(), packet].concat());
    }
}

/// Records the messages of a program that has sockets of its own. This is for the simulator.
#[doc(hidden)]
pub struct Recorder {
    capture: Capture,
    connections: HashMap<(SocketAddr, SocketAddr), Connection>,
}

impl Recorder {
    /// Beyond this many, every TCP connection starts afresh in the file, with a new handshake.
    const MAX_CONNECTIONS: usize = 1024;

    /// A recorder that writes to `capture`.
    pub fn new(capture: Capture) -> Self {
        Self { capture, connections: HashMap::new() }
    }

    /// Records one message, with the current time. It never waits.
    pub fn record(&mut self, from: SocketAddr, to: SocketAddr, transport: Transport, bytes: &[u8]) {
        if transport != Transport::Tcp {
            return self.capture.datagram(from, to, bytes);
        }
        if self.connections.len() > Self::MAX_CONNECTIONS {
            self.connections.clear();
        }
        let entry = self.connections.entry((from.min(to), from.max(to)));
        entry.or_insert_with(|| self.capture.connection(from, to)).data(from, bytes);
    }
}

/// One TCP connection in a capture.
pub(crate) struct Connection {
    capture: Capture,
    /// Each end's address and next sequence number.
    ends: [(SocketAddr, u32); 2],
}

#[derive(Clone, Copy)]
enum Flags {
    Syn,
    SynAck,
    Ack,
}

impl Connection {
    pub(crate) fn data(&mut self, from: SocketAddr, bytes: &[u8]) {
        let sender = usize::from(from != self.ends[0].0);
        for payload in bytes.chunks(SEGMENT_LEN) {
            self.segment(sender, Flags::Ack, payload);
            self.segment(1 - sender, Flags::Ack, &[]);
        }
    }

    fn segment(&mut self, sender: usize, flags: Flags, payload: &[u8]) {
        let ((from, sequence), (to, expected)) = (self.ends[sender], self.ends[1 - sender]);
        let tcp = ip(from, to).tcp(from.port(), to.port(), sequence, u16::MAX);
        let (tcp, length) = match flags {
            Flags::Syn => (tcp.syn(), 1),
            Flags::SynAck => (tcp.syn().ack(expected), 1),
            Flags::Ack if payload.is_empty() => (tcp.ack(expected), 0),
            Flags::Ack => (tcp.ack(expected).psh(), payload.len() as u32),
        };
        self.ends[sender].1 = sequence.wrapping_add(length);
        let mut packet = Vec::new();
        if tcp.write(&mut packet, payload).is_ok() {
            self.capture.write(&packet);
        }
    }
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
