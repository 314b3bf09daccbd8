//! Round trips, and damaged input, on repeatable random data.

use std::net::{IpAddr, SocketAddr};

use ecall_sip::control::{ControlBlock, Refusal, refusal_block};
use ecall_sip::sdp::{Codec, Negotiator};
use ecall_sip::syntax::{Field, SipUri};
use ecall_sip::transaction::Event;
use ecall_sip::xml::Element;
use ecall_sip::{ContentId, Dialog, Message, Method, Part};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select, subsequence};
use proptest::test_runner::RngSeed;

use crate::lab::*;
use crate::sdp::negotiator;

/// Bytes in which those that mean something to a parser are common.
fn bytes(most: usize) -> impl Strategy<Value = Vec<u8>> {
    vec(prop_oneof![any::<u8>(), select(&b"\r\n\r\n\0-- \t:;,=\"\\<>[]/@%&09"[..])], 0..most)
}

fn codecs() -> impl Strategy<Value = Vec<Codec>> {
    subsequence(Codec::ALL, 1..=Codec::ALL.len()).prop_shuffle()
}

fn invite() -> Vec<u8> {
    let control = refusal_block(&"a@b".into(), &[("honk".into(), Refusal::Unable)]);
    let parts = [Part::new("application/sdp", negotiator().offer()), Part::new("a/b", control)];
    let invite = theirs(Method::Invite, "1;rport").with("Record-Route", "<sip:[::1]:5;lr>");
    invite.with("Contact", "\"P\" <sip:p@h>").with_parts(&parts, &mut random()).to_bytes()
}

