//! Requests to the kernel and their replies (netlink(7)). Both may hold keys, and are wiped.

use std::io;
use std::os::fd::OwnedFd;
use std::time::{Duration, Instant};

use rustix::io::{Errno, retry_on_intr};
use rustix::net::netlink::SocketAddrNetlink;
use rustix::net::sockopt::{Timeout, set_socket_timeout};
use rustix::net::{RecvFlags, SendFlags, connect, recv, send};
use zeroize::{Zeroize, Zeroizing};

use crate::owner::Owner;
use crate::wire::{Message, field};

/// The longest wait for all the replies to one request.
const PATIENCE: Duration = Duration::from_secs(1);

/// The kernel makes no datagram of a dump larger than this.
const MAX_DATAGRAM: usize = 32 * 1024;

const HEADER: usize = 16;
const NLMSG_ERROR: u16 = 2;
const NLMSG_DONE: u16 = 3;
const NLM_F_REQUEST: u16 = 0x1;
const NLM_F_ACK: u16 = 0x4;
const NLM_F_DUMP: u16 = 0x300;

pub(crate) struct Netlink {
    socket: OwnedFd,
    owner: Owner,
    sequence: u32,
    buffer: Box<[u8]>,
}

impl Netlink {
    pub(crate) fn open() -> io::Result<Self> {
        let (owner, socket) = Owner::first_free()?;
        // Once connected, the socket takes messages from the kernel alone.
        connect(&socket, &SocketAddrNetlink::new(0, 0))?;
        Ok(Self { socket, owner, sequence: 0, buffer: vec![0; MAX_DATAGRAM].into() })
    }

    pub(crate) fn owner(&self) -> Owner {
        self.owner
    }

    /// Makes a change.
    pub(crate) fn request(&mut self, message: &Message) -> io::Result<()> {
        self.query(message, |_| {})
    }

    /// Makes a deletion. An entry that is gone already is no error.
    pub(crate) fn delete(&mut self, message: &Message) -> io::Result<()> {
        self.request(message).or_else(|error| match Errno::from_io_error(&error) {
            Some(Errno::NOENT | Errno::SRCH) => Ok(()),
            _ => Err(error),
        })
    }

    /// Shows one entry to `visit`.
    pub(crate) fn query(&mut self, message: &Message, visit: impl FnMut(&[u8])) -> io::Result<()> {
        self.exchange(message, NLM_F_ACK, visit)
    }

    /// Shows every entry of a table to `visit`.
    pub(crate) fn dump(&mut self, kind: u16, visit: impl FnMut(&[u8])) -> io::Result<()> {
        self.exchange(&Message::new(kind), NLM_F_DUMP, visit)
    }

    fn exchange(
        &mut self,
        message: &Message,
        flags: u16,
        mut visit: impl FnMut(&[u8]),
    ) -> io::Result<()> {
        self.sequence = self.sequence.wrapping_add(1);
        let datagram = Zeroizing::new(
            [
                &((HEADER + message.body().len()) as u32).to_ne_bytes()[..],
                &message.kind().to_ne_bytes(),
                &(NLM_F_REQUEST | flags).to_ne_bytes(),
                &self.sequence.to_ne_bytes(),
                &self.owner.id().to_ne_bytes(),
                message.body(),
            ]
            .concat(),
        );
        retry_on_intr(|| send(&self.socket, &datagram, SendFlags::DONTWAIT))?;

        let deadline = Instant::now() + PATIENCE;
        loop {
            let length = self.receive(deadline)?;
            let outcome = read(&self.buffer[..length], self.sequence, &mut visit);
            self.buffer[..length].zeroize();
            if let Some(outcome) = outcome {
                return outcome;
            }
        }
    }

    fn receive(&mut self, deadline: Instant) -> io::Result<usize> {
        loop {
            // A reply that is there already is taken even if this process was held up.
            let left = deadline.saturating_duration_since(Instant::now());
            let flags = if left.is_zero() {
                RecvFlags::DONTWAIT
            } else {
                set_socket_timeout(&self.socket, Timeout::Recv, Some(left))?;
                RecvFlags::empty()
            };
            match recv(&self.socket, &mut self.buffer[..], flags) {
                Ok((length, _)) => return Ok(length),
                Err(Errno::INTR) => {}
                Err(Errno::AGAIN) => return Err(io::ErrorKind::TimedOut.into()),
                Err(errno) => return Err(errno.into()),
            }
        }
    }
}

/// Reads one datagram. `None` means that the last reply to request `sequence` is yet to come.
fn read(mut rest: &[u8], sequence: u32, visit: &mut impl FnMut(&[u8])) -> Option<io::Result<()>> {
    loop {
        let length = u32::from_ne_bytes(field(rest, 0)?) as usize;
        let body = rest.get(HEADER..length)?;
        if u32::from_ne_bytes(field(rest, 8)?) == sequence {
            if let NLMSG_ERROR | NLMSG_DONE = u16::from_ne_bytes(field(rest, 4)?) {
                return Some(match i32::from_ne_bytes(field(body, 0)?) {
                    0.. => Ok(()),
                    negated => Err(io::Error::from_raw_os_error(negated.saturating_neg())),
                });
            }
            visit(body);
        }
        rest = rest.get(length.next_multiple_of(4)..)?;
    }
}
