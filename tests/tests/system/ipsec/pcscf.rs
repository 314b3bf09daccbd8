//! A P-CSCF and PSAP that share no code with the product. osmo-auc-gen makes the challenge and the
//! keys, md5sum checks the digest, and `ip xfrm` makes the associations.

use std::io::{Read, Write};
use std::net::{IpAddr, SocketAddr, TcpListener, TcpStream, UdpSocket};

use ecall_aka::End;
use ecall_tests::{DEADLINE, Protocol, wait_until};
use socket2::{Domain, Socket, Type};

use super::far_end;
use super::link::{ip, output};
use crate::call::{K, OPC};

const REALM: &str = "ims.mnc001.mcc001.3gppnetwork.org";

pub(super) struct Message {
    /// Bytes that are not UTF-8 are replaced.
    pub(super) text: String,
    pub(super) protocol: Protocol,
    pub(super) from: SocketAddr,
    pub(super) port: u16,
}

/// Everything of it must run in the network's namespace.
pub(super) struct Pcscf {
    pub(super) end: End,
    udp: Vec<UdpSocket>,
    listeners: Vec<TcpListener>,
    connections: Vec<(TcpStream, Vec<u8>)>,
    seen: Vec<String>,
}

impl Message {
    pub(super) fn header(&self, name: &str) -> &str {
        let value = self.text.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(':'));
        value.unwrap_or_else(|| panic!("no {name} in {}", self.text)).trim()
    }

    /// What lies between the angle brackets of a header.
    pub(super) fn uri(&self, name: &str) -> &str {
        self.header(name).split(['<', '>']).nth(1).unwrap()
    }
}

fn parameter<'a>(list: &'a str, name: &str) -> &'a str {
    let mut items = list.split([';', ',', ' ']);
    let value = items.find_map(|item| item.strip_prefix(name)?.strip_prefix('='));
    value.unwrap_or_else(|| panic!("no {name} in {list}")).trim_matches('"')
}

fn md5(bytes: &[u8]) -> String {
    output("md5sum", &[], bytes)[..32].to_owned()
}

impl Pcscf {
    pub(super) fn listen(address: IpAddr) -> Self {
        let end = End { address, port_c: 6100, port_s: 6101, spi_c: 33_333, spi_s: 4_000_044_444 };
        let udp = [5060, end.port_s, end.port_c].map(|port| UdpSocket::bind((address, port)));
        let listeners = [5060, end.port_s].map(|port| TcpListener::bind((address, port)));
        let (udp, listeners) = (udp.map(Result::unwrap), listeners.map(Result::unwrap));
        udp.iter().for_each(|socket| socket.set_nonblocking(true).unwrap());
        listeners.iter().for_each(|socket| socket.set_nonblocking(true).unwrap());
        let (udp, listeners) = (udp.into(), listeners.into());
        Self { end, udp, listeners, connections: Vec::new(), seen: Vec::new() }
    }

    /// The emergency registration of TS 34.229-1 C.20. Returns the UE's end.
    pub(super) fn register(&mut self, alg: &str, ealg: &str) -> End {
        let arguments = ["-3", "-a", "MILENAGE", "-k", K, "-o", OPC, "-f", "8000", "-s", "64"];
        let vector = output("osmo-auc-gen", &arguments, b"");
        let value = |name| vector.lines().find_map(|line| line.strip_prefix(name)).unwrap().trim();
        let (nonce, res) = (value("IMS nonce:"), hex::decode(value("RES:")).unwrap());
        let algorithms = far_end::algorithms(alg, ealg, value("CK:"), value("IK:"));

        let first = self.expect("REGISTER ");
        assert_eq!(first.port, 5060);
        let offers = first.text.lines().filter_map(|line| line.strip_prefix("Security-Client:"));
        let mut offers = offers.flat_map(|list| list.split(','));
        let is_ours =
            |offer: &&str| [parameter(offer, "alg"), parameter(offer, "ealg")] == [alg, ealg];
        let offer = offers.find(is_ours).expect("the suite is offered");
        let ue = End {
            address: first.from.ip(),
            port_c: parameter(offer, "port-c").parse().unwrap(),
            port_s: parameter(offer, "port-s").parse().unwrap(),
            spi_c: parameter(offer, "spi-c").parse().unwrap(),
            spi_s: parameter(offer, "spi-s").parse().unwrap(),
        };
        ip(&far_end::associations(&ue, &self.end, &algorithms));
        let End { port_c, port_s, spi_c, spi_s, .. } = self.end;
        let server = format!(
            "ipsec-3gpp;q=0.9;alg={alg};ealg={ealg};prot=esp;mod=trans;\
             spi-c={spi_c};spi-s={spi_s};port-c={port_c};port-s={port_s}"
        );
        let challenge = format!(
            "WWW-Authenticate: Digest realm=\"{REALM}\",nonce=\"{nonce}\",algorithm=AKAv1-MD5,\
             qop=\"auth\",opaque=\"5ccc\"\r\nSecurity-Server: {server}\r\n"
        );
        self.respond(&first, &ue, "401 Unauthorized", &challenge, "");

        let second = self.expect("REGISTER ");
        assert_eq!((second.from.port(), second.port), (ue.port_c, port_s));
        assert_eq!(second.header("Security-Verify"), server);
        let field = |name| parameter(second.header("Authorization"), name);
        let secret = md5(&[format!("001010123456789@{REALM}:{REALM}:").as_bytes(), &res].concat());
        let request = md5(format!("REGISTER:sip:{REALM}").as_bytes());
        let digest = format!("{secret}:{nonce}:00000001:{}:auth:{request}", field("cnonce"));
        assert_eq!((field("response"), field("opaque")), (&*md5(digest.as_bytes()), "5ccc"));
        let binding = format!(
            "Contact: <{}>;expires=3600\r\nP-Associated-URI: <{}>\r\n",
            second.uri("Contact"),
            second.uri("To")
        );
        self.respond(&second, &ue, "200 OK", &binding, "");
        ue
    }

