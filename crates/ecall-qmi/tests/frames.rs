//! Framing, and the messages of CTL, NAS, LOC and IMSA.
//!
//! The whole frames in hex are requests as qmicli 1.32.2 wrote them, and answers that it accepted.

#![cfg(test)]

use ecall_qmi::ctl::{self, ClientId};
use ecall_qmi::nas::{self, Level};
use ecall_qmi::{Dropped, Error, ErrorCode, Framer, Header, Kind, MAX_FRAME, Malformed, Message};
use ecall_qmi::{Request, Service, Writer, imsa, loc};

const ALLOCATED: &str = "011700800000010122000c00020400000000000102000301";
const IN_SERVICE: &str =
    "0124008003010201004d001800020400000000001403000202002901000144040001000000";

fn written<T>(request: Request<T>, client: u8, transaction: u16) -> String {
    hex::encode(request.message(client, transaction).unwrap().to_bytes())
}

fn cut(framer: &mut Framer, text: &str) -> Vec<Result<Message, Dropped>> {
    framer.push(&hex::decode(text).unwrap());
    std::iter::from_fn(|| framer.next_message()).collect()
}

fn parsed(text: &str) -> Message {
    cut(&mut Framer::default(), text).remove(0).unwrap()
}

fn header(service: Service, kind: Kind, id: u16) -> Header {
    Header { service, client: 1, kind, transaction: 1, id }
}

fn response(tlvs: Writer) -> Message {
    Message::new(header(Service::NAS, Kind::Response, 0), &tlvs.tlv(0x02).u32(0)).unwrap()
}

fn indication(service: Service, id: u16, tlvs: Writer) -> Message {
    Message::new(header(service, Kind::Indication, id), &tlvs).unwrap()
}

fn with_hex(tlvs: Writer, tag: u8, value: &str) -> Writer {
    tlvs.tlv(tag).bytes(&hex::decode(value.replace(' ', "")).unwrap())
}

#[test]
fn requests_are_written_as_qmicli_writes_them() {
    let allocate = ctl::allocate_client(Service::NAS);
    assert_eq!(written(allocate, 0, 1), "010f0000000000012200040001010003");
    assert_eq!(written(nas::system_info(), 1, 1), "010c000003010001004d000000");
    let release = ctl::release_client(ClientId { service: Service::WDS, client: 3 });
    assert_eq!(written(release, 0, 2), "0110000000000002230005000102000103");
}

#[test]
fn answers_that_qmicli_accepts_are_read_and_written_back_unchanged() {
    let id = ctl::allocate_client(Service::NAS).read(&parsed(ALLOCATED));
    assert_eq!(id, Ok(ClientId { service: Service::NAS, client: 1 }));
    let info = nas::system_info().read(&parsed(IN_SERVICE)).unwrap();
    assert_eq!(info.lte.unwrap().level, Level::Available);
    assert_eq!((info.ims_voice, info.emergency_bearers, info.nr), (Some(true), None, None));
    for text in [ALLOCATED, IN_SERVICE] {
        assert_eq!(hex::encode(parsed(text).to_bytes()), text);
    }
}

#[test]
fn a_response_answers_only_the_request_with_all_its_numbers() {
    let request = nas::system_info().message(1, 1).unwrap().header;
    let response = parsed(IN_SERVICE).header;
    assert!(response.answers(&request));
    for other in [
        Header { service: Service::DMS, ..response },
        Header { client: 2, ..response },
        Header { transaction: 2, ..response },
        Header { id: 0x4E, ..response },
        Header { kind: Kind::Indication, ..response },
    ] {
        assert!(!other.answers(&request), "{other:?}");
    }
}

#[test]
fn a_bad_frame_costs_only_its_own_bytes() {
    let system_info = parsed(IN_SERVICE).header;
    for (bad, why) in [
        ("00ff0d0a".to_owned(), Dropped::Noise(4)),
        // Its two lengths disagree.
        ("0125008003010201004d000000".to_owned(), Dropped::Noise(13)),
        ("010cf08003010201004d0000f0ffff".to_owned(), Dropped::Oversize(system_info)),
        (IN_SERVICE.replace("440400", "440500"), Dropped::BadTlvs(system_info)),
        // It is cut short, and so takes in a part of the next.
        (IN_SERVICE[..44].to_owned(), Dropped::BadTlvs(system_info)),
    ] {
        let results = cut(&mut Framer::default(), &format!("{bad}{ALLOCATED}"));
        assert_eq!(results, [Err(why), Ok(parsed(ALLOCATED))], "{bad}");
    }
}

