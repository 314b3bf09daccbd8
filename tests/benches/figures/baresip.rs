//! baresip with the fewest modules that make a call with audio, driven through its control port.

use std::fs;
use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::process::Command;
use std::sync::atomic::{AtomicU16, Ordering};

use ecall_tests::{DEADLINE, wait_until};
use tempfile::TempDir;

use crate::program::Program;

const CONFIG: &str = "
sip_listen 127.0.0.1:0
net_interface 127.0.0.1
dns_server 127.0.0.1:53
audio_alert aubridge,b
module_path /usr/lib/baresip/modules
module amr.so
module g711.so
module aubridge.so
module_tmp account.so
module_app menu.so
module_app ctrl_tcp.so
";
/// The audio devices that take the least memory: the speaker is wired to the microphone.
pub(crate) const LOOPED_AUDIO: &str = "audio_source aubridge,a\naudio_player aubridge,a";

/// Several may run at once, so each has a control port of its own.
static NEXT_PORT: AtomicU16 = AtomicU16::new(4444);

pub(crate) struct Baresip {
    pub(crate) program: Program,
    control: TcpStream,
    dial: String,
}

impl Baresip {
    /// `audio` is the lines of configuration that choose its devices, and `alsa` is all of ALSA's.
    pub(crate) fn start(psap: SocketAddr, audio: &str, alsa: &str) -> Self {
        let address = SocketAddr::from(([127, 0, 0, 1], NEXT_PORT.fetch_add(1, Ordering::Relaxed)));
        let directory = TempDir::new().unwrap();
        let file = |name| directory.path().join(name);
        fs::write(file("config"), format!("{CONFIG}{audio}\nctrl_tcp_listen {address}\n")).unwrap();
        fs::write(file("accounts"), "<sip:car@127.0.0.1>;regint=0\n").unwrap();
        fs::write(file("alsa.conf"), alsa).unwrap();
        let mut command = Command::new("baresip");
        command.env("ALSA_CONFIG_PATH", file("alsa.conf"));
        let program = Program::start(command.arg("-f").arg(directory.path()), directory);
        let mut control = None;
        wait_until("baresip listens", || {
            control = TcpStream::connect(address).ok();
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
