//! The virtual module's packet data contexts (TS 27.007 10.1), which QMI calls profiles.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr};

use super::answer::{Answer, Failure};

pub(super) const COMMANDS: [&str; 4] = ["+CGDCONT", "+CGACT", "+CGCONTRDP", "+CGPADDR"];
/// The context of the default bearer, which is always up.
pub(super) const DEFAULT_CID: u8 = 1;
pub(super) const MAX_CID: u8 = 24;
pub(super) const MTU: u16 = 1400;

/// QMI's bits for what an APN is for.
const DEFAULT_APN: u64 = 1 << 0;
const IMS_APN: u64 = 1 << 1;
const EMERGENCY_APN: u64 = 1 << 9;

/// What the network does with requests for bearers.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Bearers {
    /// For a context whose request type is "emergency".
    pub emergency: Bearer,
    /// For any other context.
    pub normal: Bearer,
}

impl Bearers {
    pub(super) fn of(&self, context: &Context) -> &Bearer {
        if context.is_emergency { &self.emergency } else { &self.normal }
    }
}

/// One bearer. The default comes up at once, on loopback.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Bearer {
    /// The address that the UE is given.
    pub address: IpAddr,
    /// An address of the other IP version, for a bearer that has both.
    pub second_address: Option<IpAddr>,
    /// The P-CSCFs, two to a line of `+CGCONTRDP`.
    pub pcscfs: Vec<IpAddr>,
    /// What `+CGACT` does, and a start over QMI.
    pub activation: Activation,
}

impl Bearer {
    pub(super) fn addresses(&self) -> impl Iterator<Item = IpAddr> + use<> {
        [self.address].into_iter().chain(self.second_address)
    }
}

impl Default for Bearer {
    fn default() -> Self {
        let address = Ipv4Addr::LOCALHOST.into();
        Self {
            address,
            second_address: None,
            pcscfs: vec![address],
            activation: Activation::Accepted,
        }
    }
}

/// What `+CGACT` does, and a start over QMI.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Activation {
    /// The bearer comes up.
    Accepted,
    /// `+CME ERROR: 133`, or cause 33 over QMI.
    Refused,
    /// No result, until a character aborts the command (V.250 5.6.1), or QMI's abort does.
    Stuck,
    /// No result, and that AT port or QMI client takes no more commands until the module resumes
    /// or restarts.
    Wedged,
}

/// The IP versions that a context may have.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) enum PdpType {
    #[default]
    Ipv4,
    Ipv6,
    Both,
}

/// The default is a profile that QMI has made with no settings.
#[derive(Clone, Debug, Default)]
pub(super) struct Context {
    pub(super) name: String,
    pub(super) apn: String,
    pub(super) pdp_type: PdpType,
    pub(super) apn_types: u64,
    pub(super) asks_for_pcscf: bool,
    pub(super) is_for_ims_signalling: bool,
    pub(super) is_emergency: bool,
    pub(super) is_active: bool,
    /// Whether QMI brought the bearer up, so that it goes down with its last session.
    pub(super) is_started_by_qmi: bool,
}

impl Context {
    /// A context as `+CGDCONT` defines it.
    fn new(apn: &str, is_emergency: bool) -> Self {
        let apn = apn.to_ascii_lowercase();
        Self { apn, pdp_type: PdpType::Both, asks_for_pcscf: true, is_emergency, ..Self::default() }
    }
}

#[derive(Debug)]
pub(super) struct Contexts {
    pub(super) bearers: Bearers,
    pub(super) defined: BTreeMap<u8, Context>,
}

impl Contexts {
    /// Laid out as Quectel modules are shipped, or with the default context alone.
    pub(super) fn new(bearers: Bearers, is_bare: bool) -> Self {
        let shipped =
            [(1, "internet", DEFAULT_APN), (2, "ims", IMS_APN), (3, "sos", EMERGENCY_APN)];
        let shipped = shipped.map(|(cid, apn, apn_types)| {
            let context = Context {
                apn_types,
                is_for_ims_signalling: cid != DEFAULT_CID,
                is_active: cid == DEFAULT_CID,
                ..Context::new(apn, apn_types == EMERGENCY_APN)
            };
            (cid, context)
        });
        Self { bearers, defined: shipped.into_iter().take(if is_bare { 1 } else { 3 }).collect() }
    }

    /// The active contexts of one kind, other than the default one.
    pub(super) fn active(&self, is_emergency: bool) -> Vec<u8> {
        let all = self.defined.iter().filter(|(cid, it)| **cid != DEFAULT_CID && it.is_active);
        all.filter(|(_, it)| it.is_emergency == is_emergency).map(|(&cid, _)| cid).collect()
    }

    /// Takes those contexts down, and returns them.
    pub(super) fn deactivate(&mut self, is_emergency: bool) -> Vec<u8> {
        let cids = self.active(is_emergency);
        for (cid, context) in &mut self.defined {
            context.is_active &= !cids.contains(cid);
        }
        cids
    }

