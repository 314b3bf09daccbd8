//! Voice, the service for CS calls. It has no message for an eCall's MSD.

use crate::error::Malformed;
use crate::request::{Indication, Request};
use crate::service::Service;
use crate::tlv::{Reader, Tlvs, Writer};

const TYPE_VOICE: u8 = 0;
const TYPE_EMERGENCY: u8 = 9;
const TYPE_EMERGENCY_OVER_IP: u8 = 11;
const TYPE_ECALL: u8 = 12;

/// The end reasons from 141 on are these causes of TS 24.008 10.5.4.11, in this order.
const FIRST_CAUSE_REASON: u16 = 141;
const CAUSES: [u8; 48] = [
    1, 3, 6, 8, 16, 17, 18, 19, 21, 22, 25, 27, 28, 29, 30, 31, 34, 38, 41, 42, 43, 44, 47, 49, 50,
    55, 57, 58, 63, 68, 65, 69, 70, 79, 81, 87, 88, 91, 95, 96, 97, 98, 99, 100, 101, 102, 111,
    127,
];
/// The end reason for a normal release by the far end, and the cause that means the same.
const NORMAL_RELEASE: (u16, u8) = (25, 16);

/// What kind of call to dial.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Dial {
    /// An eCall that an occupant asked for.
    ManualEcall,
    /// An eCall that the vehicle started.
    AutomaticEcall,
    /// A test eCall, which is no emergency call.
    TestEcall,
    /// An emergency call whose category says that it is a manual eCall (TS 24.008 10.5.4.33), for
    /// firmware that has no call type for eCall.
    ManualEmergency,
    /// The same for an automatic eCall.
    AutomaticEmergency,
    /// The module decides by the number whether this is an emergency call.
    ByNumber,
}

/// A call that the module has.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Call {
    /// The module gives a freed id to the next call.
    pub id: u8,
    /// How far the call has come.
    pub state: CallState,
    /// What kind of call it is.
    pub kind: CallKind,
    /// Whether the far end made the call.
    pub is_incoming: bool,
    /// The far end's number, if the module gives one.
    pub number: Option<String>,
    /// Why the call ended, as a cause of TS 24.008 10.5.4.11. `None` also for a reason that is no
    /// such cause, such as the loss of the radio link.
    pub cause: Option<u8>,
}

/// How far a call has come.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum CallState {
    /// It is being set up, and does not ring yet. A state that is not known reads as this one.
    SettingUp,
    /// It rings at the far end.
    Alerting,
    /// It rings here.
    Ringing,
    /// It waits here behind another call.
    Waiting,
    /// It has been answered.
    Active,
    /// It is on hold.
    Held,
    /// It is being cleared.
    Releasing,
    /// It is over, and is listed for the last time.
    Ended,
}

/// What kind of call the module lists.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum CallKind {
    /// An ordinary voice call.
    Voice,
    /// An emergency call.
    Emergency,
    /// An eCall, which may be a test call.
    Ecall,
    /// No voice call, such as a supplementary service.
    Other,
}

/// A step of SRVCC.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Handover {
    /// It has begun.
    Started,
    /// It has failed or been cancelled.
    Failed,
    /// The call is now a CS call.
    Done,
}

/// All of the module's calls, after one of them has changed.
pub const CALL_STATUS: Indication<Vec<Call>> =
    Indication::new(Service::VOICE, 0x2E, |tlvs| calls(tlvs, [0x01, 0x10, 0x14]));

/// A step of SRVCC.
pub const HANDOVER: Indication<Handover> = Indication::new(Service::VOICE, 0x54, |tlvs| {
    let mut state = tlvs.require(0x01)?;
    match state.u32()? {
        1 => Ok(Handover::Started),
        2 | 4 => Ok(Handover::Failed),
        3 => Ok(Handover::Done),
        _ => Err(state.invalid()),
    }
});

/// Asks for [`HANDOVER`] indications. Every client gets [`CALL_STATUS`] without asking.
pub fn register_for_handovers() -> Request<()> {
    Request::new(Service::VOICE, 0x03, Writer::new().tlv(0x14).u8(1), |_| Ok(()))
}

