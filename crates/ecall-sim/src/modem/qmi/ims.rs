//! IMS and IMSA: the settings and the state of the module's own IMS client, which never registers.

use super::message::{Error, IMS, IMSA, QmiRequest, Reply, Tlvs};

const SET_SERVICES: u16 = 0x8F;
const GET_SERVICES: u16 = 0x90;
const BIND_SETTINGS: u16 = 0x98;
const GET_REGISTRATION: u16 = 0x20;
const REGISTER_INDICATIONS: u16 = 0x22;
const BIND_APPLICATION: u16 = 0x33;

const NOT_REGISTERED: u32 = 0;

/// The module keeps these settings when it restarts.
#[derive(Debug, Default)]
pub(super) struct Ims {
    is_off: bool,
    is_voice_off: bool,
}

impl Ims {
    pub(super) fn serve(&mut self, request: &QmiRequest) -> Reply {
        let tlvs = Tlvs::new();
        Ok(match (request.service, request.message) {
            (IMS, SET_SERVICES) => {
                let (service, voice) = (request.flag(0x18)?, request.flag(0x10)?);
                self.is_off = service.map_or(self.is_off, |is_on| !is_on);
                self.is_voice_off = voice.map_or(self.is_voice_off, |is_on| !is_on);
                tlvs
            }
            (IMS, GET_SERVICES) => {
                tlvs.with(0x11, [u8::from(!self.is_voice_off)]).with(0x18, [u8::from(!self.is_off)])
            }
            (IMSA, GET_REGISTRATION) => tlvs.with(0x12, NOT_REGISTERED.to_le_bytes()),
            (IMS, BIND_SETTINGS) | (IMSA, BIND_APPLICATION | REGISTER_INDICATIONS) => tlvs,
            _ => return Err(Error::UnknownMessage.into()),
        })
    }
}
