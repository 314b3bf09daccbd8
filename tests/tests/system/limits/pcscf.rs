//! A P-CSCF and PSAP on UDP and TCP that says only what a test tells it to.

use std::collections::VecDeque;
use std::io::{ErrorKind, Read, Write};
use std::net::{Ipv4Addr, SocketAddr, TcpListener, TcpStream, UdpSocket};

use ecall_sip::{Framer, Message, Method, Request, Response};
use ecall_tests::{DEADLINE, Port, Protocol, wait_until};

pub(crate) struct Pcscf {
    udp: UdpSocket,
    listener: TcpListener,
    /// The agent's first connection. It gets no second one.
    tcp: Option<(TcpStream, Framer)>,
    unread: VecDeque<Message>,
    agent: SocketAddr,
    port: Port,
}

impl Pcscf {
    pub(crate) fn new(agent: SocketAddr) -> Self {
        let port = Port::free();
        let address = (Ipv4Addr::LOCALHOST, port.number());
        let (udp, listener) = (UdpSocket::bind(address), TcpListener::bind(address));
        let (udp, listener) = (udp.unwrap(), listener.unwrap());
        udp.set_nonblocking(true).and(listener.set_nonblocking(true)).unwrap();
        Self { udp, listener, tcp: None, unread: VecDeque::new(), agent, port }
    }

    pub(crate) fn address(&self) -> SocketAddr {
        (Ipv4Addr::LOCALHOST, self.port.number()).into()
    }

    pub(crate) fn send(&mut self, protocol: Protocol, bytes: &[u8]) {
        if protocol == Protocol::Udp {
            return assert_eq!(self.udp.send_to(bytes, self.agent).unwrap(), bytes.len());
        }
        let (stream, _) = self.tcp.as_mut().expect("the agent has connected");
        stream.set_nonblocking(false).and(stream.set_write_timeout(Some(DEADLINE))).unwrap();
        stream.write_all(bytes).and(stream.set_nonblocking(true)).unwrap();
    }

    /// Sends it the way that its request came.
    pub(crate) fn respond(&mut self, response: &Response) {
        let is_tcp = response.headers.get("Via").unwrap().starts_with("SIP/2.0/TCP");
        self.send(if is_tcp { Protocol::Tcp } else { Protocol::Udp }, &response.to_bytes());
    }

    /// Waits for a request of that method. All that came before it is dropped.
    pub(crate) fn request(&mut self, method: &Method) -> Request {
        self.find(|message| match message {
            Message::Request(request) if request.method == *method => Some(request),
            _ => None,
        })
    }

    /// Waits for a message that `pick` takes. Each REGISTER before it is accepted.
    pub(crate) fn find<T>(&mut self, mut pick: impl FnMut(Message) -> Option<T>) -> T {
        let mut found = None;
        wait_until("the agent sends what is due", || {
            self.receive();
            while let Some(message) = self.unread.pop_front_if(|_| found.is_none()) {
                if let Message::Request(request) = &message
                    && request.method == Method::Register
                {
                    self.respond(&request.response(200));
                }
                found = pick(message);
            }
            found.is_some()
        });
        found.unwrap()
    }

    fn receive(&mut self) {
        let mut buffer = vec![0; 1 << 16];
        while let Ok(length) = self.udp.recv(&mut buffer) {
            self.unread.push_back(Message::parse(&buffer[..length]).unwrap());
        }
        if let Ok((stream, _)) = self.listener.accept() {
            stream.set_nonblocking(true).and(stream.set_nodelay(true)).unwrap();
            assert!(self.tcp.replace((stream, Framer::default())).is_none(), "a second connection");
        }
        let Some((stream, framer)) = &mut self.tcp else { return };
        loop {
            match stream.read(&mut buffer) {
                Ok(length @ 1..) => framer.push(&buffer[..length]),
                Err(error) if error.kind() == ErrorKind::WouldBlock => break,
                end => panic!("the agent gave up the call's connection: {end:?}"),
            }
            let frames = std::iter::from_fn(|| framer.next_frame());
            self.unread.extend(frames.map(|frame| Message::parse(&frame).unwrap()));
        }
    }
}
