//! WDS, the wireless data service. Each client may hold one session: one IP version of one bearer.

use std::collections::BTreeMap;
use std::net::IpAddr;

use super::clients::Clients;
use super::message::{Error, QmiRequest, Refusal, Tlvs, WDS, list};
use super::profiles;
use crate::modem::Activation;
use crate::modem::contexts::{Context, DEFAULT_CID, MTU, PdpType};
use crate::modem::interpreter::Interpreter;

const ABORT: u16 = 0x02;
const REGISTER_INDICATIONS: u16 = 0x03;
const START: u16 = 0x20;
const STOP: u16 = 0x21;
/// Both the request and the indication.
pub(super) const PACKET_STATUS: u16 = 0x22;
const GET_SETTINGS: u16 = 0x2D;
const SET_IP_FAMILY: u16 = 0x4D;
const SETTINGS_CHANGED: u16 = 0x8C;
const BIND_MUX: u16 = 0xA2;

const DISCONNECTED: u8 = 1;
const CONNECTED: u8 = 2;
/// In a start, it leaves the IP version to the client's preference.
const ANY_FAMILY: u8 = 8;
const FIRST_HANDLE: u32 = 0x5A3C_0010;

/// The bits of the mask of settings.
const PROFILE_ID: u32 = 1 << 0;
const PROFILE_NAME: u32 = 1 << 1;
const PDP_TYPE: u32 = 1 << 2;
const APN: u32 = 1 << 3;
const ADDRESS: u32 = 1 << 8;
const GATEWAY: u32 = 1 << 9;
const PCO_FLAG: u32 = 1 << 10;
const PCSCFS: u32 = 1 << 11;
const LINK_MTU: u32 = 1 << 13;
const IP_FAMILY: u32 = 1 << 15;

/// Why a session has ended or not begun: the plain reason, then the verbose one's type and value.
/// Type 2 is the module's own, 3 its call manager's, and 6 a cause of TS 24.301 9.9.4.4.
#[derive(Clone, Copy)]
struct Reason(u16, u16, u16);

const CLIENT_END: Reason = Reason(2, 3, 2000);
const NO_SERVICE: Reason = Reason(3, 3, 2001);
const WRONG_IP_VERSION: Reason = Reason(1, 2, 231);
const LINK_IN_USE: Reason = Reason(1, 2, 241);
const NOT_SUBSCRIBED: Reason = Reason(1, 6, 33);
const DEACTIVATED: Reason = Reason(1, 6, 36);
const NETWORK_FAILURE: Reason = Reason(1, 6, 38);
const IPV4_ONLY: Reason = Reason(1, 6, 50);
const IPV6_ONLY: Reason = Reason(1, 6, 51);

impl Reason {
    fn add_to(self, tlvs: Tlvs) -> Tlvs {
        let verbose = [self.1, self.2].map(u16::to_le_bytes).concat();
        tlvs.with(0x10, self.0.to_le_bytes()).with(0x11, verbose)
    }
}

impl From<Reason> for Refusal {
    fn from(reason: Reason) -> Self {
        Error::CallFailed.with(reason.add_to(Tlvs::new()))
    }
}

#[derive(Debug, Default)]
pub(super) struct Wds {
    clients: BTreeMap<u8, Client>,
    sessions_started: u32,
}

#[derive(Debug, Default)]
struct Client {
    /// 0 until the client is bound to a multiplexed link.
    mux: u8,
    prefers_ipv6: bool,
    state: State,
}

#[derive(Debug, Default)]
enum State {
    #[default]
    Idle,
    /// The network does not answer this start. If it is wedged, the client takes no more requests.
    Starting {
        request: QmiRequest,
        is_wedged: bool,
    },
    Connected(Session),
}

#[derive(Debug)]
struct Session {
    handle: u32,
    cid: u8,
    /// The profile as it was at the start.
    profile: Context,
    address: IpAddr,
    pcscfs: Vec<IpAddr>,
}

