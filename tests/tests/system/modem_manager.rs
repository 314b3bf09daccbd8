//! ModemManager takes the virtual modem for a real one.
//!
//! It runs on a bus of its own and scans for no device. Its test interface takes only an abstract
//! socket as a port, so the test relays one to the modem's pty.

use std::fs::File;
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;
use std::process::Command;

use ecall_sim::modem::{ModemSettings, VirtualModem};
use ecall_tests::{Process, has_tools, wait_until};
use nix::fcntl::OFlag;
use serde_json::{Value, json};
use tempfile::TempDir;
use tokio::net::UnixListener;
use tokio::net::unix::pipe;

/// A bus that lets its owner do anything, and can start no service.
const BUS: &str = r#"<busconfig>
  <listen>unix:path=SOCKET</listen>
  <policy context="default">
    <allow own="*"/><allow send_destination="*"/><allow receive_sender="*"/>
  </policy>
</busconfig>"#;

struct Bus {
    address: String,
    _daemon: Process,
}

impl Bus {
    fn start(folder: &Path) -> Self {
        let config = folder.join("bus.conf");
        std::fs::write(&config, BUS.replace("SOCKET", folder.join("bus").to_str().unwrap()))
            .unwrap();
        let mut command = Command::new("dbus-daemon");
        command.args(["--nofork", "--print-address", "--config-file"]).arg(config);
        let mut daemon = Process::spawn(&mut command);
        Self { address: daemon.next_line().unwrap(), _daemon: daemon }
    }

    /// Starts a program for which this bus is both the system's and the session's.
    fn spawn(&self, line: &str) -> Process {
        let mut words = line.split_whitespace();
        let mut command = Command::new(words.next().unwrap());
        command.env("DBUS_SYSTEM_BUS_ADDRESS", &self.address);
        command.env("DBUS_SESSION_BUS_ADDRESS", &self.address);
        Process::spawn(command.args(words))
    }

    /// What a program prints, if it succeeds.
    fn run(&self, line: &str) -> Option<String> {
        let mut program = self.spawn(line);
        let output = program.stdout();
        (program.wait() == Some(0)).then_some(output)
    }

    /// What `mmcli` says of the modem or the SIM, once `is_ready` holds for that.
    fn wait_for(&self, object: &str, is_ready: impl Fn(&Value) -> bool) -> Value {
        let mut report = Value::Null;
        wait_until(&format!("the {object} is ready"), || {
            let Some(text) = self.run(&format!("mmcli --{object} 0 -J")) else { return false };
            report = serde_json::from_str::<Value>(&text).unwrap()[object].take();
            assert_ne!(report["generic"]["state"], "failed", "{report:#}");
            is_ready(&report)
        });
        report
    }
}

/// Joins each connection in turn to the pty. ModemManager connects whenever it opens the port.
async fn relay(listener: UnixListener, pty: &Path) {
    let flags = OFlag::O_NOCTTY | OFlag::O_NONBLOCK;
    let port = File::options().read(true).write(true).custom_flags(flags.bits()).open(pty).unwrap();
    let mut output = pipe::Receiver::from_file_unchecked(port.try_clone().unwrap()).unwrap();
    let mut input = pipe::Sender::from_file_unchecked(port).unwrap();
    loop {
        let (mut commands, mut replies) = listener.accept().await.unwrap().0.into_split();
        tokio::select! {
            _ = tokio::io::copy(&mut commands, &mut input) => {}
            _ = tokio::io::copy(&mut output, &mut replies) => {}
        }
    }
}

/// Has ModemManager enable the modem at `port`, and returns its reports on the modem and the SIM.
fn register(folder: &Path, port: &str) -> (Value, Value) {
    let bus = Bus::start(folder);
    let _manager = bus.spawn(
        "ModemManager --debug --test-session --test-enable --no-auto-scan --test-no-udev \
         --test-no-qrtr --test-no-suspend-resume",
    );
    let add_modem = format!(
        "dbus-send --session --print-reply --dest=org.freedesktop.ModemManager1 \
         /org/freedesktop/ModemManager1 org.freedesktop.ModemManager1.Test.SetProfile \
         string:virtual string:generic array:string:{port}"
    );
    wait_until("ModemManager takes the port", || bus.run(&add_modem).is_some());
    bus.wait_for("modem", |modem| modem["generic"]["state"] == "disabled");
    bus.run("mmcli --modem 0 --enable").expect("the modem is enabled");
    let modem = bus.wait_for("modem", |modem| {
        // ModemManager fills these in one by one, after it has enabled the modem.
        modem["generic"]["state"] == "registered"
            && modem["3gpp"]["operator-name"] != "--"
            && modem["3gpp"]["packet-service-state"] == "attached"
            && modem["generic"]["access-technologies"] == json!(["lte"])
            && modem["generic"]["signal-quality"]["value"] != "0"
    });
    (modem, bus.wait_for("sim", |_| true))
}

#[tokio::test]
async fn modem_manager_brings_the_virtual_modem_to_registered() {
    let tools = ["ModemManager", "mmcli", "dbus-daemon", "dbus-send"];
    if !has_tools("the virtual modem under ModemManager", &tools) {
        return;
    }
    let module = VirtualModem::start(ModemSettings::default()).unwrap();
    let folder = TempDir::new().unwrap();
    // ModemManager keeps the prefix as part of the socket's name.
    let port = format!("abstract:ecall{}", folder.path().file_name().unwrap().display());
    let listener = UnixListener::bind(format!("\0{port}")).unwrap();
    let (modem, sim) = tokio::select! {
        () = relay(listener, module.path()) => unreachable!("the relay has no end"),
        reports = tokio::task::spawn_blocking(move || register(folder.path(), &port)) => {
            reports.unwrap()
        }
    };
    for (report, pointer, expected) in [
        (&modem, "/3gpp/registration-state", json!("home")),
        (&modem, "/3gpp/imei", json!("352099001761481")),
        (&modem, "/3gpp/operator-code", json!("00101")),
        (&modem, "/3gpp/operator-name", json!("Virtual network")),
        (&modem, "/generic/supported-ip-families", json!(["ipv4", "ipv6", "ipv4v6"])),
        (&modem, "/generic/power-state", json!("on")),
        (&modem, "/generic/manufacturer", json!("ecall-sim")),
        (&modem, "/generic/model", json!("Virtual modem")),
        (&sim, "/properties/imsi", json!("001010123456789")),
        (&sim, "/properties/iccid", json!("8900100000000000002")),
        (&sim, "/properties/operator-code", json!("00101")),
    ] {
        assert_eq!(report.pointer(pointer), Some(&expected), "{pointer} in {report:#}");
    }
}
