//! Which suites the kernel runs. Trying each also has the kernel load its modules.

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ecall_aka::{Associations, End, Keys, Suite};

use crate::Error;
use crate::netlink::Netlink;
use crate::state::{Algorithms, State};

/// The suites for which the kernel takes a state, in the order of [`Suite::ALL`]; at least one.
pub(crate) fn suites(netlink: &mut Netlink) -> Result<Vec<Suite>, Error> {
    let mut suites = Vec::new();
    let mut refusal = None;
    for &suite in Suite::ALL {
        match attempt(netlink, suite, Ipv4Addr::LOCALHOST.into()) {
            Ok(()) => suites.push(suite),
            Err(error) => {
                let (alg, ealg) = (suite.alg(), suite.ealg());
                tracing::debug!(alg, ealg, %error, "the kernel does not run this suite");
                refusal.get_or_insert(error);
            }
        }
    }
    let Some(&suite) = suites.first() else {
        return Err(Error::NoEsp(refusal.unwrap_or_else(|| io::ErrorKind::Unsupported.into())));
    };
    // ESP over IPv6 is a module of its own, and an IPv4 bearer can do without it.
    if let Err(error) = attempt(netlink, suite, Ipv6Addr::LOCALHOST.into()) {
        tracing::warn!(%error, "the kernel has no ESP over IPv6 (CONFIG_INET6_ESP)");
    }
    Ok(suites)
}

/// Adds a state that no policy uses, and deletes it.
fn attempt(netlink: &mut Netlink, suite: Suite, address: IpAddr) -> io::Result<()> {
    const DISCARD: u16 = 9;
    // The halves differ, since 3DES refuses a key that makes it single DES.
    const KEY: &[u8] = b"not a secret key";
    let spi = netlink.owner().id();
    let end = End { address, port_c: DISCARD, port_s: DISCARD, spi_c: spi, spi_s: spi };
    let keys = Keys::new(KEY, KEY, KEY).ok_or(io::ErrorKind::InvalidInput)?;
    let set = Associations { local: end, remote: end, suite, keys };
    let algorithms = Algorithms::of(&set).map_err(io::Error::other)?;
    let [state, _] = State::between(&end, &end);
    netlink.request(&state.add(&algorithms, netlink.owner()))?;
    netlink.delete(&state.delete())
}
