//! Nothing on the host may cost the call: not the reader of our output, a signal, a bad value from
//! the vehicle, or a shortage of descriptors.

mod bad_values;
mod media;
mod outcome;
mod signals;
mod streams;

use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::net::{Ipv4Addr, UdpSocket};
use std::os::unix::net::UnixStream;
use std::process::Command;

use ecall_sip::{Dialog, Method, Part, Random, Request};
use ecall_tests::*;
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::Value;
use tempfile::TempDir;

use crate::limits::pcscf::Pcscf;
use crate::limits::unit::{ASK_FOR_MSD, control_block, msd_in, with_parts};

/// The timer is long, so that a starved machine starts no second attempt.
const CONFIG: &str = r#"
vehicle = { vin = "ECALLEXAMPLE02020", type = "M1", propulsion = ["electric"] }
sim = { imsi = "001010123456789", imei = "352099001761481" }
ims = { security = "unregistered", transport = "udp" }
audio = { codecs = ["pcma"] }
timers = { emergency_request = 120 }
"#;
const TRIGGER: &[u8] = br#"{"command":"trigger","kind":"automatic"}"#;

/// The commands that place a call.
#[derive(Clone, Copy, Eq, PartialEq)]
enum Caller {
    Call,
    Daemon,
    ReferenceUe,
}

const CALLERS: [Caller; 3] = [Caller::Call, Caller::Daemon, Caller::ReferenceUe];

/// A caller in a folder of its own, and a PSAP that follows it by SIP alone.
struct Bench {
    process: Process,
    pcscf: Pcscf,
    rtp: UdpSocket,
    folder: TempDir,
    /// RTCP goes to the port after the second, which this keeps from other tests.
    _ports: [Port; 2],
}

/// `program` in `folder`, with `rest` as a shell reads it: more arguments, and redirections.
fn in_shell(program: &Command, folder: &TempDir, rest: &str) -> Process {
    let mut shell = Command::new("sh");
    shell.current_dir(folder).arg("-c").arg(format!("exec \"$0\" {rest}"));
    Process::spawn(shell.arg(program.get_program()))
}

fn signal(process: &Process, signal: Signal) {
    kill(Pid::from_raw(process.id().cast_signed()), signal).unwrap();
}

impl Bench {
    fn start(caller: Caller, folder: TempDir, rest: &str) -> Self {
        let ports = [Port::free(), Port::free()];
        let [sip, rtp] = ports.each_ref().map(Port::number);
        let pcscf = Pcscf::new((Ipv4Addr::LOCALHOST, sip).into());
        let rtp = UdpSocket::bind((Ipv4Addr::LOCALHOST, rtp)).unwrap();
        rtp.set_read_timeout(Some(DEADLINE)).unwrap();
        fs::write(folder.path().join("ivs.toml"), CONFIG).unwrap();
        let (program, command) = match caller {
            Caller::Call => (ivs(), "call --automatic -vv --json"),
            Caller::Daemon => (ivs(), "run --socket socket -vv --json"),
            Caller::ReferenceUe => (sim(), "ue"),
        };
        let settings = format!("--set ims.pcscf={} --set ims.local_port={sip}", pcscf.address());
        let process =
            in_shell(&program, &folder, &format!("{command} --config ivs.toml {settings} {rest}"));
        Self { process, pcscf, rtp, folder, _ports: ports }
    }

    /// A bench whose caller has sent this INVITE.
    fn calling(caller: Caller, folder: TempDir, rest: &str) -> (Self, Request) {
        let mut bench = Self::start(caller, folder, rest);
        if caller == Caller::Daemon {
            assert_eq!(bench.ask(TRIGGER)["accepted"], true);
        }
        let invite = bench.pcscf.request(&Method::Invite);
        (bench, invite)
    }

    /// Sends the daemon one request.
    fn ask(&self, request: &[u8]) -> Value {
        let mut client = None;
        wait_until("the daemon listens", || {
            client = UnixStream::connect(self.folder.path().join("socket")).ok();
            client.is_some()
        });
        let mut client = client.unwrap();
        client.set_read_timeout(Some(DEADLINE)).unwrap();
        client.write_all(&[request, b"\n"].concat()).unwrap();
        serde_json::from_str(&BufReader::new(client).lines().next().unwrap().unwrap()).unwrap()
    }

    /// Answers with SDP, and with the MSD's ack if `has_ack`.
    fn answer(&mut self, invite: &Request, has_ack: bool) -> Dialog {
        let port = self.rtp.local_addr().unwrap().port();
        let sdp = format!(
            "v=0\r\no=- 1 1 IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 127.0.0.1\r\nt=0 0\r\n\
             m=audio {port} RTP/AVP 8\r\n"
        );
        let mut parts = vec![Part::new("application/sdp", sdp)];
        parts.extend(has_ack.then(|| control_block(&ack(invite, true))));
        let answer = invite.response(200).tagged("psap");
        let answer = answer.with("Contact", format!("<sip:psap@{}>", self.pcscf.address()));
        let answer = answer.with("Recv-Info", "EmergencyCallData.eCall.MSD");
        self.pcscf.respond(&with_parts(answer, &parts));
        self.pcscf.request(&Method::Ack);
        Dialog::from_request(invite, "psap")
    }

    fn send(&mut self, request: Request) {
        let (address, number) = (self.pcscf.address(), request.headers.number("CSeq").unwrap());
        let request = request.with("Via", format!("SIP/2.0/UDP {address};branch=z9hG4bK{number}"));
        self.pcscf.send(Protocol::Udp, &request.to_bytes());
    }

    fn send_control(&mut self, dialog: &mut Dialog, content: &str) {
        let info = dialog.request(Method::Info).with("Info-Package", "EmergencyCallData.eCall.MSD");
        self.send(info.with_parts(&[control_block(content)], &mut Random::new([0; 32])));
    }

    /// Asks for an MSD, which shows that the caller's SIP is alive. Returns the INFO that has it.
    fn fetch_msd(&mut self, dialog: &mut Dialog) -> Request {
        self.send_control(dialog, ASK_FOR_MSD);
        let info = self.pcscf.request(&Method::Info);
        self.pcscf.respond(&info.response(200));
        assert!(msd_in(&info).is_some());
        info
    }

    /// Sends SIGTERM, and accepts the BYE that follows.
    fn terminate(&mut self) {
        signal(&self.process, Signal::SIGTERM);
        let bye = self.pcscf.request(&Method::Bye);
        self.pcscf.respond(&bye.response(200));
    }
}

fn ack(request: &Request, received: bool) -> String {
    let id = request.headers.field("Call-Info").unwrap().uri();
    format!(r#"<ack received="{received}" ref="{id}"/>"#)
}

fn folder() -> TempDir {
    TempDir::new().unwrap()
}

/// Changes a resource limit of a running process. `limit` is an option of prlimit(1).
fn set_limit(process: &Process, limit: &str) {
    let status = Command::new("prlimit").arg(format!("--pid={}", process.id())).arg(limit).status();
    assert!(status.unwrap().success());
}
