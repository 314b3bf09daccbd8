//! Kamailio: as a record-routing proxy on loopback with `tests/kamailio.cfg`, or with another file.

use std::net::{Ipv4Addr, SocketAddr, UdpSocket};
use std::os::unix::process::CommandExt;
use std::process::Command;
use std::time::Duration;

use nix::sys::signal::{Signal, killpg};
use nix::unistd::Pid;
use tempfile::TempDir;

use crate::{Namespace, Process, Protocol, wait_until};

/// A running Kamailio. It is killed on drop, with its workers.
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

    /// As `start`, in a namespace, listening at `address` on UDP and TCP alike.
    pub fn on_both_transports(
        namespace: &Namespace,
        address: SocketAddr,
        psap: SocketAddr,
    ) -> Self {
        let directory = TempDir::new().expect("a temporary directory");
        let mut command = command("kamailio.cfg", &directory);
        command.args(["-A", &format!("LISTEN=udp:{address}"), "-l", &format!("tcp:{address}")]);
        command.args(["-A", &format!("PSAP=\"sip:{psap}\"")]);
        let mut process = Process::spawn(namespace.enter(&command).process_group(0));
        process.wait_for_port(Protocol::Tcp, address.port());
        Self { process, _directory: directory }
    }

    /// Starts it with a file under `tests/`, and these definitions of the form `NAME=VALUE`.
    pub fn with_config(file: &str, definitions: &[String]) -> Self {
        let directory = TempDir::new().expect("a temporary directory");
        let mut command = command(file, &directory);
        command.args(definitions.iter().flat_map(|definition| ["-A", definition]));
        Self { process: Process::spawn(&mut command), _directory: directory }
    }

    /// Waits until its script responds to an OPTIONS for `sip:ready@` that address. An open port
    /// does not show that the modules have started.
    pub fn wait_for_answer(&mut self, address: SocketAddr) {
        let socket = UdpSocket::bind((address.ip(), 0)).expect("a socket");
        socket.set_read_timeout(Some(Duration::from_millis(200))).expect("a time-out");
        let own = socket.local_addr().expect("an address");
        let options = format!(
            "OPTIONS sip:ready@{address} SIP/2.0\r\nVia: SIP/2.0/UDP {own};branch=z9hG4bK1\r\n\
             From: <sip:{own}>;tag=1\r\nTo: <sip:{address}>\r\nCall-ID: 1\r\nCSeq: 1 OPTIONS\r\n\r\n"
        );
        wait_until("Kamailio answers", || {
            assert!(self.process.is_running(), "Kamailio exited");
            socket.send_to(options.as_bytes(), address).is_ok() && socket.recv(&mut [0]).is_ok()
        });
    }

    fn launch(
        protocol: Protocol,
        port: u16,
        psap: SocketAddr,
        spawn: impl FnOnce(&mut Command) -> Process,
    ) -> Self {
        let (directory, name) = (TempDir::new().expect("a temporary directory"), protocol.name());
        let mut command = command("kamailio.cfg", &directory);
        command
            .args(["-A", &format!("LISTEN={name}:{}:{port}", Ipv4Addr::LOCALHOST)])
            .args(["-A", &format!("PSAP=\"sip:{psap};transport={name}\"")]);
        let mut process = spawn(&mut command);
        process.wait_for_port(protocol, port);
        Self { process, _directory: directory }
    }
}

fn command(file: &str, directory: &TempDir) -> Command {
    let mut command = Command::new("kamailio");
    command
        .process_group(0)
        .env("RES_OPTIONS", "attempts:0")
        .args(["-DD", "-E", "-m", "16", "-M", "8", "-f"])
        .arg(crate::workspace().join("tests").join(file))
        .arg("-Y")
        .arg(directory.path());
    command
}

impl Drop for Kamailio {
    fn drop(&mut self) {
        // The group is its own, and is gone already if it failed to start.
        let _ = killpg(Pid::from_raw(self.process.id().cast_signed()), Signal::SIGKILL);
    }
}
