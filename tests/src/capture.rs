//! A capture file as tshark dissects it.

use std::path::Path;
use std::process::Command;

use serde_json::Value;

use crate::Process;

/// Wireshark's `PI_WARN`.
const WARNING: u32 = 0x0060_0000;

/// The packets of a capture, in order.
pub struct Capture {
    /// Every packet, SIP or not.
    pub packets: Vec<Packet>,
}

/// One packet's tree of fields.
pub struct Packet(Value);

impl Capture {
    /// Dissects a file in which `sip_port` carries SIP, with every checksum verified.
    pub fn read(file: &Path, sip_port: u16) -> Self {
        let mut command = Command::new("tshark");
        command.args(["-n", "-x", "-T", "json", "--no-duplicate-keys", "-r"]).arg(file);
        for protocol in ["ip", "udp", "tcp"] {
            command.args(["-o", &format!("{protocol}.check_checksum:TRUE")]);
        }
        for protocol in ["udp", "tcp"] {
            command.args(["-d", &format!("{protocol}.port=={sip_port},sip")]);
        }
        let mut tshark = Process::spawn(&mut command);
        let json = tshark.stdout();
        assert_eq!(tshark.wait(), Some(0), "tshark cannot read the capture");
        let packets: Vec<Value> = serde_json::from_str(&json).expect("tshark prints JSON");
        Self { packets: packets.into_iter().map(Packet).collect() }
    }
}

impl Packet {
    /// The first value of a display-filter field, such as `sip.Method`.
    pub fn field(&self, name: &str) -> Option<&str> {
        self.find(name).first()?.as_str()
    }

    /// What tshark objects to: malformations, warnings, errors and TCP anomalies.
    pub fn faults(&self) -> Vec<String> {
        let is_serious = |expert: &&Value| {
            let severity = expert["_ws.expert.severity"].as_str();
            severity.and_then(|text| text.parse::<u32>().ok()).is_none_or(|level| level >= WARNING)
        };
        // tshark reads the head as a string that runs to the end of the message, so it warns there
        // of any zero byte in a body, as it does for the valid message of RFC 4475 3.1.1.11.
        let heads = self.find("sip.msg_hdr_tree");
        let is_about_zero = |expert: &&Value| {
            expert.get("_ws.string.trailing_stray_characters").is_some()
                && heads.iter().any(|head| std::ptr::eq(&head["_ws.expert"], *expert))
        };
        let experts = self.find("_ws.expert").into_iter().filter(is_serious);
        let experts = experts.filter(|expert| !is_about_zero(expert));
        let others = ["_ws.malformed", "tcp.analysis.flags"].map(|name| self.find(name));
        experts.chain(others.concat()).map(Value::to_string).collect()
    }

    /// The header text and the content of each body part, cut where tshark finds the delimiters.
    pub fn parts(&self) -> Vec<(String, Vec<u8>)> {
        let raw = self.find("mime_multipart.part_raw");
        // A raw field is its hex followed by numbers; a repeated one is a list of those.
        let texts = raw.iter().filter_map(|value| value.as_str().or_else(|| value[0].as_str()));
        let split = |text| {
            let bytes = hex::decode(text).expect("tshark prints hex");
            let end = bytes.windows(4).position(|four| four == b"\r\n\r\n").expect("an empty line");
            (String::from_utf8_lossy(&bytes[..end]).into_owned(), bytes[end + 4..].to_vec())
        };
        texts.map(split).collect()
    }

    fn find(&self, name: &str) -> Vec<&Value> {
        let mut found = Vec::new();
        collect(&self.0, name, &mut found);
        found
    }
}

fn collect<'a>(tree: &'a Value, name: &str, found: &mut Vec<&'a Value>) {
    match tree {
        Value::Array(items) => items.iter().for_each(|item| collect(item, name, found)),
        Value::Object(fields) => {
            for (key, value) in fields {
                match value {
                    Value::Array(items) if key == name => found.extend(items),
                    _ if key == name => found.push(value),
                    _ => collect(value, name, found),
                }
            }
        }
        _ => {}
    }
}
