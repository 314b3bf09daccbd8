//! A PSAP for any user agent, on UDP: it answers with AMR-WB, talks, and hangs up.

use std::io::IoSliceMut;
use std::net::{SocketAddr, UdpSocket};
use std::os::fd::AsRawFd;
use std::thread;
use std::time::{Duration, Instant, SystemTime};

use ecall_media::{Port, Session};
use ecall_sip::sdp::{Codec, Negotiator, Stream};
use ecall_sip::{Dialog, Message, Method, Part, Random, Request};
use ecall_tests::DEADLINE;
use nix::sys::socket::{ControlMessageOwned, MsgFlags, SockaddrIn, recvmsg, setsockopt, sockopt};

use crate::speech::{self, FRAME};

/// How soon a message is sent again. A flood makes the kernel drop some.
const REPEAT: Duration = Duration::from_millis(10);

pub(crate) struct Psap {
    sip: UdpSocket,
    rtp: UdpSocket,
    random: Random,
}

pub(crate) struct Call {
    pub(crate) invite: Request,
    /// When the kernel had the INVITE, so that our own waking is not counted.
    pub(crate) arrived: SystemTime,
    from: SocketAddr,
}

/// What the caller sent.
#[derive(Default)]
pub(crate) struct Uplink {
    /// The AMR-WB frame type in each RTP packet.
    pub(crate) frame_types: Vec<u8>,
    pub(crate) sound: Vec<i16>,
}

impl Psap {
    pub(crate) fn new() -> Self {
        let [sip, rtp] = [(); 2].map(|()| UdpSocket::bind("127.0.0.1:0").unwrap());
        setsockopt(&sip, sockopt::ReceiveTimestampns, &true).unwrap();
        sip.set_read_timeout(Some(REPEAT)).unwrap();
        rtp.set_nonblocking(true).unwrap();
        Self { sip, rtp, random: Random::new([0; 32]) }
    }

    pub(crate) fn address(&self) -> SocketAddr {
        self.sip.local_addr().unwrap()
    }

    pub(crate) fn next_call(&self) -> Call {
        match self.exchange(None, |message| is_request(message, Method::Invite)) {
            (Message::Request(invite), arrived, from) => Call { invite, arrived, from },
            _ => unreachable!(),
        }
    }

    /// Answers, talks for so many frames, and hangs up.
    pub(crate) fn serve(&mut self, call: &Call, frames: u32) -> Uplink {
        self.serve_with(call, frames, |_| {})
    }

    /// The same, and calls `on_frame` with the number of each frame, from 1, at its end.
    pub(crate) fn serve_with(
        &mut self,
        call: &Call,
        frames: u32,
        on_frame: impl FnMut(u32),
    ) -> Uplink {
        let stream = self.answer(call);
        let heard = self.talk(&stream, frames, on_frame);
        let via = format!("SIP/2.0/UDP {};branch=z9hG4bK{}", self.address(), self.random.number());
        let bye = Dialog::from_request(&call.invite, "psap").request(Method::Bye).with("Via", via);
        let is_response = |message: &Message| matches!(message, Message::Response(_));
        self.exchange(Some((bye.to_bytes(), call.from)), is_response);
        heard
    }

