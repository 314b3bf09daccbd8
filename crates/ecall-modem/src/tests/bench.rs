//! The driver wired to a scripted module, on virtual time.

use std::collections::HashMap;
use std::io;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt, BufReader, DuplexStream, duplex};
use tokio::sync::mpsc;
use tokio::time::{sleep, timeout};

use crate::{Modem, Profile, Report, Settings, Status};

pub(super) const IMEI: &str = "490154203237518";
pub(super) const IMSI: &str = "001010123456789";

const ANSWERS: [(&str, &str); 13] = [
    ("AT+CMEE?", "+CMEE: 1\r\nOK"),
    ("AT+CMEE=?", "+CMEE: (0-2)\r\nOK"),
    ("AT+CGSN", "490154203237518\r\nOK"),
    ("AT+CPIN?", "+CPIN: READY\r\nOK"),
    ("AT+CIMI", "001010123456789\r\nOK"),
    ("AT+CRSM=176,28589,0,0,4", "+CRSM: 144,0,\"00000002\"\r\nOK"),
    ("AT+CREG?", "+CREG: 2,0\r\nOK"),
    ("AT+CEREG?", "+CEREG: 2,1,\"00A1\",\"0001B2C3\",7\r\nOK"),
    ("AT+C5GREG?", "+C5GREG: 2,0\r\nOK"),
    ("AT+CIREP?", "+CIREP: 1,1\r\nOK"),
    ("AT+CNEM?", "+CNEM: 1,0,1,2,0\r\nOK"),
    ("AT+CIREG?", "+CIREG: 1,0\r\nOK"),
    ("AT+COPS?", "+COPS: 0,2,\"00101\",7\r\nOK"),
];

#[derive(Default)]
pub(super) struct Script {
    answers: HashMap<&'static str, &'static str>,
    /// Answers that are each used once, after a delay in milliseconds.
    exceptions: Vec<(&'static str, u64, &'static str)>,
    pub(super) commands: Vec<String>,
    pub(super) opens: usize,
    pub(super) unplugged: bool,
    pub(super) mute: bool,
    /// How long each usual answer takes.
    pub(super) latency_ms: u64,
    unasked: Option<mpsc::UnboundedSender<String>>,
    pub(super) control: Option<mpsc::UnboundedSender<String>>,
}

pub(super) struct Bench {
    pub(super) modem: Modem,
    script: Arc<Mutex<Script>>,
}

impl Bench {
    /// Nothing runs until the first await, so the script can still be changed.
    pub(super) fn new() -> Self {
        Self::with_gap(Duration::ZERO)
    }

    pub(super) fn with_gap(gap: Duration) -> Self {
        Self::with(|settings| settings.command_gap = gap)
    }

    pub(super) async fn ready_with(profile: &str, change: impl FnOnce(&mut Settings)) -> Self {
        let mut bench = Self::with(|settings| {
            settings.profile = Profile::built_in(profile).unwrap();
            change(settings);
        });
        bench.status().await;
        sleep(Duration::from_millis(1)).await;
        bench.script().commands.clear();
        bench
    }

    /// Like [`ready_with`](Self::ready_with), for a profile with these keys beside its name.
    pub(super) async fn ready_with_keys(keys: &str) -> Self {
        let profile = Profile::parse(&format!("name = 'x'\n{keys}")).unwrap();
        Self::ready_with("generic", |it| it.profile = profile).await
    }

    pub(super) fn with(change: impl FnOnce(&mut Settings)) -> Self {
        let mut settings = Settings::new("main");
        change(&mut settings);
        let script = Arc::new(Mutex::new(Script { answers: ANSWERS.into(), ..Script::default() }));
        let shared = script.clone();
        let modem = Modem::start_on(settings, move |path| {
            let mut script = shared.lock().unwrap();
            script.opens += 1;
            if script.unplugged {
                return Err(io::Error::other("unplugged"));
            }
            let (ours, theirs) = duplex(8192);
            let (sender, unasked) = mpsc::unbounded_channel();
            let port =
                if path.ends_with("main") { &mut script.unasked } else { &mut script.control };
            *port = Some(sender);
            tokio::spawn(play(theirs, shared.clone(), unasked));
            Ok(ours)
        });
        Self { modem, script }
    }

    pub(super) async fn ready() -> Self {
        let mut bench = Self::new();
        bench.status().await;
        bench.script().commands.clear();
        bench
    }

    pub(super) fn script(&self) -> std::sync::MutexGuard<'_, Script> {
        self.script.lock().unwrap()
    }

    pub(super) fn answer(&self, command: &'static str, reply: &'static str) {
        self.script().answers.insert(command, reply);
    }

    pub(super) fn answer_once(&self, command: &'static str, delay_ms: u64, reply: &'static str) {
        self.script().exceptions.push((command, delay_ms, reply));
    }

    pub(super) fn say(&self, line: &str) {
        self.script().unasked.as_ref().unwrap().send(line.to_owned()).unwrap();
    }

    pub(super) fn unplug(&self) {
        let mut script = self.script();
        script.unplugged = true;
        script.unasked = None;
    }

    /// Closes the driver, and returns every command that it sent.
    pub(super) async fn close(self) -> Vec<String> {
        self.modem.close().await;
        self.script.lock().unwrap().commands.clone()
    }

    pub(super) async fn report(&mut self) -> Report {
        timeout(Duration::from_secs(600), self.modem.next_report()).await.expect("no report")
    }

    pub(super) async fn status(&mut self) -> Status {
        match self.report().await {
            Report::Status(status) => status,
            other => panic!("expected a status, got {other:?}"),
        }
    }

    /// The status once all retries have run out.
    pub(super) async fn final_status(&mut self) -> Status {
        sleep(Duration::from_secs(600)).await;
        self.status().await
    }
}

/// Answers commands strictly in order, as a module does.
async fn play(
    stream: DuplexStream,
    script: Arc<Mutex<Script>>,
    mut unasked: mpsc::UnboundedReceiver<String>,
) -> Option<()> {
    let (reader, mut writer) = tokio::io::split(stream);
    let (mut reader, mut line) = (BufReader::new(reader), Vec::new());
    loop {
        let text = tokio::select! {
            biased;
            line = unasked.recv() => line?,
            byte = reader.read_u8() => {
                let byte = byte.ok()?;
                if !matches!(byte, b'\r' | 0x1A) {
                    line.push(byte);
                    continue;
                }
                let command = String::from_utf8(std::mem::take(&mut line)).unwrap();
                let (delay_ms, reply) = script.lock().unwrap().reply_to(command);
                if delay_ms > 0 {
                    sleep(Duration::from_millis(delay_ms)).await;
                }
                reply.to_owned()
            }
        };
        let end = if text == "> " { "" } else { "\r\n" };
        writer.write_all(format!("\r\n{text}{end}").as_bytes()).await.ok()?;
    }
}

impl Script {
    fn reply_to(&mut self, command: String) -> (u64, &'static str) {
        let usual = self.answers.get(command.as_str()).copied().unwrap_or("OK");
        let exception = self.exceptions.iter().position(|exception| exception.0 == command);
        self.commands.push(command);
        match exception.map(|index| self.exceptions.remove(index)) {
            Some((_, delay_ms, reply)) => (delay_ms, reply),
            None => (self.latency_ms, if self.mute { "" } else { usual }),
        }
    }
}
