//! Parses the lines about packet data contexts, in every form that modules are known to print.

use std::net::IpAddr;

use super::address::{Address, addresses};
use super::layout::Layout;
use super::parameters::Bearer;
use crate::at::{Fields, Reply};

/// The most addresses of each kind that are kept.
const MAX_ADDRESSES: usize = 16;
/// The least MTU that IPv4 allows (RFC 791). Modules print 0 for none.
const MIN_MTU: u16 = 68;

/// A line of `+CGDCONT?` (TS 27.007 10.1.1).
#[derive(Debug)]
pub(crate) struct Definition {
    pub(crate) cid: u8,
    pub(crate) apn: String,
    pub(crate) is_emergency: bool,
}

pub(crate) fn definitions(reply: &Reply) -> Vec<Definition> {
    let definitions = reply.lines.iter().filter_map(|line| {
        let fields = Fields::of(line);
        Some(Definition {
            cid: fields.decimal(0)?,
            apn: fields.text(2).unwrap_or_default().to_owned(),
            is_emergency: fields.decimal(7) == Some(1_u8),
        })
    });
    definitions.collect()
}

/// What `+CGACT?` says of one context (TS 27.007 10.1.10).
pub(crate) fn is_active(reply: &Reply, cid: u8) -> Option<bool> {
    lines_of(reply, cid).last()?.flag(1)
}

/// All lines of `+CGCONTRDP` for one context, merged (TS 27.007 10.1.23).
pub(crate) fn parameters(reply: &Reply, cid: u8) -> Bearer {
    let mut bearer = Bearer { cid, ..Bearer::default() };
    for fields in lines_of(reply, cid) {
        let Some(layout) = Layout::of(&fields) else {
            tracing::warn!(cid, "ignored a +CGCONTRDP line whose layout is not known");
            continue;
        };
        let addresses_at = |index| addresses(fields.text(index).unwrap_or_default());
        let mut local = addresses_at(3);
        match layout {
            Layout::Standard => {}
            Layout::SeparateMask(bits) => {
                local.iter_mut().for_each(|(_, prefix)| *prefix = prefix.or(Some(bits)));
            }
            Layout::BothFamilies => local.extend(addresses_at(4)),
        }
        let shift = layout.shift();
        let without_prefixes =
            |index| addresses_at(index + shift).into_iter().map(|(address, _)| address);
        add_addresses(&mut bearer, local);
        extend(&mut bearer.gateways, without_prefixes(4));
        extend(&mut bearer.pcscfs, without_prefixes(7).chain(without_prefixes(8)));
        let mtu = fields.decimal(11 + shift).filter(|&mtu| mtu >= MIN_MTU);
        bearer.mtu = bearer.mtu.into_iter().chain(mtu).min();
    }
    bearer
}

/// Adds the addresses in a reply to `+CGPADDR` (TS 27.007 10.1.14).
pub(crate) fn add_assigned(bearer: &mut Bearer, reply: &Reply) {
    for fields in lines_of(reply, bearer.cid) {
        add_addresses(
            bearer,
            [1, 2].into_iter().filter_map(|it| fields.text(it)).flat_map(addresses),
        );
    }
}

/// What a `+CGEV` says has gone (TS 27.007 10.1.19).
#[derive(Clone, Copy)]
pub(crate) enum Loss {
    Context(u8),
    All,
}

impl Loss {
    /// Parses the text after `+CGEV:`. `None` for an event that is not a loss.
    pub(crate) fn parse(event: &str) -> Option<Self> {
        let event = event.trim().trim_matches('"');
        let event = event.strip_prefix("NW ").or_else(|| event.strip_prefix("ME "))?;
        if event.starts_with("DETACH") {
            return Some(Self::All);
        }
        let cid = if let Some(values) = event.strip_prefix("PDN DEACT") {
            values.split(',').next()?
        } else {
            // The values are `<type>,<address>,<cid>`. If the first is a number instead, only a
            // dedicated bearer has gone, and the context is still active.
            let values = event.strip_prefix("DEACT")?.trim_start();
            values.rsplit(',').next().filter(|_| values.starts_with(['"', 'I']))?
        };
        cid.trim().parse().ok().map(Self::Context)
    }
}

/// The reply's lines that are about the context `cid`.
fn lines_of(reply: &Reply, cid: u8) -> impl Iterator<Item = Fields<'_>> {
    let lines = reply.lines.iter().map(|line| Fields::of(line));
    lines.filter(move |fields| fields.decimal(0) == Some(cid))
}

fn add_addresses(bearer: &mut Bearer, new: impl IntoIterator<Item = Address>) {
    for address in new {
        let known = &mut bearer.addresses;
        if known.len() < MAX_ADDRESSES && known.iter().all(|it| it.0 != address.0) {
            known.push(address);
        }
    }
}

/// Appends the addresses that are new, up to the limit.
fn extend(known: &mut Vec<IpAddr>, new: impl Iterator<Item = IpAddr>) {
    for address in new {
        if known.len() < MAX_ADDRESSES && !known.contains(&address) {
            known.push(address);
        }
    }
}
