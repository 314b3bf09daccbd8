//! `ecall-ivs run`, its control socket and its store.

mod kills;
mod outage;
mod psap;
mod restart;
mod service;
mod set_up;
mod socket;

use std::io::{BufRead, BufReader, Write};
use std::os::unix::net::UnixStream;
use std::path::PathBuf;
use std::process::Command;

use ecall_tests::*;
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::Value;
use tempfile::TempDir;

use self::psap::Psap;

const CONFIG: &str = r#"
vehicle = { vin = "ECALLEXAMPLE02020", type = "M1", propulsion = ["electric"] }
sim = { imsi = "001010123456789", imei = "352099001761481" }
ims = { security = "giba", transport = "udp" }
agent = { state_dir = "state" }
"#;
const TRIGGER: &str = r#"{"command":"trigger","kind":"automatic"}"#;
const MANUAL: &str = r#"{"command":"trigger","kind":"manual"}"#;
const CANCEL: &str = r#"{"command":"cancel"}"#;
const RECORD: &str = "state/incident.state";
const DRAFT: &str = "state/incident.state.new";

/// Sends the signal, and returns the exit status.
fn signal(daemon: &mut Agent, signal: Signal) -> Option<i32> {
    kill(Pid::from_raw(daemon.process.id().cast_signed()), signal).unwrap();
    daemon.finish()
}

/// A folder with a configuration, and the PSAP that it calls.
struct Unit {
    folder: TempDir,
    psap: Psap,
}

impl Unit {
    fn new() -> Self {
        let folder = TempDir::new().unwrap();
        std::fs::write(folder.path().join("ivs.toml"), CONFIG).unwrap();
        Self { folder, psap: Psap::new() }
    }

    fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    fn command(&self, socket: &str) -> Command {
        let mut command = ivs();
        command
            .arg("run")
            .arg("--config")
            .arg(self.path("ivs.toml"))
            .arg("--socket")
            .arg(self.path(socket));
        command.args(["--set", &format!("ims.pcscf={}", self.psap.address())]);
        command
    }

    fn start(&self) -> Agent {
        let mut daemon = Agent::spawn(&mut self.command("socket"));
        daemon.wait_for("ready");
        daemon
    }

    /// Kills the daemon, and throws away what it had sent.
    fn kill(&self, daemon: &mut Agent) {
        signal(daemon, Signal::SIGKILL);
        self.psap.forget();
    }

    fn connect(&self) -> Client {
        let stream = UnixStream::connect(self.path("socket")).unwrap();
        stream.set_read_timeout(Some(DEADLINE)).unwrap();
        Client(BufReader::new(stream))
    }

    fn state(&self) -> Value {
        self.connect().ask(r#"{"command":"status"}"#)["state"].clone()
    }
}

struct Client(BufReader<UnixStream>);

impl Client {
    fn send(&mut self, line: impl AsRef<[u8]>) {
        self.0.get_mut().write_all(&[line.as_ref(), b"\n"].concat()).unwrap();
    }

    /// Null at the end.
    fn read(&mut self) -> Value {
        let mut line = String::new();
        let _ = self.0.read_line(&mut line);
        serde_json::from_str(&line).unwrap_or_default()
    }

    fn ask(&mut self, line: impl AsRef<[u8]>) -> Value {
        self.send(line);
        self.read()
    }
}
