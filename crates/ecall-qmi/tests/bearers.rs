//! WDS and WDA, against bytes that `qmicli` 1.32 wrote or accepted, and against broken responses.

#![cfg(test)]

use ecall_qmi::wda::{Bus, Endpoint};
use ecall_qmi::wds::{self, IpVersion, Start, Target};
use ecall_qmi::{Framer, Header, Kind, Message, Request, Writer};

fn respond<T>(request: &Request<T>, error: u16, tlvs: impl Fn(Writer) -> Writer) -> T {
    let header = Header { kind: Kind::Response, ..request.message(1, 1).unwrap().header };
    let result = Writer::new().tlv(0x02).u16(u16::from(error != 0)).u16(error);
    request.read(&Message::new(header, &tlvs(result)).unwrap()).unwrap()
}

#[test]
fn a_start_and_its_answer_are_those_of_qmicli() {
    let start = wds::start(&Target::Profile(3), IpVersion::V4);
    let sent = hex::encode(start.message(2, 1).unwrap().to_bytes());
    assert_eq!(sent, "011400000102000100200008003101000319010004");
    let mut framer = Framer::default();
    framer.push(&hex::decode("011a0080010202010020000e000204000000000001040034120000").unwrap());
    assert_eq!(start.read(&framer.next_message().unwrap().unwrap()), Ok(Start::Started(0x1234)));
}

#[test]
fn a_bind_names_the_endpoint_and_the_link() {
    let bind = wds::bind_to_link(Some(Endpoint { bus: Bus::Usb, interface: 4 }), 112);
    let sent = hex::encode(bind.message(1, 1).unwrap().to_bytes());
    assert!(sent.ends_with("a2000f00100800020000000400000011010070"), "{sent}");
}

#[test]
fn a_refused_start_names_its_reason() {
    let start = wds::start(&Target::Apn("sos".into()), IpVersion::V6);
    let refusal = respond(&start, 14, |it| it.tlv(0x10).u16(1).tlv(0x11).u16(6).u16(116));
    let Start::Refused(_, reason) = refusal else { panic!("{refusal:?}") };
    assert_eq!(reason.to_string(), "3GPP reason 116 (only the emergency bearer is allowed)");
    assert_eq!(respond(&start, 26, |it| it.tlv(0x01).u32(0)), Start::AlreadyUp(None));
}

#[test]
fn a_broken_setting_does_not_cost_the_others() {
    let settings = respond(&wds::current_settings(IpVersion::V4), 0, |it| {
        let it = it.tlv(0x1E).bytes(&[2, 0, 0, 127]).tlv(0x20).u16(1).tlv(0x21).u32(0xFF00_FF00);
        // The list claims four P-CSCFs, and holds one of zeros, a sound one and half of a third.
        it.tlv(0x23).u8(4).u32(0).bytes(&[1, 2, 0, 192]).u16(7).tlv(0x29).u32(70_000)
    });
    let expected = wds::Settings {
        address: Some(([127, 0, 0, 2].into(), None)),
        pcscfs: vec![[192, 0, 2, 1].into()],
        ..wds::Settings::default()
    };
    assert_eq!(settings, expected);
}
