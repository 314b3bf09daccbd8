//! AKA, the security agreement and the `reg` event, with a scripted UE on virtual time.

use std::iter::from_fn;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use ecall_aka::{Algorithm, Challenge, Outcome, SoftSim, Suite};
use ecall_sim::network::{Event, Ipsec, Network, SecurityChange};
use ecall_sim::scenario::Scenario;
use ecall_sip::syntax::Field;
use ecall_sip::{Flow, Method, Request, Response, Transmit, Transport};
use md5::{Digest, Md5};

use crate::ue::{self, as_request, as_response};

const IMPU: &str = "sip:car@ims.example";
/// Ports, the UE's first: the unprotected pair, and the protected server ports.
const PLAIN: (u16, u16) = (5070, 5060);
const US: u16 = 7000;
const PS: u16 = 6000;

struct Lab {
    network: Network,
    now: Instant,
    card: SoftSim,
    transport: Transport,
    cseq: u32,
    sos: &'static str,
    /// The client port on offer, or `None` for AKA without IPsec.
    port_c: Option<u16>,
    verify: Option<String>,
}

impl Lab {
    fn new(scenario: &str, port_c: Option<u16>) -> Self {
        let mut network = Network::new(Scenario::named(scenario).unwrap(), [7; 32]);
        network.set_subscriber(Algorithm::xor(&[9; 16]));
        network.set_ipsec(Ipsec::new(PS, [6001, 6002, 6003, 6004], Suite::ALL));
        let (card, transport) = (SoftSim::new(Algorithm::xor(&[9; 16])), Transport::Udp);
        let now = Instant::now();
        Self { network, now, card, transport, cseq: 0, sos: ";sos", port_c, verify: None }
    }

    fn send(&mut self, (from, to): (u16, u16), bytes: &[u8]) {
        let at = |port| SocketAddr::from(([127, 0, 0, 1], port));
        let flow = Flow { transport: self.transport, local: at(to), remote: at(from) };
        self.network.receive(self.now, flow, bytes);
    }

    /// The next message, however long it takes, with its ports.
    fn next(&mut self) -> ((u16, u16), Vec<u8>) {
        loop {
            if let Some(Transmit { flow, bytes }) = self.network.poll_transmit() {
                return ((flow.remote.port(), flow.local.port()), bytes);
            }
            self.now = self.network.poll_timeout().expect("nothing more is sent");
            self.network.handle_timeout(self.now);
        }
    }

    fn ask(&mut self, ports: (u16, u16), mut request: Request) -> Response {
        if let (Some(verify), None) = (&self.verify, request.headers.get("Security-Verify")) {
            request.headers.push("Security-Verify", verify);
        }
        self.send(ports, &request.to_bytes());
        as_response(&self.next().1)
    }

    fn via(&self) -> String {
        format!("{} 127.0.0.1:{}", self.transport, self.port_c.map_or(PLAIN.0, |_| US))
    }

    fn request(&mut self, method: Method, credentials: &str) -> Request {
        self.cseq += 1;
        let mut request = ue::request(method, self.cseq, &self.via());
        request.uri = "sip:ims.example".into();
        request.headers.set("Call-ID", request.method.clone());
        request.headers.set("To", format!("<{IMPU}>"));
        let contact = format!("<sip:{}{}>;+sip.instance=\"<urn:x:1>\"", &self.via()[4..], self.sos);
        request.headers.set("Contact", contact);
        let user = r#"Digest username="u",realm="r",uri="sip:ims.example""#;
        let request = request
            .with("Supported", "gruu")
            .with("Authorization", format!("{user},{credentials}"));
        let Some(port) = self.port_c else { return request };
        let ends = format!("spi-c={port}0;spi-s={port}1;port-c={port};port-s={US}");
        let entry = |alg| format!("ipsec-3gpp;alg={alg};ealg=aes-cbc;{ends}");
        request
            .with("Require", "sec-agree")
            .with("Proxy-Require", "sec-agree")
            .with("Security-Client", ["hmac-md5-96", "new", "hmac-sha-1-96"].map(entry).join(","))
    }