    /// Brings a context up for a QMI session, or lets go of it after the last one. Says whether
    /// the bearer came up or went down.
    pub(super) fn hold_for_qmi(&mut self, cid: u8, is_held: bool) -> bool {
        let Some(context) = self.defined.get_mut(&cid) else { return false };
        let changes = context.is_active != is_held && (is_held || context.is_started_by_qmi);
        if changes {
            context.is_active = is_held;
            context.is_started_by_qmi = is_held;
        }
        changes
    }

    pub(super) fn execute(&mut self, name: &str, rest: &str, reports_events: bool) -> Answer {
        if rest == "?" {
            return self.list(name);
        }
        if (name, rest) == ("+CGDCONT", "=?") {
            let lines = ["IP", "IPV6", "IPV4V6"]
                .map(|kind| format!("+CGDCONT: (1-{MAX_CID}),\"{kind}\",,,(0),(0),(0),(0,1)"));
            return Ok(Some(lines.join("\r\n")));
        }
        let values: Vec<_> = rest.strip_prefix('=').ok_or(Failure::Syntax)?.split(',').collect();
        let cid = values.get(usize::from(name == "+CGACT")).and_then(|cid| cid.parse().ok());
        let cid = cid.filter(|cid| (1..=MAX_CID).contains(cid)).ok_or(Failure::Syntax)?;
        if name == "+CGDCONT" {
            let apn = values.get(2).unwrap_or(&"").trim_matches('"');
            self.defined.insert(cid, Context::new(apn, values.get(7) == Some(&"1")));
            return Ok(None);
        }
        let context = self.defined.get_mut(&cid).ok_or(Failure::Syntax)?;
        let bearer = self.bearers.of(context);
        match (name, values.first().copied(), context.is_active) {
            ("+CGACT", Some("0"), false) | ("+CGACT", Some("1"), true) => Ok(None),
            ("+CGACT", Some("0"), true) => {
                context.is_active = false;
                Ok(reports_events.then(|| format!("+CGEV: ME PDN DEACT {cid}")))
            }
            ("+CGACT", Some("1"), false) => match bearer.activation {
                Activation::Accepted => {
                    context.is_active = true;
                    context.is_started_by_qmi = false;
                    Ok(reports_events.then(|| format!("+CGEV: ME PDN ACT {cid}")))
                }
                Activation::Refused => Err(Failure::NotSubscribed),
                Activation::Stuck => Err(Failure::Stuck),
                Activation::Wedged => Err(Failure::Wedged),
            },
            ("+CGCONTRDP", _, true) => Ok(Some(parameters(cid, &context.apn, bearer))),
            ("+CGPADDR", _, true) => {
                let addresses: Vec<_> = bearer.addresses().map(dotted).collect();
                Ok(Some(format!("+CGPADDR: {cid},\"{}\"", addresses.join("\",\""))))
            }
            _ => Err(Failure::Syntax),
        }
    }

    fn list(&self, name: &str) -> Answer {
        let lines = self.defined.iter().map(|(cid, it)| match name {
            "+CGACT" => Ok(format!("+CGACT: {cid},{}", u8::from(it.is_active))),
            "+CGDCONT" => {
                let (apn, request) = (&it.apn, u8::from(it.is_emergency));
                let kind = match it.pdp_type {
                    PdpType::Ipv4 => "IP",
                    PdpType::Ipv6 => "IPV6",
                    PdpType::Both => "IPV4V6",
                };
                Ok(format!("+CGDCONT: {cid},\"{kind}\",\"{apn}\",\"0.0.0.0\",0,0,0,{request}"))
            }
            _ => Err(Failure::Syntax),
        });
        Ok(Some(lines.collect::<Result<Vec<_>, _>>()?.join("\r\n")))
    }
}

/// `+CGCONTRDP` (10.1.23). A bearer of both IP versions has lines for each, with its own P-CSCFs.
fn parameters(cid: u8, apn: &str, bearer: &Bearer) -> String {
    let lines = bearer.addresses().map(|address| {
        let mut pcscfs = bearer.pcscfs.clone();
        pcscfs.retain(|it| bearer.second_address.is_none() || it.is_ipv4() == address.is_ipv4());
        address_parameters(cid, apn, address, &pcscfs)
    });
    lines.collect::<Vec<_>>().join("\r\n")
}

/// The lines for one address, which has a host's mask after it.
fn address_parameters(cid: u8, apn: &str, address: IpAddr, pcscfs: &[IpAddr]) -> String {
    let mask = ".255".repeat(if address.is_ipv4() { 4 } else { 16 });
    let start = format!("+CGCONTRDP: {cid},5,\"{apn}\",\"{}{mask}\"", dotted(address));
    let pcscf = |index: usize| pcscfs.get(index).copied().map(dotted).unwrap_or_default();
    let lines = (0..pcscfs.len().max(1)).step_by(2).map(|first| {
        format!("{start},\"\",\"\",\"\",\"{}\",\"{}\",0,0,{MTU}", pcscf(first), pcscf(first + 1))
    });
    lines.collect::<Vec<_>>().join("\r\n")
}

/// The default notation of 8.62, in which IPv6 too is dotted decimal.
fn dotted(address: IpAddr) -> String {
    match address {
        IpAddr::V4(address) => address.to_string(),
        IpAddr::V6(address) => address.octets().map(|octet| octet.to_string()).join("."),
    }
}
