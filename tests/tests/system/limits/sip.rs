//! The limits of `docs/reference/sip.md` and `docs/reference/voice.md`, in a call that must go on.

use std::io::{Read, Write};
use std::net::{TcpStream, UdpSocket};
use std::ops::Range;

use ecall_sip::{Message, Method, Part, Request};
use ecall_tests::{DEADLINE, Port, Protocol, wait_until};

use super::is_closed;
use super::unit::{ASK_FOR_MSD, Unit, control_block};

fn sdp(media: &str) -> String {
    format!("v=0\r\no=- 1 1 IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 127.0.0.1\r\nt=0 0\r\n{media}")
}

#[test]
fn a_message_of_640_kib_is_dropped_and_the_next_is_answered() {
    let Some(mut unit) = Unit::start(&[]) else { return };
    let (mut dialog, filling) = (unit.call(), "x".repeat(640 << 10));
    let options = unit.request(&mut dialog, Method::Options);
    let long_head = options.clone().with("Subject", &filling);
    for oversize in [long_head, options.with_body("text/plain", filling)] {
        unit.pcscf.send(Protocol::Tcp, &oversize.to_bytes());
        let next = unit.request(&mut dialog, Method::Options);
        assert_eq!(unit.ask(&next).headers.get("CSeq"), next.headers.get("CSeq"));
    }
    // A line with no end, and longer than the cap.
    unit.pcscf.send(Protocol::Tcp, &[&vec![b'x'; 20 << 20][..], b"\r\n"].concat());
    unit.fresh_msd(&mut dialog);
}

#[test]
fn a_body_beyond_its_limits_gets_400_and_the_log_says_why() {
    let Some(mut unit) = Unit::start(&[]) else { return };
    let mut dialog = unit.call();
    let nested = (0..160).fold(control_block(ASK_FOR_MSD), |inner, depth| {
        let head = format!("Content-Type: {}", inner.headers.get("Content-Type").unwrap());
        let inner = String::from_utf8(inner.content).unwrap();
        let body = format!("--{depth}x\r\n{head}\r\n\r\n{inner}\r\n--{depth}x--");
        Part::new(&format!("multipart/mixed;boundary={depth}x"), body)
    });
    let block = |content: String| vec![control_block(&content)];
    let attributes: String = (0..5120).map(|number| format!(" a{number}=''")).collect();
    for (parts, cause) in [
        (vec![control_block(ASK_FOR_MSD); 160], "more than 16 parts"),
        (vec![nested], "more than 16 parts"),
        (block("<a>".repeat(160) + &"</a>".repeat(160)), "deeper than 16"),
        (block("<a/>".repeat(10_240)), "more than 1024 nodes"),
        (block(format!("<a{attributes}/>")), "more than 1024 nodes"),
    ] {
        let before = unit.daemon.process.stderr().len();
        assert_eq!(unit.ask(&unit.info(&mut dialog, &parts)).status, 400, "{cause}");
        // The log is written by a thread of its own, and may come after the response.
        ecall_tests::wait_until(cause, || unit.daemon.process.stderr()[before..].contains(cause));
    }
    unit.fresh_msd(&mut dialog);
}

#[test]
fn of_160_requests_in_a_block_16_are_heeded() {
    let Some(mut unit) = Unit::start(&[]) else { return };
    let mut dialog = unit.call();
    let requests: String = (0..160).map(|it| format!("<request action='act{it}'/>")).collect();
    assert_eq!(unit.ask(&unit.info(&mut dialog, &[control_block(&requests)])).status, 200);
    let refusal = unit.pcscf.request(&Method::Info);
    assert_eq!(String::from_utf8_lossy(&refusal.body).matches("<actionResult").count(), 16);
    unit.pcscf.respond(&refusal.response(200));
    unit.fresh_msd(&mut dialog);
}

#[test]
fn of_80_refusals_most_are_dropped_and_an_msd_still_goes() {
    let Some(mut unit) = Unit::start(&[]) else { return };
    let mut dialog = unit.call();
    let mut blocks = vec![control_block("<request action='honk'/>"); 81];
    blocks[80] = control_block(ASK_FOR_MSD);
    let infos = blocks.chunks(9).flat_map(|parts| unit.info(&mut dialog, parts).to_bytes());
    let infos: Vec<u8> = infos.collect();
    unit.pcscf.send(Protocol::Tcp, &infos);
    unit.wait_for_log("too many refusals are waiting");
    unit.take_msd();
}

