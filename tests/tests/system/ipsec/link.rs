//! Two network namespaces, the vehicle's and the network's, joined by a veth pair.

use std::fs::File;
use std::io::Write;
use std::net::IpAddr;
use std::os::fd::AsRawFd;
use std::process::{self, Command, Stdio};

use nix::sched::{CloneFlags, setns, unshare};

#[derive(Clone, Copy, Debug)]
pub(super) enum Family {
    V4,
    V6,
}

/// The thread that makes it is in the vehicle's namespace from then on.
pub(super) struct Link {
    vehicle: File,
    network: File,
}

impl Family {
    pub(super) fn vehicle(self) -> IpAddr {
        self.pick("192.0.2.10", "2001:db8::10")
    }

    pub(super) fn network(self) -> IpAddr {
        self.pick("192.0.2.1", "2001:db8::1")
    }

    fn pick(self, v4: &str, v6: &str) -> IpAddr {
        match self {
            Self::V4 => v4.parse().unwrap(),
            Self::V6 => v6.parse().unwrap(),
        }
    }
}

impl Link {
    pub(super) fn new() -> Self {
        let [network, vehicle] = [(); 2].map(|()| {
            unshare(CloneFlags::CLONE_NEWNET).unwrap();
            File::open("/proc/thread-self/ns/net").unwrap()
        });
        let far = format!("/proc/{}/fd/{}", process::id(), network.as_raw_fd());
        // With fixed neighbours, no packet waits for another and the order of sending is kept.
        let configure = |ours: fn(Family) -> IpAddr, theirs: fn(Family) -> IpAddr| {
            let [v4, v6] = [Family::V4, Family::V6];
            format!(
                "link set lo up\nlink set wire address {MAC} up\n\
                 address add {}/24 dev wire\naddress add {}/64 dev wire nodad\n\
                 neighbour add {} lladdr {MAC} dev wire\nneighbour add {} lladdr {MAC} dev wire\n",
                ours(v4),
                ours(v6),
                theirs(v4),
                theirs(v6),
            )
        };
        const MAC: &str = "02:00:00:00:00:01";
        let pair = format!("link add wire type veth peer name wire netns {far}\n");
        ip(&(pair + &configure(Family::vehicle, Family::network)));
        let link = Self { vehicle, network };
        link.in_network(|| ip(&configure(Family::network, Family::vehicle)));
        // A link drops what is sent until the kernel has noticed its carrier.
        let is_up = || ip("link show wire").contains("state UP");
        ecall_tests::wait_until("the link is up", || is_up() && link.in_network(is_up));
        link
    }

    /// The sockets and processes that `work` makes belong to the network's namespace.
    pub(super) fn in_network<T>(&self, work: impl FnOnce() -> T) -> T {
        setns(&self.network, CloneFlags::CLONE_NEWNET).unwrap();
        let result = work();
        setns(&self.vehicle, CloneFlags::CLONE_NEWNET).unwrap();
        result
    }
}

/// Runs each line as a command of ip(8).
pub(super) fn ip(lines: &str) -> String {
    output("ip", &["-batch", "-"], format!("{lines}\n").as_bytes())
}

/// Every state and policy in this thread's namespace, as ip(8) lists them.
pub(super) fn kernel_entries() -> String {
    ip("xfrm state list\nxfrm policy list")
}

/// What a program that must succeed prints for a short input.
pub(super) fn output(program: &str, arguments: &[&str], input: &[u8]) -> String {
    let mut command = Command::new(program);
    let mut child =
        command.args(arguments).stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    child.stdin.take().unwrap().write_all(input).unwrap();
    let output = child.wait_with_output().unwrap();
    assert!(output.status.success(), "{program} refused {}", String::from_utf8_lossy(input));
    String::from_utf8(output.stdout).unwrap()
}
