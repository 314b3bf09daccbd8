//! One call from the agent to SIPp, and the checks that every capture of one must pass.

use std::fs;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::process::Command;

use ecall_msd::Msd;
use ecall_tests::*;
use serde_json::{Value, json};
use tempfile::TempDir;

/// TS 35.208 test set 1, which `ecall-sim serve` has by default.
pub(crate) const K: &str = "465b5ce8b199b49faa5f0a2ee238a6bc";
pub(crate) const OPC: &str = "cd63cb71954a9f4e48a5994e37a02baf";

/// The additional data puts zero bytes and bytes that are not UTF-8 into the MSD.
pub(crate) const CONFIG: &str = r#"
[vehicle]
vin = "ECALLEXAMPLE02020"
type = "M1"
propulsion = ["electric"]

[msd]
additional_data = { oid = "99.1", hex = "00 00 FF FF 0D 0A" }

[position]
source = "fixed"
latitude = 48.8584
longitude = 2.2945

[sim]
imsi = "001010123456789"
imei = "352099001761481"
mnc_length = 2
"#;

/// What the steps in `tests/sipp` say and expect unless a test differs. Expectations are regular
/// expressions.
pub(crate) const VALUES: [(&str, &str); 14] = [
    ("urn", "urn:service:sos.ecall.automatic"),
    ("identity", "&lt;tel:[+]15550100&gt;"),
    ("package", "EmergencyCallData.eCall.MSD"),
    ("msd_type", "application/EmergencyCallData.eCall.MSD"),
    ("accept_type", "application/EmergencyCallData.Control[+]xml"),
    ("control_type", "application/EmergencyCallData.Control[+]xml"),
    ("refusal_purpose", "EmergencyCallData.Control"),
    ("ack_type", "application/EmergencyCallData.eCall.Control+xml"),
    ("received", "true"),
    ("ref", "[$msd]"),
    ("datatype", "eCall.MSD"),
    ("status", "486 Busy Here"),
    ("gap", "\n"),
    ("close", "--"),
];

/// How a call is to go.
#[derive(Clone, Copy)]
pub(crate) struct Plan<'a> {
    pub(crate) protocol: Protocol,
    pub(crate) ip: IpAddr,
    pub(crate) kind: &'a str,
    pub(crate) registered: bool,
    /// SIPp's steps after the INVITE.
    pub(crate) steps: &'a [&'a str],
    pub(crate) values: &'a [(&'a str, &'a str)],
    /// The agent's `--set` arguments.
    pub(crate) settings: &'a [&'a str],
    /// Its other arguments.
    pub(crate) flags: &'a [&'a str],
    /// The command that runs the agent.
    pub(crate) program: &'a dyn Fn() -> Command,
}

pub(crate) struct Call {
    pub(crate) agent: Agent,
    pub(crate) sipp: Sipp,
    port: Port,
    directory: TempDir,
}

impl<'a> Plan<'a> {
    pub(crate) fn new(protocol: Protocol, steps: &'a [&'a str]) -> Self {
        let (ip, kind) = (Ipv4Addr::LOCALHOST.into(), "--automatic");
        Self {
            protocol,
            ip,
            kind,
            registered: true,
            steps,
            values: &[],
            settings: &[],
            flags: &[],
            program: &ivs,
        }
    }

    pub(crate) fn start(self) -> Option<Call> {
        has_tools("calls to SIPp", &["sipp"]).then_some(())?;
        let port = Port::free();
        let address = SocketAddr::new(self.ip, port.number());
        let (number, transport) = (port.number().to_string(), self.protocol.name().to_uppercase());
        let values =
            [&VALUES, self.values, &[("port", &number), ("TRANSPORT", &transport)]].concat();
        let steps = [&["register", "invite", "registered"], self.steps, &["end"]].concat();
        let (calls, security) = if self.registered { (2, "giba") } else { (1, "unregistered") };
        let sipp =
            Sipp::start(&Sipp::scenario(&steps, &values), calls, (self.protocol, address), None);
        Some(self.dial(port, security, sipp))
    }

    /// Starts the agent, with its P-CSCF at `port`. That is `sipp`, or a proxy in front of it.
    pub(crate) fn dial(self, port: Port, security: &str, sipp: Sipp) -> Call {
        let (mut command, directory) = ((self.program)(), TempDir::new().unwrap());
        let address = SocketAddr::new(self.ip, port.number());
        let ims = format!(
            "[ims]\npcscf = '{address}'\nsecurity = '{security}'\ntransport = '{}'",
            self.protocol.name()
        );
        fs::write(directory.path().join("ivs.toml"), format!("{CONFIG}{ims}")).unwrap();
        command.current_dir(directory.path());
        command.args(["call", self.kind, "--config", "ivs.toml", "--pcap", "call.pcap"]);
        command.args(self.flags);
        command.args(self.settings.iter().flat_map(|setting| ["--set", setting]));
        Call { agent: Agent::spawn(&mut command), sipp, port, directory }
    }

    /// Runs a call that the PSAP ends, and that must pass SIPp's checks.
    pub(crate) fn run(self, status: i32) -> Option<Call> {
        let mut call = self.start()?;
        call.sipp.verdict().unwrap();
        assert_eq!(call.agent.finish(), Some(status));
        Some(call)
    }
}

impl Call {
    /// What the agent sent on the first Call-ID of an INVITE, once tshark has passed the capture.
    pub(crate) fn sent(&self) -> Option<Sent> {
        self.dissect(|_| true)
    }

    /// As `sent`, where the peer's own messages are not to be judged.
    pub(crate) fn sent_to_a_lax_peer(&self) -> Option<Sent> {
        self.dissect(|packet| self.is_ours(packet))
    }

