//! A scripted module with DMS, NAS, LOC and IMSA, and optionally a proxy in front of it.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use ecall_qmi::{Framer, Header, Kind, Message, Service, Writer};
use tokio::io::{AsyncReadExt, AsyncWriteExt, duplex};
use tokio::sync::mpsc;
use tokio::time::{sleep, timeout};

use crate::qmi::device::{Host, Node, Stream};
use crate::qmi::{Modem, Settings};
use crate::{Error, Report, Status};

pub(super) const DMS: u8 = Service::DMS.0;
pub(super) const NAS: u8 = Service::NAS.0;
pub(super) const LOC: u8 = Service::LOC.0;
pub(super) const IMSA: u8 = Service::IMSA.0;

#[derive(Clone, Copy, Default, PartialEq)]
pub(super) enum Proxy {
    #[default]
    Absent,
    Serving,
    /// It closes the connection, as it does for a user who is not root.
    Refusing,
}

#[derive(Default)]
pub(super) struct State {
    pub(super) services: Vec<u8>,
    pub(super) clients: BTreeSet<(u8, u8)>,
    pub(super) clients_per_service: u8,
    pub(super) requests: Vec<Message>,
    /// The TLVs of a successful response, or an error, by service and message.
    pub(super) answers: BTreeMap<(u8, u16), Result<Writer, u16>>,
    /// Requests of this service and message are held until [`Peer::resume`].
    pub(super) stalls: Option<(u8, u16)>,
    pub(super) is_hung: bool,
    pub(super) ignores_unknown_clients: bool,
    pub(super) is_unplugged: bool,
    pub(super) node: Node,
    pub(super) proxy: Proxy,
    /// Whether each opening was through the proxy.
    pub(super) openings: Vec<bool>,
    held: Vec<Message>,
    output: Option<mpsc::UnboundedSender<Vec<u8>>>,
}

#[derive(Clone)]
pub(super) struct Peer(Arc<Mutex<State>>);

impl Peer {
    pub(super) fn new() -> Self {
        let answers = [
            ((DMS, 0x25), Writer::new().tlv(0x11).bytes(b"35209900176148")),
            ((DMS, 0x2D), Writer::new().tlv(0x01).u8(0)),
            ((NAS, 0x4D), on_lte("00101").tlv(0x29).u8(1).tlv(0x39).u32(1)),
            ((IMSA, 0x20), Writer::new().tlv(0x12).u32(0)),
        ];
        Self(Arc::new(Mutex::new(State {
            services: vec![DMS, NAS, LOC, IMSA],
            clients_per_service: 5,
            answers: answers.into_iter().map(|(key, tlvs)| (key, Ok(tlvs))).collect(),
            ..State::default()
        })))
    }

    pub(super) fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap()
    }

    pub(super) fn start(&self, change: impl FnOnce(&mut Settings)) -> Modem {
        let mut settings = Settings::new("/no/such/cdc-wdm0");
        change(&mut settings);
        Modem::start_with(settings, Box::new(self.clone()))
    }

    /// Starts a driver, and waits until it has nothing more to do.
    pub(super) async fn ready(&self) -> Modem {
        let mut modem = self.start(|_| {});
        next_status(&mut modem).await;
        finish_starting(&mut modem).await;
        modem
    }

    pub(super) fn answer(&self, service: u8, id: u16, answer: Result<Writer, u16>) {
        self.state().answers.insert((service, id), answer);
    }

    pub(super) fn send(&self, bytes: &[u8]) {
        self.state().send(bytes.to_vec());
    }

    pub(super) fn indicate(&self, service: u8, id: u16, tlvs: Writer) {
        self.send(&frame(Kind::Indication, service, 0xFF, id, tlvs));
    }

    /// Frees every client. The proxy does not pass the sync indication on.
    pub(super) fn restart(&self) {
        let mut state = self.state();
        state.clients.clear();
        state.held.clear();
        state.is_hung = false;
        if state.openings.last() == Some(&false) {
            state.send(frame(Kind::Indication, 0, 0, 0x27, Writer::new()));
        }
    }

    /// Serves the requests that a hang or a stall has held.
    pub(super) fn resume(&self) {
        let mut state = self.state();
        (state.is_hung, state.stalls) = (false, None);
        std::mem::take(&mut state.held).iter().for_each(|request| state.serve(request));
    }

    pub(super) fn close_stream(&self) {
        self.state().output = None;
    }

    pub(super) fn clients(&self) -> Vec<(u8, u8)> {
        self.state().clients.iter().copied().collect()
    }

    pub(super) fn count(&self, service: u8, id: u16) -> usize {
        let is_it = |it: &&Message| (it.header.service.0, it.header.id) == (service, id);
        self.state().requests.iter().filter(is_it).count()
    }

    fn connect(&self, is_proxied: bool) -> Box<dyn Stream> {
        let (mut ours, theirs) = duplex(1 << 16);
        let (output, mut unsent) = mpsc::unbounded_channel();
        self.state().output = Some(output);
        self.state().openings.push(is_proxied);
        let peer = self.clone();
        tokio::spawn(async move {
            let (mut framer, mut buffer) = (Framer::default(), [0; 256]);
            loop {
                tokio::select! {
                    biased;
                    bytes = unsent.recv() => match bytes {
                        Some(bytes) => _ = ours.write_all(&bytes).await,
                        None => return,
                    },
                    Ok(length @ 1..) = ours.read(&mut buffer) => framer.push(&buffer[..length]),
                }
                while let Some(request) = framer.next_message() {
                    peer.state().receive(request.unwrap());
                }
            }
        });
        Box::new(theirs)
    }
}

