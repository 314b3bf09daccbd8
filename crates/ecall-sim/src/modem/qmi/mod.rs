//! The virtual module's QMI side, with no I/O. It acts on the same state as the AT commands.
//!
//! It is written from libqmi's data files and the published Gobi API headers, and shares no code
//! with the driver. This file has the control service, and hands the rest to one file for each.

mod clients;
mod dms;
mod ims;
mod loc;
mod message;
mod nas;
mod profiles;
mod uim;
mod voice;
mod wda;
mod wds;

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use tokio::time::Instant;

use super::answer::Hang;
use super::interpreter::Interpreter;
use clients::Clients;
pub use message::QmiRequest;
use message::{CTL, DMS, IMS, IMSA, LOC, NAS, UIM, VOICE, WDA, WDS};
use message::{Error, Refusal, Reply, Tlvs, indication, list};

const GET_VERSIONS: u16 = 0x21;
const ALLOCATE: u16 = 0x22;
const RELEASE: u16 = 0x23;
const SYNC: u16 = 0x27;
const BROADCAST: u8 = 0xFF;

/// Each service, its major and minor version, and the indications that a new client gets unasked.
const SERVICES: [(u8, [u16; 2], &[u16]); 10] = [
    (CTL, [1, 5], &[]),
    (WDS, [1, 67], &[wds::PACKET_STATUS]),
    (DMS, [1, 14], &[]),
    (NAS, [1, 25], &[nas::SERVING_SYSTEM]),
    (VOICE, [2, 1], &[voice::ALL_CALL_STATUS]),
    (UIM, [1, 46], &[]),
    (LOC, [2, 0], &[loc::SET_SENTENCES, loc::GET_SENTENCES]),
    (IMS, [1, 0], &[]),
    (WDA, [1, 16], &[]),
    (IMSA, [1, 0], &[]),
];

/// The newest requests that the log keeps.
const MAX_LOG: usize = 4096;
/// The frames that may wait for the port, and the requests that may wait for their time.
const MAX_WAITING: usize = 256;

/// The state of the services, all of which a restart forgets.
#[derive(Debug)]
struct Services {
    dms: dms::Dms,
    nas: nas::Nas,
    wds: wds::Wds,
    wda: wda::Wda,
    uim: uim::Uim,
    voice: voice::Voice,
    loc: loc::Loc,
}

impl Services {
    fn new(module: &Interpreter) -> Self {
        Self {
            dms: dms::Dms::default(),
            nas: nas::Nas::new(module),
            wds: wds::Wds::default(),
            wda: wda::Wda::default(),
            uim: uim::Uim::new(module),
            voice: voice::Voice::default(),
            loc: loc::Loc::default(),
        }
    }
}

#[derive(Debug)]
pub(super) struct Qmi {
    clients: Clients,
    services: Services,
    ims: ims::Ims,
    /// The requests that latency holds back, each with the time at which it is served.
    delayed: Vec<(Instant, QmiRequest)>,
    output: VecDeque<Vec<u8>>,
    pub(super) hang: Option<Hang>,
    pub(super) log: VecDeque<QmiRequest>,
    /// The error for each message that is to be refused, by service and number.
    pub(super) refusals: BTreeMap<(u8, u16), u16>,
    /// How long the next such message stalls.
    pub(super) stalls: BTreeMap<(u8, u16), Duration>,
}

impl Qmi {
    pub(super) fn new(module: &Interpreter) -> Self {
        Self {
            clients: Clients::default(),
            services: Services::new(module),
            ims: ims::Ims::default(),
            delayed: Vec::new(),
            output: VecDeque::new(),
            hang: None,
            log: VecDeque::new(),
            refusals: BTreeMap::new(),
            stalls: BTreeMap::new(),
        }
    }

    /// Forgets every client, and tells the host with a sync indication.
    pub(super) fn restart(&mut self, module: &Interpreter) {
        self.clients = Clients::default();
        self.services = Services::new(module);
        self.delayed.clear();
        self.hang = None;
        self.send(indication(CTL, BROADCAST, SYNC, &Tlvs::new()));
    }

