//! The Voice service: the module's one CS call. QMI has no way to load or follow an MSD, so a call
//! that is dialled or answered here carries none.

use super::clients::Clients;
use super::message::{Error, QmiRequest, Reply, Tlvs, VOICE, list, n8};
use crate::modem::CsCall;
use crate::modem::cs::{self, Call};
use crate::modem::interpreter::Interpreter;

const REGISTER_INDICATIONS: u16 = 0x03;
const DIAL: u16 = 0x20;
const END: u16 = 0x21;
const ANSWER: u16 = 0x22;
pub(super) const ALL_CALL_STATUS: u16 = 0x2E;
const GET_ALL_CALLS: u16 = 0x2F;
const HANDOVER: u16 = 0x54;

/// The call has the same number as in `+CLCC`.
const CALL_ID: u8 = 2;

/// The types of call.
const VOICE_CALL: u8 = 0;
const EMERGENCY: u8 = 9;
const ECALL: u8 = 12;
/// The emergency categories (TS 24.008 10.5.4.33).
const MANUAL: u8 = 0x20;
const AUTOMATIC: u8 = 0x40;

const ENDED: u8 = 9;
const UMTS: u8 = 3;

/// The causes of TS 24.008 10.5.4.11 that QMI's end reasons count through, from 141 on.
const CAUSES: [u8; 23] =
    [1, 3, 6, 8, 16, 17, 18, 19, 21, 22, 25, 27, 28, 29, 30, 31, 34, 38, 41, 42, 43, 44, 47];
const FIRST_CAUSE_REASON: u16 = 141;
const NORMAL_UNSPECIFIED_REASON: u16 = 156;

#[derive(Debug, Default)]
pub(super) struct Voice {
    reported: Option<Call>,
}

pub(super) fn serve(
    request: &QmiRequest,
    module: &mut Interpreter,
    clients: &mut Clients,
) -> Reply {
    match request.message {
        REGISTER_INDICATIONS => {
            clients.subscribe(request, ALL_CALL_STATUS, request.flag(0x13)?);
            clients.subscribe(request, HANDOVER, request.flag(0x14)?);
            return Ok(Tlvs::new());
        }
        GET_ALL_CALLS => {
            let listed = module.cs.call().map(|call| describe(call, state(call), [0x10, 0x11]));
            return Ok(listed.unwrap_or_default());
        }
        DIAL => {
            let kind = kind(request, module)?;
            if !module.is_radio_on() {
                return Err(Error::NoNetworkFound.into());
            }
            let has_network = module.has_cs_network();
            module.cs.dial(kind, has_network).map_err(|_| Error::IncompatibleState)?;
            module.cs.carry_no_msd();
            module.call_port = 0;
        }
        END | ANSWER if request.fixed(0x01)? != [CALL_ID] || !module.cs.has_call() => {
            return Err(Error::InvalidId.into());
        }
        END => module.cs.hang_up(),
        ANSWER => {
            module.cs.answer().map_err(|_| Error::IncompatibleState)?;
            module.cs.carry_no_msd();
        }
        _ => return Err(Error::UnknownMessage.into()),
    }
    Ok(Tlvs::new().with(0x10, [CALL_ID]))
}

impl Voice {
    pub(super) fn follow(&mut self, module: &Interpreter, clients: &mut Clients) {
        let now = module.cs.call();
        let tlvs = match (std::mem::replace(&mut self.reported, now), now) {
            (before, Some(call)) if before != now => describe(call, state(call), [0x01, 0x10]),
            (Some(call), None) => {
                let index = CAUSES.iter().position(|&it| Some(it) == module.cs.last_cause());
                let reason = index
                    .map_or(NORMAL_UNSPECIFIED_REASON, |index| FIRST_CAUSE_REASON + index as u16);
                let [low, high] = reason.to_le_bytes();
                describe(call, ENDED, [0x01, 0x10]).with(0x14, list([[CALL_ID, low, high]]))
            }
            _ => return,
        };
        clients.publish(VOICE, ALL_CALL_STATUS, &tlvs);
    }
}

/// Says that a handover has started, and then that it is done or has failed.
pub(super) fn report_handover(succeeds: bool, clients: &mut Clients) {
    for state in [1_u32, if succeeds { 3 } else { 2 }] {
        clients.publish(VOICE, HANDOVER, &Tlvs::new().with(0x01, state.to_le_bytes()));
    }
}

/// What a dial request asks for. The module knows no numbers but the emergency ones.
fn kind(request: &QmiRequest, module: &Interpreter) -> Result<CsCall, Error> {
    let is_emergency_number = matches!(request.required(0x01)?, b"112" | b"911");
    let category = request.byte(0x14)?.map(|bits| bits & (MANUAL | AUTOMATIC));
    let variant = request.optional(0x1C)?.map(u32::from_le_bytes);
    match (request.byte(0x10)?.unwrap_or(VOICE_CALL), variant, category) {
        (ECALL, ..) if module.settings.quirks.no_qmi_ecall => Err(Error::NotSupported),
        (ECALL, Some(1), _) => Ok(CsCall::Test),
        (ECALL, Some(3), _) => Ok(CsCall::Reconfiguration),
        (ECALL, Some(2) | None, Some(MANUAL)) | (EMERGENCY, _, Some(MANUAL)) => Ok(CsCall::Manual),
        (ECALL, Some(2) | None, Some(AUTOMATIC)) | (EMERGENCY, _, Some(AUTOMATIC)) => {
            Ok(CsCall::Automatic)
        }
        (ECALL, Some(2) | None, None) => Err(Error::MissingArgument),
        (EMERGENCY, ..) => Ok(CsCall::Plain),
        (VOICE_CALL, ..) if is_emergency_number => Ok(CsCall::Plain),
        _ => Err(Error::InvalidArgument),
    }
}

fn state(call: Call) -> u8 {
    match call.stat {
        cs::DIALLING => 1,
        cs::INCOMING => 2,
        cs::ALERTING => 5,
        _ => 3,
    }
}

/// The list of calls and the list of their numbers, as the TLVs `calls` and `numbers`.
fn describe(call: Call, state: u8, [calls, numbers]: [u8; 2]) -> Tlvs {
    let kind = if call.number == cs::EMERGENCY_NUMBER { EMERGENCY } else { VOICE_CALL };
    let number = [&[CALL_ID, 0], &n8(call.number.as_bytes())[..]].concat();
    Tlvs::new()
        .with(calls, list([[CALL_ID, state, kind, call.direction + 1, UMTS, 0, 0]]))
        .with(numbers, list([number]))
}
