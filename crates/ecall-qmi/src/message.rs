//! One message, and the frame that carries it.
//!
//! | Field | Bytes |
//! |---|---|
//! | marker, 0x01 | 1 |
//! | length of all that follows the marker | 2 |
//! | sender: 0x00 the host, 0x80 the module | 1 |
//! | service, client | 1 + 1 |
//! | kind | 1 |
//! | transaction | 1 for CTL, else 2 |
//! | message id, length of the TLVs | 2 + 2 |

use std::fmt;

use zeroize::Zeroizing;

use crate::error::Error;
use crate::service::Service;
use crate::tlv::{Tlvs, Writer};

/// The longest frame that is read or written, in bytes. It is twice the buffer of Linux's
/// `qmi_wwan` driver.
pub const MAX_FRAME: usize = 8192;

pub(crate) const MARKER: u8 = 0x01;
const FROM_HOST: u8 = 0x00;
const FROM_MODULE: u8 = 0x80;
/// The client number of an indication for all of a service's clients.
const BROADCAST: u8 = 0xFF;

/// Which way a message goes, and why.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    /// From the host.
    Request,
    /// The module's answer to a request.
    Response,
    /// From the module, unasked.
    Indication,
}

impl Kind {
    fn number(self, service: Service) -> u8 {
        let number = match self {
            Self::Request => 0,
            Self::Response => 1,
            Self::Indication => 2,
        };
        // In the other services the lowest bit is taken by a flag for compound messages.
        number << u8::from(service != Service::CTL)
    }
}

/// All of a frame but its TLVs.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Header {
    /// The service.
    pub service: Service,
    /// The service's client. It is 0 for CTL.
    pub client: u8,
    /// Request, response or indication.
    pub kind: Kind,
    /// Chosen by the host, and echoed in the response. CTL carries only the low 8 bits.
    pub transaction: u16,
    /// Which of the service's messages this is.
    pub id: u16,
}

/// What the first bytes of a stream are.
pub(crate) enum Start {
    /// Too few to tell.
    Incomplete,
    /// Not a header.
    Invalid,
    /// A header of `length` bytes, and the length of the TLVs that follow it.
    Header { header: Header, length: usize, tlvs: usize },
}

impl Header {
    /// Whether this is the header of the response to `request`.
    pub fn answers(&self, request: &Self) -> bool {
        let kind = Kind::Response;
        *self == Self { kind, ..*request }
    }

    /// Whether this is the header of an indication for all of its service's clients.
    pub fn is_broadcast(&self) -> bool {
        self.kind == Kind::Indication && self.client == BROADCAST
    }

    fn length(service: Service) -> usize {
        if service == Service::CTL { 12 } else { 13 }
    }

    /// A frame states its length twice. That the two agree is what tells a header from noise.
    pub(crate) fn parse(bytes: &[u8]) -> Start {
        if bytes.first().is_some_and(|&marker| marker != MARKER) {
            return Start::Invalid;
        }
        let Some(&[_, low, high, sender, service, client, kind]) = bytes.first_chunk() else {
            return Start::Incomplete;
        };
        let service = Service(service);
        let kinds = [Kind::Request, Kind::Response, Kind::Indication];
        let kind = kinds.into_iter().find(|it| it.number(service) == kind);
        // `qmi-proxy` marks its own responses as the host's, so the sender says nothing of the kind.
        let (Some(kind), FROM_HOST | FROM_MODULE) = (kind, sender) else {
            return Start::Invalid;
        };
        let length = Self::length(service);
        let Some(bytes) = bytes.get(..length) else {
            return Start::Incomplete;
        };
        let number = |at: usize| u16::from_le_bytes([bytes[at], bytes[at + 1]]);
        let tlvs = usize::from(number(length - 2));
        if 1 + usize::from(u16::from_le_bytes([low, high])) != length + tlvs {
            return Start::Invalid;
        }
        let header = Self {
            service,
            client,
            kind,
            transaction: match service {
                Service::CTL => bytes[7].into(),
                _ => number(7),
            },
            id: number(length - 4),
        };
        Start::Header { header, length, tlvs }
    }
}

/// Names the message, such as `NAS get system info`.
impl fmt::Display for Header {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.service.message_name(self.id) {
            Some(name) => write!(f, "{} {name}", self.service),
            None => write!(f, "{} message {:#06x}", self.service, self.id),
        }
    }
}

/// A message whose frame is sound.
///
/// It may hold the card's keys, so its content is wiped when it is dropped, and `Debug` shows only
/// the type and length of each TLV.
#[derive(Clone, PartialEq, Eq)]
pub struct Message {
    /// Whose message this is, and which.
    pub header: Header,
    tlvs: Zeroizing<Vec<u8>>,
}

impl Message {
    /// A message with these TLVs. It fails only with [`Error::TooLong`].
    pub fn new(header: Header, tlvs: &Writer) -> Result<Self, Error> {
        let tlvs = tlvs.finish()?;
        if Header::length(header.service) + tlvs.len() > MAX_FRAME {
            return Err(Error::TooLong);
        }
        Ok(Self::from_parts(header, tlvs))
    }

    pub(crate) fn from_parts(header: Header, tlvs: &[u8]) -> Self {
        let tlvs = Zeroizing::new(tlvs.to_vec());
        Self { header, tlvs }
    }

    /// The content.
    pub fn tlvs(&self) -> Tlvs<'_> {
        Tlvs(&self.tlvs)
    }

    /// The frame. Write it to `/dev/cdc-wdmN` in one piece.
    pub fn to_bytes(&self) -> Vec<u8> {
        let Header { service, kind, .. } = self.header;
        let length = Header::length(service) + self.tlvs.len();
        let sender = match kind {
            Kind::Request => FROM_HOST,
            Kind::Response | Kind::Indication => FROM_MODULE,
        };
        let mut frame = Vec::with_capacity(length);
        frame.push(MARKER);
        // No message is longer than `MAX_FRAME`, so both lengths fit.
        frame.extend((length as u16 - 1).to_le_bytes());
        frame.extend([sender, service.0, self.header.client, kind.number(service)]);
        frame.extend(self.header.transaction.to_le_bytes());
        if service == Service::CTL {
            frame.pop();
        }
        frame.extend(self.header.id.to_le_bytes());
        frame.extend((self.tlvs.len() as u16).to_le_bytes());
        frame.extend_from_slice(&self.tlvs);
        frame
    }
}

impl fmt::Debug for Message {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let header = &self.header;
        write!(
            f,
            "{header} ({:?}, client {}, transaction {}) {:?}",
            header.kind,
            header.client,
            header.transaction,
            self.tlvs()
        )
    }
}
