//! Reads a stream's RTP and RTCP sockets.
//!
//! A packet is of no use before the next frame is played, so it waits in its socket until then and
//! wakes nobody. The kernel notes when it came, which RTCP's jitter and delay need. Only in a flood
//! are the sockets watched between frames, because they would overflow and lose the peer's packets.

use std::io::IoSliceMut;
use std::net::{SocketAddr, UdpSocket};
use std::os::fd::AsRawFd;
use std::time::{Duration, Instant, SystemTime};

use ecall_media::Port;
use nix::sys::socket::{
    ControlMessageOwned, MsgFlags, SockaddrStorage, recvmsg, setsockopt, sockopt,
};
use nix::sys::time::TimeSpec;
use tokio::io::Interest;

use crate::net::{MediaSockets, socket_address};

/// The receive buffer. It exceeds `Session`'s limit, so a truncated packet is refused as too long.
const MAX_PACKET_LEN: usize = 8192;
/// The most packets of an earlier call that are thrown away at the start.
const MAX_STALE: usize = 1024;
/// The most packets that are read from a socket in one go. So many within a frame are a flood.
const BATCH: usize = 8;

pub(super) struct Reception {
    sockets: MediaSockets,
    /// In a flood, duplicates of the sockets, which the runtime watches.
    watch: Option<[tokio::net::UdpSocket; 2]>,
    packet: Vec<u8>,
    control: Vec<u8>,
    /// The packets read since the last frame.
    count: usize,
    /// When both sockets were last found empty. No waiting packet is older.
    emptied: Instant,
}

impl Reception {
    /// Throws away what is waiting in the sockets.
    pub(super) fn new(sockets: MediaSockets) -> Self {
        for socket in sockets.iter() {
            (0..MAX_STALE).find(|_| socket.recv(&mut [0]).is_err());
            if let Err(error) = setsockopt(socket, sockopt::ReceiveTimestampns, &true) {
                tracing::debug!(%error, "packets will be timed to the nearest frame");
            }
        }
        let (packet, control) = (vec![0; MAX_PACKET_LEN], nix::cmsg_space!(TimeSpec));
        Self { watch: None, sockets, packet, control, count: 0, emptied: Instant::now() }
    }

    pub(super) fn sockets(&self) -> &MediaSockets {
        &self.sockets
    }

    /// Hands over the waiting packets, each with its time of arrival. Call it once for each frame.
    pub(super) fn read_for_frame(&mut self, take: impl FnMut(Instant, Port, SocketAddr, &[u8])) {
        self.read(take);
        if std::mem::take(&mut self.count) < BATCH {
            self.watch = None;
        } else if self.watch.is_none() {
            let watch = |socket: &UdpSocket| {
                socket.try_clone().and_then(tokio::net::UdpSocket::from_std).ok()
            };
            self.watch = watch(&self.sockets[0]).zip(watch(&self.sockets[1])).map(Into::into);
        }
    }

    /// In a flood, waits for packets and hands some over. Otherwise it never ends. Cancel-safe.
    pub(super) async fn read_flood(&mut self, take: impl FnMut(Instant, Port, SocketAddr, &[u8])) {
        let Some([rtp, rtcp]) = &self.watch else { return std::future::pending().await };
        tokio::select! {
            Ok(_) = rtp.readable() => {}
            Ok(_) = rtcp.readable() => {}
            else => std::future::pending().await,
        }
        if self.read(take) {
            // This tells the runtime to wait for the next packet.
            for socket in self.watch.iter().flatten() {
                let empty = || Err::<(), _>(std::io::ErrorKind::WouldBlock.into());
                let _ = socket.try_io(Interest::READABLE, empty);
            }
        }
    }

    /// Returns whether both sockets are now empty.
    fn read(&mut self, mut take: impl FnMut(Instant, Port, SocketAddr, &[u8])) -> bool {
        let mut are_empty = true;
        for (port, socket) in [Port::Rtp, Port::Rtcp].into_iter().zip(self.sockets.iter()) {
            are_empty &= (0..BATCH).any(|_| {
                let received = receive(socket, &mut self.packet, &mut self.control);
                let Some((length, from, age)) = received else { return true };
                // A step of the system's clock makes the age wrong, so it is held to what can be.
                let now = Instant::now();
                take(now - age.min(now - self.emptied), port, from, &self.packet[..length]);
                self.count += 1;
                false
            });
        }
        if are_empty {
            self.emptied = Instant::now();
        }
        are_empty
    }
}