    /// Answers again after a hang, and fails the starts of bearers that were stuck.
    pub(super) fn resume(&mut self) {
        self.hang = None;
        self.services.wds.resume(&mut self.clients);
    }

    pub(super) fn receive(&mut self, request: QmiRequest, module: &mut Interpreter) {
        if self.ignores(&request) {
            return;
        }
        if self.log.len() == MAX_LOG {
            self.log.pop_front();
        }
        self.log.push_back(request.clone());
        let stall = self.stalls.remove(&(request.service, request.message));
        match stall.or(module.settings.quirks.latency) {
            None => self.serve(&request, module),
            Some(_) if self.delayed.len() == MAX_WAITING => {}
            Some(delay) => {
                self.delayed.extend(Instant::now().checked_add(delay).map(|at| (at, request)));
            }
        }
    }

    pub(super) fn wake_at(&self, module: &Interpreter) -> Option<Instant> {
        self.delayed.iter().map(|it| it.0).chain(self.services.loc.next_fix_at(module)).min()
    }

    /// Does what is due. NMEA is not piled up for a host that has left earlier output unread.
    pub(super) fn advance(&mut self, module: &mut Interpreter, is_host_reading: bool) {
        let now = Instant::now();
        for (_, request) in self.delayed.extract_if(.., |it| it.0 <= now).collect::<Vec<_>>() {
            if !self.ignores(&request) {
                self.serve(&request, module);
            }
        }
        self.services.loc.advance(module, is_host_reading.then_some(&mut self.clients));
    }

    /// Sends the indications of whatever has changed in `module`. Call it after every change, on
    /// either port. Returns what the AT port is to print.
    pub(super) fn follow(&mut self, module: &mut Interpreter) -> String {
        let Services { dms, nas, wds, uim, voice, .. } = &mut self.services;
        dms.follow(module, &mut self.clients);
        uim.follow(module, &mut self.clients);
        nas.follow(module, &mut self.clients);
        wds.follow(module, &mut self.clients);
        voice.follow(module, &mut self.clients);
        for frame in std::mem::take(&mut self.clients.frames) {
            self.send(frame);
        }
        std::mem::take(&mut self.clients.urcs)
    }

    /// Call it once the card has been changed, before [`follow`](Self::follow).
    pub(super) fn swap_card(&mut self, module: &Interpreter, is_announced: bool) {
        if is_announced {
            self.services.uim.announce_removal(&mut self.clients);
        } else {
            self.services.uim = uim::Uim::new(module);
            self.services.nas.skip_change(module);
        }
    }

    /// Reports an SRVCC to the clients that asked.
    pub(super) fn hand_over(&mut self, succeeds: bool) {
        voice::report_handover(succeeds, &mut self.clients);
    }

    /// Sends bytes that are no frame, a TLV that runs past its message's end, and an indication
    /// of an unknown service.
    pub(super) fn send_noise(&mut self) {
        let mut overrun = indication(NAS, BROADCAST, 0x4E, &Tlvs::new().with(0x14, [0; 3]));
        overrun[14] = 0xFF;
        self.send(b"\0\x07\xFF~\r\n".to_vec());
        self.send(overrun);
        self.send(indication(0xE7, BROADCAST, 0x5555, &Tlvs::new().with(0x01, [b'#'; 3000])));
    }

    /// Does nothing if the module hangs.
    pub(super) fn send(&mut self, bytes: Vec<u8>) {
        if self.output.len() == MAX_WAITING {
            tracing::warn!("the virtual modem dropped a QMI message that nobody was reading");
        } else if self.hang.is_none() {
            self.output.push_back(bytes);
        }
    }

    pub(super) fn next_output(&mut self) -> Option<Vec<u8>> {
        self.output.pop_front()
    }