    fn first(&mut self, ports: (u16, u16)) -> Response {
        let request = self.request(Method::Register, r#"nonce="",response="""#);
        self.ask(ports, request)
    }

    /// The REGISTER that the card's verdict on a 401 calls for.
    fn answer(&mut self, challenge: &Response) -> Request {
        let demand = Field::authentication(challenge.headers.get("WWW-Authenticate").unwrap());
        let [nonce, opaque] = ["nonce", "opaque"].map(|name| demand.param(name).unwrap());
        let bytes = STANDARD.decode(nonce).unwrap();
        let [rand, autn] = [&bytes[..16], &bytes[16..]].map(|half| half.try_into().unwrap());
        let md5 = |data: &[u8]| hex::encode(Md5::digest(data));
        let digest = |password: &[u8]| {
            let (a1, a2) = (md5(&[b"u:r:", password].concat()), md5(b"REGISTER:sip:ims.example"));
            md5(format!("{a1}:{nonce}:00000001:c:auth:{a2}").as_bytes())
        };
        let response = match self.card.authenticate(&Challenge { rand, autn }) {
            Outcome::Accepted(keys) => {
                self.verify = challenge.headers.get("Security-Server").map(str::to_owned);
                format!("\"{}\"", digest(keys.res()))
            }
            Outcome::OutOfSync(auts) => {
                format!("\"{}\",auts=\"{}\"", digest(b""), STANDARD.encode(auts))
            }
            Outcome::WrongMac => "\"\"".into(),
        };
        let fixed = "algorithm=AKAv1-MD5,qop=auth,nc=00000001,cnonce=\"c\"";
        let credentials =
            format!("nonce=\"{nonce}\",opaque=\"{opaque}\",{fixed},response={response}");
        self.request(Method::Register, &credentials)
    }

    fn ports(&self) -> (u16, u16) {
        self.port_c.map_or(PLAIN, |port| (port, PS))
    }

    fn finish(&mut self, challenge: &Response) -> Response {
        let answer = self.answer(challenge);
        self.ask(self.ports(), answer)
    }

    fn register(&mut self) -> Response {
        let challenge = self.first(PLAIN);
        self.finish(&challenge)
    }

    /// The P-CSCF's client port in the latest agreement.
    fn pc(&self) -> u16 {
        let entry = self.verify.as_deref().unwrap().split(',').next().unwrap();
        Field::new(entry).param("port-c").unwrap().parse().unwrap()
    }

    fn call(&mut self, contact: &str) -> Response {
        let mut invite = ue::invite(&self.via(), &ue::msd().encode().unwrap());
        invite.headers.set("Contact", format!("<{contact}>"));
        let ok = self.ask(self.ports(), invite);
        self.send(self.ports(), &ue::within(&ok, Method::Ack, 1, &self.via()).to_bytes());
        ok
    }

    fn causes(&mut self) -> Vec<&'static str> {
        let cause = |event| match event {
            Event::Denied { cause, .. } | Event::Discarded { cause, .. } => Some(cause),
            _ => None,
        };
        from_fn(|| self.network.poll_event()).filter_map(cause).collect()
    }

    /// How many sets the changes since the last call add.
    fn growth(&mut self) -> i32 {
        let step = |change| if matches!(change, SecurityChange::Install(_)) { 1 } else { -1 };
        from_fn(|| self.network.poll_security()).map(step).sum()
    }
}

fn edited(request: &Request, from: &str, to: &str) -> Request {
    let text = String::from_utf8(request.to_bytes()).unwrap();
    assert!(text.contains(from), "{from}");
    as_request(text.replace(from, to).as_bytes())
}

#[test]
fn the_401_follows_table_a_1_2_and_names_the_installed_set() {
    let mut lab = Lab::new("ack", Some(7001));
    let challenge = lab.first(PLAIN);
    let Some(SecurityChange::Install(set)) = lab.network.poll_security() else { panic!() };
    let (ours, theirs) = (set.local, set.remote);
    let rest = format!(
        "ealg=aes-cbc;prot=esp;mod=trans;spi-c={};spi-s={};port-c={};port-s=6000",
        ours.spi_c, ours.spi_s, ours.port_c
    );
    let entries = ["q=0.9;alg=hmac-sha-1-96", "q=0.7;alg=hmac-md5-96"];
    let listed: Vec<_> = challenge.headers.list("Security-Server").collect();
    assert_eq!(listed, entries.map(|entry| format!("ipsec-3gpp;{entry};{rest}")));
    assert_eq!(
        (theirs.port_c, theirs.port_s, theirs.spi_c, theirs.spi_s),
        (7001, US, 70010, 70011)
    );
    let ok = lab.finish(&challenge);
    assert_eq!(ok.headers.get("P-Associated-URI"), Some("<sip:car@ims.example>"));
}

