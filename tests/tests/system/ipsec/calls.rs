//! Whole calls from the agent, between two network namespaces, with real ESP.

use std::collections::BTreeSet;
use std::fs;
use std::net::SocketAddr;

use ecall_tests::{Agent, Process, Protocol, sim};
use ecall_xfrm::Xfrm;
use tempfile::TempDir;

use super::call_command;
use super::link::{Family, Link, ip, kernel_entries};
use super::pcscf::Pcscf;
use super::tap::{Frame, Tap};
use crate::call::{K, OPC};

super::in_guest!(
    case_21_5_against_the_simulator_on_ipv4,
    case_21_5_against_the_simulator_on_ipv6,
    case_21_5_against_ip_xfrm_on_ipv4,
    case_21_5_against_ip_xfrm_on_ipv6,
    a_reauthentication_keeps_the_call,
    the_next_start_removes_what_a_killed_agent_left,
);

const URN: &str = "urn:service:sos.ecall.automatic";

/// The two namespaces, and a capture of the wire between them.
struct Bench {
    link: Link,
    tap: Tap,
    pcscf: SocketAddr,
    directory: TempDir,
}

impl Bench {
    fn new(family: Family) -> Self {
        let (link, pcscf) = (Link::new(), (family.network(), 5060).into());
        Self { link, tap: Tap::open(), pcscf, directory: TempDir::new().unwrap() }
    }

    fn serve(&self, scenario: &str) -> Process {
        let mut command = sim();
        command.args(["serve", "--scenario", scenario, "--listen", &self.pcscf.to_string()]);
        let mut network = self.link.in_network(|| Process::spawn(&mut command));
        let mut lines = std::iter::from_fn(|| network.next_line());
        let status = lines.find(|line| line.starts_with("IPsec is")).unwrap();
        assert!(status.starts_with("IPsec is on"), "{status}");
        network
    }

    fn call(&self) -> Agent {
        let mut command = call_command(self.directory.path(), self.pcscf);
        // The guest is slow, and more so on a busy host.
        command.args(["--set", "timers.emergency_request=50"]);
        command.args(["--set", "timers.emergency_registration=50", "--pcap", "call.pcap"]);
        Agent::spawn(&mut command)
    }

    /// Checks a call with an MSD update, once it is over. Returns the SPIs that carried it.
    fn check(&mut self, mut agent: Agent) -> BTreeSet<u32> {
        assert_eq!(agent.finish(), Some(0));
        assert_eq!(agent.fields("registered", "security")[0], "ipsec");
        assert_eq!(agent.fields("msd_delivered", "via"), ["invite", "info"]);
        assert_eq!(kernel_entries(), "", "the agent left something in the kernel");

        let own_capture = fs::read(self.directory.path().join("call.pcap")).unwrap();
        let invite = format!("INVITE {URN} SIP/2.0\r\nVia: SIP/2.0/TCP ");
        assert!(String::from_utf8_lossy(&own_capture).contains(&invite));

        let frames = self.tap.frames();
        let is_challenge =
            |frame: &Frame| matches!(frame, Frame::Plain(text) if text.starts_with("SIP/2.0 401"));
        let challenge = frames.iter().position(is_challenge).expect("a 401 in the clear");
        let (before, after) = frames.split_at(challenge + 1);
        let mut spis = BTreeSet::new();
        for frame in after {
            match frame {
                Frame::Esp { spi } => drop(spis.insert(*spi)),
                // The unprotected connection may close, and the first exchange may be repeated.
                Frame::Plain(text) => {
                    assert!(text.is_empty() || before.contains(frame), "in the clear: {text}");
                }
            }
        }
        self.check_judge();
        spis
    }

