//! Kamailio as a record-routing proxy on loopback, with `tests/kamailio.cfg`.

use std::net::{Ipv4Addr, SocketAddr};
use std::os::unix::process::CommandExt;
use std::process::Command;

use nix::sys::signal::{Signal, killpg};
use nix::unistd::Pid;
use tempfile::TempDir;

use crate::{Namespace, Process, Protocol};

/// A Kamailio that is listening. It is killed on drop, with its workers.
pub struct Kamailio {
    process: Process,
    _directory: TempDir,
}

impl Kamailio {
    /// Listens at `port`, and sends every request outside a dialog to `psap`.
    pub fn start(protocol: Protocol, port: u16, psap: SocketAddr) -> Self {
        Self::launch(protocol, port, psap, Process::spawn)
    }

    /// As `start`, over UDP in a namespace, for a plain user agent: the Request-URI becomes
    /// `sip:psap@` that address, and the body is cut down to its SDP.
    pub fn retargeting(namespace: &Namespace, port: u16, psap: SocketAddr) -> Self {
        Self::launch(Protocol::Udp, port, psap, |command| {
            command.args(["-A", &format!("RETARGET=\"sip:psap@{psap}\"")]);
            Process::spawn(namespace.enter(command).process_group(0))
        })
    }

    fn launch(
        protocol: Protocol,
        port: u16,
        psap: SocketAddr,
        spawn: impl FnOnce(&mut Command) -> Process,
    ) -> Self {
        let (directory, name) = (TempDir::new().expect("a temporary directory"), protocol.name());
        let mut command = Command::new("kamailio");
        command
            .process_group(0)
            .env("RES_OPTIONS", "attempts:0")
            .args(["-DD", "-E", "-m", "16", "-M", "8", "-f"])
            .arg(crate::workspace().join("tests/kamailio.cfg"))
            .arg("-Y")
            .arg(directory.path())
            .args(["-A", &format!("LISTEN={name}:{}:{port}", Ipv4Addr::LOCALHOST)])
            .args(["-A", &format!("PSAP=\"sip:{psap};transport={name}\"")]);
        let mut process = spawn(&mut command);
        process.wait_for_port(protocol, port);
        Self { process, _directory: directory }
    }
}

impl Drop for Kamailio {
    fn drop(&mut self) {
        // The group is its own, and is gone already if it failed to start.
        let _ = killpg(Pid::from_raw(self.process.id().cast_signed()), Signal::SIGKILL);
    }
}
