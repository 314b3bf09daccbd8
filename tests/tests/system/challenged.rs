//! The agent's AKA against SIPp, with a challenge from osmo-auc-gen and a digest from md5sum.

use std::fs;
use std::net::SocketAddr;
use std::process::Command;

use ecall_tests::*;

use crate::call::{K, OPC, Plan, VALUES, over_udp_and_tcp};

over_udp_and_tcp!(a_res_with_a_zero_byte_is_digested_whole);

const REALM: &str = "ims.mnc001.mcc001.3gppnetwork.org";

/// A fresh nonce, and its RES.
fn vector() -> (String, Vec<u8>) {
    let mut command = Command::new("osmo-auc-gen");
    command.args(["-3", "-a", "milenage", "-k", K, "-o", OPC, "-s", "64", "-f", "8000"]);
    let text = Process::spawn(&mut command).stdout();
    let value = |name| text.lines().find_map(|line| line.strip_prefix(name)).unwrap().trim();
    (value("IMS nonce:").to_owned(), hex::decode(value("RES:")).unwrap())
}

fn md5sum(bytes: impl AsRef<[u8]>) -> String {
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, bytes).unwrap();
    Process::spawn(Command::new("md5sum").arg(file.path())).stdout()[..32].to_owned()
}

fn a_res_with_a_zero_byte_is_digested_whole(protocol: Protocol) -> Option<()> {
    has_tools("AKA against SIPp", &["osmo-auc-gen", "sipp", "tshark"]).then_some(())?;
    // One RES in 32 has a zero byte.
    let (nonce, res) = (0..2000).map(|_| vector()).find(|(_, res)| res.contains(&0)).unwrap();
    let port = Port::free();
    let values = [
        ("port", &*port.number().to_string()),
        ("TRANSPORT", &protocol.name().to_uppercase()),
        ("identity", "&lt;sip:[^&gt;]+&gt;"),
        ("nonce", &nonce),
    ];
    let steps = ["register-aka", "invite", "challenge", "registered", "answer", "bye", "end"];
    let scenario = Sipp::scenario(&steps, &[&VALUES[..], &values].concat());
    let address = SocketAddr::from(([127, 0, 0, 1], port.number()));
    let sipp = Sipp::start(&scenario, 2, (protocol, address), None);

    let settings = ["sim.source=soft", &format!("sim.k={K}"), &format!("sim.opc={OPC}")];
    let mut call = Plan { settings: &settings, ..Plan::new(protocol, &[]) }.dial(port, "aka", sipp);
    call.sipp.verdict().unwrap();
    assert_eq!(call.agent.finish(), Some(0));
    assert_eq!(call.agent.fields("registered", "security"), ["aka"]);

    let packets = call.packets();
    let answer = packets.iter().rfind(|one| one.field("sip.Method") == Some("REGISTER")).unwrap();
    let given = |name| answer.field(&format!("sip.auth.{name}")).unwrap().trim_matches('"');
    let a1 = md5sum([format!("001010123456789@{REALM}:{REALM}:").as_bytes(), &res].concat());
    let (a2, cnonce) = (md5sum(format!("REGISTER:sip:{REALM}")), given("cnonce"));
    assert_eq!((given("nonce"), given("nc")), (&*nonce, "00000001"));
    let expected = md5sum(format!("{a1}:{nonce}:00000001:{cnonce}:auth:{a2}"));
    assert_eq!(given("digest.response"), expected, "RES {res:02x?}");
    Some(())
}
