//! Ports for servers that cannot be given port 0, and the wait until such a server listens.

use std::fs;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};

use crate::{Process, wait_until};

/// A transport protocol.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub enum Protocol {
    /// UDP.
    Udp,
    /// TCP.
    Tcp,
}

impl Protocol {
    /// Its name in lower case.
    pub fn name(self) -> &'static str {
        match self {
            Self::Udp => "udp",
            Self::Tcp => "tcp",
        }
    }
}

/// A port that was free for UDP and TCP, and that no other test takes while this lives.
pub struct Port {
    number: u16,
    /// An abstract socket named after the port: a lock across processes that leaves no file.
    _lock: UnixDatagram,
}

impl Port {
    /// Any port. It lies below Linux's ephemeral range, so no one gets it by binding port 0.
    pub fn free() -> Self {
        (20_000..32_000).step_by(4).find_map(Self::reserve).expect("a free port")
    }

    /// That port, unless it is taken.
    pub fn reserve(number: u16) -> Option<Self> {
        let name = SocketAddr::from_abstract_name(format!("ecall-tests-port-{number}")).ok()?;
        let lock = UnixDatagram::bind_addr(&name).ok()?;
        let used = |protocol| !states("self", protocol, number).is_empty();
        (!used(Protocol::Udp) && !used(Protocol::Tcp)).then_some(Self { number, _lock: lock })
    }

    /// The number.
    pub fn number(&self) -> u16 {
        self.number
    }
}

impl Process {
    /// Waits until the port is open in this process's network namespace. Nothing is sent to it.
    pub fn wait_for_port(&mut self, protocol: Protocol, port: u16) {
        const LISTEN: &str = "0A";
        wait_until(&format!("port {port} is open"), || {
            assert!(self.is_running(), "the server exited before it opened port {port}");
            let states = states(&self.id().to_string(), protocol, port);
            states.iter().any(|state| protocol == Protocol::Udp || state == LISTEN)
        });
    }
}

/// The state of each socket on a local port, as proc_net(5) gives it.
fn states(process: &str, protocol: Protocol, port: u16) -> Vec<String> {
    let tables = ["", "6"].map(|family| {
        fs::read_to_string(format!("/proc/{process}/net/{}{family}", protocol.name()))
            .unwrap_or_default()
    });
    let suffix = format!(":{port:04X}");
    let state = |line: &str| {
        let mut columns = line.split_whitespace();
        columns.nth(1).filter(|local| local.ends_with(&suffix))?;
        columns.nth(1).map(str::to_owned)
    };
    tables.concat().lines().filter_map(state).collect()
}
