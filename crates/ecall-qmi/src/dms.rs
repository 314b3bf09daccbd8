//! DMS, the service for the module as a whole: its IMEI and its operating mode.

use crate::request::{Indication, Request};
use crate::service::Service;
use crate::tlv::Writer;

/// How much of the module is switched on.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct OperatingMode(pub u8);

impl OperatingMode {
    /// Everything works. In every other mode the radio is off.
    pub const ONLINE: Self = Self(0);
    /// The radio is off, and the card may be.
    pub const LOW_POWER: Self = Self(1);
    /// Setting this mode restarts the module.
    pub const RESET: Self = Self(4);
}

/// An event, with the new operating mode if that is what has changed.
pub const EVENT: Indication<Option<OperatingMode>> = Indication::new(Service::DMS, 0x01, |tlvs| {
    // Nothing else is read, so a broken mode is an error, which the driver logs.
    tlvs.get(0x14).map(|mut mode| mode.u8().map(OperatingMode)).transpose()
});

/// Asks for an [`EVENT`] at each change of the operating mode.
pub fn report_operating_mode() -> Request<()> {
    Request::new(Service::DMS, 0x01, Writer::new().tlv(0x14).u8(1), |_| Ok(()))
}

/// Reads the IMEI, as the module writes it.
pub fn imei() -> Request<Option<String>> {
    Request::new(Service::DMS, 0x25, Writer::new(), |tlvs| {
        Ok(tlvs.optional(0x11, |imei| imei.text().map(str::to_owned)))
    })
}

/// Reads the operating mode.
pub fn operating_mode() -> Request<OperatingMode> {
    Request::new(Service::DMS, 0x2D, Writer::new(), |tlvs| {
        tlvs.require(0x01)?.u8().map(OperatingMode)
    })
}

/// Sets the operating mode, for every user of the module.
pub fn set_operating_mode(mode: OperatingMode) -> Request<()> {
    Request::new(Service::DMS, 0x2E, Writer::new().tlv(0x01).u8(mode.0), |_| Ok(()))
}
