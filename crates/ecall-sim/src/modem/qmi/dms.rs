//! DMS, the device management service: the module's identity and its operating mode.

use super::clients::Clients;
use super::message::{DMS, Error, QmiRequest, Reply, Tlvs};
use crate::modem::description::{MANUFACTURER, MODEL, REVISION};
use crate::modem::interpreter::{FULL, Interpreter, RADIO_OFF};

/// Both the request that asks for events and the indication that reports them.
const EVENT_REPORT: u16 = 0x01;
const GET_MANUFACTURER: u16 = 0x21;
const GET_MODEL: u16 = 0x22;
const GET_REVISION: u16 = 0x23;
const GET_IDS: u16 = 0x25;
const GET_MODE: u16 = 0x2D;
const SET_MODE: u16 = 0x2E;

/// The operating modes.
const ONLINE: u8 = 0;
const LOW_POWER: u8 = 1;
const OFFLINE: u8 = 3;
const RESET: u8 = 4;
const PERSISTENT_LOW_POWER: u8 = 6;

#[derive(Debug, Default)]
pub(super) struct Dms {
    /// Only a reset leaves the offline mode.
    is_offline: bool,
    reported_mode: u8,
    pub(super) is_reset_due: bool,
}

pub(super) fn is_reset(request: &QmiRequest) -> bool {
    (request.service, request.message, request.tlv(0x01)) == (DMS, SET_MODE, Some(&[RESET]))
}

impl Dms {
    pub(super) fn serve(
        &mut self,
        request: &QmiRequest,
        module: &mut Interpreter,
        clients: &mut Clients,
    ) -> Reply {
        let tlvs = Tlvs::new();
        Ok(match request.message {
            EVENT_REPORT => {
                clients.subscribe(request, EVENT_REPORT, request.flag(0x14)?);
                tlvs
            }
            GET_MANUFACTURER => tlvs.with(0x01, MANUFACTURER),
            GET_MODEL => tlvs.with(0x01, MODEL),
            GET_REVISION => tlvs.with(0x01, REVISION),
            GET_IDS => tlvs.with(0x11, &module.settings.imei),
            GET_MODE => tlvs.with(0x01, [self.mode(module)]),
            SET_MODE => {
                let [mode] = request.fixed(0x01)?;
                match mode {
                    RESET => self.is_reset_due = true,
                    _ if self.mode(module) == OFFLINE && mode != OFFLINE => {
                        return Err(Error::InvalidTransition.into());
                    }
                    ONLINE | LOW_POWER | OFFLINE | PERSISTENT_LOW_POWER => {
                        self.is_offline = mode == OFFLINE;
                        let level = if mode == ONLINE { FULL } else { RADIO_OFF };
                        clients.urcs += &module.set_functionality(level);
                    }
                    _ => return Err(Error::InvalidArgument.into()),
                }
                tlvs
            }
            _ => return Err(Error::UnknownMessage.into()),
        })
    }

    pub(super) fn follow(&mut self, module: &Interpreter, clients: &mut Clients) {
        self.is_offline &= !module.is_radio_on();
        let mode = self.mode(module);
        if std::mem::replace(&mut self.reported_mode, mode) != mode {
            clients.publish(DMS, EVENT_REPORT, &Tlvs::new().with(0x14, [mode]));
        }
    }

    fn mode(&self, module: &Interpreter) -> u8 {
        match (module.is_radio_on(), self.is_offline) {
            (true, _) => ONLINE,
            (false, true) => OFFLINE,
            (false, false) => LOW_POWER,
        }
    }
}
