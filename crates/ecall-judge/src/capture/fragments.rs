//! Puts IP fragments together (RFC 791 3.2, RFC 8200 4.5).

use std::net::IpAddr;
use std::time::Duration;

use etherparse::defrag::IpDefragBuf;
use etherparse::{IpFragOffset, IpNumber};

use super::ip::{Datagram, Fragment};

/// The most packets in hand, of up to 64 KiB each. The oldest gives way.
const MAX_PACKETS: usize = 64;
/// After this, the same identification means another packet.
const LIFETIME: Duration = Duration::from_secs(60);

struct Partial {
    key: (IpAddr, IpAddr, IpNumber, u32),
    since: Duration,
    buffer: IpDefragBuf,
}

#[derive(Default)]
pub(super) struct Fragments {
    partial: Vec<Partial>,
    dropped: u64,
}

impl Fragments {
    /// The whole payload, if this fragment completes it.
    pub(super) fn add(
        &mut self,
        time: Duration,
        datagram: Datagram,
        fragment: Fragment,
    ) -> Option<Vec<u8>> {
        let key = (datagram.from, datagram.to, datagram.protocol, fragment.id);
        let before = self.partial.len();
        self.partial.retain(|partial| time.abs_diff(partial.since) < LIFETIME);
        self.dropped += (before - self.partial.len()) as u64;
        let index =
            self.partial.iter().position(|partial| partial.key == key).unwrap_or_else(|| {
                if self.partial.len() == MAX_PACKETS {
                    self.partial.remove(0);
                    self.dropped += 1;
                }
                let buffer = IpDefragBuf::new(datagram.protocol, Vec::new(), Vec::new());
                self.partial.push(Partial { key, since: time, buffer });
                self.partial.len() - 1
            });
        let buffer = &mut self.partial[index].buffer;
        let offset = IpFragOffset::try_new(fragment.offset).ok()?;
        buffer.add(offset, fragment.more, datagram.payload).ok()?;
        buffer.is_complete().then(|| self.partial.remove(index).buffer.take_bufs().0)
    }

    /// How many packets have not become whole.
    pub(super) fn unassembled(&self) -> u64 {
        self.dropped + self.partial.len() as u64
    }
}
