//! UIM and Voice, against content that is written out from libqmi's and the Gobi API's layouts.

use ecall_qmi::uim::{self, ApplicationState, CardState, Layout};
use ecall_qmi::voice::{self, CallKind, CallState, Dial};
use ecall_qmi::{Error, ErrorCode, Header, Kind, Malformed, Message, Request, Writer};

const OK: (u8, &str) = (0x02, "00000000");
const REFUSED: (u8, &str) = (0x02, "01000300");

#[cfg(test)]
fn sent<T>(request: Request<T>) -> String {
    hex::encode(&request.message(1, 1).unwrap().to_bytes()[13..])
}

#[cfg(test)]
fn read<T>(request: Request<T>, tlvs: &[(u8, &str)]) -> Result<T, Error> {
    let header = Header { kind: Kind::Response, ..request.message(1, 1).unwrap().header };
    let tlvs = tlvs.iter().fold(Writer::new(), |writer, (tag, value)| {
        writer.tlv(*tag).bytes(&hex::decode(value.replace(' ', "")).unwrap())
    });
    request.read(&Message::new(header, &tlvs).unwrap())
}

#[test]
fn a_file_is_named_by_session_id_and_path() {
    let expected = ["0102000000", "020700076f04003fff7f", "03040000000900"];
    assert_eq!(sent(uim::read_file(0x6F07, 9)), expected.concat());
    let layout = read(uim::file_layout(0x6F49), &[OK, (0x11, "3800 496f 02 1c00 0200")]);
    assert_eq!(layout, Ok(Some(Layout::Records { length: 28, count: 2 })));
}

#[test]
fn the_card_in_use_may_be_in_the_second_slot() {
    let status =
        "0001 ffff ffff ffff 02  0200000003 00  0100000000 01 020200000000 02a000 0001030a01030a";
    let status = read(uim::get_card_status(), &[OK, (0x10, status)]).unwrap();
    assert_eq!(status.in_use, Some((1, 0)));
    assert_eq!(status.cards[0].state, CardState::Absent);
    let usim = &status.cards[1].applications[0];
    assert_eq!((usim.state, &usim.aid[..]), (ApplicationState::Locked, &[0xA0, 0][..]));
}

#[test]
fn a_refusal_gives_the_cards_status_word_if_there_is_one() {
    let answer = read(uim::authenticate(&[]), &[REFUSED, (0x10, "9862")]);
    assert_eq!(answer.unwrap().unwrap().status, [0x98, 0x62]);
    for tlvs in [&[REFUSED][..], &[REFUSED, (0x10, "9000")]] {
        assert_eq!(
            read(uim::authenticate(&[]), tlvs),
            Ok(Err(Error::Refused(ErrorCode::INTERNAL)))
        );
    }
}

#[test]
fn an_apdus_response_ends_in_its_status_and_is_hidden() {
    let answer = read(uim::send_apdu(1, 2, &[]), &[OK, (0x10, "0300 db 6120")]).unwrap();
    assert_eq!((&answer.data[..], answer.status), (&[0xDB][..], [0x61, 0x20]));
    assert_eq!(format!("{answer:?}"), "Answer { length: 1, .. }");
    let short = read(uim::send_apdu(1, 2, &[]), &[OK, (0x10, "0100 90")]);
    assert_eq!(short, Err(Malformed::Invalid(0x10).into()));
    let basic = read(uim::open_channel(1, &[]), &[OK, (0x10, "00")]);
    assert_eq!(basic, Err(Malformed::Invalid(0x10).into()));
}

#[test]
fn only_an_emergency_dial_has_an_emergency_category() {
    for (kind, tlvs) in [
        (Dial::AutomaticEcall, "1001000c 14010040 1c040002000000"),
        (Dial::ManualEcall, "1001000c 14010020 1c040002000000"),
        (Dial::AutomaticEmergency, "10010009 14010040"),
        (Dial::TestEcall, "1001000c 1c040001000000"),
        (Dial::ByNumber, ""),
    ] {
        assert_eq!(sent(voice::dial(kind, "12")), format!("0102003132{}", tlvs.replace(' ', "")));
    }
}

#[test]
fn a_list_joins_each_call_with_its_number_and_cause() {
    let calls = (0x10, "02 01090c01020000 02020002020000");
    let list = read(voice::list_calls(), &[OK, calls, (0x11, "01 02000135"), (0x18, "01 019100")]);
    let list = list.unwrap();
    let [ended, ringing] = &list[..] else { unreachable!() };
    assert_eq!(
        (ended.state, ended.kind, ended.cause),
        (CallState::Ended, CallKind::Ecall, Some(16))
    );
    assert_eq!((ringing.is_incoming, ringing.number.as_deref()), (true, Some("5")));

    for (reason, cause) in [("9d00", Some(34)), ("bc00", Some(127)), ("bd00", None), ("1600", None)]
    {
        let list = read(voice::list_calls(), &[OK, calls, (0x18, &format!("01 01{reason}"))]);
        assert_eq!(list.unwrap()[0].cause, cause);
    }
    assert_eq!(read(voice::list_calls(), &[OK, calls, (0x11, "09")]).unwrap().len(), 2);
    assert_eq!(read(voice::list_calls(), &[OK]), Ok(Vec::new()));
}
