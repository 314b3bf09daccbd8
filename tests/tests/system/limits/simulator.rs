//! The limits of `ecall-sim serve` and `ecall-sim judge`.

use std::fs::{self, File};
use std::io::{BufWriter, Write};
use std::net::{SocketAddr, TcpStream, UdpSocket};

use ecall_sip::{Message, Method, Request};
use ecall_tests::{Agent, DEADLINE, Process, ivs, sim, wait_until};
use etherparse::{IpFragOffset, IpHeaders, IpNumber, Ipv4Header, PacketBuilder};
use tempfile::TempDir;

use super::unit::CONFIG;
use super::{MEMORY_MIB, capped, is_closed};

/// It holds megabytes of messages by design.
const SIMULATOR_MIB: usize = 4 * MEMORY_MIB;

fn request(method: Method, vehicle: usize, from: SocketAddr) -> Request {
    let (uri, user) = ("urn:service:sos.ecall.manual", format!("<sip:car{vehicle}@ims.example>"));
    let is_call = method == Method::Invite;
    Request::new(method.clone(), if is_call { uri } else { "sip:ims.example" })
        .with("Via", format!("SIP/2.0/UDP {from};branch=z9hG4bK{method}{vehicle}"))
        .with("From", format!("{user};tag=1"))
        .with("To", if is_call { format!("<{uri}>") } else { user })
        .with("Call-ID", format!("{method}{vehicle}"))
        .with("CSeq", format!("1 {method}"))
        .with("Contact", format!("<sip:car{vehicle}@{from}>"))
}

struct Served {
    _process: Process,
    address: SocketAddr,
    vehicles: UdpSocket,
}

impl Served {
    fn start(options: &[&str]) -> Option<Self> {
        let mut command = capped(&sim(), SIMULATOR_MIB)?;
        let mut process =
            Process::spawn(command.args(["serve", "--listen", "127.0.0.1:0"]).args(options));
        let address = process.next_line().unwrap().split(' ').nth(2).unwrap().parse().unwrap();
        let vehicles = UdpSocket::bind("127.0.0.1:0").unwrap();
        vehicles.connect(address).and(vehicles.set_read_timeout(Some(DEADLINE))).unwrap();
        Some(Self { _process: process, address, vehicles })
    }

    fn request(&self, method: Method, vehicle: usize) -> Request {
        request(method, vehicle, self.vehicles.local_addr().unwrap())
    }

    /// The final status.
    fn ask(&self, request: Request) -> u16 {
        self.vehicles.send(&request.to_bytes()).unwrap();
        let mut buffer = [0; 4096];
        loop {
            let length = self.vehicles.recv(&mut buffer).unwrap();
            if let Ok(Message::Response(response)) = Message::parse(&buffer[..length])
                && response.is_final()
                && response.headers.call_id() == request.headers.call_id()
            {
                self.acknowledge(request, &response);
                return response.status;
            }
        }
    }

    /// Without it, the repeats of each response would crowd out the next.
    fn acknowledge(&self, mut request: Request, response: &ecall_sip::Response) {
        if std::mem::replace(&mut request.method, Method::Ack) == Method::Invite {
            request.headers.set("CSeq", "1 ACK");
            request.headers.set("To", response.headers.get("To").unwrap());
            self.vehicles.send(&request.to_bytes()).unwrap();
        }
    }

    fn still_takes_a_call(&self) {
        let folder = TempDir::new().unwrap();
        fs::write(folder.path().join("ivs.toml"), CONFIG).unwrap();
        let mut command = ivs();
        command.current_dir(&folder).args(["call", "--manual", "--config", "ivs.toml", "--set"]);
        command.arg(format!("ims={{pcscf='{}',security='giba',transport='udp'}}", self.address));
        Agent::spawn(&mut command).wait_for("msd_delivered");
    }
}

#[test]
fn of_320_calls_32_are_answered_and_the_rest_get_503() {
    let Some(served) = Served::start(&["--talk", "3600"]) else { return };
    let statuses: Vec<u16> =
        (0..320).map(|call| served.ask(served.request(Method::Invite, call))).collect();
    assert_eq!(statuses, [&[200; 32][..], &[503; 288]].concat());
}

/// With the noise between them, they are ten times what the transcript holds.
#[test]
fn after_2560_registrations_and_640_challenges_a_vehicle_can_still_call() {
    let Some(served) = Served::start(&[]) else { return };
    for vehicle in 0..3200 {
        served.vehicles.send(b"noise").and(served.vehicles.send(b"more noise")).unwrap();
        let mut register = served.request(Method::Register, vehicle);
        let wants_aka = vehicle % 5 == 0;
        if wants_aka {
            let user = format!("username=\"car{vehicle}\", realm=\"ims.example\"");
            let rest = r#"uri="sip:ims.example", nonce="", response="""#;
            register.headers.set("Authorization", format!("Digest {user}, {rest}"));
        }
        assert_eq!(served.ask(register), if wants_aka { 401 } else { 200 });
    }
    served.still_takes_a_call();
}

#[test]
fn of_1280_connections_128_are_kept() {
    let (Some(served), mut open) = (Served::start(&[]), Vec::new()) else { return };
    for _ in 0..40 {
        open.extend((0..32).map(|_| TcpStream::connect(served.address).unwrap()));
        open.iter().for_each(|stream| stream.set_nonblocking(true).unwrap());
        wait_until("no more than 128 are open", || {
            open.retain(|stream| !is_closed(stream));
            open.len() <= 128
        });
    }
    assert_eq!(open.len(), 128);
    served.still_takes_a_call();
}

fn words(words: &[u32]) -> Vec<u8> {
    words.iter().flat_map(|word| word.to_le_bytes()).collect()
}