#[test]
fn giving_up_a_frame_frees_the_messages_that_were_taken_for_its_rest() {
    let mut framer = Framer::default();
    assert_eq!(cut(&mut framer, &format!("010c018003010201004d000001{ALLOCATED}")), []);
    assert_eq!(framer.abandon_frame(), Some(Dropped::Short));
    assert_eq!(cut(&mut framer, ""), [Ok(parsed(ALLOCATED))]);
    assert_eq!(framer.abandon_frame(), None);
}

#[test]
fn the_longest_frame_passes_and_a_longer_one_cannot_be_made() {
    let header = header(Service::UIM, Kind::Response, 0x3B);
    let of_length = |length| Message::new(header, &Writer::new().tlv(1).bytes(&vec![7; length]));
    let longest = of_length(MAX_FRAME - 16).unwrap();
    assert_eq!(longest.to_bytes().len(), MAX_FRAME);
    assert_eq!(parsed(&hex::encode(longest.to_bytes())), longest);
    for length in [MAX_FRAME - 15, 0x1_0000] {
        assert_eq!(of_length(length), Err(Error::TooLong));
    }
    assert_eq!(Message::new(header, &Writer::new().tlv(1).bytes8(&[0; 256])), Err(Error::TooLong));
}

#[test]
fn a_refusal_and_a_broken_response_each_say_what_is_wrong() {
    let read = |tlvs: Writer| {
        let response = Message::new(header(Service::CTL, Kind::Response, 0x22), &tlvs).unwrap();
        ctl::allocate_client(Service::NAS).read(&response).unwrap_err()
    };
    let refusal = read(Writer::new().tlv(2).u16(1).u16(5));
    assert_eq!(refusal, Error::Refused(ErrorCode::CLIENT_IDS_EXHAUSTED));
    assert_eq!(refusal.to_string(), "QMI error 5 (no client id is free)");
    assert_eq!(read(Writer::new()), Malformed::Missing(2).into());
    assert_eq!(read(Writer::new().tlv(2).u32(0).tlv(1).u8(3)), Malformed::Short(1).into());
}

#[test]
fn debug_names_a_message_and_shows_none_of_its_content() {
    let tlvs = Writer::new().tlv(0x10).bytes16(&[0xDB; 44]);
    let message = Message::new(header(Service::UIM, Kind::Response, 0x3B), &tlvs).unwrap();
    let expected = "UIM send APDU (Response, client 1, transaction 1) [0x10:46]";
    assert_eq!(format!("{message:?}"), expected);
    assert_eq!(format!("{tlvs:?}"), "[0x10:46]");
}

#[test]
fn the_response_and_the_indication_number_their_tlvs_differently() {
    // Each holds a "no" where the other has the TLV that is sought.
    let tlvs = Writer::new().tlv(0x29).u8(1).tlv(0x2A).u32(0).tlv(0x39).u32(1).tlv(0x3A).u32(0);
    let tlvs = tlvs.tlv(0x4A).u8(2).tlv(0x4C).u8(0);
    let read = nas::system_info().read(&response(tlvs.clone())).unwrap();
    assert_eq!((read.ims_voice, read.emergency_bearers), (Some(true), Some(true)));
    assert_eq!(read.nr.unwrap().level, Level::Available);
    let told = nas::SYSTEM_INFO.read(&indication(Service::NAS, 0x4E, tlvs)).unwrap().unwrap();
    assert_eq!((told.ims_voice, told.emergency_bearers), (Some(false), Some(false)));
    assert_eq!(told.nr.unwrap().level, Level::None);

    let unknown = nas::system_info().read(&response(Writer::new().tlv(0x39).u32(2))).unwrap();
    assert_eq!(unknown.emergency_bearers, None);
}

/// The values are those that qmicli 1.32.2 prints for the same TLVs.
#[test]
fn cells_are_read_as_qmicli_reads_them() {
    let common = "0103 0103 0101 0100 013412 0189670500 01020b 013236323031ff";
    let tlvs = with_hex(Writer::new(), 0x12, "020200");
    let tlvs = with_hex(tlvs, 0x17, &format!("{common} 0101 0100"));
    let gsm = nas::system_info().read(&response(tlvs)).unwrap().gsm.unwrap();
    assert_eq!((gsm.has_cs, gsm.has_ps), (Some(true), Some(true)));
    assert_eq!((gsm.is_roaming, gsm.is_refused), (true, true));
    assert_eq!(
        (gsm.plmn.as_deref(), gsm.area, gsm.cell),
        (Some("26201"), Some(4660), Some(354185))
    );

    let tlvs = with_hex(Writer::new(), 0x2F, "62f210 010203 7856341209000000 0000000000000000");
    let cell = nas::nr_cell().read(&response(tlvs)).unwrap().unwrap();
    assert_eq!((cell.plmn.as_deref(), cell.area, cell.id), (Some("26201"), 66051, 38960125560));
}

