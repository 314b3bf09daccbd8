//! IMSA, the service that tells whether the module's own IMS client is registered.

use crate::request::{Indication, Request};
use crate::service::Service;
use crate::tlv::{Reader, Tlvs, Writer};

/// The registration has changed. It reads as [`is_registered`] does.
pub const REGISTRATION: Indication<Option<bool>> =
    Indication::new(Service::IMSA, 0x23, |tlvs| Ok(read_state(tlvs, 0x11)));

/// Ties the client to the first subscription. Some firmware refuses all else until this is done.
pub fn bind() -> Request<()> {
    Request::new(Service::IMSA, 0x33, Writer::new().tlv(0x10).u32(0), |_| Ok(()))
}

/// Asks for [`REGISTRATION`].
pub fn report_registration() -> Request<()> {
    Request::new(Service::IMSA, 0x22, Writer::new().tlv(0x10).u8(1), |_| Ok(()))
}

/// Reads whether the client is registered, fully or for some services. `None` is unknown.
pub fn is_registered() -> Request<Option<bool>> {
    Request::new(Service::IMSA, 0x20, Writer::new(), |tlvs| Ok(read_state(tlvs, 0x12)))
}

fn read_state(tlvs: Tlvs<'_>, tag: u8) -> Option<bool> {
    // 0 is not registered, 1 registering, 2 registered, and 3 registered with limits.
    tlvs.optional(tag, Reader::u32).filter(|&state| state <= 3).map(|state| state >= 2)
}