impl Wds {
    /// `None` if the response is held back.
    pub(super) fn serve(
        &mut self,
        request: &QmiRequest,
        module: &mut Interpreter,
        clients: &mut Clients,
    ) -> Result<Option<Tlvs>, Refusal> {
        let client = self.clients.entry(request.client).or_default();
        let mut tlvs = Tlvs::new();
        match (request.message, &client.state) {
            (START, State::Idle) => return self.start(request, module, clients),
            (START, _) => return Err(Error::NoEffect.into()),
            (ABORT, state) => {
                let transaction = u16::from_le_bytes(request.fixed(0x01)?);
                match state {
                    State::Starting { request: start, .. } if start.transaction == transaction => {
                        clients.frames.push(start.response(Err(Error::Aborted.into())));
                    }
                    _ => return Err(Error::InvalidTransactionId.into()),
                }
                client.state = State::Idle;
            }
            (STOP, state) => {
                let handle = u32::from_le_bytes(request.fixed(0x01)?);
                match state {
                    State::Connected(session) if session.handle == handle => {}
                    State::Connected(_) => return Err(Error::InvalidHandle.into()),
                    _ => return Err(Error::NoEffect.into()),
                }
                self.end(request.client, CLIENT_END, module, clients);
            }
            (GET_SETTINGS, State::Connected(session)) => {
                let mask = request.optional(0x10)?.map_or(u32::MAX, u32::from_le_bytes);
                tlvs = session.settings(mask);
            }
            (GET_SETTINGS, _) => return Err(Error::OutOfCall.into()),
            (PACKET_STATUS, State::Connected(_)) => tlvs = tlvs.with(0x01, [CONNECTED]),
            (PACKET_STATUS, _) => tlvs = tlvs.with(0x01, [DISCONNECTED]),
            (REGISTER_INDICATIONS, _) => {
                clients.subscribe(request, SETTINGS_CHANGED, request.flag(0x12)?);
            }
            (SET_IP_FAMILY, _) => client.prefers_ipv6 = is_ipv6(request.fixed(0x01)?)?,
            (BIND_MUX, State::Idle) => {
                request.optional::<8>(0x10)?;
                client.mux = request.byte(0x11)?.unwrap_or(0);
            }
            (BIND_MUX, _) => return Err(Error::InvalidOperation.into()),
            _ => tlvs = profiles::serve(request, &mut module.contexts)?,
        }
        Ok(Some(tlvs))
    }

    pub(super) fn is_wedged(&self, client: u8) -> bool {
        let state = self.clients.get(&client).map(|client| &client.state);
        matches!(state, Some(State::Starting { is_wedged: true, .. }))
    }

    /// Fails every start that is stuck.
    pub(super) fn resume(&mut self, clients: &mut Clients) {
        for client in self.clients.values_mut() {
            if let State::Starting { request, .. } = &client.state {
                clients.frames.push(request.response(Err(NETWORK_FAILURE.into())));
                client.state = State::Idle;
            }
        }
    }

    pub(super) fn release(&mut self, client: u8, module: &mut Interpreter, clients: &mut Clients) {
        self.end(client, CLIENT_END, module, clients);
        self.clients.remove(&client);
    }

    /// Ends the sessions whose bearer has gone, and reports those whose addresses have changed.
    pub(super) fn follow(&mut self, module: &mut Interpreter, clients: &mut Clients) {
        let mut lost = Vec::new();
        for (&id, client) in &mut self.clients {
            let State::Connected(session) = &mut client.state else { continue };
            let is_up = module.contexts.defined.get(&session.cid).is_some_and(|it| it.is_active);
            let granted = addresses(module, &session.profile, session.address.is_ipv6());
            let Some((address, pcscfs)) = granted.filter(|_| is_up && module.is_radio_on()) else {
                lost.push(id);
                continue;
            };
            let changed = u32::from(address != session.address) * (ADDRESS | GATEWAY)
                + u32::from(pcscfs != session.pcscfs) * PCSCFS;
            if changed != 0 {
                session.address = address;
                session.pcscfs = pcscfs;
                let tlvs = Tlvs::new().with(0x10, changed.to_le_bytes());
                clients.indicate(WDS, id, SETTINGS_CHANGED, &tlvs);
            }
        }
        let reason = if module.is_radio_on() { DEACTIVATED } else { NO_SERVICE };
        lost.into_iter().for_each(|id| self.end(id, reason, module, clients));
    }

