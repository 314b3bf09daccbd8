//! Headless Chromium, and a loopback server that notes what it is asked for.

use std::io::{BufRead, BufReader, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::process::Command;
use std::sync::mpsc::{self, Sender};
use std::thread;

use ecall_tests::Process;
use serde_json::Value;

/// Frames the page, and prints what it finds there.
const PROBE: &str = include_str!("probe.html");

pub(super) struct Browser(TcpListener);

impl Browser {
    pub(super) fn new() -> Self {
        Self(TcpListener::bind("127.0.0.1:0").unwrap())
    }

    pub(super) fn server(&self) -> SocketAddr {
        self.0.local_addr().unwrap()
    }

    /// Loads the pages side by side. Gives what the probe saw in each, and the other paths fetched.
    pub(super) fn load(self, pages: Vec<String>) -> (Vec<Value>, Vec<String>) {
        let url = format!("http://{}/?{}", self.server(), pages.len());
        let (sender, fetched) = mpsc::channel();
        thread::spawn(move || {
            for stream in self.0.incoming().flatten() {
                let (pages, sender) = (pages.clone(), sender.clone());
                thread::spawn(move || answer(&stream, &pages, &sender));
            }
        });
        let profile = tempfile::tempdir().unwrap();
        let mut command = Command::new("chromium");
        command.args(["--headless", "--disable-gpu", "--disable-quic", "--no-first-run"]);
        command.args(["--disable-background-networking", "--disable-component-update"]);
        command.args(["--disable-sync", "--no-proxy-server", "--dump-dom"]);
        command.arg("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1");
        command.arg(format!("--user-data-dir={}", profile.path().display()));
        if nix::unistd::geteuid().is_root() {
            command.arg("--no-sandbox");
        }
        let mut chromium = Process::spawn(command.arg(url));
        let dom = chromium.stdout();
        assert_eq!(chromium.wait(), Some(0));
        let output = dom.split_once("<output>").unwrap().1.split_once("</output>").unwrap().0;
        (
            serde_json::from_slice(&hex::decode(output).unwrap()).unwrap(),
            fetched.try_iter().collect(),
        )
    }
}

fn answer(mut stream: &TcpStream, pages: &[String], fetched: &Sender<String>) {
    let lines = BufReader::new(stream).lines().map_while(Result::ok);
    let head: Vec<_> = lines.take_while(|line| !line.is_empty()).collect();
    let Some(path) = head.first().and_then(|line| line.split(' ').nth(1)) else { return };
    let body = match path.strip_prefix("/page/") {
        Some(index) => &pages[index.parse::<usize>().unwrap()],
        None if path.starts_with("/?") => PROBE,
        None => {
            let _ = fetched.send(path.into());
            ""
        }
    };
    let head = "HTTP/1.1 200 OK\r\nContent-Type: text/html\r\nConnection: close\r\n\r\n";
    let _ = stream.write_all([head, body].concat().as_bytes());
}
