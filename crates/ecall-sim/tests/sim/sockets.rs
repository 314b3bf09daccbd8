//! The network on real sockets: its requests reach the UE as the INVITE came, and its audio in step.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream, UdpSocket};
use std::time::Duration;

use ecall_sim::{network::Network, scenario::Scenario, server::Server};
use ecall_sip::{Framer, Method, Request};

use crate::serve::{Serve, skip};
use crate::ue::{self, as_request, as_response};

const PATIENCE: Option<Duration> = Some(Duration::from_secs(60));

/// An INVITE, and the socket that takes its call's audio.
fn invite(via: &str) -> (Request, UdpSocket) {
    let host = via[4..].parse::<SocketAddr>().unwrap().ip();
    let media = UdpSocket::bind((host, 0)).unwrap();
    let port = media.local_addr().unwrap().port();
    (ue::invite_with_media_at(port, via, &ue::msd().encode().unwrap()), media)
}

/// The next message that starts with `start`. Retransmissions of others are passed over.
fn read(stream: &mut TcpStream, start: &str) -> Vec<u8> {
    stream.set_read_timeout(PATIENCE).unwrap();
    let (mut framer, mut byte) = (Framer::default(), [0]);
    loop {
        stream.read_exact(&mut byte).unwrap();
        framer.push(&byte);
        if let Some(frame) = framer.next_frame().filter(|frame| frame.starts_with(start.as_bytes()))
        {
            return frame;
        }
    }
}

#[test]
fn udp_on_ipv6() {
    let Ok(socket) = UdpSocket::bind("[::1]:0") else { return skip("no IPv6 loopback") };
    let serve = Serve::start("[::1]:0", "msd-update");
    socket.set_read_timeout(PATIENCE).unwrap();
    let via = format!("UDP {}", socket.local_addr().unwrap());
    let exchange = |bytes: Vec<u8>, start: &str| {
        socket.send_to(&bytes, serve.address).unwrap();
        let mut buffer = [0; 4096];
        loop {
            let length = socket.recv(&mut buffer).unwrap();
            if buffer.starts_with(start.as_bytes()) {
                return buffer[..length].to_vec();
            }
        }
    };
    let (invite, _media) = invite(&via);
    let ok = as_response(&exchange(invite.to_bytes(), "SIP/2.0 200"));
    let info = as_request(&exchange(ue::within(&ok, Method::Ack, 1, &via).to_bytes(), "INFO"));
    assert_eq!(info.headers.via().unwrap().sent_by.address(), Some(serve.address));
}

#[test]
fn tcp_uses_the_invites_connection_and_then_the_contact() {
    let serve = Serve::start("127.0.0.1:0", "msd-update");
    let listener = TcpListener::bind(SocketAddr::from(([127, 0, 0, 1], 0))).unwrap();
    let via = format!("TCP {}", listener.local_addr().unwrap());
    let mut stream = TcpStream::connect(serve.address).unwrap();
    let (invite, _media) = invite(&via);
    stream.write_all(&invite.to_bytes()).unwrap();
    let ok = as_response(&read(&mut stream, "SIP/2.0 200"));
    stream.write_all(&ue::within(&ok, Method::Ack, 1, &via).to_bytes()).unwrap();
    let info = as_request(&read(&mut stream, "INFO"));
    stream.write_all(&info.response(200).to_bytes()).unwrap();
    drop(stream);

    let (sender, accepted) = std::sync::mpsc::channel();
    std::thread::spawn(move || sender.send(listener.accept().unwrap().0));
    let bye = as_request(&read(&mut accepted.recv_timeout(PATIENCE.unwrap()).unwrap(), "BYE"));
    assert_eq!(bye.headers.via().unwrap().transport, "TCP");
}

#[tokio::test]
async fn frames_missed_in_a_stall_are_not_sent_in_one_burst() {
    const MISSED: usize = 15;
    let network = Network::new(Scenario::named("operator").unwrap(), [7; 32]);
    let mut server = Server::bind(([127, 0, 0, 1], 0).into(), network).await.unwrap();
    let sip = tokio::net::UdpSocket::bind("127.0.0.1:0").await.unwrap();
    sip.connect(server.address()).await.unwrap();
    tokio::spawn(async move {
        loop {
            server.next_event().await;
        }
    });
    let (via, mut buffer) = (format!("UDP {}", sip.local_addr().unwrap()), [0; 4096]);
    let (invite, media) = invite(&via);
    media.set_nonblocking(true).unwrap();
    sip.send(&invite.to_bytes()).await.unwrap();
    let length = sip.recv(&mut buffer).await.unwrap();
    let ack = ue::within(&as_response(&buffer[..length]), Method::Ack, 1, &via);
    sip.send(&ack.to_bytes()).await.unwrap();

    let mut turns = Vec::new();
    while turns.iter().sum::<usize>() <= MISSED {
        tokio::task::yield_now().await;
        let count = std::iter::from_fn(|| media.recv(&mut buffer).ok()).count();
        if count > 0 && turns.is_empty() {
            std::thread::sleep(Duration::from_millis(20) * MISSED as u32);
        }
        turns.extend((count > 0).then_some(count));
    }
    assert!(turns.iter().all(|count| *count < MISSED / 2), "{turns:?}");
}