    fn start(
        &mut self,
        request: &QmiRequest,
        module: &mut Interpreter,
        clients: &mut Clients,
    ) -> Result<Option<Tlvs>, Refusal> {
        let Client { mux, prefers_ipv6, .. } = *self.clients.entry(request.client).or_default();
        let family = request.optional(0x19)?.filter(|&family| family != [ANY_FAMILY]);
        let wants_ipv6 = family.map_or(Ok(prefers_ipv6), is_ipv6)?;
        let (cid, profile) = choose_profile(request, module)?;
        if profile.pdp_type == if wants_ipv6 { PdpType::Ipv4 } else { PdpType::Ipv6 } {
            return Err(WRONG_IP_VERSION.into());
        }
        if !module.is_radio_on() {
            return Err(NO_SERVICE.into());
        }
        // A link carries one bearer, with one session for each IP version.
        let clashes = |(link, other): (u8, &Session)| {
            link == mux && (other.cid != cid || other.address.is_ipv6() == wants_ipv6)
        };
        if self.sessions().any(clashes) {
            return Err(LINK_IN_USE.into());
        }
        let is_up = module.contexts.defined.get(&cid).is_some_and(|it| it.is_active);
        let client = self.clients.entry(request.client).or_default();
        match module.contexts.bearers.of(&profile).activation {
            _ if is_up => {}
            Activation::Accepted => {}
            Activation::Refused => return Err(NOT_SUBSCRIBED.into()),
            activation @ (Activation::Stuck | Activation::Wedged) => {
                let is_wedged = activation == Activation::Wedged;
                client.state = State::Starting { request: request.clone(), is_wedged };
                return Ok(None);
            }
        }
        let other_version_only = if wants_ipv6 { IPV4_ONLY } else { IPV6_ONLY };
        let (address, pcscfs) =
            addresses(module, &profile, wants_ipv6).ok_or(other_version_only)?;
        let handle = FIRST_HANDLE.wrapping_add(self.sessions_started);
        self.sessions_started = self.sessions_started.wrapping_add(1);
        let session = Session { handle, cid, profile, address, pcscfs };
        clients.indicate(WDS, request.client, PACKET_STATUS, &session.status(CONNECTED));
        client.state = State::Connected(session);
        clients.urcs += &module.hold_bearer_for_qmi(cid, true);
        Ok(Some(Tlvs::new().with(0x01, handle.to_le_bytes())))
    }

    fn end(&mut self, id: u8, reason: Reason, module: &mut Interpreter, clients: &mut Clients) {
        let state = self.clients.get_mut(&id).map(|client| std::mem::take(&mut client.state));
        let Some(State::Connected(session)) = state else { return };
        clients.indicate(WDS, id, PACKET_STATUS, &reason.add_to(session.status(DISCONNECTED)));
        if self.sessions().all(|(_, other)| other.cid != session.cid) {
            clients.urcs += &module.hold_bearer_for_qmi(session.cid, false);
        }
    }

    /// Each session, with its link.
    fn sessions(&self) -> impl Iterator<Item = (u8, &Session)> {
        self.clients.values().filter_map(|client| match &client.state {
            State::Connected(session) => Some((client.mux, session)),
            _ => None,
        })
    }
}

fn is_ipv6([family]: [u8; 1]) -> Result<bool, Error> {
    match family {
        4 => Ok(false),
        6 => Ok(true),
        _ => Err(Error::InvalidArgument),
    }
}

