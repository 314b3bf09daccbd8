//! The security agreement of one registration (RFC 3329, TS 33.203 7.2 and 7.4).

use std::net::IpAddr;

use ecall_aka::{Associations, Encryption, End, Keys, Suite};
use ecall_sip::syntax::Field;
use ecall_sip::{Headers, Request};

use crate::access::Protection;
use crate::context::Context;
use crate::{Path, ProtectedPorts};

/// An offer is never cut to fewer suites than this: the three that TS 33.203 annex H requires.
const FEWEST_SUITES: usize = 3;

pub(super) struct Agreement {
    ports: ProtectedPorts,
    pcscf: IpAddr,
    /// Our ports and SPIs for the next set of associations.
    offer: End,
    /// The suites that we offer, the most common first.
    suites: Vec<Suite>,
    /// The set that a 401 has brought and no 200 has confirmed yet.
    temporary: Option<Protection>,
    /// The set that the latest 200 has confirmed.
    established: Option<Protection>,
}

/// The P-CSCF's ports, SPIs and algorithms, from the Security-Server entry that we chose.
#[derive(Clone)]
pub(super) struct Choice {
    remote: End,
    suite: Suite,
    verify: String,
}

impl Agreement {
    /// `None` if the host cannot do IPsec on this path.
    pub(super) fn new(cx: &mut Context<'_>, path: &Path) -> Option<Self> {
        let ports = path.protected.filter(|_| !cx.facts.suites.is_empty())?;
        let offer = cx.ipsec.fresh_end(cx.random, path.local.ip(), ports, None);
        Some(Self {
            ports,
            pcscf: path.pcscf.ip(),
            offer,
            suites: cx.facts.suites.clone(),
            temporary: None,
            established: None,
        })
    }

    /// Leaves out the least common suites until Security-Client takes at most `room` bytes. Returns
    /// whether any suite was left out.
    pub(super) fn shorten(&mut self, room: usize) -> bool {
        let all = self.suites.len();
        let fitting =
            (FEWEST_SUITES..=all).rev().find(|&count| self.security_client(count).len() <= room);
        self.suites.truncate(fitting.unwrap_or(all));
        self.suites.len() < all
    }

    /// Draws new SPIs and a new client port, as each refresh and each refused challenge must.
    pub(super) fn renew_offer(&mut self, cx: &mut Context<'_>) {
        self.drop_temporary(cx);
        let End { address, port_c, .. } = self.offer;
        self.offer = cx.ipsec.fresh_end(cx.random, address, self.ports, Some(port_c));
    }

    fn security_client(&self, count: usize) -> String {
        let End { port_c, port_s, spi_c, spi_s, .. } = self.offer;
        let entries = in_offer_order(self.suites.iter().take(count)).into_iter().map(|suite| {
            let (alg, ealg) = (suite.alg(), suite.ealg());
            format!("ipsec-3gpp;alg={alg};ealg={ealg};spi-c={spi_c};spi-s={spi_s};port-c={port_c};port-s={port_s}")
        });
        entries.collect::<Vec<_>>().join(",")
    }

    /// Adds our offer to a REGISTER.
    pub(super) fn add_offer(&self, request: Request) -> Request {
        request.with("Security-Client", self.security_client(self.suites.len()))
    }

