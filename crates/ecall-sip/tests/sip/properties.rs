//! Round trips, and damaged input, on repeatable random data.

use ecall_sip::control::{ControlBlock, Refusal, refusal_block};
use ecall_sip::syntax::{Field, SipUri};
use ecall_sip::transaction::Event;
use ecall_sip::{Dialog, Message, Method, Part};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;

use crate::lab::*;
use crate::sdp::negotiator;

/// Bytes in which those that mean something to a parser are common.
fn bytes(most: usize) -> impl Strategy<Value = Vec<u8>> {
    vec(prop_oneof![any::<u8>(), select(&b"\r\n\r\n\0-- \t:;,=\"\\<>[]/@%&09"[..])], 0..most)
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
