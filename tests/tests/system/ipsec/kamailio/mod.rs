//! The agent, with its default settings, against Kamailio's IMS core under IPsec.

mod hss;
mod network;

use std::fs;
use std::net::UdpSocket;
use std::path::Path;
use std::thread::sleep;
use std::time::Duration;

use ecall_tests::{Agent, DEADLINE, Process};
use tempfile::TempDir;

use self::hss::USER;
use self::network::Network;
use super::link::{Family, Link, ip, kernel_entries};
use super::tap::{Frame, Tap};
use crate::call::{CONFIG, K, OPC};

/// One file from each of the two Debian packages that the core needs beside `kamailio`.
const MODULES: [&str; 2] = ["ims_ipsec_pcscf.so", "presence.so"];

/// As `in_guest!`, for a test that needs Kamailio's IMS modules as well.
macro_rules! with_kamailio {
    ($($(#[$attribute:meta])* $name:ident),+ $(,)?) => {
        mod guest {$(
            #[test]
            $(#[$attribute])*
            fn $name() {
                if super::is_installed() {
                    ecall_tests::in_guest(concat!(module_path!(), "::", stringify!($name)), super::$name);
                }
            }
        )+}
    };
}

with_kamailio!(
    an_ecall_with_an_msd_update_passes_through_the_core,
    #[ignore = "run by hand, to keep CI short"]
    the_same_on_ipv6,
    #[ignore = "run by hand, to keep CI short"]
    a_registration_is_refreshed,
    #[ignore = "run by hand, to keep CI short"]
    a_challenged_deregistration_is_accepted,
    #[ignore = "run by hand, to keep CI short"]
    a_callback_is_answered,
);

fn is_installed() -> bool {
    let folder = Path::new("/usr/lib/x86_64-linux-gnu/kamailio/modules");
    let missing = MODULES.iter().find(|module| !folder.join(module).exists());
    missing
        .inspect(|module| {
            ecall_tests::skip("Kamailio's IMS core", &format!("{module} is not installed"))
        })
        .is_none()
}

struct Bench {
    network: Network,
    link: Link,
    directory: TempDir,
}

impl Bench {
    fn new(family: Family, lifetime: u32, scenario: &str) -> Self {
        let link = Link::new();
        let network = link.in_network(|| Network::start(family, lifetime, scenario));
        Self { network, link, directory: TempDir::new().unwrap() }
    }

    /// The agent, told only of its vehicle, its card and the P-CSCF's address.
    fn agent(&self, arguments: &[&str]) -> Agent {
        let pcscf = self.network.pcscf.ip();
        let config = format!("{CONFIG}k = '{K}'\nopc = '{OPC}'\n[ims]\npcscf = '{pcscf}'\n");
        fs::write(self.directory.path().join("ivs.toml"), config).unwrap();
        let mut command = ecall_tests::ivs();
        command.current_dir(&self.directory).args(arguments);
        Agent::spawn(command.args(["--config", "ivs.toml", "-vv"]))
    }

    fn registered_daemon(&self) -> Agent {
        let mut agent = self.agent(&["run", "--socket", "control"]);
        assert_eq!(agent.wait_for("registered")["security"], "ipsec");
        agent
    }

    /// Sends a request for the subscriber to the S-CSCF. Returns the final response.
    fn ask_subscriber(&self, method: &str, headers: &str, body: &str) -> String {
        let scscf = self.network.scscf;
        let socket = self.link.in_network(|| UdpSocket::bind((scscf.ip(), 0)).unwrap());
        let own = socket.local_addr().unwrap();
        let id = own.port();
        let request = format!(
            "{method} sip:{USER} SIP/2.0\r\nVia: SIP/2.0/UDP {own};branch=z9hG4bK{id}\r\n\
             Max-Forwards: 70\r\nFrom: <sip:psap@{own}>;tag=1\r\nTo: <sip:{USER}>\r\n\
             Call-ID: {id}\r\nCSeq: 1 {method}\r\nContact: <sip:psap@{own}>\r\n\
             {headers}Content-Length: {}\r\n\r\n{body}",
            body.len()
        );
        socket.send_to(request.as_bytes(), scscf).unwrap();
        socket.set_read_timeout(Some(DEADLINE)).unwrap();
        let mut buffer = [0; 8192];
        loop {
            let length = socket.recv(&mut buffer).unwrap();
            if !buffer.starts_with(b"SIP/2.0 1") {
                return String::from_utf8_lossy(&buffer[..length]).into_owned();
            }
        }
    }
}

fn ecall_with_an_update(family: Family) {
    let mut bench = Bench::new(family, 3600, "msd-update");
    let mut tap = Tap::open();
    let mut agent = bench.agent(&["call", "--automatic"]);
    // The BYE goes by UDP, and could overtake the response to our INFO, which goes by TCP.
    while agent.wait_for("msd_delivered")["via"] != "info" {}
    bench.network.psap.type_line("hang up");
    assert_eq!(agent.finish(), Some(0));
    assert_eq!(agent.fields("registered", "security"), ["ipsec"]);
    assert_eq!(agent.fields("msd_delivered", "via"), ["invite", "info"]);
    assert_eq!(agent.fields("ended", "cause"), ["psap_released"]);
    assert_eq!(kernel_entries(), "", "the agent left something in the kernel");

    let states = bench.link.in_network(|| ip("xfrm state list"));
    assert_eq!(states.matches("enc cbc(aes)").count(), 4, "{states}");
    for frame in tap.frames() {
        let Frame::Plain(text) = frame else { continue };
        let is_first_exchange = text.contains("CSeq: 1 REGISTER");
        assert!(is_first_exchange || !text.contains("SIP/2.0"), "in the clear: {text}");
    }
    bench.network.psap.interrupt();
    let story = bench.network.psap.stdout();
    assert_eq!(story.matches("ECALLEXAMPLE02020").count(), 2, "{story}");
}

fn an_ecall_with_an_msd_update_passes_through_the_core() {
    ecall_with_an_update(Family::V4);
}

fn the_same_on_ipv6() {
    ecall_with_an_update(Family::V6);
}

fn a_registration_is_refreshed() {
    let bench = Bench::new(Family::V4, 10, "ack");
    let mut agent = bench.registered_daemon();
    // By now the first 200 has run out.
    sleep(Duration::from_secs(13));
    let response = bench.ask_subscriber("OPTIONS", "", "");
    assert!(response.starts_with("SIP/2.0 200 "), "{response}");
    agent.process.interrupt();
    assert_eq!(agent.finish(), Some(0));
    assert_eq!(agent.fields("registered", "security").len(), 1, "{:?}", agent.names());
}

fn a_challenged_deregistration_is_accepted() {
    let bench = Bench::new(Family::V4, 3600, "ack");
    let mut agent = bench.registered_daemon();
    agent.process.interrupt();
    assert_eq!(agent.finish(), Some(0));
    // Kamailio goes on routing to a removed contact for a while, so its last response has to tell.
    let log = agent.process.stderr();
    let mut responses = log
        .lines()
        .rev()
        .filter(|line| line.contains(" REGISTER\\r\\n") && line.contains(" from="));
    let [last, before] = [(); 2].map(|()| responses.next().unwrap());
    assert!(last.contains("SIP/2.0 200 ") && last.contains(";expires=0"), "{last}");
    assert!(before.contains("SIP/2.0 401 "), "{before}");
}

fn a_callback_is_answered() {
    let mut bench = Bench::new(Family::V4, 3600, "ack");
    let mut agent = bench.registered_daemon();
    // Both bearers have one address here, so the P-CSCF's pending contact must run out first.
    sleep(Duration::from_secs(13));
    let mut trigger = ecall_tests::ivs();
    trigger.current_dir(&bench.directory).args(["trigger", "--automatic", "--socket", "control"]);
    assert_eq!(Process::spawn(&mut trigger).wait(), Some(0));
    agent.wait_for("msd_delivered");
    bench.network.psap.type_line("hang up");
    assert_eq!(agent.wait_for("ended")["msd_delivered"], true);
    assert_eq!(agent.fields("registered", "emergency"), [false, true]);

    let host = format!("IN IP4 {}", bench.network.scscf.ip());
    let offer = format!(
        "v=0\r\no=- 1 1 {host}\r\ns=-\r\nc={host}\r\nt=0 0\r\nm=audio 9 RTP/AVP 8\r\na=rtpmap:8 PCMA/8000\r\n"
    );
    let headers = "Priority: psap-callback\r\nContent-Type: application/sdp\r\n";
    let response = bench.ask_subscriber("INVITE", headers, &offer);
    assert!(response.starts_with("SIP/2.0 200 ") && response.contains("m=audio "), "{response}");
}
