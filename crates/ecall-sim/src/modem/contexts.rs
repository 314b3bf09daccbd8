//! The virtual module's packet data contexts (TS 27.007 10.1).

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr};

use super::answer::{Answer, Failure};

pub(super) const COMMANDS: [&str; 4] = ["+CGDCONT", "+CGACT", "+CGCONTRDP", "+CGPADDR"];
const MAX_CID: u8 = 24;
const MTU: u16 = 1400;

/// What the network does with requests for bearers.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Bearers {
    /// For a context whose request type is "emergency".
    pub emergency: Bearer,
    /// For any other context.
    pub normal: Bearer,
}

/// One bearer. The default comes up at once, on loopback.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Bearer {
    /// The address that the UE is given.
    pub address: IpAddr,
    /// The P-CSCFs, two to a line of `+CGCONTRDP`.
    pub pcscfs: Vec<IpAddr>,
    /// What `+CGACT` does.
    pub activation: Activation,
}

impl Default for Bearer {
    fn default() -> Self {
        let address = Ipv4Addr::LOCALHOST.into();
        Self { address, pcscfs: vec![address], activation: Activation::Accepted }
    }
}

/// What `+CGACT` does.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Activation {
    /// The bearer comes up.
    Accepted,
    /// `+CME ERROR: 133`.
    Refused,
    /// No result, until a character aborts the command (V.250 5.6.1).
    Stuck,
    /// No result, and that port takes no more commands until the module resumes or restarts.
    Wedged,
}

#[derive(Debug)]
struct Context {
    apn: String,
    is_emergency: bool,
    is_active: bool,
}

#[derive(Debug)]
pub(super) struct Contexts {
    pub(super) bearers: Bearers,
    defined: BTreeMap<u8, Context>,
}

impl Contexts {
    /// Laid out as Quectel modules are shipped, or with the default context alone.
    pub(super) fn new(bearers: Bearers, is_bare: bool) -> Self {
        let shipped = [(1, "internet"), (2, "ims"), (3, "sos")].map(|(cid, apn)| {
            (cid, Context { apn: apn.into(), is_emergency: cid == 3, is_active: cid == 1 })
        });
        Self { bearers, defined: shipped.into_iter().take(if is_bare { 1 } else { 3 }).collect() }
    }

    /// The active contexts of one kind, other than the default one.
    pub(super) fn active(&self, is_emergency: bool) -> Vec<u8> {
        let all = self.defined.iter().filter(|(cid, it)| **cid != 1 && it.is_active);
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
            let apn = values.get(2).unwrap_or(&"").trim_matches('"').to_ascii_lowercase();
            let is_emergency = values.get(7) == Some(&"1");
            self.defined.insert(cid, Context { apn, is_emergency, is_active: false });
            return Ok(None);
        }
        let context = self.defined.get_mut(&cid).ok_or(Failure::Syntax)?;
        let Bearers { emergency, normal } = &self.bearers;
        let bearer = if context.is_emergency { emergency } else { normal };
        match (name, values.first().copied(), context.is_active) {
            ("+CGACT", Some("0"), false) | ("+CGACT", Some("1"), true) => Ok(None),
            ("+CGACT", Some("0"), true) => {
                context.is_active = false;
                Ok(reports_events.then(|| format!("+CGEV: ME PDN DEACT {cid}")))
            }
            ("+CGACT", Some("1"), false) => match bearer.activation {
                Activation::Accepted => {
                    context.is_active = true;
                    Ok(reports_events.then(|| format!("+CGEV: ME PDN ACT {cid}")))
                }
                Activation::Refused => Err(Failure::NotSubscribed),
                Activation::Stuck => Err(Failure::Stuck),
                Activation::Wedged => Err(Failure::Wedged),
            },
            ("+CGCONTRDP", _, true) => Ok(Some(parameters(cid, &context.apn, bearer))),
            ("+CGPADDR", _, true) => {
                Ok(Some(format!("+CGPADDR: {cid},\"{}\"", dotted(bearer.address))))
            }
            _ => Err(Failure::Syntax),
        }
    }

    fn list(&self, name: &str) -> Answer {
        let lines = self.defined.iter().map(|(cid, it)| match name {
            "+CGACT" => Ok(format!("+CGACT: {cid},{}", u8::from(it.is_active))),
            "+CGDCONT" => {
                let (apn, request) = (&it.apn, u8::from(it.is_emergency));
                Ok(format!("+CGDCONT: {cid},\"IPV4V6\",\"{apn}\",\"0.0.0.0\",0,0,0,{request}"))
            }
            _ => Err(Failure::Syntax),
        });
        Ok(Some(lines.collect::<Result<Vec<_>, _>>()?.join("\r\n")))
    }
}

/// `+CGCONTRDP` (10.1.23), with a host's mask after the address.
fn parameters(cid: u8, apn: &str, bearer: &Bearer) -> String {
    let mask = ".255".repeat(if bearer.address.is_ipv4() { 4 } else { 16 });
    let start = format!("+CGCONTRDP: {cid},5,\"{apn}\",\"{}{mask}\"", dotted(bearer.address));
    let pcscf = |index: usize| bearer.pcscfs.get(index).copied().map(dotted).unwrap_or_default();
    let lines = (0..bearer.pcscfs.len().max(1)).step_by(2).map(|first| {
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