/// Gives the bytes to every reader. Whatever is said in return must be well-formed.
fn read_every_way(bytes: &[u8]) {
    let mut contents = vec![bytes.to_vec()];
    let mut lab = Lab::new();
    lab.receive(bytes);
    frames(bytes, 13).iter().for_each(|frame| lab.receive(frame));
    for event in lab.events() {
        let Event::Request(incoming) = event else { continue };
        let received = &incoming.request;
        lab.layer.respond(lab.now, incoming.id, received.response(200));
        Message::parse(&Dialog::from_request(received, "t").request(Method::Bye).to_bytes()).ok();
        received.headers.iter().for_each(|(_, value)| _ = SipUri::parse(Field::new(value).uri()));
        contents.extend(received.parts().into_iter().flatten().map(|part| part.content));
    }
    lab.sent().iter().for_each(|sent| _ = response(&sent.bytes));
    lab.run_to(128);
    assert_eq!(lab.layer.poll_timeout(), None);
    for content in contents {
        ControlBlock::parse(&content).ok();
        if let Ok((answer, stream)) = negotiator().answer(&content) {
            assert_eq!(negotiator().accept(&answer).unwrap().send_format, stream.send_format);
        }
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(8147),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn parts_and_headers_survive_the_wire(
        contents in vec(bytes(141), 1..5),
        value in "[!-~]([ -~]{0,40}[!-~])?",
    ) {
        let parts: Vec<_> = contents.into_iter().map(|content| Part::new("a/b", content)).collect();
        let sent = ours(Method::Info).with("X-Test", &value).with_parts(&parts, &mut random());
        let received = request(&sent.to_bytes());
        prop_assert_eq!(received.headers.get("X-Test"), Some(value.as_str()));
        prop_assert_eq!(received.to_bytes(), sent.to_bytes());
        prop_assert_eq!(received.parts(), Ok(parts));
    }

    #[test]
    fn a_response_survives_the_wire(
        status in 100..700_u16,
        reason in "([!-~]([ -~]{0,20}[!-~])?)?",
        body in bytes(200),
    ) {
        let mut sent = theirs(Method::Invite, "1").response(status).with_body("a/b", body);
        sent.reason = reason;
        let mut received = response(&sent.to_bytes());
        received.headers.remove("Content-Length");
        prop_assert_eq!(received, sent);
    }

    #[test]
    fn a_content_id_is_the_same_in_each_spelling(id in "[a-z0-9.+-]{1,20}@[a-z0-9.]{1,20}") {
        let ours = ContentId::from(id.as_str());
        let escaped: String = id.bytes().map(|byte| format!("%{byte:02X}")).collect();
        prop_assert_eq!(ours.to_string(), id.as_str());
        prop_assert_eq!(Part::new("a/b", "").referenced(&ours, "render").id(), Some(ours.clone()));
        for spelling in [ours.url(), format!(" < {id}> "), format!("CID:{escaped}")] {
            prop_assert_eq!(&ContentId::from(spelling.as_str()), &ours);
        }
        prop_assert_ne!(ContentId::from(format!("x{id}").as_str()), ours);
    }

    #[test]
    fn a_refusal_reads_back_as_written(
        reference in "[a-z&'\"<>]{0,12}".prop_map(|text| format!("a{text}@b")),
        refused in vec(("[!-~]{1,20}", select(&[Refusal::Unsupported, Refusal::Unable][..])), 1..5),
    ) {
        let block = refusal_block(&reference.as_str().into(), &refused);
        let ack = &ControlBlock::parse(block.as_bytes()).unwrap().acks[0];
        prop_assert_eq!((ack.reference.to_string(), ack.received), (reference, None));
        let root = Element::parse(block.as_bytes(), "EmergencyCallData.Control").unwrap();
        let results = root.child("ack").unwrap().children("actionResult");
        let read = results.map(|result| (result.attribute("action"), result.attribute("reason")));
        let written = refused.iter().map(|(action, why)| (Some(&**action), Some(why.as_str())));
        prop_assert_eq!(read.collect::<Vec<_>>(), written.collect::<Vec<_>>());
    }

    #[test]
    fn offer_and_answer_agree_on_the_first_common_codec(
        (offered, accepted) in (codecs(), codecs()),
        ip in select(&["192.0.2.1", "2001:db8::1"][..]),
        ports in [1..=u16::MAX, 1..=u16::MAX],
    ) {
        let [here, there] = ports.map(|port| SocketAddr::new(ip.parse::<IpAddr>().unwrap(), port));
        let mut caller = Negotiator::new(here, &offered, &mut random());
        let answered = Negotiator::new(there, &accepted, &mut random()).answer(&caller.offer());
        let common = offered.into_iter().find(|codec| accepted.contains(codec));
        prop_assert_eq!(answered.as_ref().ok().map(|(_, stream)| stream.send_format.codec), common);
        if let Ok((answer, theirs)) = answered {
            let ours = caller.accept(&answer).unwrap();
            prop_assert_eq!((ours.remote, theirs.remote), (there, here));
            prop_assert_eq!(ours.receive_formats, [theirs.send_format]);
            prop_assert_eq!(theirs.receive_formats, [ours.send_format]);
        }
    }

    #[test]
    fn framing_does_not_depend_on_segments(bodies in vec(bytes(200), 1..5), size in 1..600_usize) {
        let write = |body| ours(Method::Info).with_body("a/b", body).to_bytes();
        let messages: Vec<_> = bodies.into_iter().map(write).collect();
        prop_assert_eq!(frames(&messages.concat(), size), messages);
    }

    #[test]
    fn any_text_can_be_refused(reference in any::<String>(), action in any::<String>()) {
        let block = refusal_block(&reference.as_str().into(), &[(action, Refusal::Unsupported)]);
        prop_assert_eq!(ControlBlock::parse(block.as_bytes()).map(|block| block.acks.len()), Ok(1));
    }

    #[test]
    fn arbitrary_bytes_never_panic(noise in bytes(400)) {
        read_every_way(&noise);
        read_every_way(&[b"BYE sip:a SIP/2.0\r\nv: SIP/2.0/UDP ", &noise[..], b"\r\n\r\n"].concat());
    }

    #[test]
    fn a_damaged_invite_never_panics(
        edits in vec((any::<Index>(), bytes(6)), 1..8),
        cut in any::<Index>(),
    ) {
        let mut damaged = invite();
        for (at, patch) in edits {
            let at = at.index(damaged.len() - patch.len());
            damaged[at..at + patch.len()].copy_from_slice(&patch);
        }
        read_every_way(&damaged);
        read_every_way(&damaged[..cut.index(damaged.len())]);
    }
}
