//! SIPp, on a scenario put together from the steps in `tests/sipp`.

use std::fs;
use std::net::SocketAddr;
use std::process::Command;

use tempfile::TempDir;

use crate::{Namespace, Port, Process, Protocol};

/// A SIPp that is running.
pub struct Sipp {
    process: Process,
    _media: Port,
    directory: TempDir,
}

impl Sipp {
    /// Joins the steps of these names. Each `{key}` in them becomes the key's last value.
    pub fn scenario(steps: &[&str], values: &[(&str, &str)]) -> String {
        let read = |step: &&str| {
            let path = crate::workspace().join(format!("tests/sipp/{step}.xml"));
            fs::read_to_string(path).unwrap_or_else(|error| panic!("step {step}: {error}"))
        };
        let fill =
            |text: String, (key, value): &(&str, &str)| text.replace(&format!("{{{key}}}"), value);
        let steps = values.iter().rev().fold(steps.iter().map(read).collect(), fill);
        format!("<?xml version=\"1.0\"?>\n<scenario name=\"PSAP\">\n{steps}</scenario>\n")
    }

    /// Runs `scenario` once for each of `calls` Call-IDs.
    pub fn start(
        scenario: &str,
        calls: usize,
        (protocol, address): (Protocol, SocketAddr),
        namespace: Option<&Namespace>,
    ) -> Self {
        let mut sipp = Self::spawn(scenario, calls, (protocol, address), namespace, None);
        sipp.process.wait_for_port(protocol, address.port());
        sipp
    }

    /// Runs `scenario` once, as a client that calls `callee` over UDP.
    pub fn call(scenario: &str, address: SocketAddr, callee: SocketAddr) -> Self {
        Self::spawn(scenario, 1, (Protocol::Udp, address), None, Some(callee))
    }

    /// Runs `scenario` once, as a client that calls `callee` inside `namespace`.
    pub fn call_in(
        scenario: &str,
        local: (Protocol, SocketAddr),
        callee: SocketAddr,
        namespace: &Namespace,
    ) -> Self {
        Self::spawn(scenario, 1, local, Some(namespace), Some(callee))
    }

    fn spawn(
        scenario: &str,
        calls: usize,
        (protocol, address): (Protocol, SocketAddr),
        namespace: Option<&Namespace>,
        callee: Option<SocketAddr>,
    ) -> Self {
        let (directory, media) = (TempDir::new().expect("a temporary directory"), Port::free());
        fs::write(directory.path().join("scenario.xml"), scenario).expect("the file is written");
        let ip = address.ip().to_string();
        let mut command = Command::new("sipp");
        command
            .current_dir(directory.path())
            .args(["-sf", "scenario.xml", "-nostdin", "-m", &calls.to_string()])
            .args(["-t", if protocol == Protocol::Udp { "u1" } else { "t1" }, "-max_socket", "16"])
            .args(["-i", &ip, "-p", &address.port().to_string(), "-bind_local", "-ci", "127.0.0.1"])
            .args(["-mi", &ip, "-mp", &media.number().to_string()])
            .args(["-trace_err", "-error_file", "errors.log"])
            .args(callee.map(|callee| callee.to_string()));
        if let Some(namespace) = namespace {
            command = namespace.enter(&command);
        }
        Self { process: Process::spawn(&mut command), _media: media, directory }
    }

    /// Waits for the end. If a call left the scenario or failed a check, returns SIPp's complaint.
    pub fn verdict(&mut self) -> Result<(), String> {
        let status = self.process.wait();
        let errors = fs::read(self.directory.path().join("errors.log")).unwrap_or_default();
        match status {
            Some(0) => Ok(()),
            _ => Err(format!("SIPp exited with {status:?}: {}", String::from_utf8_lossy(&errors))),
        }
    }
}
