//! A relay in front of a server, which keeps the bytes that the server is sent. SIPp cannot show
//! them itself, since it reads a message no further than its first zero byte.

use std::io::{self, Read, Write};
use std::net::{Ipv4Addr, SocketAddr, TcpListener, TcpStream, UdpSocket};
use std::sync::{Arc, Mutex};
use std::thread;

use crate::{DEADLINE, Protocol};

type Log = Arc<Mutex<Vec<u8>>>;

/// A relay on loopback for one client: one UDP peer, or one TCP connection.
pub struct Tap {
    address: SocketAddr,
    log: Log,
}

impl Tap {
    /// Takes a free port, and relays between it and `server`.
    pub fn start(protocol: Protocol, server: SocketAddr) -> Self {
        let (log, any) = (Log::default(), (Ipv4Addr::LOCALHOST, 0));
        let shared = log.clone();
        let address = match protocol {
            Protocol::Udp => UdpSocket::bind(any).and_then(|socket| {
                let address = socket.local_addr();
                thread::spawn(move || relay_datagrams(&socket, server, &shared));
                address
            }),
            Protocol::Tcp => TcpListener::bind(any).and_then(|listener| {
                let address = listener.local_addr();
                thread::spawn(move || relay_stream(&listener, server, &shared));
                address
            }),
        };
        Self { address: address.expect("a free port"), log }
    }

    /// Where it listens.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// Whether the server was sent these bytes in one run.
    pub fn has_passed(&self, bytes: &[u8]) -> bool {
        self.log.lock().expect("no relay panics").windows(bytes.len()).any(|run| run == bytes)
    }
}

fn relay_datagrams(socket: &UdpSocket, server: SocketAddr, log: &Log) -> io::Result<()> {
    socket.set_read_timeout(Some(DEADLINE))?;
    let (mut buffer, mut client) = (vec![0; 1 << 16], server);
    loop {
        let (length, source) = socket.recv_from(&mut buffer)?;
        if source != server {
            client = source;
            log.lock().expect("no relay panics").extend(&buffer[..length]);
        }
        socket.send_to(&buffer[..length], if source == server { client } else { server })?;
    }
}

fn relay_stream(listener: &TcpListener, server: SocketAddr, log: &Log) -> io::Result<()> {
    let (mut client, mut server) = (listener.accept()?.0, TcpStream::connect(server)?);
    let (mut from, mut to) = (server.try_clone()?, client.try_clone()?);
    thread::spawn(move || io::copy(&mut from, &mut to));
    let mut buffer = [0; 4096];
    while let length @ 1.. = client.read(&mut buffer)? {
        log.lock().expect("no relay panics").extend(&buffer[..length]);
        server.write_all(&buffer[..length])?;
    }
    Ok(())
}