impl Host for Peer {
    fn open_device(&self, _: &Path) -> io::Result<Box<dyn Stream>> {
        if self.state().is_unplugged {
            return Err(io::ErrorKind::NotFound.into());
        }
        Ok(self.connect(false))
    }

    fn connect_to_proxy(&self) -> io::Result<Box<dyn Stream>> {
        let proxy = self.state().proxy;
        match proxy {
            Proxy::Absent => Err(io::ErrorKind::ConnectionRefused.into()),
            Proxy::Refusing => Ok(Box::new(duplex(64).0)),
            Proxy::Serving => Ok(self.connect(true)),
        }
    }

    fn node(&self, _: &Path) -> Node {
        self.state().node
    }
}

impl State {
    fn send(&self, bytes: Vec<u8>) {
        if let Some(output) = &self.output {
            let _ = output.send(bytes);
        }
    }

    fn receive(&mut self, request: Message) {
        self.requests.push(request.clone());
        let key = (request.header.service.0, request.header.id);
        if key != (0, 0xFF00) && (self.is_hung || self.stalls == Some(key)) {
            self.held.push(request);
        } else {
            self.serve(&request);
        }
    }

    fn serve(&mut self, request: &Message) {
        let Header { service: Service(service), client, id, .. } = request.header;
        let argument = request.tlvs().get(0x01).map_or(&[][..], |mut tlv| tlv.rest());
        let answer = match (service, id, argument) {
            (0, 0x21, _) => {
                let list = Writer::new().tlv(0x01).u8(self.services.len() as u8);
                Ok(self.services.iter().fold(list, |list, &it| list.u8(it).u32(1)))
            }
            (0, 0x22, &[service]) => (1..=self.clients_per_service)
                .find(|&client| self.clients.insert((service, client)))
                .map(|client| Writer::new().tlv(0x01).u8(service).u8(client))
                .ok_or(5),
            (0, 0x23, &[service, client]) => {
                self.clients.remove(&(service, client)).then(Writer::new).ok_or(7)
            }
            (1.., ..) if !self.clients.contains(&(service, client)) => {
                if self.ignores_unknown_clients {
                    return;
                }
                Err(7)
            }
            _ => self.answers.get(&(service, id)).cloned().unwrap_or(Ok(Writer::new())),
        };
        let tlvs = match answer {
            Ok(tlvs) => tlvs.tlv(0x02).u32(0),
            Err(error) => Writer::new().tlv(0x02).u16(1).u16(error),
        };
        let header = Header { kind: Kind::Response, ..request.header };
        self.send(Message::new(header, &tlvs).unwrap().to_bytes());
    }
}

pub(super) fn frame(kind: Kind, service: u8, client: u8, id: u16, tlvs: Writer) -> Vec<u8> {
    let header = Header { service: Service(service), client, kind, transaction: 0, id };
    Message::new(header, &tlvs).unwrap().to_bytes()
}

/// Adds a radio's two TLVs. The cell is 0x1A2D0, in location area 7 and tracking area 1.
pub(super) fn radio(tlvs: Writer, tags: [u8; 2], level: u8, domain: u8, plmn: &str) -> Writer {
    let plmn = [plmn.as_bytes(), &[0xFF]].concat();
    let tlvs = tlvs.tlv(tags[0]).bytes(&[level, level, 0]);
    let tlvs = tlvs.tlv(tags[1]).bytes(&[1, domain, 1, 3, 1, 0, 1, 0]);
    tlvs.u8(1).u16(7).u8(1).u32(0x1A2D0).bytes(&[0, 0, 0, 1]).bytes(&plmn[..6]).u8(1).u16(1)
}

pub(super) fn on_lte(plmn: &str) -> Writer {
    radio(Writer::new(), [0x14, 0x19], 2, 3, plmn)
}

/// Lets the driver do all that needs no timer of its own.
pub(super) async fn settle() {
    sleep(Duration::from_millis(10)).await;
}

/// This module has no UIM service, so the driver's last word on starting is that the card is stuck.
pub(super) async fn finish_starting(modem: &mut Modem) {
    while !next_status(modem).await.sim_is_stuck {}
}

pub(super) async fn next_report(modem: &mut Modem) -> Report {
    timeout(Duration::from_secs(120), modem.next_report()).await.expect("no report")
}

pub(super) async fn next_status(modem: &mut Modem) -> Status {
    loop {
        if let Report::Status(status) = next_report(modem).await {
            return status;
        }
    }
}

pub(super) async fn expect_unavailable(modem: &mut Modem) -> Error {
    match next_report(modem).await {
        Report::Unavailable(error) => error,
        report => panic!("{report:?}"),
    }
}

pub(super) async fn expect_no_report(modem: &mut Modem) {
    assert_eq!(timeout(Duration::from_secs(600), modem.next_report()).await.ok(), None);
}
