//! `ecall-sim serve`, called by SIPp and by a scripted UE.

use std::io::{BufRead, BufReader, Write};
use std::net::{SocketAddr, UdpSocket};
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{Receiver, channel};
use std::time::Duration;

use ecall_sip::Method;

use crate::{sipp, ue};

pub(crate) const BINARY: &str = env!("CARGO_BIN_EXE_ecall-sim");

/// A running `serve` or other command, which ends when this is dropped.
pub(crate) struct Serve {
    child: Child,
    lines: Receiver<String>,
    pub(crate) address: SocketAddr,
}

impl Serve {
    pub(crate) fn start(listen: &str, scenario: &str) -> Self {
        Self::start_with(listen, scenario, &[])
    }

    pub(crate) fn start_with(listen: &str, scenario: &str, more: &[&str]) -> Self {
        let arguments = ["serve", "--listen", listen, "--scenario", scenario, "--no-ipsec"];
        Self::listening(&[&arguments, more].concat())
    }

    /// Any command that begins by saying where it listens.
    pub(crate) fn listening(arguments: &[&str]) -> Self {
        let mut serve = Self::spawn(arguments);
        serve.address = serve.expect("listening on").split(' ').nth(2).unwrap().parse().unwrap();
        serve
    }

    /// Any command. It has no address.
    pub(crate) fn spawn(arguments: &[&str]) -> Self {
        let mut child = Command::new(BINARY)
            .args(arguments)
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let (stdout, (sender, lines)) = (BufReader::new(child.stdout.take().unwrap()), channel());
        std::thread::spawn(move || stdout.lines().try_for_each(|line| sender.send(line.unwrap())));
        Self { child, lines, address: ([127, 0, 0, 1], 0).into() }
    }

    /// Waits for the exit, and returns its status and the lines that are left.
    pub(crate) fn finish(&mut self) -> (Option<i32>, String) {
        let lines = std::iter::from_fn(|| self.lines.recv_timeout(Duration::from_secs(90)).ok());
        let text = lines.collect::<Vec<_>>().join("\n");
        (self.child.wait().unwrap().code(), text)
    }

    pub(crate) fn type_line(&mut self, line: &str) {
        writeln!(self.child.stdin.as_mut().unwrap(), "{line}").unwrap();
    }

    /// Sends SIGTERM, and waits for a clean exit.
    pub(crate) fn stop(&mut self) {
        self.terminate();
        assert!(self.child.wait().unwrap().success());
    }

    pub(crate) fn terminate(&self) {
        let id = self.child.id().to_string();
        assert!(Command::new("sh").args(["-c", "kill $0", &id]).status().unwrap().success());
    }

    pub(crate) fn close_input(&mut self) {
        self.child.stdin = None;
    }

    /// The next line that holds `text`.
    pub(crate) fn expect(&self, text: &str) -> String {
        let mut lines =
            std::iter::from_fn(|| self.lines.recv_timeout(Duration::from_secs(60)).ok());
        lines.find(|line| line.contains(text)).unwrap_or_else(|| panic!("no line has {text:?}"))
    }
}

impl Drop for Serve {
    fn drop(&mut self) {
        self.child.kill().unwrap();
        self.child.wait().unwrap();
    }
}

pub(crate) fn skip(why: &str) {
    assert!(std::env::var("CI").as_deref() != Ok("true"), "{why}");
    // The test harness would swallow `eprintln!`.
    writeln!(std::io::stderr(), "SKIPPED: a test of ecall-sim: {why}").unwrap();
}

#[test]
fn sipp_completes_one_call_on_udp_and_the_next_on_tcp() {
    if !sipp::is_installed() {
        return skip("SIPp is not installed");
    }
    let msd = ue::msd().encode().unwrap();
    assert!(!msd.contains(&0), "SIPp cannot send a zero byte: {msd:02x?}");
    let escapes: String = msd.iter().map(|byte| format!("\\x{byte:02x}")).collect();
    let scenario = include_str!("ue.xml").replace("@MSD@", &escapes);

    let serve = Serve::start("127.0.0.1:0", "msd-update");
    for (call, transport) in [(1, "u1"), (2, "t1")] {
        sipp::play(&scenario, &["-t", transport], serve.address);
        serve.expect(&format!("call {call}: MSD in the INVITE"));
        serve.expect("WVWZZZ1JZXW386752");
        serve.expect(&format!("call {call}: MSD in the INFO"));
        serve.expect(&format!("call {call}: released by the PSAP"));
    }
}

#[test]
fn control_characters_from_the_wire_are_escaped() {
    let serve = Serve::start("127.0.0.1:0", "ack");
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    let via = format!("UDP {}", socket.local_addr().unwrap());
    let mut register = ue::request(Method::Register, 1, &via);
    register.headers.set("To", "<sip:a\u{9b}2J\u{202e}b@ims.example>");
    socket.send_to(&register.to_bytes(), serve.address).unwrap();
    assert_eq!(
        serve.expect("registered"),
        r"registered sip:a\u{9b}2J\u{202e}b@ims.example, with GIBA"
    );
}

#[test]
fn a_port_in_use_exits_1_and_a_wrong_address_exits_2() {
    let serve = Serve::start("127.0.0.1:0", "ack");
    for (address, status) in [(serve.address.to_string(), 1), ("127.0.0.1".into(), 2)] {
        let output = Command::new(BINARY).args(["serve", "--listen", &address]).output().unwrap();
        assert_eq!(output.status.code(), Some(status));
        assert!(String::from_utf8_lossy(&output.stderr).contains(&address));
    }
}

#[test]
fn keys_and_tables_that_are_malformed_or_incomplete_are_wrong_usage() {
    let key = "000102030405060708090a0b0c0d0e0f";
    for (arguments, hint) in [
        (&["--k", "0001", "--xor"][..], "32 hex digits"),
        (&["--k", key], "--opc"),
        (&["--op", key], "--k"),
        (&["--k", key, "--opc", key, "--xor"], "cannot be used with"),
        (&["--tables", "/no/such/tables"], "No such file"),
        (&["--tables", "Cargo.toml"], "'Cargo.toml' for '--tables"),
        (&["--suite", "null/null"], "null/aes-gcm"),
    ] {
        let mut serve = Command::new(BINARY);
        let output = serve.args(["serve", "--listen", "127.0.0.1:0"]).args(arguments).output();
        let output = output.unwrap();
        assert_eq!(output.status.code(), Some(2));
        assert!(String::from_utf8_lossy(&output.stderr).contains(hint), "{arguments:?}");
    }
}