    /// `judge` finds the call inside ESP with the subscriber's keys, and not with others.
    fn check_judge(&self) {
        let file = self.directory.path().join("wire.pcap");
        fs::write(&file, self.tap.pcap(|_| true)).unwrap();
        let judge = |k| {
            let mut command = sim();
            let mut judge =
                Process::spawn(command.arg("judge").arg(&file).args(["--k", k, "--opc", OPC]));
            (judge.stdout() + &judge.stderr(), judge.wait())
        };
        let (text, status) = judge(K);
        assert!(status == Some(0) && !text.contains("lacked keys") && !text.contains(K), "{text}");
        let (text, status) = judge(OPC);
        assert!(status == Some(2) && text.contains("ESP packets that lacked keys"), "{text}");
    }
}

fn against_the_simulator(family: Family, scenario: &str) -> BTreeSet<u32> {
    let mut bench = Bench::new(family);
    let mut network = bench.serve(scenario);
    let agent = bench.call();
    let spis = bench.check(agent);
    network.interrupt();
    let story = network.stdout();
    assert_eq!(story.matches("ECALLEXAMPLE02020").count(), 2, "{story}");
    assert!(story.contains(", registered") && !story.contains("dropped"), "{story}");
    assert_eq!(network.wait(), Some(0));
    assert_eq!(bench.link.in_network(kernel_entries), "", "the simulator left something");
    spis
}

fn case_21_5_against_the_simulator_on_ipv4() {
    assert!((2..=4).contains(&against_the_simulator(Family::V4, "msd-update").len()));
}

fn case_21_5_against_the_simulator_on_ipv6() {
    assert!((2..=4).contains(&against_the_simulator(Family::V6, "msd-update").len()));
}

fn a_reauthentication_keeps_the_call() {
    let spis = against_the_simulator(Family::V4, "reauthentication");
    assert!(spis.len() > 4, "one set could have carried {spis:?}");
}

fn case_21_5_against_ip_xfrm_on_ipv4() {
    against_ip_xfrm(Family::V4, "hmac-sha-1-96", "aes-cbc");
}

fn case_21_5_against_ip_xfrm_on_ipv6() {
    against_ip_xfrm(Family::V6, "null", "aes-gcm");
}

/// A body part with a control block.
fn control(element: &str) -> String {
    format!(
        "--b\r\nContent-Type: application/EmergencyCallData.Control+xml\r\n\
         Content-ID: <c@psap.example>\r\nContent-Disposition: by-reference\r\n\r\n\
         <EmergencyCallData.Control xmlns=\"urn:ietf:params:xml:ns:EmergencyCallData:control\">\
         {element}</EmergencyCallData.Control>\r\n--b--\r\n"
    )
}

