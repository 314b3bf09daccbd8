//! Reads the UE's Security-Client, and chooses from it (RFC 3329; TS 33.203 annex H).

use ecall_aka::{End, Suite};
use ecall_sip::Flow;
use ecall_sip::syntax::Field;
use ecall_sip::transaction::Incoming;

use super::denial::Denial;

/// A Security-Client that the P-CSCF can agree to.
pub(super) struct Offer {
    pub(super) end: End,
    /// The one or two suites of the Security-Server, the chosen one first.
    pub(super) suites: (Suite, Option<Suite>),
    pub(super) entries: Vec<Vec<String>>,
}

impl Offer {
    /// The REGISTER's Security-Client, or `None` if it asks for no agreement. `suites` are the
    /// P-CSCF's, best first, or `None` if it has no IPsec.
    pub(super) fn read(
        incoming: &Incoming,
        suites: Option<&[Suite]>,
    ) -> Result<Option<Self>, Denial> {
        let headers = &incoming.request.headers;
        let required = ["Require", "Proxy-Require"].map(|name| headers.contains(name, "sec-agree"));
        if required == [false; 2] && headers.get("Security-Client").is_none() {
            return Ok(None);
        }
        let suites = suites.ok_or(Denial::new(420, "the network has no IPsec"))?;
        if required != [true; 2] {
            return Err(Denial::new(421, "Require or Proxy-Require lacks sec-agree"));
        }
        let usable: Vec<(Suite, End)> = headers
            .list("Security-Client")
            .filter_map(|entry| mechanism(Field::new(entry), incoming.flow))
            .collect();
        let mut shared = suites
            .iter()
            .filter_map(|ours| usable.iter().copied().find(|(suite, _)| suite == ours));
        let (first, end) =
            shared.next().ok_or(Denial::new(494, "Security-Client has no usable entry"))?;
        // A.1.2 lists the two integrity algorithms with one cipher.
        let second = shared
            .map(|(suite, _)| suite)
            .min_by_key(|suite| suite.encryption() != first.encryption());
        let entries = canonical(headers.list("Security-Client"));
        Ok(Some(Self { end, suites: (first, second), entries }))
    }
}

/// A new offer takes new SPIs and a new client port (TS 33.203 7.4).
pub(super) fn check_fresh(old: End, new: End) -> Result<(), Denial> {
    let reused = [new.spi_c, new.spi_s].iter().any(|spi| [old.spi_c, old.spi_s].contains(spi));
    match reused || old.port_c == new.port_c {
        true => Err(Denial::forbidden("Security-Client needs a new spi-c, spi-s and port-c")),
        false => Ok(()),
    }
}

/// One entry of Security-Client, if it is one that annex H and 7.1 allow.
fn mechanism(entry: Field<'_>, flow: Flow) -> Option<(Suite, End)> {
    let is = |name, only| entry.param(name).is_none_or(|value| value.eq_ignore_ascii_case(only));
    let port =
        |name| entry.param(name)?.parse().ok().filter(|port| ![0, 5060, 5061].contains(port));
    let spi = |name| entry.param(name)?.parse().ok().filter(|spi| *spi > 255);
    let suite = Suite::named(entry.param("alg")?, entry.param("ealg").unwrap_or("null"))?;
    let end = End {
        address: flow.remote.ip(),
        port_c: port("port-c")?,
        port_s: port("port-s")?,
        spi_c: spi("spi-c")?,
        spi_s: spi("spi-s")?,
    };
    let distinct = end.port_c != end.port_s && end.spi_c != end.spi_s;
    (entry.is("ipsec-3gpp") && is("prot", "esp") && is("mod", "trans") && distinct)
        .then_some((suite, end))
}

/// A list of mechanisms without what may differ between equal ones: letter case, spaces, and the
/// order of parameters (RFC 3329 2.3.1).
pub(super) fn canonical<'a>(entries: impl Iterator<Item = &'a str>) -> Vec<Vec<String>> {
    let pieces = |entry: Field<'_>| {
        let params = entry.params().iter().map(|(name, value)| format!("{name}={value}"));
        let all = params.chain([entry.value().to_owned()]);
        let mut pieces: Vec<_> = all.map(|piece| piece.to_ascii_lowercase()).collect();
        pieces.sort();
        pieces
    };
    entries.map(Field::new).map(pieces).collect()
}