#[test]
fn each_fault_in_the_answer_is_refused_and_named() {
    for (from, to, status, cause) in [
        ("cnonce=\"c\"", "cnonce=\"d\"", 403, "response is wrong"),
        ("opaque=\"", "opaque=\"x", 403, "opaque"),
        ("qop=auth,", "", 403, "qop"),
        ("q=0.7", "q=0.6", 494, "Security-Verify"),
        ("alg=new", "alg=newer", 494, "Security-Client"),
        ("Proxy-Require", "X", 421, "sec-agree"),
    ] {
        let mut lab = Lab::new("ack", Some(7001));
        let challenge = lab.first(PLAIN);
        let answer = lab.answer(&challenge).with("Security-Verify", lab.verify.as_ref().unwrap());
        assert_eq!(lab.ask((7001, PS), edited(&answer, from, to)).status, status, "{from}");
        assert!(lab.causes()[0].contains(cause), "{from}");
    }
}

#[test]
fn an_answer_counts_once_and_only_over_the_new_associations() {
    let mut lab = Lab::new("ack", Some(7001));
    let challenge = lab.first(PLAIN);
    let answer = lab.answer(&challenge);
    for ports in [(7002, PS), (US, PS), (US, lab.pc())] {
        lab.send(ports, &answer.to_bytes());
        assert!(lab.network.poll_transmit().is_none());
    }
    assert_eq!(lab.causes().len(), 3);
    assert_eq!(lab.ask(PLAIN, answer).status, 403);

    let mut lab = Lab::new("ack", None);
    let challenge = lab.first(PLAIN);
    let answer = lab.answer(&challenge);
    assert_eq!(lab.ask(PLAIN, answer.clone()).status, 200);
    assert_eq!(lab.ask(PLAIN, edited(&answer, "z9hG4bK", "z9hG4bK2")).status, 401);
}

#[test]
fn bad_challenges_are_followed_by_a_good_one_if_the_offer_is_new() {
    for (scenario, bad) in [("resynchronisation", 1), ("wrong-mac", 2)] {
        let mut lab = Lab::new(scenario, Some(7001));
        lab.card = SoftSim::new(Algorithm::xor(&[9; 16])).with_sqn(0x1234_5600);
        let mut challenge = lab.first(PLAIN);
        for round in 0..bad {
            lab.port_c = Some(7002 + round);
            let refusal = lab.answer(&challenge);
            challenge = lab.ask(PLAIN, refusal);
        }
        // Where the MAC was wrong, the network has yet to learn the card's SQN.
        if scenario == "wrong-mac" {
            lab.card = SoftSim::new(Algorithm::xor(&[9; 16]));
        }
        assert_eq!((lab.finish(&challenge).status, lab.growth()), (200, 1), "{scenario}");

        let mut lab = Lab::new(scenario, Some(7001));
        let challenge = lab.first(PLAIN);
        let refusal = lab.answer(&challenge);
        assert_eq!(lab.ask(PLAIN, refusal).status, 403);
        assert!(lab.causes()[0].contains("new spi-c"));
    }
}

#[test]
fn a_card_with_other_keys_gets_403() {
    let mut lab = Lab::new("ack", None);
    lab.card = SoftSim::new(Algorithm::xor(&[8; 16]));
    assert_eq!(lab.register().status, 403);
}

