//! Typed messages: a request with the way to read its response, and an indication.

use std::fmt;

use crate::error::{Error, Malformed};
use crate::message::{Header, Kind, Message};
use crate::service::Service;
use crate::tlv::{Tlvs, Writer};

type Read<T> = fn(Tlvs<'_>) -> Result<T, Malformed>;

/// A request whose response reads as a `T`.
pub struct Request<T> {
    service: Service,
    id: u16,
    tlvs: Writer,
    read: Read<T>,
    reads_refusals: bool,
}

impl<T> Request<T> {
    /// A request with these TLVs. `read` is given the response if that reports success.
    pub fn new(service: Service, id: u16, tlvs: Writer, read: Read<T>) -> Self {
        Self { service, id, tlvs, read, reads_refusals: false }
    }

    /// Gives `read` a refusal too, for a request whose refusal has more to say than an error
    /// number. It can tell the two apart with [`Tlvs::result`].
    pub fn reading_refusals(mut self) -> Self {
        self.reads_refusals = true;
        self
    }

    /// The message to send for this client. It fails only with [`Error::TooLong`].
    pub fn message(&self, client: u8, transaction: u16) -> Result<Message, Error> {
        let header =
            Header { service: self.service, client, kind: Kind::Request, transaction, id: self.id };
        Message::new(header, &self.tlvs)
    }

    /// Reads the response.
    pub fn read(&self, response: &Message) -> Result<T, Error> {
        match response.tlvs().result() {
            Err(Error::Refused(_)) if self.reads_refusals => {}
            result => result?,
        }
        Ok((self.read)(response.tlvs())?)
    }
}

impl Request<()> {
    /// Asks which messages a service has, and ignores the list. It changes nothing in the module.
    pub fn supported_messages(service: Service) -> Self {
        Self::new(service, 0x1E, Writer::new(), |_| Ok(()))
    }
}

impl<T> fmt::Debug for Request<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {:#06x} {:?}", self.service, self.id, self.tlvs)
    }
}

/// A kind of indication, which reads as a `T`.
#[derive(Debug)]
pub struct Indication<T> {
    service: Service,
    id: u16,
    pub(crate) read: Read<T>,
}

impl<T> Indication<T> {
    /// The indication with this id.
    pub const fn new(service: Service, id: u16, read: Read<T>) -> Self {
        Self { service, id, read }
    }

    /// Reads `message`, or gives `None` if it is not this indication.
    pub fn read(&self, message: &Message) -> Option<Result<T, Malformed>> {
        let header = &message.header;
        let is_this =
            (header.kind, header.service, header.id) == (Kind::Indication, self.service, self.id);
        is_this.then(|| (self.read)(message.tlvs()))
    }
}
