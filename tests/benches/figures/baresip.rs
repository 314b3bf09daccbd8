//! baresip with the fewest modules that make a call with audio, driven through its control port.

use std::fs;
use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::process::Command;

use ecall_tests::{DEADLINE, wait_until};
use tempfile::TempDir;

use crate::program::Program;

const CONTROL: &str = "127.0.0.1:4444";
const CONFIG: &str = "
sip_listen 127.0.0.1:5090
net_interface 127.0.0.1
dns_server 127.0.0.1:53
audio_source aubridge,a
audio_player aubridge,a
audio_alert aubridge,b
module_path /usr/lib/baresip/modules
module amr.so
module g711.so
module aubridge.so
module_tmp account.so
module_app menu.so
module_app ctrl_tcp.so
";

pub(crate) struct Baresip {
    pub(crate) program: Program,
    control: TcpStream,
    dial: String,
}

impl Baresip {
    pub(crate) fn start(psap: SocketAddr) -> Self {
        let directory = TempDir::new().unwrap();
        let file = |name| directory.path().join(name);
        fs::write(file("config"), format!("{CONFIG}ctrl_tcp_listen {CONTROL}\n")).unwrap();
        fs::write(file("accounts"), "<sip:car@127.0.0.1>;regint=0\n").unwrap();
        let mut command = Command::new("baresip");
        let program = Program::start(command.arg("-f").arg(directory.path()), directory);
        let mut control = None;
        wait_until("baresip listens", || {
            control = TcpStream::connect(CONTROL).ok();
            control.is_some()
        });
        let control = control.unwrap();
        control.set_nodelay(true).unwrap();
        control.set_read_timeout(Some(DEADLINE)).unwrap();
        let json = format!(r#"{{"command":"dial","params":"sip:psap@{psap}"}}"#);
        Self { program, control, dial: format!("{}:{json},", json.len()) }
    }

    /// Does not wait for the reply.
    pub(crate) fn dial(&mut self) {
        self.control.write_all(self.dial.as_bytes()).unwrap();
    }

    pub(crate) fn wait_until_closed(&mut self) {
        let (mut heard, mut buffer) = (String::new(), [0; 4096]);
        while !heard.contains("CALL_CLOSED") {
            let length = self.control.read(&mut buffer).expect("baresip speaks");
            assert!(length > 0, "baresip has exited");
            heard += &String::from_utf8_lossy(&buffer[..length]);
        }
    }
}