#[test]
fn a_request_names_the_gruu_and_goes_from_the_client_port_to_the_ues_server_port() {
    for transport in [Transport::Udp, Transport::Tcp] {
        let mut lab = Lab { transport, ..Lab::new("msd-update", Some(7001)) };
        let registered = lab.register();
        let gruu = registered.headers.field("Contact").unwrap().param("pub-gruu").unwrap();
        let ok = lab.call(gruu);
        assert!(ok.headers.get("Record-Route").unwrap().ends_with("<sip:127.0.0.1:6000;lr>"));
        let (ports, info) = lab.next();
        let info = as_request(&info);
        assert_eq!((ports, info.uri.as_str()), ((US, lab.pc()), gruu));
        assert_eq!(info.headers.via().unwrap().sent_by.port, Some(PS));

        let (via, pc) = (lab.via(), lab.pc());
        assert_eq!(lab.ask(PLAIN, ue::within(&ok, Method::Bye, 2, &via)).status, 403);
        lab.send((7001, PS), &ue::within(&ok, Method::Bye, 3, &via).to_bytes());
        let (ports, response) = lab.next();
        assert_eq!(ports, if transport == Transport::Udp { (US, pc) } else { (7001, PS) });
        assert_eq!(as_response(&response).status, 494);
    }
}

#[test]
fn the_update_follows_a_reauthentication_over_the_new_associations() {
    let mut lab = Lab::new("reauthentication", Some(7001));
    let registered = lab.register();
    assert_eq!(registered.headers.field("Contact").unwrap().param("expires"), Some("4"));
    let (old, start) = (lab.pc(), lab.now);
    lab.call("sip:127.0.0.1:7000");
    lab.now += Duration::from_secs(2);
    assert_eq!(lab.first((7001, PS)).status, 403);
    lab.port_c = Some(7002);
    let challenge = lab.first((7001, PS));
    assert_eq!((lab.finish(&challenge).status, lab.growth()), (200, 2));
    let (ports, info) = lab.next();
    assert_eq!((ports, as_request(&info).method), ((US, lab.pc()), Method::Info));
    assert!(lab.pc() != old && lab.now - start < Duration::from_secs(3));
    lab.network.handle_timeout(start + Duration::from_secs(40));
    assert_eq!(lab.growth(), -1);
}

#[test]
fn a_normal_registration_is_subscribed_to_and_ended_by_the_network() {
    let mut lab = Lab { sos: "", ..Lab::new("ack", Some(7001)) };
    assert!(lab.register().headers.get("Service-Route").is_some());
    let subscribe = lab.request(Method::Subscribe, "").with("Event", "reg");
    assert_eq!(lab.ask(PLAIN, edited(&subscribe, "z9hG4bK", "z9hG4bK2")).status, 403);
    assert_eq!(lab.ask((7001, PS), subscribe).status, 200);
    for (state, event) in [("active", "registered"), ("terminated", "deactivated")] {
        let notify = as_request(&lab.next().1);
        assert!(notify.headers.field("Subscription-State").unwrap().is(state));
        let body = String::from_utf8(notify.body).unwrap();
        assert!(body.contains(&format!("state=\"{state}\" event=\"{event}\"")), "{body}");
        lab.network.deregister(lab.now, IMPU);
    }
}

#[test]
fn only_the_registered_ue_deregisters_without_a_challenge() {
    let mut lab = Lab { sos: "", ..Lab::new("ack", Some(7001)) };
    lab.register();
    lab.port_c = Some(7002);
    for (ports, status) in [(PLAIN, 401), ((7001, PS), 200)] {
        let request = lab.request(Method::Register, "nonce=\"\"").with("Expires", 0);
        assert_eq!(lab.ask(ports, request).status, status);
    }
    lab.network.handle_timeout(lab.now + Duration::from_secs(33));
    assert_eq!(lab.growth(), 0);
}

#[test]
fn a_flood_of_challenges_is_bounded_and_spares_a_registered_ue() {
    let mut lab = Lab::new("ack", Some(7001));
    lab.register();
    for port in 8000..8200 {
        lab.port_c = Some(port);
        let mut request = lab.request(Method::Register, "nonce=\"\"");
        request.headers.set("Call-ID", port);
        let request = edited(&request, "port-s=7000", &format!("port-s={}", port + 1000));
        assert_eq!(lab.ask(PLAIN, request).status, 401);
    }
    lab.port_c = Some(7001);
    assert_eq!((lab.growth(), lab.call("sip:127.0.0.1:7000").status), (64, 200));
}
