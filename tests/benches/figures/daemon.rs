//! `ecall-ivs run`, driven through its control socket.

use std::io::{BufRead, BufReader, Write};
use std::net::SocketAddr;
use std::os::unix::net::UnixStream;
use std::path::PathBuf;
use std::process::Command;
use std::time::Duration;
use std::{env, fs};

use ecall_tests::wait_until;
use serde_json::Value;
use tempfile::TempDir;

use crate::program::Program;

const VEHICLE: &str = "
vehicle = { vin = 'ECALLEXAMPLE02020', type = 'M1', propulsion = ['electric'] }
position = { source = 'fixed', latitude = 52.22123, longitude = 5.2387, heading = 90 }
";
/// The subscriber that the simulated network knows.
pub(crate) const SOFT_SIM: &str = "
[sim]
imsi = '001010123456789'
imei = '352099001761481'
k = '465b5ce8b199b49faa5f0a2ee238a6bc'
opc = 'cd63cb71954a9f4e48a5994e37a02baf'
";
/// Longer than the agent goes on redialling.
const PATIENCE: Duration = Duration::from_secs(200);

pub(crate) struct Daemon {
    pub(crate) program: Program,
    pub(crate) socket: PathBuf,
    client: BufReader<UnixStream>,
}

impl Daemon {
    /// `tables` is the configuration, but for the vehicle and its position.
    pub(crate) fn start(tables: &str) -> Self {
        let directory = TempDir::new().unwrap();
        fs::write(directory.path().join("ivs.toml"), format!("{VEHICLE}{tables}")).unwrap();
        let socket = directory.path().join("socket");
        let mut command = Command::new(env::var_os(crate::AGENT).unwrap());
        command.args(["run", "--config", "ivs.toml", "--socket", "socket"]);
        let program = Program::start(&mut command, directory);
        wait_until("the daemon listens", || UnixStream::connect(&socket).is_ok());
        let client = UnixStream::connect(&socket).unwrap();
        client.set_read_timeout(Some(PATIENCE)).unwrap();
        Self { program, socket, client: BufReader::new(client) }
    }

    /// An agent that is ready to call this PSAP directly, as baresip does: unregistered, and over
    /// UDP. `audio` is the keys of its `[audio]` table.
    pub(crate) fn unregistered(psap: SocketAddr, audio: &str) -> Self {
        let mut agent = Self::start(&format!(
            "agent.state_dir = 'state'
             audio = {{ {audio} }}
             ims = {{ pcscf = '{psap}', security = 'unregistered', transport = 'udp' }}{SOFT_SIM}"
        ));
        agent.wait_for_status("state", "idle");
        agent
    }

    pub(crate) fn has_c_encoder(&self) -> bool {
        self.program.maps().contains("libvo-amrwbenc")
    }

    /// Does not wait for the reply.
    pub(crate) fn trigger(&mut self) {
        self.send("{\"command\":\"trigger\",\"kind\":\"automatic\"}\n");
    }

    pub(crate) fn follow_events(&mut self) {
        self.send("{\"command\":\"events\"}\n");
        self.read();
    }

    /// Polls until the status has this value.
    pub(crate) fn wait_for_status(&mut self, key: &str, value: impl Into<Value>) {
        let value = value.into();
        wait_until(&format!("{key} is {value}"), || {
            self.send("{\"command\":\"status\"}\n");
            let mut lines = std::iter::repeat_with(|| self.read());
            lines.find(|line| line["state"].is_string()).unwrap()[key] == value
        });
    }

    /// Reads up to an event with one of these names.
    pub(crate) fn wait_for(&mut self, names: &[&str]) -> Value {
        let is_wanted = |line: &Value| names.iter().any(|name| line["event"] == *name);
        std::iter::repeat_with(|| self.read()).find(is_wanted).unwrap()
    }

    fn send(&mut self, line: &str) {
        self.client.get_mut().write_all(line.as_bytes()).unwrap();
    }

    fn read(&mut self) -> Value {
        let mut line = String::new();
        self.client.read_line(&mut line).expect("the daemon speaks");
        serde_json::from_str(&line).expect("the daemon lives")
    }
}
