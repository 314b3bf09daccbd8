//! Preparing, starting and stopping a client's session.

use std::fmt;

use super::end_reason::EndReason;
use crate::error::{Error, ErrorCode};
use crate::request::{Indication, Request};
use crate::service::Service;
use crate::tlv::Writer;
use crate::wda::Endpoint;

/// The one connection status in which a session is gone. A suspended one may be resumed.
const DISCONNECTED: u8 = 1;

/// The IP version of a session.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum IpVersion {
    /// IPv4.
    V4 = 4,
    /// IPv6.
    V6 = 6,
}

impl fmt::Display for IpVersion {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "IPv{}", *self as u8)
    }
}

/// Which bearer to start.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Target {
    /// The one that the 3GPP profile with this index describes.
    Profile(u8),
    /// The one with this APN, and otherwise the default profile's settings.
    Apn(String),
}

/// What has come of a request to start a session.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Start {
    /// It has started, and has this handle.
    Started(u32),
    /// It was up already. The module may give its handle.
    AlreadyUp(Option<u32>),
    /// The network or the module has refused it.
    Refused(ErrorCode, EndReason),
}

/// A change in a client's session.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum SessionStatus {
    /// It has ended.
    Ended(EndReason),
    /// It goes on with other settings, which must be read again.
    Reconfigured,
    /// It has started, or has been suspended or resumed.
    Continues,
}

/// A client's session has changed. No registration is needed for this.
pub const SESSION_STATUS: Indication<SessionStatus> = Indication::new(Service::WDS, 0x22, |tlvs| {
    let mut status = tlvs.require(0x01)?;
    Ok(match (status.u8()?, status.bool().unwrap_or(false)) {
        (DISCONNECTED, _) => SessionStatus::Ended(EndReason::read(tlvs)),
        (_, true) => SessionStatus::Reconfigured,
        (_, false) => SessionStatus::Continues,
    })
});

/// Has the packets of this client's session carried on the multiplexed link with this id.
pub fn bind_to_link(endpoint: Option<Endpoint>, mux_id: u8) -> Request<()> {
    let tlvs = Endpoint::write(endpoint, 0x10, Writer::new()).tlv(0x11).u8(mux_id);
    Request::new(Service::WDS, 0xA2, tlvs, |_| Ok(()))
}

/// Chooses the IP version of this client's session.
pub fn set_ip_version(version: IpVersion) -> Request<()> {
    Request::new(Service::WDS, 0x4D, Writer::new().tlv(0x01).u8(version as u8), |_| Ok(()))
}

/// Starts this client's session. The response waits for the network.
pub fn start(target: &Target, version: IpVersion) -> Request<Start> {
    let tlvs = match target {
        Target::Profile(index) => Writer::new().tlv(0x31).u8(*index),
        Target::Apn(apn) => Writer::new().tlv(0x14).bytes(apn.as_bytes()),
    };
    let request = Request::new(Service::WDS, 0x20, tlvs.tlv(0x19).u8(version as u8), |tlvs| {
        let handle = tlvs.require(0x01).and_then(|mut tlv| tlv.u32());
        Ok(match tlvs.result() {
            Err(Error::Refused(ErrorCode::NO_EFFECT)) => {
                Start::AlreadyUp(handle.ok().filter(|&handle| handle != 0))
            }
            Err(Error::Refused(code)) => Start::Refused(code, EndReason::read(tlvs)),
            _ => Start::Started(handle?),
        })
    });
    request.reading_refusals()
}

/// Gives up this client's request that has this transaction number. That request is still
/// answered, and may have succeeded.
pub fn abort(transaction: u16) -> Request<()> {
    Request::new(Service::WDS, 0x02, Writer::new().tlv(0x01).u16(transaction), |_| Ok(()))
}

/// Stops the session that has this handle.
pub fn stop(handle: u32) -> Request<()> {
    Request::new(Service::WDS, 0x21, Writer::new().tlv(0x01).u32(handle), |_| Ok(()))
}

/// Asks whether this client has a session.
pub fn is_connected() -> Request<bool> {
    Request::new(Service::WDS, 0x22, Writer::new(), |tlvs| {
        Ok(tlvs.require(0x01)?.u8()? != DISCONNECTED)
    })
}
