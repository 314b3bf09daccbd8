//! LOC, the location service, as far as NMEA needs it.

use crate::request::{Indication, Request};
use crate::service::Service;
use crate::tlv::{Reader, Writer};

/// The bits for GGA and RMC in a set of sentence types.
pub const GGA_AND_RMC: u32 = 0b11;

/// NMEA text, unchecked: one sentence or several, with their line ends.
pub const NMEA: Indication<String> =
    Indication::new(Service::LOC, 0x26, |tlvs| Ok(tlvs.require(0x01)?.text()?.to_owned()));

/// The answer to [`ask_sentence_types`], if the receiver could give one.
pub const SENTENCE_TYPES: Indication<Option<u32>> = Indication::new(Service::LOC, 0x3F, |tlvs| {
    let has_succeeded = tlvs.require(0x01)?.u32()? == 0;
    Ok(tlvs.optional(0x10, Reader::u32).filter(|_| has_succeeded))
});

/// Asks for [`NMEA`], and for no other event.
pub fn report_nmea() -> Request<()> {
    Request::new(Service::LOC, 0x21, Writer::new().tlv(0x01).u64(1 << 2), |_| Ok(()))
}

/// Starts the receiver for this client, with a fix each second until the client is released.
pub fn start() -> Request<()> {
    let (session, periodic, milliseconds) = (1, 1, 1000);
    let tlvs = Writer::new().tlv(0x01).u8(session);
    let tlvs = tlvs.tlv(0x10).u32(periodic).tlv(0x13).u32(milliseconds);
    Request::new(Service::LOC, 0x22, tlvs, |_| Ok(()))
}

/// Asks which sentences the receiver writes. The answer is [`SENTENCE_TYPES`].
pub fn ask_sentence_types() -> Request<()> {
    Request::new(Service::LOC, 0x3F, Writer::new(), |_| Ok(()))
}

/// Sets which sentences the receiver writes, for every user of the module.
pub fn set_sentence_types(types: u32) -> Request<()> {
    Request::new(Service::LOC, 0x3E, Writer::new().tlv(0x01).u32(types), |_| Ok(()))
}