    /// The next message that is no retransmission, which must begin with `start`.
    pub(super) fn expect(&mut self, start: &str) -> Message {
        let mut found = None;
        wait_until(&format!("{start}arrives"), || {
            found = self.poll().filter(|message| !self.seen.contains(&message.text));
            found.is_some()
        });
        let message = found.unwrap();
        assert!(message.text.starts_with(start), "expected {start}, but got {}", message.text);
        self.seen.push(message.text.clone());
        message
    }

    /// Over UDP, all that is protected goes to the UE's server port (TS 33.203 7.1).
    pub(super) fn respond(&self, to: &Message, ue: &End, status: &str, headers: &str, body: &str) {
        let echo = ["Via", "From", "Call-ID", "CSeq"];
        let echo = echo.map(|name| format!("{name}: {}\r\n", to.header(name))).concat();
        let tag = if to.header("To").contains(";tag=") { "" } else { ";tag=far" };
        let head = format!("SIP/2.0 {status}\r\n{echo}To: {}{tag}\r\n{headers}", to.header("To"));
        match (to.protocol, to.port) {
            (Protocol::Udp, port) if port != 5060 => {
                self.send(
                    Protocol::Udp,
                    self.end.port_c,
                    (ue.address, ue.port_s).into(),
                    &head,
                    body,
                );
            }
            (protocol, port) => self.send(protocol, port, to.from, &head, body),
        }
    }

    /// Opens the connection for our own requests.
    pub(super) fn connect(&mut self, to: SocketAddr) {
        let socket = Socket::new(Domain::for_address(to), Type::STREAM, None).unwrap();
        socket.bind(&SocketAddr::new(self.end.address, self.end.port_c).into()).unwrap();
        socket.connect_timeout(&to.into(), DEADLINE).unwrap();
        socket.set_nonblocking(true).unwrap();
        self.connections.push((socket.into(), Vec::new()));
    }

    pub(super) fn send(
        &self,
        protocol: Protocol,
        port: u16,
        to: SocketAddr,
        head: &str,
        body: &str,
    ) {
        let text = format!("{head}Content-Length: {}\r\n\r\n{body}", body.len());
        if protocol == Protocol::Udp {
            let is_it = |socket: &&UdpSocket| socket.local_addr().unwrap().port() == port;
            self.udp.iter().find(is_it).unwrap().send_to(text.as_bytes(), to).unwrap();
        } else {
            let is_it = |stream: &&TcpStream| {
                stream.local_addr().unwrap().port() == port && stream.peer_addr().ok() == Some(to)
            };
            let mut streams = self.connections.iter().map(|(stream, _)| stream);
            streams.find(is_it).unwrap().write_all(text.as_bytes()).unwrap();
        }
    }

    fn poll(&mut self) -> Option<Message> {
        let mut buffer = [0; 8192];
        let message = |bytes: &[u8], protocol, from, local: SocketAddr| {
            let text = String::from_utf8_lossy(bytes).into_owned();
            Some(Message { text, protocol, from, port: local.port() })
        };
        for (stream, _) in self.listeners.iter().filter_map(|listener| listener.accept().ok()) {
            stream.set_nonblocking(true).unwrap();
            self.connections.push((stream, Vec::new()));
        }
        for (stream, pending) in &mut self.connections {
            let _would_block = stream.read_to_end(pending);
            if let Some(length) = framed(pending) {
                let bytes: Vec<_> = pending.drain(..length).collect();
                let (from, local) = (stream.peer_addr().unwrap(), stream.local_addr().unwrap());
                return message(&bytes, Protocol::Tcp, from, local);
            }
        }
        self.udp.iter().find_map(|socket| {
            let (length, from) = socket.recv_from(&mut buffer).ok()?;
            message(&buffer[..length], Protocol::Udp, from, socket.local_addr().unwrap())
        })
    }
}

/// The length of the first message of a stream, if all of it has come.
fn framed(bytes: &[u8]) -> Option<usize> {
    let head = bytes.windows(4).position(|four| four == b"\r\n\r\n")? + 4;
    let mut lines = str::from_utf8(&bytes[..head]).unwrap().lines();
    let body = lines.find_map(|line| line.strip_prefix("Content-Length:")).unwrap();
    Some(head + body.trim().parse::<usize>().unwrap()).filter(|length| *length <= bytes.len())
}