    pub(super) fn discard_output(&mut self) {
        self.output.clear();
    }

    /// Whether the host has just asked for the module to be restarted.
    pub(super) fn is_reset_due(&self) -> bool {
        self.services.dms.is_reset_due
    }

    /// Each client's service and number.
    pub(super) fn clients(&self) -> Vec<(u8, u8)> {
        self.clients.all()
    }

    fn ignores(&self, request: &QmiRequest) -> bool {
        match self.hang {
            None => request.service == WDS && self.services.wds.is_wedged(request.client),
            Some(Hang::UntilReset) => !dms::is_reset(request),
            Some(Hang::Deaf) => true,
        }
    }

    fn serve(&mut self, request: &QmiRequest, module: &mut Interpreter) {
        let position = self.clients.frames.len();
        if let Some(reply) = self.dispatch(request, module) {
            // The response goes before the indications that the request has caused.
            self.clients.frames.insert(position, request.response(reply));
        }
        // A module that hangs until it is reset still answers the reset.
        if self.is_reset_due() {
            self.hang = None;
        }
    }

    /// `None` if the response comes later, or never.
    fn dispatch(&mut self, request: &QmiRequest, module: &mut Interpreter) -> Option<Reply> {
        let Self { services, clients, .. } = self;
        if request.service != CTL && !clients.exists(request.service, request.client) {
            return Some(Err(Error::InvalidClientId.into()));
        }
        if request.is_malformed {
            return Some(Err(Error::Malformed.into()));
        }
        if let Some(&error) = self.refusals.get(&(request.service, request.message)) {
            return Some(Err(Refusal { error, tlvs: Tlvs::new() }));
        }
        Some(match request.service {
            CTL => self.control(request, module),
            WDS => return services.wds.serve(request, module, clients).transpose(),
            DMS => services.dms.serve(request, module, clients),
            NAS => services.nas.serve(request, module, clients),
            VOICE => voice::serve(request, module, clients),
            UIM => uim::serve(request, module, clients),
            LOC => services.loc.serve(request, clients),
            WDA => services.wda.serve(request),
            _ => self.ims.serve(request),
        })
    }

    fn control(&mut self, request: &QmiRequest, module: &mut Interpreter) -> Reply {
        let lacking = &module.settings.quirks.no_qmi_services;
        let mut offered = SERVICES.iter().filter(|service| !lacking.contains(&service.0));
        match request.message {
            GET_VERSIONS => {
                let versions = offered.map(|(service, version, _)| {
                    [&[*service], version.map(u16::to_le_bytes).as_flattened()].concat()
                });
                Ok(Tlvs::new().with(0x01, list(versions)))
            }
            ALLOCATE => {
                let [service] = request.fixed(0x01)?;
                let found = offered.find(|it| it.0 == service && service != CTL);
                let (.., indications) = found.ok_or(Error::InvalidServiceType)?;
                let client = self.clients.allocate(service, indications)?;
                Ok(Tlvs::new().with(0x01, [service, client]))
            }
            RELEASE => {
                let [service, client] = request.fixed(0x01)?;
                if !self.clients.exists(service, client) {
                    return Err(Error::InvalidClientId.into());
                }
                self.release(service, client, module);
                Ok(Tlvs::new().with(0x01, [service, client]))
            }
            SYNC => {
                for (service, client) in self.clients.all() {
                    self.release(service, client, module);
                }
                Ok(Tlvs::new())
            }
            _ => Err(Error::UnknownMessage.into()),
        }
    }

    /// A bearer and a positioning session end with their client. A call and a channel of the card
    /// outlive it.
    fn release(&mut self, service: u8, client: u8, module: &mut Interpreter) {
        self.clients.release(service, client);
        self.delayed.retain(|(_, it)| (it.service, it.client) != (service, client));
        match service {
            WDS => self.services.wds.release(client, module, &mut self.clients),
            LOC => self.services.loc.release(client),
            _ => {}
        }
    }
}
