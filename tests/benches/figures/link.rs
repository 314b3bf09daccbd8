//! A slow link between two fresh network namespaces: a TUN device in each, and a delay between.
//!
//! The kernel's own delay, netem, is missing from many virtual machines.

use std::fs::File;
use std::net::{IpAddr, Ipv4Addr};
use std::process::Command;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, mpsc};
use std::thread;
use std::time::{Duration, Instant};

use nix::sched::{CloneFlags, setns, unshare};
use tun_tap::{Iface, Mode};

pub(crate) const VEHICLE: IpAddr = IpAddr::V4(Ipv4Addr::new(192, 0, 2, 10));
pub(crate) const NETWORK: IpAddr = IpAddr::V4(Ipv4Addr::new(192, 0, 2, 1));
/// An address on the link that nobody has.
pub(crate) const NOBODY: IpAddr = IpAddr::V4(Ipv4Addr::new(192, 0, 2, 2));

pub(crate) struct Link {
    pub(crate) vehicle: End,
    pub(crate) network: End,
}

pub(crate) struct End {
    namespace: File,
    device: Arc<Iface>,
    openers: Arc<AtomicUsize>,
}

impl Link {
    pub(crate) fn new(round_trip: Duration) -> Self {
        let [vehicle, network] = [VEHICLE, NETWORK].map(End::new);
        carry(&vehicle, &network, round_trip / 2);
        carry(&network, &vehicle, round_trip / 2);
        Self { vehicle, network }
    }

    /// Has nftables drop this share of the packets in each direction, at random.
    pub(crate) fn lose(&self, percent: u32) {
        for end in [&self.vehicle, &self.network] {
            end.run(&format!(
                "nft 'table netdev loss {{ chain wire {{ type filter hook ingress device wire \
                 priority 0; numgen random mod 100 < {percent} drop; }}; }}'"
            ));
        }
    }
}

impl Drop for Link {
    /// A read from a device that is gone fails, which ends the threads.
    fn drop(&mut self) {
        self.vehicle.run("ip link delete wire");
        self.network.run("ip link delete wire");
    }
}

impl End {
    fn new(address: IpAddr) -> Self {
        unshare(CloneFlags::CLONE_NEWNET).unwrap();
        let device = Iface::without_packet_info("wire", Mode::Tun).expect("/dev/net/tun opens");
        let namespace = File::open("/proc/thread-self/ns/net").unwrap();
        let end = Self { namespace, device: Arc::new(device), openers: Arc::default() };
        end.run(&format!("ip address add {address}/24 dev wire; ip link set wire up"));
        end
    }

    /// How many SYNs, and datagrams with a REGISTER or an INVITE, this end has sent.
    pub(crate) fn openers(&self) -> usize {
        self.openers.load(Ordering::Relaxed)
    }

    /// Moves the calling thread here, with the sockets, threads and processes that it then makes.
    pub(crate) fn enter(&self) {
        setns(&self.namespace, CloneFlags::CLONE_NEWNET).unwrap();
    }

    fn run(&self, script: &str) {
        self.enter();
        assert!(Command::new("sh").args(["-ec", script]).status().unwrap().success(), "{script}");
    }
}

fn carry(from: &End, to: &End, delay: Duration) {
    let openers = from.openers.clone();
    let (from, to, (sender, in_flight)) = (from.device.clone(), to.device.clone(), mpsc::channel());
    thread::spawn(move || {
        let mut packet = [0; 1500];
        while let Ok(length) = from.recv(&mut packet) {
            openers.fetch_add(is_opener(&packet[..length]).into(), Ordering::Relaxed);
            let _ = sender.send((Instant::now() + delay, packet[..length].to_vec()));
        }
    });
    thread::spawn(move || {
        for (due, packet) in in_flight {
            thread::sleep(due.saturating_duration_since(Instant::now()));
            let _ = to.send(&packet);
        }
    });
}

/// Whether an IPv4 packet with no options is a SYN, or starts a datagram with a REGISTER or INVITE.
fn is_opener(packet: &[u8]) -> bool {
    const TCP: u8 = 6;
    const UDP: u8 = 17;
    const SYN: u8 = 2;
    match (packet.first(), packet.get(9), packet.get(28..)) {
        (Some(0x45), Some(&TCP), _) => packet.get(33) == Some(&SYN),
        (Some(0x45), Some(&UDP), Some(sip)) => {
            sip.starts_with(b"REGISTER ") || sip.starts_with(b"INVITE ")
        }
        _ => false,
    }
}
