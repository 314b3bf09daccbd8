//! `[ims]`: how to reach the P-CSCF and what to say to it.

use std::net::{IpAddr, SocketAddr};

use ecall_core::{Dialect, InfoTarget, Security, Settings, TransportChoice};
use ecall_sip::syntax::DEFAULT_PORT;

use super::entry::Entry;
use super::reading::Result;

const MAX_PCSCFS: usize = 8;
/// It counts towards the size of the first REGISTER, which should fit one datagram.
const MAX_USER_AGENT: usize = 128;

#[derive(Clone, Debug, Eq, PartialEq)]
pub(crate) struct Ims {
    /// In order of preference. If it is empty, the modem's bearer supplies them.
    pub(crate) pcscf: Vec<SocketAddr>,
    /// The P-CSCFs to use if the bearer supplies none.
    pub(crate) pcscf_fallback: Vec<SocketAddr>,
    /// The port of the P-CSCFs that the bearer supplies.
    pub(crate) pcscf_port: u16,
    pub(crate) security: Security,
    pub(crate) transport: TransportChoice,
    pub(crate) early_repeat: bool,
    pub(crate) dialect: Dialect,
    pub(crate) info_target: InfoTarget,
    /// The address to bind to. It has the same IP version as every configured P-CSCF.
    pub(crate) local_address: Option<IpAddr>,
    pub(crate) local_port: Option<u16>,
    /// `None` sends no User-Agent.
    pub(crate) user_agent: Option<String>,
}

impl Ims {
    /// Also gives `ims.security`, or its fault, because it decides what `[sim]` must hold.
    pub(super) fn read(table: &Entry, has_modem: bool) -> (Result<Self>, Result<Security>) {
        let [
            pcscf,
            pcscf_fallback,
            pcscf_port,
            security,
            transport,
            early_repeat,
            dialect,
            info_target,
            local_address,
            local_port,
            user_agent,
        ] = table.keys([
            "pcscf",
            "pcscf_fallback",
            "pcscf_port",
            "security",
            "transport",
            "early_repeat",
            "dialect",
            "info_target",
            "local_address",
            "local_port",
            "user_agent",
        ]);
        let pcscf = if has_modem {
            Ok(pcscf.or(Vec::new(), read_pcscfs))
        } else {
            pcscf.required("give the P-CSCF's IP address and port").and_then(read_pcscfs)
        };
        let pcscf_fallback = pcscf_fallback.or(Vec::new(), read_pcscfs);
        let local_address = local_address.optional(|entry| {
            let pcscf = pcscf.as_deref().unwrap_or_default();
            read_local_address(entry, [("pcscf", pcscf), ("pcscf_fallback", &pcscf_fallback)])
        });
        let security = security.if_meant(Entry::choice).map(|it| it.unwrap_or(Security::Ipsec));
        let ims = Self {
            pcscf: Vec::new(),
            pcscf_fallback,
            pcscf_port: pcscf_port.or(DEFAULT_PORT, |port| port.integer(1..=u16::MAX)),
            security: security.unwrap_or(Security::Ipsec),
            transport: transport.or(TransportChoice::default(), Entry::choice),
            early_repeat: early_repeat.or(true, Entry::boolean),
            dialect: dialect.or(Dialect::default(), Entry::choice),
            info_target: info_target.or(InfoTarget::default(), Entry::choice),
            local_address,
            local_port: local_port.optional(|port| port.integer(1..=u16::MAX)),
            user_agent: user_agent.or(Some(Settings::USER_AGENT.to_owned()), read_user_agent),
        };
        (pcscf.map(|pcscf| Self { pcscf, ..ims }), security)
    }
}

/// `lists` are the P-CSCFs that the address must reach, each with its key.
fn read_local_address(entry: &Entry, lists: [(&str, &[SocketAddr]); 2]) -> Result<IpAddr> {
    let local = entry.convert("an IP address of this host", host)?;
    for (key, peers) in lists {
        if let Some(peer) = peers.iter().find(|peer| peer.is_ipv4() != local.is_ipv4()) {
            let cause = format!("is {local}, whose IP version cannot reach {peer} in ims.{key}");
            return Err(entry.error(cause));
        }
    }
    Ok(local)
}

fn read_user_agent(entry: &Entry) -> Result<Option<String>> {
    let expected =
        "at most 128 characters of printable ASCII, such as \"maker-model/1.2\", or \"\" for none";
    entry.convert(expected, |text| {
        let text = text.trim();
        let is_printable = text.bytes().all(|byte| byte == b' ' || byte.is_ascii_graphic());
        (is_printable && text.len() <= MAX_USER_AGENT)
            .then(|| (!text.is_empty()).then(|| text.to_owned()))
    })
}

fn read_pcscfs(entry: &Entry) -> Result<Vec<SocketAddr>> {
    let mut list = entry.list(read_pcscf)?;
    let count = list.len();
    let counted = entry.refuse_if(
        !(1..=MAX_PCSCFS).contains(&count),
        format_args!("lists {count} addresses; it must list 1 to {MAX_PCSCFS}"),
    );
    // The first addresses of a list that is too long still lead to a network.
    list.truncate(MAX_PCSCFS);
    if list.is_empty() { counted.map(|()| list) } else { Ok(list) }
}

fn read_pcscf(entry: &Entry) -> Result<SocketAddr> {
    let expected = "one host's IP address with an optional port, such as \"192.0.2.1:5060\" or \
                    \"[2001:db8::1]:5060\" (names are not looked up)";
    entry.convert(expected, |text| {
        let address =
            text.parse().ok().or_else(|| Some(SocketAddr::new(host(text)?, DEFAULT_PORT)))?;
        (address.port() != 0 && is_one_host(address.ip())).then_some(address)
    })
}

/// An IP address, with or without the brackets of a URI.
fn host(text: &str) -> Option<IpAddr> {
    let bare = text.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')).unwrap_or(text);
    bare.parse().ok().filter(|&address| is_one_host(address))
}

fn is_one_host(address: IpAddr) -> bool {
    !address.is_unspecified() && !address.is_multicast()
}
