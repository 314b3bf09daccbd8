//! Floods for a program that the caller has started. They go nowhere but to loopback.

use std::collections::VecDeque;
use std::io::{self, Read, Write};
use std::net::{Ipv4Addr, SocketAddr, TcpStream, UdpSocket};
use std::os::unix::net::UnixStream;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use crate::wait_until;

/// The longest that one attempt waits, and the pause after one that failed.
const PATIENCE: Duration = Duration::from_millis(5);
/// The connections held open. It is more than the agent keeps, so it has to choose.
const HELD: usize = 80;

/// A thread that sends as fast as it can until this is dropped. Drop it before its target.
pub struct Flood {
    sent: Arc<AtomicU64>,
    is_over: Arc<AtomicBool>,
    thread: Option<JoinHandle<()>>,
}

impl Flood {
    /// OPTIONS requests over UDP from 127.0.0.1, which the agent takes for its P-CSCF's.
    pub fn sip_over_udp(to: SocketAddr) -> Self {
        Self::datagrams(Ipv4Addr::LOCALHOST, to, |number| options("UDP", number).into())
    }

    /// The same from 127.0.0.2, which is no P-CSCF.
    pub fn sip_from_a_stranger(to: SocketAddr) -> Self {
        Self::datagrams(Ipv4Addr::new(127, 0, 0, 2), to, |number| options("UDP", number).into())
    }

    /// OPTIONS requests on one TCP connection. The responses are read.
    pub fn sip_over_tcp(to: SocketAddr) -> Self {
        Self::stream(connect(to), |number| options("TCP", number).into())
    }

    /// INFO requests on one TCP connection, which by turns ask for the MSD, ask for something else
    /// and cannot be read. `dialog` is their From, To and Call-ID lines, each with its CR LF; they
    /// take the sequence numbers from 1000 up.
    pub fn info(to: SocketAddr, dialog: &str) -> Self {
        let dialog = dialog.to_owned();
        Self::stream(connect(to), move |number| {
            let content = [
                r#"<request action="send-data" datatype="eCall.MSD"/>"#,
                r#"<request action="honk"/>"#,
                "<request",
            ][(number % 3) as usize];
            let headers = format!(
                "{dialog}Info-Package: EmergencyCallData.eCall.MSD\r\n\
                 Content-Type: application/EmergencyCallData.Control+xml\r\n\
                 Content-ID: <{number}@flood>\r\n"
            );
            let body = format!("<EmergencyCallData.Control>{content}</EmergencyCallData.Control>");
            request("INFO", "TCP", 1000 + number, &headers, &body).into()
        })
    }

    /// TCP connections, of which every other one brings a request.
    pub fn connections(to: SocketAddr) -> Self {
        let (to, mut held) = (loopback(to), VecDeque::new());
        Self::start(move |number| {
            let mut stream = TcpStream::connect_timeout(&to, PATIENCE)?;
            if number % 2 == 0 {
                stream.write_all(options("TCP", number).as_bytes())?;
            }
            hold(&mut held, stream);
            Ok(())
        })
    }

    /// Clients of the control socket, of which every other one asks for the events.
    pub fn clients(socket: impl Into<PathBuf>) -> Self {
        let (socket, mut held) = (socket.into(), VecDeque::new());
        Self::start(move |number| {
            let mut stream = UnixStream::connect(&socket)?;
            if number % 2 == 0 {
                stream.write_all(b"{\"command\":\"events\"}\n")?;
            }
            hold(&mut held, stream);
            Ok(())
        })
    }

    /// Vehicle data from one client of the control socket. The replies are read.
    pub fn requests(socket: impl Into<PathBuf>) -> Self {
        let stream = UnixStream::connect(socket.into()).expect("the daemon listens");
        stream.set_nonblocking(true).expect("a socket");
        Self::stream(stream, |number| {
            format!("{{\"command\":\"vehicle\",\"occupants\":{}}}\n", number % 5).into()
        })
    }

    /// What `make` gives for each number, as datagrams from that address of loopback.
    pub fn datagrams(
        from: Ipv4Addr,
        to: SocketAddr,
        make: impl Fn(u64) -> Vec<u8> + Send + 'static,
    ) -> Self {
        let socket = UdpSocket::bind(loopback((from, 0).into())).expect("a free port");
        socket.connect(loopback(to)).expect("a route");
        Self::start(move |number| socket.send(&make(number)).map(drop))
    }

    /// How many messages or connections have gone.
    pub fn sent(&self) -> u64 {
        self.sent.load(Ordering::Relaxed)
    }

    /// Waits until `count` more have gone.
    pub fn wait_for(&self, count: u64) {
        let goal = self.sent() + count;
        wait_until(&format!("the flood has sent {goal}"), || self.sent() >= goal);
    }

    /// `stream` must not block.
    fn stream(
        mut stream: impl Read + Write + Send + 'static,
        make: impl Fn(u64) -> Vec<u8> + Send + 'static,
    ) -> Self {
        let (mut unsent, mut replies) = (Vec::new(), vec![0; 1 << 16]);
        Self::start(move |number| {
            while let Ok(1..) = stream.read(&mut replies) {}
            if unsent.is_empty() {
                unsent = make(number);
            }
            while !unsent.is_empty() {
                unsent.drain(..stream.write(&unsent)?);
            }
            Ok(())
        })
    }

    /// `send` gets the same number again after it has failed.
    fn start(mut send: impl FnMut(u64) -> io::Result<()> + Send + 'static) -> Self {
        let (sent, is_over) = (Arc::<AtomicU64>::default(), Arc::<AtomicBool>::default());
        let (count, stop) = (sent.clone(), is_over.clone());
        let thread = thread::spawn(move || {
            while !stop.load(Ordering::Relaxed) {
                match send(count.load(Ordering::Relaxed)) {
                    Ok(()) => _ = count.fetch_add(1, Ordering::Relaxed),
                    Err(_) => thread::sleep(PATIENCE),
                }
            }
        });
        Self { sent, is_over, thread: Some(thread) }
    }
}

impl Drop for Flood {
    fn drop(&mut self) {
        self.is_over.store(true, Ordering::Relaxed);
        // A daemon that has hung keeps a client in `connect` until the failing test has killed it.
        if let Some(thread) = self.thread.take().filter(|_| !thread::panicking()) {
            thread.join().expect("no flood panics");
        }
    }
}

fn loopback(address: SocketAddr) -> SocketAddr {
    assert!(address.ip().is_loopback(), "{address} is not on loopback");
    address
}

fn connect(to: SocketAddr) -> TcpStream {
    let stream = TcpStream::connect(loopback(to)).expect("the target listens");
    stream.set_nonblocking(true).expect("a socket");
    stream
}

fn hold<T>(held: &mut VecDeque<T>, newest: T) {
    held.push_back(newest);
    if held.len() > HELD {
        held.pop_front();
    }
}

fn options(transport: &str, number: u64) -> String {
    let dialog =
        format!("From: <sip:flood@ims>;tag=1\r\nTo: <sip:car@ims>\r\nCall-ID: {number}@flood\r\n");
    request("OPTIONS", transport, number + 1, &dialog, "")
}

/// With `rport`, the response comes back to the port that sent this.
fn request(method: &str, transport: &str, number: u64, headers: &str, body: &str) -> String {
    format!(
        "{method} sip:car@ims SIP/2.0\r\n\
         Via: SIP/2.0/{transport} flood.invalid;rport;branch=z9hG4bK{number}\r\n\
         Max-Forwards: 70\r\n\
         {headers}CSeq: {number} {method}\r\n\
         Content-Length: {}\r\n\r\n{body}",
        body.len()
    )
}
