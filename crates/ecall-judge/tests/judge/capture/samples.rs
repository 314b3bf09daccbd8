//! Captures that were made by code which shares nothing with ours.

use std::path::Path;

use ecall_aka::Algorithm;
use ecall_judge::capture::{Reader, Secrets};
use ecall_judge::findings::{Flaw, Packet};

use super::skip;

/// Read with K and OPc of TS 35.208 test set 1.
fn sample(name: &str) -> Option<Vec<Packet>> {
    let path =
        Path::new(env!("CARGO_MANIFEST_DIR")).join("../../../shared/data/captures").join(name);
    let Ok(file) = std::fs::File::open(path) else { return skip(name) };
    let k = 0x465b_5ce8_b199_b49f_aa5f_0a2e_e238_a6bc_u128.to_be_bytes();
    let opc = 0xcd63_cb71_954a_9f4e_48a5_994e_37a0_2baf_u128.to_be_bytes();
    let mut reader = Reader::new(file, Some(Secrets::Subscriber(Algorithm::milenage(&k, &opc))));
    let packets = reader.by_ref().collect();
    assert_eq!(reader.coverage().notes(), [""; 0], "{name}");
    Some(packets)
}

fn frames(packets: &[Packet], is_meant: impl Fn(&Packet) -> bool) -> Vec<u64> {
    packets.iter().filter(|it| is_meant(it)).filter_map(|it| it.frame).collect()
}

#[test]
fn each_wrapping_holds_eleven_messages() {
    for name in ["gtpu-s1u.pcap", "ipip.pcap", "vxlan.pcap", "exported-pdu.pcap", "gzip.pcap.gz"] {
        let Some(packets) = sample(&format!("wrap-{name}")) else { return };
        assert_eq!(frames(&packets, |it| it.flaw.is_none()), Vec::from_iter(1..=11), "{name}");
    }
}

#[test]
fn faults_below_sip_are_found() {
    let Some(packets) = sample("bad-esp-wrong-ik.pcap") else { return };
    let forged = frames(&packets, |it| it.flaw == Some(Flaw::BadIntegrity));
    assert!([3, 5, 7, 9, 10, 13].iter().all(|frame| forged.contains(frame)), "{forged:?}");

    let Some(packets) = sample("bad-responses-in-clear.pcap") else { return };
    assert_eq!(frames(&packets, |it| it.protected == Some(false)), [1, 2, 9, 13]);
    assert_eq!(frames(&packets, |it| it.flaw.is_some()), [0; 0]);

    let Some(packets) = sample("bad-tcp-length-long.pcap") else { return };
    assert_eq!(frames(&packets, |it| it.flaw == Some(Flaw::Incomplete)), [4]);
    assert_eq!(frames(&packets, |_| true), [1, 2, 4, 6, 7, 8, 9, 10, 11, 12, 13]);
}
