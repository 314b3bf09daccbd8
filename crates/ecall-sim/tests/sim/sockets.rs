//! The PSAP's requests reach the UE as its INVITE came.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream, UdpSocket};
use std::time::Duration;

use ecall_sip::{Framer, Method};

use crate::serve::{Serve, skip};
use crate::ue::{self, as_request, as_response};

const PATIENCE: Option<Duration> = Some(Duration::from_secs(30));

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
    let invite = ue::invite(&via, &ue::msd().encode().unwrap());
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
    stream.write_all(&ue::invite(&via, &ue::msd().encode().unwrap()).to_bytes()).unwrap();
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
