//! Calls as text, after TS 34.229-1 C.20 and C.47. `{MSD..}` and `{LEN}` are filled in last.

use std::collections::BTreeSet;
use std::time::Duration;

use ecall_judge::checks::{Calls, Conditions, judge};
use ecall_judge::findings::Side::{self, Network, Ue};
use ecall_judge::findings::{Case, Packet};
use ecall_msd::{Direction, Energy, Msd, Position, Propulsion, VehicleType};
use ecall_sip::{Random, Transport};

pub(super) const URN: &str = "urn:service:sos.ecall.automatic";
pub(super) const CELL: &str =
    "P-Access-Network-Info: 3GPP-E-UTRAN-FDD;utran-cell-id-3gpp=0010100010000101\n";
pub(super) const AGREE: &str = "Require: sec-agree\nProxy-Require: sec-agree\n";
pub(super) const SERVER: &str =
    "ipsec-3gpp;q=0.9;alg=hmac-sha-1-96;spi-c=3333;spi-s=4444;port-c=6100;port-s=6101";
pub(super) const CLIENT: &str = "Security-Client: ipsec-3gpp;alg=hmac-sha-1-96;spi-c=1111;\
    spi-s=2222;port-c=5100;port-s=5101\n";
const INSTANCE: &str = "+sip.instance=\"<urn:gsma:imei:35209900-176148-0>\"";
const CAR: &str = "<sip:car@ims.example>";
const END: &str = "Content-Length: {LEN}\n\n";
const MIXED: &str = "Content-Type: multipart/mixed;boundary=b\n";
const ANSWER: &str = "--b\nContent-Type: application/sdp\n\nv=0\no=- 1 1 IN IP4 192.0.2.9\ns=-\n\
    c=IN IP4 192.0.2.9\nt=0 0\nm=audio 4000 RTP/AVP 96\nb=AS:49\na=rtpmap:96 AMR-WB/16000\n\n";
const MSD_TYPE: &str = "application/EmergencyCallData.eCall.MSD";
const CONTROL_TYPE: &str = "application/EmergencyCallData.Control+xml";
const ROUTE_SET: &str = "Route: <sip:192.0.2.9:6101;lr>, <sip:ecscf.example;lr>\n";
const SDP: &str = "v=0\no=- 1 1 IN IP4 192.0.2.1\ns=-\nc=IN IP4 192.0.2.1\nt=0 0\n\
    m=audio 4000 RTP/AVP 96\nb=AS:41\na=rtpmap:96 AMR-WB/16000/1\n";
const PIDF: &str = "<presence xmlns=\"urn:ietf:params:xml:ns:pidf\" \
    xmlns:dm=\"urn:ietf:params:xml:ns:pidf:data-model\" \
    xmlns:gp=\"urn:ietf:params:xml:ns:pidf:geopriv10\" xmlns:gml=\"http://www.opengis.net/gml\" \
    entity=\"pres:ivs@ims.example\">\n<dm:device id=\"ivs\"><gp:geopriv><gp:location-info>\n\
    <gml:Point srsName=\"urn:ogc:def:crs:EPSG::4326\"><gml:pos>48.0 11.0</gml:pos></gml:Point>\n\
    </gp:location-info><gp:usage-rules/></gp:geopriv></dm:device></presence>";