    fn answer(&mut self, call: &Call) -> Stream {
        let parts = call.invite.parts().unwrap();
        let offer = parts.iter().find(|part| part.content.starts_with(b"v=0")).unwrap();
        let local = self.rtp.local_addr().unwrap();
        let mut negotiator = Negotiator::new(local, &[Codec::AmrWb], &mut self.random);
        let (sdp, stream) = negotiator.answer(&offer.content).expect("an offer of AMR-WB");
        let contact = format!("<sip:psap@{}>", self.address());
        let answer = call.invite.response(200).tagged("psap").with("Contact", contact);
        let answer = match call.invite.headers.field("Call-Info") {
            None => answer.with_body("application/sdp", sdp),
            Some(msd) => {
                let ack = format!(r#"<ack received="true" ref="{}"/>"#, msd.uri());
                let block = format!("<EmergencyCallData.Control>{ack}</EmergencyCallData.Control>");
                let block = Part::new("application/EmergencyCallData.Control+xml", block);
                answer.with_parts(&[Part::new("application/sdp", sdp), block], &mut self.random)
            }
        };
        let is_ack = |message: &Message| is_request(message, Method::Ack);
        self.exchange(Some((answer.to_bytes(), call.from)), is_ack);
        stream
    }

    fn talk(&self, stream: &Stream, frames: u32, mut on_frame: impl FnMut(u32)) -> Uplink {
        let (mut session, start, mut packet) =
            (Session::new(stream, [0; 32]), Instant::now(), [0; 2048]);
        while self.rtp.recv(&mut packet).is_ok() {}
        let mut uplink = Uplink::default();
        for (frame, sound) in (1..=frames).zip(speech::OPERATOR.chunks(speech::FRAME_LEN).cycle()) {
            session.send(Instant::now(), sound);
            while let Some((port, to, bytes)) = session.poll_transmit() {
                if port == Port::Rtp {
                    self.rtp.send_to(&bytes, to).unwrap();
                }
            }
            thread::sleep((start + FRAME * frame).saturating_duration_since(Instant::now()));
            while let Ok((length, from)) = self.rtp.recv_from(&mut packet) {
                session.receive(Instant::now(), Port::Rtp, from, &packet[..length]);
                uplink.frame_types.extend(frame_type(stream, &packet[..length]));
            }
            uplink.sound.extend(session.play());
            on_frame(frame);
        }
        uplink
    }

    /// Sends a message, if there is one, until a wanted one comes.
    fn exchange(
        &self,
        sending: Option<(Vec<u8>, SocketAddr)>,
        is_wanted: impl Fn(&Message) -> bool,
    ) -> (Message, SystemTime, SocketAddr) {
        let deadline = Instant::now() + DEADLINE;
        loop {
            assert!(Instant::now() < deadline, "the caller is silent");
            if let Some((bytes, to)) = &sending {
                self.sip.send_to(bytes, to).unwrap();
            }
            let mut arrivals = std::iter::from_fn(|| self.receive());
            if let Some(arrival) = arrivals.find(|(message, ..)| is_wanted(message)) {
                return arrival;
            }
        }
    }

    fn receive(&self) -> Option<(Message, SystemTime, SocketAddr)> {
        let (mut buffer, mut control) = ([0; 8192], nix::cmsg_space!(nix::sys::time::TimeSpec));
        let mut slices = [IoSliceMut::new(&mut buffer)];
        let (socket, flags) = (self.sip.as_raw_fd(), MsgFlags::empty());
        let got = recvmsg::<SockaddrIn>(socket, &mut slices, Some(&mut control), flags).ok()?;
        let Some(ControlMessageOwned::ScmTimestampns(time)) = got.cmsgs().unwrap().next() else {
            unreachable!("every datagram has its time");
        };
        let (length, from) = (got.bytes, got.address?.into());
        let arrived = SystemTime::UNIX_EPOCH + Duration::from(time);
        Some((Message::parse(&buffer[..length]).ok()?, arrived, from))
    }
}

/// The type of the first frame in an RTP packet with a plain header (RFC 4867 4.3.2, 4.4.2).
fn frame_type(stream: &Stream, packet: &[u8]) -> Option<u8> {
    let format = stream.receive_formats.iter().find(|it| it.payload_type == packet[1] & 0x7f)?;
    let start = u16::from_be_bytes(*packet.get(12..)?.first_chunk()?);
    Some((start >> if format.octet_aligned { 3 } else { 7 }) as u8 & 0xf)
}

fn is_request(message: &Message, method: Method) -> bool {
    matches!(message, Message::Request(request) if request.method == method)
}
