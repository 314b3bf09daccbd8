//! What a vehicle needs around the call, through the daemon and `ecall-sim serve`.

mod recovery;
mod self_test;
mod signals;
mod workshop;

use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::os::unix::net::UnixStream;
use std::process::Command;

use ecall_tests::*;
use nix::sys::stat::Mode;
use nix::unistd::mkfifo;
use serde_json::{Value, json};
use tempfile::TempDir;

/// A unit with every part: module, card, receiver, two FIFOs for sound, and a store.
struct Vehicle {
    bench: ModemBench,
}

impl Vehicle {
    fn new(scenario: &str) -> Self {
        Self::on(Ports::At, scenario)
    }

    fn on(ports: Ports, scenario: &str) -> Self {
        let bench = ModemBench::start_on(ports, TempDir::new().unwrap(), &["--scenario", scenario]);
        let vehicle = Self { bench };
        vehicle.configure(|text| {
            let audio = "microphone = 'pipe:microphone'\nspeaker = 'pipe:speaker'";
            format!("{text}\n[audio]\n{audio}\n[agent]\nstate_dir = 'flash/state'\n")
        });
        ["microphone", "speaker"].into_iter().for_each(|name| vehicle.make_fifo(name));
        vehicle
    }

    fn make_fifo(&self, name: &str) {
        mkfifo(&self.bench.path(name), Mode::S_IRWXU).unwrap();
    }

    fn configure(&self, change: impl FnOnce(String) -> String) {
        let path = self.bench.path("ivs.toml");
        fs::write(&path, change(fs::read_to_string(&path).unwrap())).unwrap();
    }

    /// `ecall-ivs` in the unit's folder, with the daemon's socket.
    fn command(&self, arguments: &[&str]) -> Command {
        let mut command = ivs();
        command.current_dir(&self.bench.folder).args(arguments).args(["--socket", "socket"]);
        command
    }

    /// The exit status and the output of a client.
    fn run(&self, arguments: &[&str]) -> (Option<i32>, String) {
        let mut client = Process::spawn(&mut self.command(arguments));
        let output = client.stdout();
        (client.wait(), output + &client.stderr())
    }

    fn start(&self) -> Agent {
        let mut daemon = Agent::spawn(&mut self.command(&["run", "--config", "ivs.toml"]));
        daemon.wait_for("ready");
        daemon
    }

    fn connect(&self, request: Value) -> impl Iterator<Item = Value> + use<> {
        let mut stream = UnixStream::connect(self.bench.path("socket")).unwrap();
        stream.set_read_timeout(Some(DEADLINE)).unwrap();
        writeln!(stream, "{request}").unwrap();
        BufReader::new(stream).lines().map(|line| serde_json::from_str(&line.unwrap()).unwrap())
    }

    fn ask(&self, request: Value) -> Value {
        self.connect(request).next().unwrap()
    }

    fn get(&self, command: &str) -> Value {
        self.ask(json!({ "command": command }))
    }

    fn trigger(&self, kind: &str) {
        assert_eq!(self.ask(json!({ "command": "trigger", "kind": kind }))["accepted"], true);
    }

    /// The MSD that the daemon would send now, decoded.
    fn present_msd(&self) -> ecall_msd::Msd {
        let bytes = hex::decode(self.get("msd")["hex"].as_str().unwrap()).unwrap();
        ecall_msd::Msd::decode(&bytes).unwrap()
    }
}

/// Reads up to the next event of that name that has all of these fields.
fn wait_for(daemon: &mut Agent, name: &str, fields: Value) -> Value {
    let has_fields =
        |event: &Value| fields.as_object().unwrap().iter().all(|(key, it)| event[key] == *it);
    std::iter::repeat_with(|| daemon.wait_for(name)).find(has_fields).unwrap()
}

fn stop(mut daemon: Agent) {
    daemon.process.interrupt();
    assert_eq!(daemon.finish(), Some(0));
}

/// Runs a test for each case at once, since each spends its time waiting.
fn in_parallel<T: Send>(cases: impl IntoIterator<Item = T>, test: impl Fn(T) + Sync) {
    std::thread::scope(|scope| cases.into_iter().for_each(|case| _ = scope.spawn(|| test(case))));
}