#[test]
fn a_network_is_named_only_by_five_or_six_digits_of_a_radio_in_service() {
    for (level, plmn, expected) in [
        ("02", "01333130323630", Some("310260")),
        ("01", "013030313031ff", Some("00101")),
        ("02", "01303031303100", Some("00101")),
        ("02", "003030313031ff", None),
        ("02", "0130303130ffff", None),
        ("02", "013030410031ff", None),
        ("00", "013030313031ff", None),
    ] {
        let details = format!("0102 0102 0100 0100 00ffff 0101000000 000000 {plmn} 010100");
        let tlvs = with_hex(with_hex(Writer::new(), 0x14, level), 0x19, &details);
        let lte = nas::system_info().read(&response(tlvs)).unwrap().lte.unwrap();
        assert_eq!(lte.plmn.as_deref(), expected, "{level} {plmn}");
    }
}

/// A radio's details on network 00101, with cell 1 and area 1.
const DETAILS: &str = "0103 0103 0100 0100 010100 0101000000 000000 013030313031ff 010100";

#[test]
fn a_broken_optional_tlv_costs_only_its_own_field() {
    let on_lte = |details| with_hex(with_hex(Writer::new(), 0x14, "02"), 0x19, details);
    let read = |tlvs| nas::system_info().read(&response(tlvs)).unwrap();
    let sound = read(on_lte(DETAILS));
    for (tag, value) in [(0x39, "01"), (0x29, ""), (0x12, ""), (0x4A, ""), (0x17, "01")] {
        assert_eq!(read(with_hex(on_lte(DETAILS), tag, value)), sound, "{tag:#x}");
    }
    let told = indication(Service::NAS, 0x4E, on_lte(DETAILS).tlv(0x3A).u8(1));
    assert_eq!(nas::SYSTEM_INFO.read(&told), Some(Ok(sound)));
    let lte = read(on_lte(&DETAILS[..DETAILS.len() - 2])).lte.unwrap();
    assert_eq!((lte.plmn.as_deref(), lte.cell, lte.area), (Some("00101"), Some(1), None));

    let tlvs = Writer::new().tlv(0x11).u32(2).tlv(0x12).u32(5).tlv(0x16).u16(4096);
    let format = ecall_qmi::wda::format(None).read(&response(tlvs)).unwrap();
    assert!(format.is_raw_ip && format.uplink.is_qmap() && format.batch_size.is_none());
    let file = |tlvs| ecall_qmi::uim::read_file(0x6F07, 1).read(&response(tlvs));
    let answer = file(Writer::new().tlv(0x10).u8(0x90).tlv(0x11).bytes16(&[7])).unwrap();
    assert_eq!(*answer.unwrap().data, [7]);
    assert!(file(Writer::new().tlv(0x11).u16(1)).is_err());
}

#[test]
fn a_broken_tlv_that_may_name_the_network_leaves_no_other_radio_to_name_it() {
    let details = hex::decode(DETAILS.replace(' ', "")).unwrap();
    let cuts = (0..26).map(|length| (&[2][..], &details[..length]));
    for (service, details) in cuts.chain([(&[][..], &details[..])]) {
        let tlvs = with_hex(with_hex(Writer::new(), 0x12, "02"), 0x17, DETAILS);
        let tlvs = tlvs.tlv(0x14).bytes(service).tlv(0x19).bytes(details);
        let info = nas::system_info().read(&response(tlvs)).unwrap();
        let gsm = info.gsm.unwrap();
        assert_eq!((gsm.level, gsm.plmn, gsm.cell), (Level::Available, None, Some(1)));
        assert_eq!(info.lte.and_then(|lte| lte.plmn), None);
    }
}

#[test]
fn nmea_and_the_modules_ims_registration_are_read() {
    let nmea = indication(Service::LOC, 0x26, Writer::new().tlv(1).bytes(b"$GPGGA,*7A\r\n\0"));
    assert_eq!(loc::NMEA.read(&nmea), Some(Ok("$GPGGA,*7A\r\n".into())));
    assert_eq!(imsa::REGISTRATION.read(&nmea), None);
    for (state, expected) in [(1, Some(false)), (2, Some(true)), (3, Some(true)), (9, None)] {
        let read = imsa::is_registered().read(&response(Writer::new().tlv(0x12).u32(state)));
        assert_eq!(read, Ok(expected));
        let told = indication(Service::IMSA, 0x23, Writer::new().tlv(0x11).u32(state));
        assert_eq!(imsa::REGISTRATION.read(&told), Some(Ok(expected)));
    }
}