/// A pcap file of raw IP.
fn pcap(packets: impl Iterator<Item = Vec<u8>>) -> impl Iterator<Item = Vec<u8>> {
    let records = packets.map(|it| [words(&[0, 0, it.len() as u32, it.len() as u32]), it].concat());
    [words(&[0xa1b2_c3d4, 0x0004_0002, 0, 0, 262_144, 101])].into_iter().chain(records)
}

const UE: [u8; 4] = [192, 0, 2, 1];
const NETWORK: [u8; 4] = [192, 0, 2, 2];

fn segment(port: u16, sequence: u32, payload: &[u8]) -> Vec<u8> {
    let mut packet = Vec::new();
    let tcp = PacketBuilder::ipv4(UE, NETWORK, 64).tcp(port, 5060, sequence, u16::MAX);
    tcp.write(&mut packet, payload).map(|()| packet).unwrap()
}

fn datagram(from: [u8; 4], request: &Request) -> Vec<u8> {
    let mut packet = Vec::new();
    let udp = PacketBuilder::ipv4(from, NETWORK, 64).udp(5060, 5060);
    udp.write(&mut packet, &request.to_bytes()).map(|()| packet).unwrap()
}

/// The last fragment of a packet of nearly 64 KiB.
fn fragment(identification: u16) -> Vec<u8> {
    let mut header = Ipv4Header::new(8, 64, IpNumber::UDP, UE, NETWORK).unwrap();
    (header.identification, header.dont_fragment) = (identification, false);
    header.fragment_offset = IpFragOffset::try_new(8000).unwrap();
    let mut packet = Vec::new();
    let ip = PacketBuilder::ip(IpHeaders::Ipv4(header, Default::default()));
    ip.write(&mut packet, IpNumber::UDP, &[0; 8]).map(|()| packet).unwrap()
}

/// Judges a capture under the cap, and looks for `note` in all that is printed.
#[track_caller]
fn judged(mib: usize, mut pieces: impl Iterator<Item = Vec<u8>>, status: i32, note: &str) {
    let (folder, Some(mut command)) = (TempDir::new().unwrap(), capped(&sim(), mib)) else {
        return;
    };
    let mut file = BufWriter::new(File::create(folder.path().join("capture")).unwrap());
    pieces.try_for_each(|piece| file.write_all(&piece)).and(file.flush()).unwrap();
    let mut judge = Process::spawn(command.current_dir(&folder).args(["judge", "capture"]));
    let (printed, exit) = (judge.stdout(), judge.wait());
    assert!(exit == Some(status) && (printed + &judge.stderr()).contains(note), "{exit:?}: {note}");
}

#[test]
fn a_capture_beyond_the_limits_of_its_layers_says_what_was_left_out() {
    let record = pcap(std::iter::empty()).chain([words(&[0, 0, 40 << 20, 40 << 20])]);
    judged(MEMORY_MIB, record, 2, "bytes; the limit is 4 MiB");

    let section = words(&[0x0a0d_0d0a, 28, 0x1a2b_3c4d, 1, u32::MAX, u32::MAX, 28]);
    let interfaces = words(&[1, 20, 101, 0, 20]).repeat(40_960);
    judged(MEMORY_MIB, [section, interfaces].into_iter(), 2, "has over 4096 interfaces");

    judged(MEMORY_MIB, pcap((0..640).map(fragment)), 2, "IP packets that lack a fragment: 640");

    let options = request(Method::Options, 0, (UE, 5060).into());
    let oversize = options.clone().with_body("text/plain", vec![b'x'; 640 << 10]);
    let stream = [oversize.to_bytes(), options.to_bytes()].concat();
    let segments = (0..).zip(stream.chunks(32_768)).map(|(at, it)| segment(1, at * 32_768, it));
    judged(MEMORY_MIB, pcap(segments), 2, "SIP messages: 1)");

    let behind_a_hole = (1..=80).map(|at| segment(1, at * 32_768, &[b'\n'; 32_768]));
    let segments = [segment(1, 0, &options.to_bytes())].into_iter().chain(behind_a_hole);
    judged(MEMORY_MIB, pcap(segments), 2, "gaps in TCP streams that carry SIP: 1");

    // Each stream opens a message of 32 KiB and never ends it.
    let unended = [b"SIP/2.0 200 OK\r\nSubject: ", &[b'x'; 32_768][..]].concat();
    let streams = (1..=2560).map(|port| segment(port, 0, &unended));
    judged(MEMORY_MIB, pcap(streams), 2, "(frames: 2560, SIP messages: 0)");
}

#[test]
fn a_capture_of_5120_registrations_calls_or_messages_in_a_call_is_judged_to_its_end() {
    let message = |method, vehicle: u16, number| {
        let [high, low] = vehicle.to_be_bytes();
        let from = [10, 0, high, low];
        let mut request = request(method, vehicle.into(), (from, 5060).into());
        request.headers.set("Call-ID", vehicle);
        request.headers.set("CSeq", format!("{number} {}", request.method));
        datagram(from, &request)
    };
    let registrations = (0..5120).map(|vehicle| message(Method::Register, vehicle, 1));
    judged(SIMULATOR_MIB, pcap(registrations), 2, "(frames: 5120, SIP messages: 5120)");
    let calls = (0..5120).map(|vehicle| message(Method::Invite, vehicle, 1));
    judged(SIMULATOR_MIB, pcap(calls), 1, "judged in part: too many calls were up at once");
    let methods = [Method::Invite].into_iter().chain(std::iter::repeat_n(Method::Options, 5120));
    let call = methods.zip(1..).map(|(method, number)| message(method, 0, number));
    judged(SIMULATOR_MIB, pcap(call), 1, "judged in part: it has over 512 messages");
}
