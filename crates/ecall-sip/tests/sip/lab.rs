//! One transaction layer on a virtual clock, and the messages that the tests start from.

use std::time::{Duration, Instant};

use ecall_sip::transaction::{Event, Incoming, Timers, TransactionId, Transactions};
use ecall_sip::*;

pub(crate) const URN: &str = "urn:service:sos.ecall.automatic";
pub(crate) const UDP: TransportPolicy = TransportPolicy::Only(Transport::Udp);
pub(crate) const TCP: TransportPolicy = TransportPolicy::Only(Transport::Tcp);

pub(crate) fn random() -> Random {
    Random::new([7; 32])
}

pub(crate) fn hop(policy: TransportPolicy) -> Hop {
    Hop::new("192.0.2.10:5070".parse().unwrap(), "192.0.2.1:5060".parse().unwrap(), policy)
}

pub(crate) fn flow(transport: Transport) -> Flow {
    hop(UDP).flow(transport)
}

pub(crate) fn ours(method: Method) -> Request {
    Request::new(method.clone(), URN)
        .with("Route", "<sip:192.0.2.1;lr>")
        .with("From", "<sip:car@ims.example>;tag=car")
        .with("To", format!("<{URN}>"))
        .with("Call-ID", "call")
        .with("CSeq", format!("7 {method}"))
}

pub(crate) fn theirs(method: Method, branch: &str) -> Request {
    Request::new(method.clone(), "sip:192.0.2.10:5070")
        .with("Via", format!("SIP/2.0/UDP 192.0.2.1:5060;branch=z9hG4bK{branch}"))
        .with("From", "<sip:psap@psap.example>;tag=psap")
        .with("To", "<sip:car@ims.example>")
        .with("Call-ID", "call")
        .with("CSeq", format!("4711 {method}"))
}

pub(crate) fn request(bytes: &[u8]) -> Request {
    match Message::parse(bytes).unwrap() {
        Message::Request(request) => request,
        other => panic!("not a request: {other:?}"),
    }
}

pub(crate) fn response(bytes: &[u8]) -> Response {
    match Message::parse(bytes).unwrap() {
        Message::Response(response) => response,
        other => panic!("not a response: {other:?}"),
    }
}

/// The frames of a stream that arrives in pieces of `size` bytes.
pub(crate) fn frames(stream: &[u8], size: usize) -> Vec<Vec<u8>> {
    let (mut framer, mut frames) = (Framer::default(), Vec::new());
    for piece in stream.chunks(size) {
        framer.push(piece);
        frames.extend(std::iter::from_fn(|| framer.next_frame()));
    }
    frames
}

pub(crate) struct Lab {
    pub(crate) layer: Transactions,
    pub(crate) now: Instant,
    start: Instant,
}

impl Lab {
    pub(crate) fn new() -> Self {
        let start = Instant::now();
        Self { layer: Transactions::new(Timers::IMS, random()), now: start, start }
    }

    /// Starts a request, and returns it as the peer sees it.
    pub(crate) fn send(
        &mut self,
        new: Request,
        policy: TransportPolicy,
    ) -> (TransactionId, Request) {
        let id = self.layer.request(self.now, new, hop(policy));
        (id, request(&self.only_sent().bytes))
    }

    pub(crate) fn receive(&mut self, bytes: &[u8]) {
        self.layer.receive(self.now, flow(Transport::Udp), bytes);
    }

    pub(crate) fn answer(&mut self, request: &Request, status: u16) {
        self.receive(&request.response(status).tagged("psap").to_bytes());
    }

    /// Delivers a request, and returns it as the layer above sees it.
    pub(crate) fn deliver(&mut self, flow: Flow, request: &Request) -> Incoming {
        self.layer.receive(self.now, flow, &request.to_bytes());
        match &self.events()[..] {
            [Event::Request(incoming)] => incoming.clone(),
            other => panic!("not one request: {other:?}"),
        }
    }

    pub(crate) fn respond(&mut self, incoming: &Incoming, status: u16) -> Transmit {
        self.layer.respond(self.now, incoming.id, incoming.request.response(status));
        self.only_sent()
    }

    pub(crate) fn fail(&mut self, transport: Transport) {
        self.layer.transport_failed(self.now, flow(transport));
    }

    pub(crate) fn sent(&mut self) -> Vec<Transmit> {
        std::iter::from_fn(|| self.layer.poll_transmit()).collect()
    }

    pub(crate) fn only_sent(&mut self) -> Transmit {
        let [transmit] = self.sent().try_into().expect("one message");
        transmit
    }

    pub(crate) fn events(&mut self) -> Vec<Event> {
        std::iter::from_fn(|| self.layer.poll_event()).collect()
    }

    /// The status of each response that was passed up.
    pub(crate) fn statuses(&mut self) -> Vec<u16> {
        let status = |event| match event {
            Event::Response(reply) => reply.response.status,
            other => panic!("not a response: {other:?}"),
        };
        self.events().into_iter().map(status).collect()
    }

    /// Runs the clock to that second, and returns the second at which each message was sent.
    pub(crate) fn run_to(&mut self, second: u64) -> Vec<u64> {
        let (end, mut times) = (self.start + Duration::from_secs(second), Vec::new());
        while let Some(due) = self.layer.poll_timeout().filter(|due| *due <= end) {
            self.layer.handle_timeout(due);
            assert!(self.layer.poll_timeout().is_none_or(|next| next > due), "a timer stays due");
            times.extend(self.sent().iter().map(|_| (due - self.start).as_secs()));
        }
        self.now = end;
        times
    }
}