/// The next packet's length, its sender and how long it has waited.
fn receive(
    socket: &UdpSocket,
    packet: &mut [u8],
    control: &mut [u8],
) -> Option<(usize, SocketAddr, Duration)> {
    let (mut buffers, flags) = ([IoSliceMut::new(packet)], MsgFlags::empty());
    let message =
        recvmsg::<SockaddrStorage>(socket.as_raw_fd(), &mut buffers, Some(control), flags).ok()?;
    let age = match message.cmsgs().ok().and_then(|mut controls| controls.next()) {
        Some(ControlMessageOwned::ScmTimestampns(stamp)) => age(stamp, SystemTime::now()),
        _ => Duration::ZERO,
    };
    Some((message.bytes, socket_address(&message.address?)?, age))
}

/// On a 32-bit host the stamp's seconds wrap in 2038, so only their low 32 bits are compared.
fn age(stamp: TimeSpec, now: SystemTime) -> Duration {
    let now = now.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default();
    let seconds = (now.as_secs() as u32).wrapping_sub(stamp.tv_sec() as u32);
    let since_its_second = Duration::new(seconds.into(), now.subsec_nanos());
    since_its_second.saturating_sub(Duration::from_nanos(stamp.tv_nsec() as u64))
}

#[cfg(test)]
mod tests {
    use tokio::time::{sleep, timeout};

    use super::*;
    use crate::net::MediaPorts;

    fn connected() -> (Reception, UdpSocket) {
        let ports = MediaPorts::bind([127, 0, 0, 1].into()).unwrap();
        let peer = UdpSocket::bind("127.0.0.1:0").unwrap();
        peer.connect(("127.0.0.1", ports.port)).unwrap();
        (Reception::new(ports.sockets), peer)
    }

    #[tokio::test]
    async fn a_packet_that_waits_for_its_frame_keeps_its_time_of_arrival() {
        const WAIT: Duration = Duration::from_millis(40);
        let (mut reception, peer) = connected();
        // The kernel begins to stamp packets a moment after it is first asked to.
        for _ in 0..100 {
            sleep(WAIT).await;
            let before = Instant::now();
            peer.send(b"voice").unwrap();
            let around = before - WAIT / 4..Instant::now() + WAIT / 4;
            assert!(timeout(WAIT, reception.read_flood(|_, _, _, _| {})).await.is_err());
            let mut is_timed = false;
            reception.read_for_frame(|at, port, from, bytes| {
                assert_eq!((port, bytes), (Port::Rtp, &b"voice"[..]));
                assert_eq!(from, peer.local_addr().unwrap());
                is_timed = around.contains(&at);
            });
            if is_timed {
                return;
            }
        }
        panic!("no packet had its time of arrival");
    }

    #[tokio::test]
    async fn a_flood_is_read_between_frames_until_it_ends() {
        let (mut reception, peer) = connected();
        let mut count = 0;
        (0..BATCH).for_each(|_| _ = peer.send(b"flood").unwrap());
        reception.read_for_frame(|_, _, _, _| count += 1);
        // All told, they are far more than a socket holds.
        for round in 1..=100 {
            (0..50).for_each(|_| _ = peer.send(b"flood").unwrap());
            while count < BATCH + 50 * round {
                let read = reception.read_flood(|_, _, _, _| count += 1);
                timeout(Duration::from_secs(10), read).await.unwrap();
            }
        }
        let rest = reception.read_flood(|_, _, _, _| count += 1);
        assert!(timeout(Duration::from_millis(20), rest).await.is_err());
        (0..2).for_each(|_| reception.read_for_frame(|_, _, _, _| count += 1));
        assert_eq!((count, reception.watch.is_some()), (BATCH + 5000, false));
    }

    #[test]
    fn an_age_is_right_across_a_second_and_after_2038() {
        let now = SystemTime::UNIX_EPOCH + Duration::new(1 << 31, 5_000_000);
        assert_eq!(age(TimeSpec::new(i32::MAX.into(), 990_000_000), now).as_millis(), 15);
        assert_eq!(age(TimeSpec::new(i32::MIN.into(), 1_000_000), now).as_millis(), 4);
    }
}