    /// The agent's capture, as tshark reads it.
    pub(crate) fn packets(&self) -> Vec<Packet> {
        Capture::read(&self.directory.path().join("call.pcap"), self.port.number()).packets
    }

    pub(crate) fn is_ours(&self, packet: &Packet) -> bool {
        let port = packet.field("udp.dstport").or(packet.field("tcp.dstport"));
        port == Some(&self.port.number().to_string())
    }

    fn dissect(&self, judged: impl Fn(&Packet) -> bool) -> Option<Sent> {
        has_tools("the checks of captures", &["tshark"]).then_some(())?;
        let mut packets = self.packets();
        for packet in packets.iter().filter(|packet| judged(packet)) {
            assert_eq!(packet.faults(), [""; 0], "packet {:?}", packet.field("frame.number"));
            let checksum =
                packet.field("udp.checksum.status").or(packet.field("tcp.checksum.status"));
            assert_eq!(checksum, Some("1"), "the checksum is not verified as good");
        }
        let invite = packets.iter().find(|packet| packet.field("sip.Method") == Some("INVITE"));
        let call_id = invite.expect("an INVITE").field("sip.Call-ID").unwrap().to_owned();
        packets.retain(|packet| {
            self.is_ours(packet)
                && packet.field("sip.Method").is_some()
                && packet.field("sip.Call-ID") == Some(&call_id)
        });
        // A slow machine may cause a retransmission.
        packets.dedup_by(|a, b| a.field("sip.CSeq") == b.field("sip.CSeq"));
        let sent = Sent(packets);
        sent.check_sequence();
        Some(sent)
    }
}

/// The agent's requests in one call.
pub(crate) struct Sent(pub(crate) Vec<Packet>);

impl Sent {
    pub(crate) fn all(&self, field: &str) -> Vec<&str> {
        self.0.iter().map(|packet| packet.field(field).unwrap_or_default()).collect()
    }

    /// One From tag, and CSeq rising by one (TS 34.229-1 A.2.19).
    fn check_sequence(&self) {
        assert!(self.all("sip.from.tag").windows(2).all(|tags| tags[0] == tags[1]));
        let numbers = self.all("sip.CSeq.seq").into_iter().map(|text| text.parse::<u32>().unwrap());
        let numbers: Vec<_> = numbers.collect();
        let mut latest = numbers[0];
        for (method, number) in self.all("sip.Method").into_iter().zip(&numbers).skip(1) {
            let borrows = matches!(method, "ACK" | "CANCEL");
            latest += u32::from(!borrows);
            assert_eq!(*number, if borrows { numbers[0] } else { latest }, "{method}");
        }
    }

    pub(crate) fn contents(&self, media_type: &str) -> impl Iterator<Item = Vec<u8>> {
        let parts = self.0.iter().flat_map(Packet::parts);
        parts.filter(move |(head, _)| head.to_lowercase().contains(media_type)).map(|part| part.1)
    }

    /// Checks that `count` MSDs of one incident were sent, each whole and true to the configuration.
    pub(crate) fn check_msds(&self, count: usize, automatic: bool) {
        let decode = |bytes: Vec<u8>| {
            let msd = Msd::decode(&bytes).unwrap();
            assert_eq!(msd.encode().unwrap(), bytes, "bytes were added or lost");
            assert!(bytes.contains(&0) && str::from_utf8(&bytes).is_err());
            serde_json::to_value(msd).unwrap()
        };
        let msds: Vec<Value> = self.contents("ecall.msd").map(decode).collect();
        assert_eq!(msds.len(), count);
        for (index, msd) in msds.iter().enumerate() {
            let expected = json!({
                "version": 3,
                "message_identifier": index + 1,
                "automatic_activation": automatic,
                "test_call": false,
                "vin": "ECALLEXAMPLE02020",
                "timestamp": msds[0]["timestamp"].as_u64().filter(|time| *time > 0).unwrap(),
                "latitude_mas": 175_890_240,
                "longitude_mas": 8_260_200,
            });
            for (name, value) in expected.as_object().unwrap() {
                assert_eq!(msd[name], *value, "{name}");
            }
            let data = msd["additional_data"]["hex"].as_str().unwrap();
            assert_eq!(data.to_uppercase(), "0000FFFF0D0A");
        }
    }

    /// Checks that one control block was sent, and that xmllint finds it valid.
    pub(crate) fn check_control_block(&self) {
        let [block] = self.contents("control+xml").collect::<Vec<_>>().try_into().unwrap();
        let what = "validating our control blocks";
        let Some(schema) = shared_data(what, "control/control.xsd") else { return };
        if has_tools(what, &["xmllint"]) {
            let file = tempfile::NamedTempFile::new().unwrap();
            fs::write(&file, block).unwrap();
            let mut command = Command::new("xmllint");
            command.args(["--noout", "--nonet", "--schema"]).arg(schema).arg(file.path());
            assert_eq!(Process::spawn(&mut command).wait(), Some(0));
        }
    }
}

/// Makes a test over UDP and one over TCP from each function of a [`Protocol`]. The function returns
/// `None` where it was skipped.
macro_rules! over_udp_and_tcp {
    ($($name:ident),+ $(,)?) => {$(
        mod $name {
            #[test]
            fn udp() {
                super::$name(ecall_tests::Protocol::Udp);
            }

            #[test]
            fn tcp() {
                super::$name(ecall_tests::Protocol::Tcp);
            }
        }
    )+};
}
pub(crate) use over_udp_and_tcp;
