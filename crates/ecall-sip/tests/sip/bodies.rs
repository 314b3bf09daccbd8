//! Multipart bodies: as RFC 2046 has them, and as TS 34.229-1 annex A prints them.

use ecall_sip::control::ControlBlock;
use ecall_sip::{BodyError, Dialect, MAX_PARTS, Method, Part};

use crate::lab::*;

const MIXED: &str = "multipart/mixed;boundary=b";
const MSD_HEAD: &str = "--b\r\nContent-Type: application/EmergencyCallData.eCall.MSD\r\n";

fn parts(content_type: &str, body: impl Into<Vec<u8>>) -> Result<Vec<Part>, BodyError> {
    request(&ours(Method::Info).with_body(content_type, body).to_bytes()).parts()
}

/// A body in the tables' layout: no empty line after the headers, and no closing `--`.
fn printed(id: &str, open: &str, element: &str, close: &str) -> (Part, ControlBlock) {
    let body = format!(
        "--boundary1\r\nContent-Type: application/EmergencyCallData.eCall.Control+xml\r\n\
         Content-ID:{id}\r\nContent-Disposition: by-reference\r\n\
         <?xml version=”1.0” encoding=”UTF-8”?>\r\n\
         <{open}\r\nxmlns=\"urn:ietf:params:xml:ns:EmergencyCallData:control\">\r\n\
         {element}\r\n</{close}>\r\n--boundary1"
    );
    let [part] = parts("multipart/mixed; boundary=boundary1", body).unwrap().try_into().unwrap();
    assert!(part.is_control());
    let block = ControlBlock::parse(&part.content).unwrap();
    (part, block)
}

#[test]
fn an_awkward_msd_arrives_whole() {
    let msds: [&[u8]; 7] = [
        b"\x03\0a\0",
        b"\x03\ra",
        b"\x03\r",
        b"\x03\r\n",
        b"\x03\n",
        b"\x03\xff\xc0",
        b"\x03\n--bc",
    ];
    for msd in msds {
        for (gap, end) in [("\r\n", "\r\n--b--\r\n"), ("\r\n", "\r\n--b--"), ("", "\r\n--b")] {
            let body = [MSD_HEAD.as_bytes(), gap.as_bytes(), msd, end.as_bytes()].concat();
            let [part] = parts(MIXED, body).unwrap().try_into().unwrap();
            assert!(part.is_msd());
            assert_eq!(part.content, msd);
        }
    }
}

#[test]
fn a_quoted_boundary_padding_preamble_and_epilogue_are_read() {
    let body = "preamble\r\n--a, b;c \t\r\n\r\none\r\n--a, b;c--\r\nepilogue";
    let [part] = parts("Multipart/Mixed; BOUNDARY=\"a, b;c\"", body).unwrap().try_into().unwrap();
    assert_eq!(part.content, b"one");
}

#[test]
fn sdp_is_found_alone_or_inside_nested_multiparts() {
    let nested = "--b\r\nContent-Type: multipart/alternative;boundary=b2\r\n\r\n\
        --b2\r\nContent-Type: Application/SDP\r\n\r\nv=0\r\n\r\n--b2--\r\n--b--";
    for (content_type, body) in [("application/sdp", "v=0\r\n"), (MIXED, nested)] {
        assert_eq!(ours(Method::Invite).with_body(content_type, body).sdp().unwrap(), b"v=0\r\n");
    }
}

#[test]
fn the_ack_of_table_a_2_21_has_a_curly_quote_and_a_space_in_its_id() {
    let root = "EmergencyCallData.Control";
    let (part, block) =
        printed("< test-486@3gpp.org>", root, "<ack received=\"true\" ref=\"m@ivs”/>", root);
    assert_eq!(part.id(), Some("<cid:test-486@3gpp.org>".into()));
    assert!(block.acks[0].confirms(&"m@ivs".into()));
}

#[test]
fn the_acks_of_table_a_3_1_have_tags_in_mixed_case() {
    for received in [true, false] {
        let ack = format!("<ack received=\"{received}\" ref=\" m@ivs \"/>");
        let (_, block) = printed(
            " <psap@3gpp.org>",
            "emergencyCallData.Control",
            &ack,
            "EmergencyCallData.control",
        );
        assert_eq!(block.acks[0].confirms(&"m@ivs".into()), received);
    }
}

#[test]
fn the_request_of_table_a_2_20_has_a_bare_id() {
    let root = "EmergencyCallData.Control";
    let element = "\t<request action=\"send-data\" datatype=\"eCall.MSD\"/>";
    let (part, block) = printed(" test-info@3gpp.org", root, element, root);
    assert_eq!(part.id().unwrap().to_string(), "test-info@3gpp.org");
    assert!(block.requests[0].wants_msd());
}

#[test]
fn every_dialect_is_read_in_any_case() {
    for dialect in [Dialect::Rfc8147, Dialect::Ts34229, Dialect::Draft] {
        let msd = Part::new(&dialect.msd_type().to_uppercase(), "");
        let control = Part::new(&format!("{};charset=utf-8", dialect.control_type()), "");
        assert!(msd.is_msd() && !msd.is_control() && control.is_control() && !control.is_msd());
        assert!(Dialect::is_package(dialect.package()));
    }
}

#[test]
fn the_boundary_occurs_in_no_part() {
    let first_choice = random().token();
    let sent = ours(Method::Info).with_parts(&[Part::new("a/b", &*first_choice)], &mut random());
    assert!(!sent.headers.get("Content-Type").unwrap().contains(&first_choice));
}

#[test]
fn a_body_needs_its_boundary_and_may_have_16_parts() {
    assert_eq!(parts("multipart/mixed", "--b\r\n\r\nx"), Err(BodyError::NoBoundary));
    assert_eq!(parts(MIXED, "--c\r\n\r\nx"), Err(BodyError::NoBoundary));
    assert_eq!(parts(MIXED, "--b\r\n\r\nx\r\n".repeat(MAX_PARTS)).unwrap().len(), 16);
    assert_eq!(parts(MIXED, "--b\r\n\r\nx\r\n".repeat(17)), Err(BodyError::TooManyParts));
    let nest = |n| format!("--{n}\r\nContent-Type: multipart/mixed;boundary={}\r\n\r\n", n + 1);
    let deep: String = (0..500).map(nest).collect();
    assert_eq!(parts("multipart/mixed;boundary=0", deep), Err(BodyError::TooManyParts));
}

#[test]
fn a_parts_transfer_encoding_is_undone() {
    for (encoding, sent, content) in [
        ("BASE64", "AQ0K\r\n/w==", &b"\x01\r\n\xff"[..]),
        ("base64 (mime)", "AQ0K/w", b"\x01\r\n\xff"),
        (
            "quoted-printable",
            "a=3D\"5%41\"=\r\n=c3=A4 = b\r\nc",
            "a=\"5%41\"\u{e4} = b\r\nc".as_bytes(),
        ),
        ("binary", "=41", b"=41"),
        ("base64", "<not base64/>", b"<not base64/>"),
    ] {
        let body =
            format!("{MSD_HEAD}Content-Transfer-Encoding: {encoding}\r\n\r\n{sent}\r\n--b--");
        assert_eq!(parts(MIXED, body).unwrap()[0].content, content, "{sent}");
    }
}
