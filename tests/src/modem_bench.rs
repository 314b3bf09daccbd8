//! `ecall-sim serve` with its virtual modem, in a folder with a configuration for an agent on that modem.

use std::fs;
use std::path::PathBuf;

use tempfile::TempDir;

use crate::{Port, Ports, Process, Protocol, sim, wait_until, workspace};

/// The simulator with its virtual modem.
pub struct ModemBench {
    /// It holds `ivs.toml`, and the links `modem` to the AT port and `qmi` to the QMI port, if used.
    pub folder: TempDir,
    /// The simulator, whose console is its standard input.
    pub console: Process,
    _port: Port,
}

impl ModemBench {
    /// Starts the simulator with these further arguments. `ivs.toml` is the shipped
    /// `bench-modem.toml`, pointed at it.
    pub fn start(folder: TempDir, arguments: &[&str]) -> Self {
        Self::start_on(Ports::At, folder, arguments)
    }

    /// The same on these ports. With QMI, `ivs.toml` is the shipped `bench-qmi.toml`.
    pub fn start_on(ports: Ports, folder: TempDir, arguments: &[&str]) -> Self {
        let (port, at, qmi) =
            (Port::free(), folder.path().join("modem"), folder.path().join("qmi"));
        let name = if ports.has_qmi() { "bench-qmi.toml" } else { "bench-modem.toml" };
        let mut config = fs::read_to_string(workspace().join("firmware-config").join(name))
            .expect("the file is in the project");
        if ports == Ports::Both {
            config =
                config.replace("[modem]", "[modem]\nport = \"./modem\"\nprofile = 'simulator'");
        }
        let config = config
            .replace("\"./modem\"", &format!("'{}'", at.display()))
            .replace("\"./qmi\"", &format!("'{}'", qmi.display()))
            .replace("[ims]", &format!("[ims]\npcscf_port = {}", port.number()));
        fs::write(folder.path().join("ivs.toml"), config).expect("the folder can be written");
        let links =
            [ports.has_at().then_some(("--modem", at)), ports.has_qmi().then_some(("--qmi", qmi))];
        let mut command = sim();
        command.args(["serve", "--no-ipsec", "--listen", &format!("127.0.0.1:{}", port.number())]);
        for (flag, link) in links.iter().flatten() {
            command.arg(flag).arg(link);
        }
        let mut console = Process::spawn(command.args(arguments));
        console.wait_for_port(Protocol::Udp, port.number());
        console.wait_for_port(Protocol::Tcp, port.number());
        wait_until("the modem's links exist", || links.iter().flatten().all(|it| it.1.exists()));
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
