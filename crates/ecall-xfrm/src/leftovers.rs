//! The removal of states and policies that no one uses any more.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::io;

use crate::netlink::Netlink;
use crate::{policy, state};

/// Deletes every entry of this socket's owner, and of each owner that has died. Returns how many.
pub(crate) fn remove(netlink: &mut Netlink) -> io::Result<usize> {
    // States go first: while their policies stand, traffic is dropped and not sent in the clear.
    let mut entries = Vec::new();
    netlink.dump(state::XFRM_MSG_GETSA, |entry| entries.extend(state::recognise(entry)))?;
    netlink.dump(policy::XFRM_MSG_GETPOLICY, |entry| entries.extend(policy::recognise(entry)))?;

    // Holding a dead owner's socket keeps a new process from becoming that owner meanwhile.
    let mut claims = HashMap::new();
    let mut removed = 0;
    for (owner, deletion) in entries {
        let claim = match claims.entry(owner) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(unknown) => unknown.insert(owner.claim()?),
        };
        if claim.is_some() || owner == netlink.owner() {
            netlink.delete(&deletion)?;
            removed += 1;
        }
    }
    Ok(removed)
}
