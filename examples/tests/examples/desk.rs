//! A simulator on a free loopback port, and a folder with `desk.toml` pointed at it.

use std::ffi::OsStr;
use std::process::Command;

use ecall_tests::{Port, Process, Protocol, sim};
use tempfile::TempDir;

pub(crate) struct Desk {
    pub(crate) folder: TempDir,
    pub(crate) address: String,
    psap: Process,
    _port: Port,
}

impl Desk {
    pub(crate) fn new() -> Self {
        Self::in_folder(TempDir::new().unwrap())
    }

    pub(crate) fn in_folder(folder: TempDir) -> Self {
        let port = Port::free();
        let address = format!("127.0.0.1:{}", port.number());
        let config = include_str!("../../desk.toml").replace("127.0.0.1:5060", &address);
        assert!(config.contains(&address));
        std::fs::write(folder.path().join("desk.toml"), config).unwrap();
        let mut psap = Process::spawn(sim().args(["serve", "--no-ipsec", "--listen", &address]));
        psap.wait_for_port(Protocol::Udp, port.number());
        psap.wait_for_port(Protocol::Tcp, port.number());
        Self { folder, address, psap, _port: port }
    }

    pub(crate) fn command(&self, program: impl AsRef<OsStr>) -> Command {
        let mut command = Command::new(program);
        command.current_dir(&self.folder);
        command
    }

    /// Stops the simulator, and looks for each phrase in what it printed.
    pub(crate) fn assert_received(mut self, phrases: &[&str]) {
        self.psap.interrupt();
        assert_holds(&self.psap.stdout(), phrases);
    }
}

/// Any run of white space counts as one space.
pub(crate) fn assert_holds(text: &str, phrases: &[&str]) {
    let words = text.split_whitespace().collect::<Vec<_>>().join(" ");
    for phrase in phrases {
        assert!(words.contains(phrase), "{phrase:?} is not in:\n{text}");
    }
}

/// The standard output of a command that must succeed.
pub(crate) fn run(command: &mut Command) -> String {
    let mut process = Process::spawn(command);
    let output = process.stdout();
    assert_eq!(process.wait(), Some(0));
    output
}
