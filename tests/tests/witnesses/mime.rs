//! `mail-parser` on our multipart bodies. It is given the message less its start line, as a mail.

use std::net::Ipv4Addr;

use ecall_msd::Msd;
use mail_parser::{Message, MessageParser, MessagePart, MimeHeaders};

use crate::call::{AWKWARD, Sent, VIN, call};

const MSD: &str = "application/emergencycalldata.ecall.msd";
const CONTROL: &str = "application/emergencycalldata.control+xml";

/// The multipart bodies that one end sent.
fn bodies(messages: &[Sent], by_agent: bool) -> Vec<Message<'_>> {
    let mails = messages.iter().filter(|sent| sent.by_agent == by_agent).map(|sent| {
        let start_line = sent.bytes.iter().position(|&byte| byte == b'\n').unwrap();
        MessageParser::default().parse(&sent.bytes[start_line + 1..]).unwrap()
    });
    mails.filter(|mail| mail.is_content_type("multipart", "mixed")).collect()
}

/// The parts of a body, which must have these media types and each end at a delimiter.
fn parts<'a, const N: usize>(mail: &'a Message<'a>, types: [&str; N]) -> [&'a MessagePart<'a>; N] {
    let parts = &mail.parts[1..];
    let media_type = |part: &MessagePart| {
        let header = part.content_type().unwrap();
        format!("{}/{}", header.ctype(), header.subtype().unwrap()).to_lowercase()
    };
    assert_eq!(parts.iter().map(media_type).collect::<Vec<_>>(), types);
    assert!(parts.iter().all(|part| !part.is_encoding_problem));
    std::array::from_fn(|index| &parts[index])
}

/// Asserts that `header` names the part by its Content-ID, and that the part is only for that use.
fn assert_refers(mail: &Message, header: &'static str, part: &MessagePart) {
    let (value, id) = (mail.header_raw(header).unwrap().trim(), part.content_id().unwrap());
    assert!(value.starts_with(&format!("<cid:{id}>")), "{header}: {value} does not name {id}");
    assert_eq!(part.content_disposition().unwrap().ctype(), "by-reference");
}

fn text<'a>(part: &'a MessagePart) -> &'a str {
    str::from_utf8(part.contents()).unwrap()
}

/// Asserts that the part is exactly our MSD with this identifier, with no byte lost or added.
fn assert_msd(part: &MessagePart, message_identifier: u8) {
    let msd = Msd::decode(part.contents()).unwrap();
    assert_eq!(msd.encode().unwrap(), part.contents());
    assert_eq!((msd.vin.to_string(), msd.message_identifier), (VIN.into(), message_identifier));
    assert_eq!(hex::encode(msd.additional_data.unwrap().data), AWKWARD);
}

#[tokio::test]
async fn mail_parser_finds_the_offer_the_location_and_each_msd() {
    let messages = call("msd-update", Ipv4Addr::LOCALHOST, "udp").await;
    let [invite, update] = &bodies(&messages, true)[..] else { panic!("not two bodies") };

    let [sdp, location, msd] = parts(invite, ["application/sdp", "application/pidf+xml", MSD]);
    assert!(text(sdp).starts_with("v=0\r\n") && text(sdp).ends_with("a=sendrecv\r\n"));
    assert!(text(location).contains("<gml:pos>48.8584000 2.2945000</gml:pos>"));
    assert_refers(invite, "Geolocation", location);
    assert_refers(invite, "Call-Info", msd);
    assert_eq!(msd.content_disposition().unwrap().attribute("handling"), Some("optional"));
    assert_msd(msd, 1);

    let [fresh] = parts(update, [MSD]);
    assert_refers(update, "Call-Info", fresh);
    assert_msd(fresh, 2);
    assert_ne!(fresh.content_id(), msd.content_id());

    let answer = &bodies(&messages, false)[0];
    let [_, ack] =
        parts(answer, ["application/sdp", "application/emergencycalldata.ecall.control+xml"]);
    assert_refers(answer, "Call-Info", ack);
    assert!(text(ack).contains(&format!("ref=\"{}\"", msd.content_id().unwrap())));
}

#[tokio::test]
async fn mail_parser_finds_the_refusal_of_a_request_for_other_data() {
    let messages = call("unsupported-data", Ipv4Addr::LOCALHOST, "tcp").await;
    let [_, request] = &bodies(&messages, false)[..] else { panic!("not two bodies") };
    let [_, refusal] = &bodies(&messages, true)[..] else { panic!("not two bodies") };
    let ([asked], [refused]) = (parts(request, [CONTROL]), parts(refusal, [CONTROL]));
    assert_refers(refusal, "Call-Info", refused);
    assert!(text(refused).contains(&format!("ref=\"{}\"", asked.content_id().unwrap())));
    assert!(text(refused).contains("reason=\"data-unsupported\""));
}