/// Dials, and gives the call's id if the module names it.
pub fn dial(kind: Dial, number: &str) -> Request<Option<u8>> {
    const MANUAL: u8 = 0x20;
    const AUTOMATIC: u8 = 0x40;
    const VARIANT_TEST: u32 = 1;
    const VARIANT_EMERGENCY: u32 = 2;
    let tlvs = Writer::new().tlv(0x01).bytes(number.as_bytes());
    let typed =
        |tlvs: Writer, call_type, category| tlvs.tlv(0x10).u8(call_type).tlv(0x14).u8(category);
    let tlvs = match kind {
        Dial::ManualEcall => typed(tlvs, TYPE_ECALL, MANUAL).tlv(0x1C).u32(VARIANT_EMERGENCY),
        Dial::AutomaticEcall => typed(tlvs, TYPE_ECALL, AUTOMATIC).tlv(0x1C).u32(VARIANT_EMERGENCY),
        Dial::TestEcall => tlvs.tlv(0x10).u8(TYPE_ECALL).tlv(0x1C).u32(VARIANT_TEST),
        Dial::ManualEmergency => typed(tlvs, TYPE_EMERGENCY, MANUAL),
        Dial::AutomaticEmergency => typed(tlvs, TYPE_EMERGENCY, AUTOMATIC),
        Dial::ByNumber => tlvs,
    };
    // The call is under way whether or not its id can be read.
    Request::new(Service::VOICE, 0x20, tlvs, |tlvs| Ok(tlvs.optional(0x10, Reader::u8)))
}

/// Ends a call, or rejects one that rings.
pub fn end_call(id: u8) -> Request<()> {
    Request::new(Service::VOICE, 0x21, Writer::new().tlv(0x01).u8(id), |_| Ok(()))
}

/// Answers a call that rings.
pub fn answer(id: u8) -> Request<()> {
    Request::new(Service::VOICE, 0x22, Writer::new().tlv(0x01).u8(id), |_| Ok(()))
}

/// Asks for all of the module's calls.
pub fn list_calls() -> Request<Vec<Call>> {
    Request::new(Service::VOICE, 0x2F, Writer::new(), |tlvs| calls(tlvs, [0x10, 0x11, 0x18]))
}

/// The response and the indication have the same three lists, under different types. With no call
/// there may be no list. A broken list of numbers or reasons does not hide the calls.
fn calls(tlvs: Tlvs<'_>, [calls, numbers, reasons]: [u8; 3]) -> Result<Vec<Call>, Malformed> {
    let numbers = tlvs.optional(numbers, |list| {
        list.list8(|entry| {
            let [id, _presentation] = entry.array()?;
            Ok((id, entry.bytes8()?))
        })
    });
    let numbers = numbers.unwrap_or_default();
    let reasons = tlvs.optional(reasons, |list| list.list8(|it| Ok((it.u8()?, it.u16()?))));
    let reasons = reasons.unwrap_or_default();
    let Some(mut list) = tlvs.get(calls) else { return Ok(Vec::new()) };
    list.list8(|entry| {
        let [id, state, kind, direction, _mode, _multiparty, _line] = entry.array()?;
        let number = numbers.iter().find(|(call, number)| *call == id && !number.is_empty());
        Ok(Call {
            id,
            state: call_state(state),
            kind: call_kind(kind),
            is_incoming: direction == 2,
            number: number.map(|(_, number)| String::from_utf8_lossy(number).into_owned()),
            cause: reasons.iter().find(|(call, _)| *call == id).and_then(|&(_, it)| cause(it)),
        })
    })
}

fn call_state(number: u8) -> CallState {
    match number {
        2 => CallState::Ringing,
        3 => CallState::Active,
        5 => CallState::Alerting,
        6 => CallState::Held,
        7 => CallState::Waiting,
        8 => CallState::Releasing,
        9 => CallState::Ended,
        _ => CallState::SettingUp,
    }
}

fn call_kind(number: u8) -> CallKind {
    match number {
        // The next three are a forced voice call, and voice and video over IP.
        TYPE_VOICE..=3 => CallKind::Voice,
        TYPE_EMERGENCY | TYPE_EMERGENCY_OVER_IP => CallKind::Emergency,
        TYPE_ECALL => CallKind::Ecall,
        _ => CallKind::Other,
    }
}

fn cause(reason: u16) -> Option<u8> {
    match NORMAL_RELEASE {
        (normal, cause) if reason == normal => Some(cause),
        _ => CAUSES.get(usize::from(reason.checked_sub(FIRST_CAUSE_REASON)?)).copied(),
    }
}
