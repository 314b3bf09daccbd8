//! Puts IP fragments together (RFC 791 3.2, RFC 8200 4.5).

use std::net::IpAddr;
use std::time::Duration;

use etherparse::defrag::IpDefragBuf;
use etherparse::{IpFragOffset, IpNumber};

use super::coverage::{Coverage, Skip};
use super::ip::{Datagram, Fragment};
use super::origin::Origin;

/// The most packets in hand, of up to 64 KiB each. The oldest gives way.
const MAX_PACKETS: usize = 64;
/// After this, the same identification means another packet.
const LIFETIME: Duration = Duration::from_secs(60);

struct Partial {
    key: (IpAddr, IpAddr, IpNumber, u32),
    tunnel: Option<(IpAddr, IpAddr)>,
    since: Duration,
    first_frame: u64,
    buffer: IpDefragBuf,
}

#[derive(Default)]
pub(super) struct Fragments {
    partial: Vec<Partial>,
}

impl Fragments {
    /// The whole payload, if this fragment completes it.
    pub(super) fn add(
        &mut self,
        origin: Origin,
        datagram: Datagram,
        fragment: Fragment,
        coverage: &mut Coverage,
    ) -> Option<Vec<u8>> {
        let key = (datagram.from, datagram.to, datagram.protocol, fragment.id);
        let (time, first_frame, tunnel) =
            (origin.stamp.time, origin.stamp.frame, origin.leg.tunnel);
        for stale in self.partial.extract_if(.., |partial| time.abs_diff(partial.since) >= LIFETIME)
        {
            coverage.skip(Skip::Unassembled, stale.first_frame);
        }
        let is_same = |partial: &Partial| partial.key == key && partial.tunnel == tunnel;
        let index = self.partial.iter().position(is_same).unwrap_or_else(|| {
            if self.partial.len() == MAX_PACKETS {
                coverage.skip(Skip::Unassembled, self.partial.remove(0).first_frame);
            }
            let buffer = IpDefragBuf::new(datagram.protocol, Vec::new(), Vec::new());
            self.partial.push(Partial { key, tunnel, since: time, first_frame, buffer });
            self.partial.len() - 1
        });
        let buffer = &mut self.partial[index].buffer;
        let offset = IpFragOffset::try_new(fragment.offset).ok()?;
        buffer.add(offset, fragment.more, datagram.payload).ok()?;
        buffer.is_complete().then(|| self.partial.remove(index).buffer.take_bufs().0)
    }

    /// Gives up the packets that have not become whole.
    pub(super) fn finish(&mut self, coverage: &mut Coverage) {
        for partial in self.partial.drain(..) {
            coverage.skip(Skip::Unassembled, partial.first_frame);
        }
    }
}
