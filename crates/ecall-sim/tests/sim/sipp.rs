//! SIPp as a client, on ports that no other test takes.

use std::net::SocketAddr;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{self, UnixDatagram};
use std::process::Command;

/// A port below the ephemeral range, with the lock that the whole-system tests also respect.
fn reserve_port() -> (u16, UnixDatagram) {
    let reserve = |port| {
        let name = net::SocketAddr::from_abstract_name(format!("ecall-tests-port-{port}")).ok()?;
        let lock = UnixDatagram::bind_addr(&name).ok()?;
        (!is_in_use(port)).then_some((port, lock))
    };
    (20_000..32_000).step_by(4).find_map(reserve).unwrap()
}

/// Binding would not do to find out: a child that another test is starting could inherit the socket.
fn is_in_use(port: u16) -> bool {
    let suffix = format!(":{port:04X}");
    let has_port = |line: &str| line.split_whitespace().nth(1).unwrap().ends_with(&suffix);
    ["udp", "tcp", "udp6", "tcp6"].iter().any(|table| {
        let sockets = std::fs::read_to_string(format!("/proc/self/net/{table}"));
        sockets.unwrap_or_default().lines().any(has_port)
    })
}

pub(crate) fn is_installed() -> bool {
    Command::new("sipp").arg("-v").output().is_ok()
}

/// Plays `scenario` once against `server`, and fails if SIPp does.
pub(crate) fn play(scenario: &str, arguments: &[&str], server: SocketAddr) {
    let directory = tempfile::tempdir().unwrap();
    std::fs::write(directory.path().join("scenario.xml"), scenario).unwrap();
    let ((sip, _sip_lock), (media, _media_lock)) = (reserve_port(), reserve_port());
    let output = Command::new("sipp")
        .current_dir(&directory)
        .args("-sf scenario.xml -m 1 -nostdin -timeout 60 -timeout_error".split(' '))
        .args("-i 127.0.0.1 -ci 127.0.0.1 -mi 127.0.0.1".split(' '))
        .args(["-p", &sip.to_string(), "-mp", &media.to_string()])
        .args(arguments)
        .arg(server.to_string())
        .output()
        .unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
}