/// Uses all four associations: the PSAP's INFO comes on a connection of its own, its BYE by UDP.
fn against_ip_xfrm(family: Family, alg: &str, ealg: &str) {
    const CONTROL: &str = "Call-Info: <cid:c@psap.example>;purpose=EmergencyCallData.Control\r\n\
                           Content-Type: multipart/mixed;boundary=b\r\n";
    let mut bench = Bench::new(family);
    let mut far = bench.link.in_network(|| Pcscf::listen(family.network()));
    let (mut agent, end) = (bench.call(), far.end);
    let ue = bench.link.in_network(|| {
        let ue = far.register(alg, ealg);
        let own = SocketAddr::new(end.address, end.port_s);
        let ue_server = SocketAddr::new(ue.address, ue.port_s);

        let invite = far.expect(&format!("INVITE {URN} "));
        let path = (invite.protocol, invite.from.port(), invite.port);
        assert_eq!(path, (Protocol::Tcp, ue.port_c, end.port_s));
        assert!(invite.header("Via").starts_with(&format!("SIP/2.0/TCP {ue_server};")));
        assert_eq!(invite.header("Route"), format!("<sip:{own};lr>"));
        assert!(invite.header("Security-Verify").contains(&format!("spi-s={}", end.spi_s)));
        let amr = invite.text.lines().find(|line| line.contains(" AMR/8000")).unwrap();
        let payload = amr.split([':', ' ']).nth(1).unwrap();
        let host = format!("IN IP{} {}", if own.is_ipv4() { 4 } else { 6 }, end.address);
        let msd = invite.uri("Call-Info").strip_prefix("cid:").unwrap();
        let answer = format!(
            "--b\r\nContent-Type: application/sdp\r\n\r\nv=0\r\no=- 1 1 {host}\r\ns=-\r\n\
             c={host}\r\nt=0 0\r\nm=audio 9 RTP/AVP {payload}\r\n{amr}\r\n\r\n{}",
            control(&format!("<ack received=\"true\" ref=\"{msd}\"/>"))
        );
        let headers = format!(
            "Record-Route: <sip:{own};lr>\r\nContact: <sip:psap@psap.example>\r\n\
             Recv-Info: EmergencyCallData.eCall.MSD\r\n{CONTROL}"
        );
        far.respond(&invite, &ue, "200 OK", &headers, &answer);
        far.expect("ACK ");

        let request = |method: &str, number: u32, transport: &str| {
            format!(
                "{method} {} SIP/2.0\r\nVia: SIP/2.0/{transport} {own};branch=z9hG4bK{number}\r\n\
                 Max-Forwards: 69\r\nFrom: <{URN}>;tag=far\r\nTo: {}\r\nCall-ID: {}\r\n\
                 CSeq: {number} {method}\r\n",
                invite.uri("Contact"),
                invite.header("From"),
                invite.header("Call-ID"),
            )
        };
        let info = request("INFO", 1, "TCP")
            + "Info-Package: EmergencyCallData.eCall.MSD\r\nContent-Disposition: Info-Package\r\n"
            + CONTROL;
        let demand = control("<request action=\"send-data\" datatype=\"eCall.MSD\"/>");
        far.connect(ue_server);
        far.send(Protocol::Tcp, end.port_c, ue_server, &info, &demand);
        // They come on different associations, so in either order.
        let mut two = [far.expect(""), far.expect("")];
        two.sort_by_key(|message| message.text.starts_with("INFO "));
        let [accepted, update] = two;
        assert!(accepted.text.starts_with("SIP/2.0 200 "), "{}", accepted.text);
        assert_eq!((accepted.from, accepted.port), (ue_server, end.port_c));
        assert!(update.text.contains("Content-Type: application/EmergencyCallData.eCall.MSD"));
        assert_eq!((update.from.port(), update.port), (ue.port_c, end.port_s));
        far.respond(&update, &ue, "200 OK", "", "");

        // The BYE must not overtake that response.
        while agent.wait_for("msd_delivered")["via"] != "info" {}
        far.send(Protocol::Udp, end.port_c, ue_server, &request("BYE", 2, "UDP"), "");
        let ended = far.expect("SIP/2.0 200 ");
        let path = (ended.protocol, ended.from.port(), ended.port);
        assert_eq!(path, (Protocol::Udp, ue.port_c, end.port_s));
        ue
    });
    assert_eq!(bench.check(agent), [ue.spi_c, ue.spi_s, end.spi_c, end.spi_s].into());
}

fn the_next_start_removes_what_a_killed_agent_left() {
    let bench = Bench::new(Family::V4);
    ip("xfrm policy add dst 198.51.100.0/24 dir out action block");
    let mut living = Xfrm::open().unwrap();
    living.guard((Family::V4.vehicle(), 7000).into()).unwrap();
    let others = kernel_entries();

    let _network = bench.serve("silence");
    // Dropping an agent sends it SIGKILL.
    let mut first = bench.call();
    first.wait_for("invite_sent");
    drop(first);
    assert_eq!(ip("xfrm state list").matches("proto esp").count(), 4);

    let mut second = bench.call();
    assert_eq!(second.wait_for("registered")["security"], "ipsec");
    assert_eq!(ip("xfrm state list").matches("proto esp").count(), 4);

    // One that started while the agent lived clears up after it, too.
    let bystander = Xfrm::open().unwrap();
    drop(second);
    assert_ne!(kernel_entries(), others);
    drop(bystander);
    assert_eq!(kernel_entries(), others);
}