    /// The P-CSCF's most preferred entry among those that we offered. The error is for the log.
    pub(super) fn choose(
        &self,
        cx: &Context<'_>,
        headers: &Headers,
    ) -> Result<Choice, &'static str> {
        let entries = headers
            .list("Security-Server")
            .filter_map(|entry| self.read_entry(cx, Field::new(entry)));
        let best = entries.reduce(|best, next| if next.0 > best.0 { next } else { best });
        let (_, suite, remote) =
            best.ok_or("the 401 has no Security-Server entry that we can use")?;
        Ok(Choice {
            remote,
            suite,
            verify: headers.all("Security-Server").collect::<Vec<_>>().join(", "),
        })
    }

    fn read_entry(&self, cx: &Context<'_>, entry: Field<'_>) -> Option<(f32, Suite, End)> {
        let is = |name, default: &str| {
            entry.param(name).is_none_or(|value| value.eq_ignore_ascii_case(default))
        };
        if !(entry.is("ipsec-3gpp") && is("prot", "esp") && is("mod", "trans")) {
            return None;
        }
        let suite = Suite::named(entry.param("alg")?, entry.param("ealg").unwrap_or("null"))?;
        let port = |name| entry.param(name)?.parse().ok().filter(|port: &u16| *port != 0);
        let spi = |name| entry.param(name)?.parse().ok().filter(|spi: &u32| *spi != 0);
        let remote = End {
            address: self.pcscf,
            port_c: port("port-c")?,
            port_s: port("port-s")?,
            spi_c: spi("spi-c")?,
            spi_s: spi("spi-s")?,
        };
        let q = entry.param("q").and_then(|q| q.parse().ok()).filter(|q: &f32| q.is_finite());
        // A P-CSCF that names no `ealg` does not encrypt, and has chosen from our offer by `alg`
        // alone (TS 33.203 7.2).
        let is_offered = match entry.param("ealg") {
            Some(_) => self.suites.contains(&suite),
            None => {
                cx.facts.suites.contains(&suite)
                    && self.suites.iter().any(|offered| offered.integrity() == suite.integrity())
            }
        };
        (is_offered && remote.spi_c != remote.spi_s).then_some((q.unwrap_or(0.0), suite, remote))
    }

    /// Has the host install the temporary set.
    pub(super) fn install(
        &mut self,
        cx: &mut Context<'_>,
        Choice { remote, suite, verify }: Choice,
        keys: Keys,
    ) {
        self.drop_temporary(cx);
        cx.ipsec.install(cx.outbox, Associations { local: self.offer, remote, suite, keys });
        self.temporary = Some(Protection { local: self.offer, remote, verify });
    }

    pub(super) fn is_installing(&self, local: &End) -> bool {
        self.temporary.as_ref().is_some_and(|set| set.local == *local)
    }

    /// The set that the next REGISTER goes over.
    pub(super) fn newest(&self) -> Option<&Protection> {
        self.temporary.as_ref().or(self.established.as_ref())
    }

    /// A 200 has come: the temporary set, if there is one, takes over.
    pub(super) fn confirm(&mut self, cx: &mut Context<'_>) {
        if let Some(old) = self.temporary.take().and_then(|new| self.established.replace(new)) {
            cx.ipsec.retire(cx.now, &old.local);
        }
    }

    pub(super) fn drop_temporary(&mut self, cx: &mut Context<'_>) {
        if let Some(set) = self.temporary.take() {
            cx.ipsec.remove(cx.outbox, &set.local);
        }
    }

    /// Starts the time after which the established set is removed. It can be used until then.
    pub(super) fn retire(&self, cx: &mut Context<'_>) {
        if let Some(set) = &self.established {
            cx.ipsec.retire(cx.now, &set.local);
        }
    }

    pub(super) fn close(&mut self, cx: &mut Context<'_>) {
        self.drop_temporary(cx);
        self.retire(cx);
        self.established = None;
    }
}

/// Puts the best suite that works everywhere last, and the next best first.
///
/// The order means nothing to a P-CSCF that chooses by its own list, as TS 33.203 7.2 says. But
/// Kamailio takes the last entry, even AES-GCM or 3DES, which it cannot run.
fn in_offer_order<'a>(suites: impl Iterator<Item = &'a Suite>) -> Vec<Suite> {
    let (mut order, rare): (Vec<Suite>, Vec<Suite>) = suites
        .partition(|suite| matches!(suite.encryption(), Encryption::AesCbc | Encryption::Null));
    order.extend(rare);
    if !order.is_empty() {
        order.rotate_left(1);
    }
    order
}