/// A transaction that is remembered repeats its response, and so its tag.
#[test]
fn of_640_transactions_the_oldest_are_forgotten() {
    let Some(mut unit) = Unit::start(&[]) else { return };
    let mut dialog = unit.call();
    let mut requests: Vec<_> =
        (0..640).map(|_| unit.request(&mut dialog, Method::Options)).collect();
    requests.iter_mut().for_each(|request| request.headers.set("To", "<sip:car@ims>"));
    let mut responses = Vec::new();
    for batch in requests.chunks(32) {
        batch.iter().for_each(|request| unit.pcscf.send(Protocol::Tcp, &request.to_bytes()));
        responses.extend(batch.iter().map(|_| {
            unit.pcscf.find(|message| match message {
                Message::Response(response) => Some(response),
                Message::Request(_) => None,
            })
        }));
    }
    assert!(responses.iter().all(|response| response.status == 200));
    assert_eq!(unit.ask(&requests[639]), responses[639]);
    assert_ne!(unit.ask(&requests[639 - 64]), responses[639 - 64]);
    unit.fresh_msd(&mut dialog);
}

#[test]
fn of_80_forks_8_are_followed_and_another_may_still_answer() {
    let Some(mut unit) = Unit::start(&[]) else { return };
    let invite = unit.invite("--automatic");
    for fork in 0..80 {
        let ringing = invite.response(180).tagged(&format!("fork{fork}"));
        unit.pcscf.respond(&ringing.with("Require", "100rel").with("RSeq", 1));
    }
    unit.answer(&invite, &[]);
    let mut pracks = 0;
    unit.pcscf.find(|message| {
        let Message::Request(request) = message else { return None };
        pracks += usize::from(request.method == Method::Prack);
        (request.method == Method::Ack).then_some(())
    });
    assert_eq!(pracks, 8);
}

#[test]
fn an_offer_of_160_media_lines_is_refused_and_one_of_1280_formats_is_cut_short() {
    let Some(mut unit) = Unit::start(&[]) else { return };
    let (mut dialog, rtp) = (unit.call(), Port::free());
    let audio = format!("m=audio {} RTP/AVP", rtp.number());
    for media in
        [format!("{audio} 8\r\n").repeat(160), format!("{audio}{} 8\r\n", " 3".repeat(1280))]
    {
        let update = unit.request(&mut dialog, Method::Update);
        assert_eq!(unit.ask(&update.with_body("application/sdp", sdp(&media))).status, 488);
    }
    unit.fresh_msd(&mut dialog);
}

/// Each has carried a message, and the call's own is made when they have every place.
#[test]
fn of_160_connections_15_are_kept_beside_the_calls() {
    let Some(mut unit) = Unit::start(&["ims.transport=auto"]) else { return };
    let (address, mut open) = (unit.address(), Vec::new());
    let mut connect = |numbers: Range<u32>| {
        for number in numbers {
            let mut stream = TcpStream::connect(address).unwrap();
            let via = format!("SIP/2.0/TCP {address};branch=z9hG4bK{number}");
            let request = Request::new(Method::Options, "sip:car@ims").with("Via", via);
            stream
                .write_all(&request.to_bytes())
                .and(stream.set_read_timeout(Some(DEADLINE)))
                .unwrap();
            stream.read_exact(&mut [0]).and(stream.set_nonblocking(true)).unwrap();
            open.push(stream);
            open.retain(|stream| !is_closed(stream));
        }
    };
    connect(0..80);
    let invite = unit.invite("--automatic");
    connect(80..160);
    let mut dialog = unit.answer(&invite, &[]);
    wait_until("15 are open", || open.iter().filter(|stream| !is_closed(*stream)).count() == 15);
    unit.fresh_msd(&mut dialog);
}

#[test]
fn rtp_of_50_kib_or_out_of_all_order_does_not_end_the_voice() {
    let Some(mut unit) = Unit::start(&[]) else { return };
    let rtp = Port::free();
    let peer = UdpSocket::bind(("127.0.0.1", rtp.number())).unwrap();
    peer.set_read_timeout(Some(DEADLINE)).unwrap();
    let invite = unit.invite("--automatic");
    let answer = sdp(&format!("m=audio {} RTP/AVP 8\r\n", rtp.number()));
    let mut dialog = unit.answer(&invite, &[Part::new("application/sdp", answer)]);
    let (_, agent) = peer.recv_from(&mut [0]).unwrap();
    for number in 0..640_u16 {
        let mut packet = vec![0xD5; if number % 64 == 0 { 51_200 } else { 172 }];
        let [high, low] = number.wrapping_mul(2503).to_be_bytes();
        packet[..6].copy_from_slice(&[0x80, 8, high, low, high, low]);
        peer.send_to(&packet, agent).unwrap();
    }
    unit.fresh_msd(&mut dialog);
    peer.set_nonblocking(true).unwrap();
    while peer.recv(&mut [0]).is_ok() {}
    peer.set_nonblocking(false).unwrap();
    assert_eq!(peer.recv(&mut [0; 200]).unwrap(), 172);
}