/// The profile that a start names, else one with its APN, else the default one. An APN alone never
/// gets an emergency bearer.
fn choose_profile(request: &QmiRequest, module: &Interpreter) -> Result<(u8, Context), Error> {
    let apn = profiles::text(request, 0x14)?;
    let defined = &module.contexts.defined;
    let has_apn = |it: &Context| apn.as_ref().is_some_and(|apn| it.apn.eq_ignore_ascii_case(apn));
    let by_apn = defined.iter().find(|(_, it)| !it.is_emergency && has_apn(it));
    let cid = request.byte(0x31)?.or(by_apn.map(|(&cid, _)| cid)).unwrap_or(DEFAULT_CID);
    let mut profile = defined.get(&cid).ok_or(Error::InvalidProfile)?.clone();
    profile.apn = apn.unwrap_or(profile.apn);
    Ok((cid, profile))
}

/// The address and P-CSCFs of one IP version. The network names P-CSCFs only if the profile asks.
fn addresses(module: &Interpreter, profile: &Context, ipv6: bool) -> Option<(IpAddr, Vec<IpAddr>)> {
    let bearer = module.contexts.bearers.of(profile);
    let address = bearer.addresses().find(|it| it.is_ipv6() == ipv6)?;
    let pcscfs = bearer.pcscfs.iter().filter(|it| it.is_ipv6() == ipv6 && profile.asks_for_pcscf);
    Some((address, pcscfs.copied().collect()))
}

impl Session {
    fn family(&self) -> [u8; 1] {
        [if self.address.is_ipv6() { 6 } else { 4 }]
    }

    fn status(&self, status: u8) -> Tlvs {
        Tlvs::new().with(0x01, [status, 0]).with(0x12, self.family())
    }

    fn settings(&self, mask: u32) -> Tlvs {
        let has = |bit| mask & bit != 0;
        let tlvs = Tlvs::new()
            .with_if(has(PROFILE_NAME), 0x10, &self.profile.name)
            .with_if(has(PDP_TYPE), 0x11, [profiles::pdp_type(&self.profile)])
            .with_if(has(APN), 0x14, &self.profile.apn)
            .with_if(has(PROFILE_ID), 0x1F, [profiles::TYPE_3GPP, self.cid])
            .with_if(has(PCO_FLAG), 0x22, [u8::from(self.profile.asks_for_pcscf)])
            .with_if(has(LINK_MTU), 0x29, u32::from(MTU).to_le_bytes())
            .with_if(has(IP_FAMILY), 0x2B, self.family());
        let has_pcscfs = has(PCSCFS) && !self.pcscfs.is_empty();
        let pcscfs = list(self.pcscfs.iter().map(|&pcscf| encoded(pcscf)));
        // A cellular link has no gateway, so modules make one up beside the address.
        match self.address {
            IpAddr::V4(address) => tlvs
                .with_if(has(ADDRESS), 0x1E, encoded(self.address))
                .with_if(has(GATEWAY), 0x20, (address.to_bits() ^ 3).to_le_bytes())
                .with_if(has(GATEWAY), 0x21, (u32::MAX << 2).to_le_bytes())
                .with_if(has_pcscfs, 0x23, pcscfs),
            IpAddr::V6(address) => {
                let with_prefix = |bits: u128| [&bits.to_be_bytes()[..], &[64]].concat();
                tlvs.with_if(has(ADDRESS), 0x25, with_prefix(address.to_bits()))
                    .with_if(has(GATEWAY), 0x26, with_prefix(address.to_bits() ^ 3))
                    .with_if(has_pcscfs, 0x2E, pcscfs)
            }
        }
    }
}

/// An IPv4 address is a little-endian number, and an IPv6 one is in network order.
fn encoded(address: IpAddr) -> Vec<u8> {
    match address {
        IpAddr::V4(address) => address.to_bits().to_le_bytes().into(),
        IpAddr::V6(address) => address.octets().into(),
    }
}
