//! `ecall-sim serve --modem`, in a folder with a configuration for an agent on that modem.

use std::fs;
use std::path::PathBuf;

use tempfile::TempDir;

use crate::{Port, Process, Protocol, sim, wait_until, workspace};

/// The simulator with its virtual modem.
pub struct ModemBench {
    /// It holds `ivs.toml`, and `modem`, the link to the AT port.
    pub folder: TempDir,
    /// The simulator, whose console is its standard input.
    pub console: Process,
    _port: Port,
}

impl ModemBench {
    /// Starts the simulator with these further arguments. `ivs.toml` is the shipped
    /// `bench-modem.toml`, pointed at it.
    pub fn start(folder: TempDir, arguments: &[&str]) -> Self {
        let (port, link) = (Port::free(), folder.path().join("modem"));
        let shipped = fs::read_to_string(workspace().join("firmware-config/bench-modem.toml"));
        let config = shipped
            .expect("the file is in the project")
            .replace("\"./modem\"", &format!("'{}'", link.display()))
            .replace("[ims]", &format!("[ims]\npcscf_port = {}", port.number()));
        fs::write(folder.path().join("ivs.toml"), config).expect("the folder can be written");
        let mut command = sim();
        command.args(["serve", "--no-ipsec", "--listen", &format!("127.0.0.1:{}", port.number())]);
        let mut console = Process::spawn(command.args(arguments).arg("--modem").arg(&link));
        console.wait_for_port(Protocol::Udp, port.number());
        console.wait_for_port(Protocol::Tcp, port.number());
        wait_until("the modem's link exists", || link.exists());
        Self { folder, console, _port: port }
    }

    /// A file in the folder.
    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// Reads the simulator's output up to a line that holds `words`.
    pub fn wait_for(&mut self, words: &str) {
        while !self.console.next_line().expect("the simulator runs").contains(words) {}
    }

    /// Gives the modem a command of the console, and waits until that has been carried out.
    pub fn order(&mut self, command: &str) {
        self.console.type_line(command);
        self.wait_for("modem: ");
    }
}