/// Each message with a label and its sender.
#[derive(Clone)]
pub(super) struct Script(pub(super) Vec<(&'static str, Side, String)>);

fn via(port: u16, branch: &str) -> String {
    format!("Via: SIP/2.0/UDP 192.0.2.1:{port};branch=z9hG4bK{branch};rport\n")
}

fn part(media_type: &str, id: &str, handling: &str, content: &str) -> String {
    format!(
        "--b\nContent-Type: {media_type}\nContent-ID: <{id}>\n\
         Content-Disposition: by-reference{handling}\n\n{content}\n"
    )
}

fn control(id: &str, element: &str) -> String {
    let block = format!(
        "<EmergencyCallData.Control xmlns=\"urn:ietf:params:xml:ns:EmergencyCallData:control\">\n\
         {element}\n</EmergencyCallData.Control>"
    );
    part(CONTROL_TYPE, id, "", &block)
}

fn info_tail(id: &str, purpose: &str, part: &str) -> String {
    format!(
        "Call-Info: <cid:{id}>;purpose=EmergencyCallData.{purpose}\n\
         Info-Package: EmergencyCallData.eCall.MSD\nContent-Disposition: Info-Package\n\
         {MIXED}{END}{part}--b--\n"
    )
}

/// A request of the network, less its end, and the UE's 200.
fn downlink(method: &str, number: u32) -> (String, String) {
    let head = format!(
        "Via: SIP/2.0/UDP 192.0.2.9:6101;branch=z9hG4bKn{number}\n\
         From: <sip:psap@ims.example>;tag=p\nTo: {CAR};tag=u\nCall-ID: call\nCSeq: {number} {method}\n"
    );
    let request = format!("{method} sip:192.0.2.1:5101 SIP/2.0\n{head}Max-Forwards: 69\n");
    (request, format!("SIP/2.0 200 OK\n{head}{CELL}{END}"))
}

fn uplink(branch: &str, tag: &str, cseq: &str) -> String {
    let via = via(5101, branch);
    format!("{via}From: {CAR};tag=u\nTo: <{URN}>{tag}\nCall-ID: call\nCSeq: {cseq}\n")
}

/// What the UE's requests in the dialog have besides.
fn in_dialog() -> String {
    format!("{ROUTE_SET}Max-Forwards: 70\n{CELL}{AGREE}Security-Verify: {SERVER}\n")
}

impl Script {
    /// Registration with IPsec, the INVITE, its final response with an ack, and the ACK.
    pub(super) fn answered(status: u16) -> Self {
        let head = |port, number: u32, tag| {
            let via = via(port, &format!("r{number}"));
            format!(
                "{via}From: {CAR};tag=r\nTo: {CAR}{tag}\nCall-ID: reg\nCSeq: {number} REGISTER\n"
            )
        };
        let register = |port, number, rest: &str| {
            format!(
                "REGISTER sip:ims.example SIP/2.0\n{}Max-Forwards: 70\n\
                 Contact: <sip:192.0.2.1:{port};sos>;{INSTANCE}\nExpires: 600000\n\
                 Supported: path\n{AGREE}{CLIENT}Authorization: Digest username=\"car\",\
                 realm=\"ims.example\",uri=\"sip:ims.example\",{rest}{END}",
                head(port, number, "")
            )
        };
        let answer = format!(
            "nonce=\"bm9uY2U=\",opaque=\"o\",algorithm=AKAv1-MD5,qop=auth,cnonce=\"c\",\
             nc=00000001,response=\"0f\"\nSecurity-Verify: {SERVER}\n{CELL}"
        );
        let challenge = format!(
            "SIP/2.0 401 Unauthorized\n{}WWW-Authenticate: Digest realm=\"ims.example\",\
             nonce=\"bm9uY2U=\",opaque=\"o\",algorithm=AKAv1-MD5,qop=\"auth\"\n\
             Security-Server: {SERVER}\n{END}",
            head(5060, 1, ";tag=s")
        );
        let route = "Route: <sip:192.0.2.9:6101;lr>";
        let invite = format!(
            "INVITE {URN} SIP/2.0\n{}{route}\nMax-Forwards: 70\n\
             Contact: <sip:192.0.2.1:5101>;{INSTANCE}\nP-Preferred-Identity: {CAR}\n\
             {AGREE}Security-Verify: {SERVER}\n{CELL}Supported: 100rel\n\
             Accept: application/sdp, application/3gpp-ims+xml\nAccept: {CONTROL_TYPE}\n\
             Recv-Info: EmergencyCallData.eCall.MSD\n\
             Call-Info: <cid:m1@ue>;purpose=EmergencyCallData.eCall.MSD\n\
             Geolocation: <cid:g@ue>\nGeolocation-Routing: yes\n{MIXED}{END}\
             --b\nContent-Type: application/sdp\n\n{SDP}\n{}{}--b--\n",
            uplink("i", "", "1 INVITE"),
            part("application/pidf+xml", "g@ue", "", PIDF),
            part(MSD_TYPE, "m1@ue", ";handling=optional", "{MSD 1}"),
        );
        let response = format!(
            "SIP/2.0 {status} Reason\n{}Record-Route: <sip:ecscf.example;lr>, <sip:192.0.2.9:6101;lr>\n\
             Contact: <sip:psap@192.0.2.9>\nP-Asserted-Identity: <tel:112>\n\
             Call-Info: <cid:psap@3gpp.org>;purpose=EmergencyCallData.Control\n\
             Accept: application/sdp, application/pidf+xml, {CONTROL_TYPE}, {MSD_TYPE}\n\
             Recv-Info: emergencyCallData.eCall.MSD\n{MIXED}{END}{ANSWER}{}--b--\n",
            uplink("i", ";tag=p", "1 INVITE"),
            control("psap@3gpp.org", "<ack received=\"true\" ref=\"m1@ue\"/>"),
        );
        let (target, branch, more) = match status {
            200 => ("sip:psap@192.0.2.9", "a", ", <sip:ecscf.example;lr>"),
            _ => (URN, "i", ""),
        };
        let ack = uplink(branch, ";tag=p", "1 ACK");
        Self(vec![
            ("register", Ue, register(5060, 1, "nonce=\"\",response=\"\"\n")),
            ("401", Network, challenge),
            ("answer", Ue, register(5101, 2, &answer)),
            ("registered", Network, format!("SIP/2.0 200 OK\n{}{END}", head(5101, 2, ";tag=s"))),
            ("invite", Ue, invite),
            ("final", Network, response),
            (
                "ack",
                Ue,
                format!("ACK {target} SIP/2.0\n{ack}{route}{more}\nMax-Forwards: 70\n{END}"),
            ),
        ])
    }

    fn asked(datatype: &str, reply: &str) -> Self {
        let mut script = Self::answered(200);
        let ((request, taken), (bye, released)) = (downlink("INFO", 7), downlink("BYE", 8));
        let block =
            control("q@psap", &format!("<request action=\"send-data\" datatype=\"{datatype}\"/>"));
        let head = uplink("f", ";tag=p", "2 INFO");
        script.0.extend([
            ("request", Network, request + &info_tail("q@psap", "Control", &block)),
            ("taken", Ue, taken),
            ("info", Ue, format!("INFO {URN} SIP/2.0\n{head}{}{reply}", in_dialog())),
            ("thanks", Network, format!("SIP/2.0 200 OK\n{head}{END}")),
            ("bye", Network, bye + END),
            ("released", Ue, released),
        ]);
        script
    }

    /// Test case 21.5.
    pub(super) fn update() -> Self {
        let msd = part(MSD_TYPE, "m2@ue", "", "{MSD 2}");
        Self::asked("eCall.MSD", &info_tail("m2@ue", "eCall.MSD", &msd))
    }

    /// Test case 21.6.
    pub(super) fn refusal() -> Self {
        let ack = "<ack ref=\"q@psap\">\n\
            <actionResult action=\"send-data\" success=\"false\" reason=\"data-unsupported\"/></ack>";
        Self::asked("eCall.invalidMSD", &info_tail("c@ue", "Control", &control("c@ue", ack)))
    }

    /// A call with no registration (A6).
    pub(super) fn anonymous() -> Self {
        let script = Self::answered(200).without(&["register", "401", "answer", "registered"]);
        let verify = format!("{AGREE}Security-Verify: {SERVER}\n");
        script
            .edit("invite", &verify, "")
            .everywhere("car@ims.example", "anonymous@anonymous.invalid")
    }

    /// A call in which the network sends an UPDATE.
    pub(super) fn refreshed() -> Self {
        let (mut script, (update, ok)) = (Self::answered(200), downlink("UPDATE", 7));
        let ok = ok.replace(CELL, &format!("{CELL}Contact: <sip:192.0.2.1:5101>\n"));
        script.0.extend([
            ("update", Network, update + "Contact: <sip:psap@192.0.2.9>\n" + END),
            ("updated", Ue, ok),
        ]);
        script
    }

    /// A call that the UE releases.
    pub(super) fn hung_up() -> Self {
        let (mut script, head) = (Self::answered(200), uplink("b", ";tag=p", "2 BYE"));
        let rest = in_dialog();
        script.0.extend([
            ("hang-up", Ue, format!("BYE sip:psap@192.0.2.9 SIP/2.0\n{head}{rest}{END}")),
            ("released", Network, format!("SIP/2.0 200 OK\n{head}{END}")),
        ]);
        script
    }

    /// A call that the UE gives up, as far as its CANCEL.
    pub(super) fn cancelled() -> Self {
        let mut script = Self::answered(200).up_to("invite");
        let (invite, cancel) = (uplink("i", "", "1 INVITE"), uplink("i", "", "1 CANCEL"));
        let rest = "Route: <sip:192.0.2.9:6101;lr>\nMax-Forwards: 70\n";
        script.0.extend([
            ("trying", Network, format!("SIP/2.0 100 Trying\n{invite}{END}")),
            ("cancel", Ue, format!("CANCEL {URN} SIP/2.0\n{cancel}{rest}{END}")),
        ]);
        script
    }

    pub(super) fn place(&self, label: &str) -> usize {
        self.0.iter().position(|(found, ..)| *found == label).unwrap()
    }

    /// Replaces the first `from` in one message.
    pub(super) fn edit(mut self, label: &str, from: &str, to: &str) -> Self {
        let place = self.place(label);
        let text = &mut self.0[place].2;
        assert!(text.contains(from), "no {from:?} in {label}");
        *text = text.replacen(from, to, 1);
        self
    }

    pub(super) fn everywhere(self, from: &str, to: &str) -> Self {
        assert!(self.0.iter().any(|(.., text)| text.contains(from)), "no {from:?}");
        self.wherever(from, to)
    }

    /// The same, for a text that the script may lack.
    pub(super) fn wherever(mut self, from: &str, to: &str) -> Self {
        self.0.iter_mut().for_each(|(.., text)| *text = text.replace(from, to));
        self
    }

    pub(super) fn without(mut self, labels: &[&str]) -> Self {
        self.0.retain(|(label, ..)| !labels.contains(label));
        self
    }

    pub(super) fn up_to(mut self, label: &str) -> Self {
        self.0.truncate(self.place(label) + 1);
        self
    }

    /// The messages, 10 ms apart.
    pub(super) fn case(&self) -> Case {
        let (ue, network) = ("192.0.2.1:5100".parse().unwrap(), "192.0.2.9:6101".parse().unwrap());
        let messages = self.0.iter().zip(0..).map(|((_, side, text), step)| {
            let (from, to) = if *side == Ue { (ue, network) } else { (network, ue) };
            let (time, transport) = (Duration::from_millis(10 * step), Transport::Udp);
            (
                *side,
                Packet {
                    time,
                    from,
                    to,
                    transport,
                    protected: None,
                    frame: None,
                    flaw: None,
                    bytes: bytes(text),
                },
            )
        });
        Case { messages: messages.collect(), ..Case::default() }
    }

    /// The calls that `judge` finds in a capture that starts with the UE.
    pub(super) fn captured(&self) -> Vec<Case> {
        let whole = Conditions { from_the_start: true, ..Conditions::default() };
        let mut calls = Calls::with(whole);
        let packets = self.case().messages.into_iter().map(|(_, packet)| packet);
        let mut cases: Vec<_> = packets.flat_map(|packet| calls.push(packet)).collect();
        cases.extend(calls.finish());
        cases
    }

    pub(super) fn judged(&self, conditions: Conditions) -> Case {
        let mut case = self.case();
        judge(&mut case, &conditions);
        case
    }
}

/// A number below `count`.
pub(super) fn pick(random: &mut Random, count: usize) -> usize {
    random.number() as usize % count
}

/// The names of the failed checks of both sides.
pub(super) fn failed(case: &Case) -> BTreeSet<&'static str> {
    case.verdicts.iter().filter(|it| !it.passed).map(|it| it.check).collect()
}

fn bytes(text: &str) -> Vec<u8> {
    let text = text.replace('\n', "\r\n");
    let (head, body) = text.split_once("\r\n\r\n").unwrap();
    let body = match body.split_once("{MSD ") {
        Some((before, rest)) => {
            let (words, after) = rest.split_once('}').unwrap();
            [before.as_bytes(), &msd(words), after.as_bytes()].concat()
        }
        None => body.into(),
    };
    [head.replace("{LEN}", &body.len().to_string()).as_bytes(), b"\r\n\r\n", &body].concat()
}

/// The MSD of the calls, with this identifier.
pub(super) fn sound_msd(identifier: u8) -> Msd {
    let propulsion = Propulsion::from_iter([Energy::Electric]);
    let mut msd = Msd::new("ECALLEXAMPLE02020".parse().unwrap(), VehicleType::M1, propulsion);
    msd.message_identifier = identifier;
    msd.automatic_activation = true;
    msd.timestamp = 1_700_000_000;
    msd.position = Position::from_degrees(48.0, 11.0).unwrap();
    msd.direction = Direction::from_degrees(0.0);
    msd
}

/// An MSD with this identifier, and perhaps one peculiarity after it; or `=` and its bytes in hex.
fn msd(words: &str) -> Vec<u8> {
    if let Some(digits) = words.strip_prefix('=') {
        return hex::decode(digits).unwrap();
    }
    let (identifier, oddity) = words.split_once(' ').unwrap_or((words, ""));
    let mut msd = sound_msd(identifier.parse().unwrap());
    msd.automatic_activation = oddity != "manual";
    msd.test_call = oddity == "test";
    msd.timestamp += u32::from(oddity == "later");
    let mut bytes = msd.encode().unwrap();
    match oddity {
        "long" => bytes.resize(141, 0),
        "cut" => bytes.truncate(9),
        // The bits of 128 and of 72 steps together make 200, which is no direction.
        "astray" => {
            for degrees in [256.0, 144.0] {
                msd.direction = Direction::from_degrees(degrees);
                bytes.iter_mut().zip(msd.encode().unwrap()).for_each(|(byte, bits)| *byte |= bits);
            }
        }
        _ => {}
    }
    bytes
}
