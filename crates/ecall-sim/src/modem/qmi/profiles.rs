//! The profiles of WDS, which are the AT port's contexts under the same numbers.

use super::message::{Error, QmiRequest, Refusal, Reply, Tlvs, list, n8};
use crate::modem::contexts::{Context, Contexts, MAX_CID, PdpType};

const CREATE: u16 = 0x27;
const MODIFY: u16 = 0x28;
const DELETE: u16 = 0x29;
const LIST: u16 = 0x2A;
const READ: u16 = 0x2B;

pub(super) const TYPE_3GPP: u8 = 0;
/// The extended error for a profile that does not exist.
const INVALID_NUMBER: u16 = 5;
/// In bytes, for a name or an APN (TS 23.003 9.1).
const MAX_TEXT: usize = 100;

pub(super) fn serve(request: &QmiRequest, contexts: &mut Contexts) -> Reply {
    let defined = &mut contexts.defined;
    match request.message {
        LIST => {
            let is_3gpp = request.byte(0x10)?.is_none_or(|kind| kind == TYPE_3GPP);
            let entries = defined.iter().filter(|_| is_3gpp).map(|(&index, context)| {
                [&[TYPE_3GPP, index], &n8(context.name.as_bytes())[..]].concat()
            });
            Ok(Tlvs::new().with(0x01, list(entries)))
        }
        CREATE => {
            if request.fixed(0x01)? != [TYPE_3GPP] {
                return Err(Error::InvalidProfileType.into());
            }
            let free = (1..=MAX_CID).find(|index| !defined.contains_key(index));
            let index = free.ok_or(Error::NoFreeProfile)?;
            defined.insert(index, changed(Context::default(), request)?);
            Ok(Tlvs::new().with(0x01, [TYPE_3GPP, index]))
        }
        READ | MODIFY | DELETE => {
            let [TYPE_3GPP, index] = request.fixed(0x01)? else {
                return Err(Error::InvalidProfileType.into());
            };
            let context = defined.get_mut(&index).ok_or_else(no_such_profile)?;
            match request.message {
                READ => return Ok(settings(index, context)),
                MODIFY => *context = changed(context.clone(), request)?,
                _ if context.is_active => return Err(Error::InvalidOperation.into()),
                _ => drop(defined.remove(&index)),
            }
            Ok(Tlvs::new())
        }
        _ => Err(Error::UnknownMessage.into()),
    }
}

pub(super) fn pdp_type(context: &Context) -> u8 {
    match context.pdp_type {
        PdpType::Ipv4 => 0,
        PdpType::Ipv6 => 2,
        PdpType::Both => 3,
    }
}

fn no_such_profile() -> Refusal {
    Error::ExtendedInternal.with(Tlvs::new().with(0xE0, INVALID_NUMBER.to_le_bytes()))
}

fn settings(index: u8, context: &Context) -> Tlvs {
    Tlvs::new()
        .with(0x10, &context.name)
        .with(0x11, [pdp_type(context)])
        .with(0x14, &context.apn)
        .with(0x1F, [u8::from(context.asks_for_pcscf)])
        .with(0x22, [u8::from(context.is_for_ims_signalling)])
        .with(0x25, [index])
        .with(0x36, [u8::from(context.is_emergency)])
        .with(0xDD, context.apn_types.to_le_bytes())
}

/// `context` with the settings that `request` carries.
fn changed(context: Context, request: &QmiRequest) -> Result<Context, Error> {
    Ok(Context {
        name: text(request, 0x10)?.unwrap_or(context.name),
        pdp_type: match request.byte(0x11)? {
            None => context.pdp_type,
            Some(0) => PdpType::Ipv4,
            Some(2) => PdpType::Ipv6,
            Some(3) => PdpType::Both,
            Some(_) => return Err(Error::InvalidPdpType),
        },
        apn: text(request, 0x14)?.unwrap_or(context.apn),
        asks_for_pcscf: request.flag(0x1F)?.unwrap_or(context.asks_for_pcscf),
        is_for_ims_signalling: request.flag(0x22)?.unwrap_or(context.is_for_ims_signalling),
        is_emergency: request.flag(0x36)?.unwrap_or(context.is_emergency),
        apn_types: request.optional(0xDD)?.map_or(context.apn_types, u64::from_le_bytes),
        ..context
    })
}

/// A name or an APN. The AT port prints it between quotes, so it may hold none.
pub(super) fn text(request: &QmiRequest, id: u8) -> Result<Option<String>, Error> {
    let is_allowed = |&byte: &u8| (b' '..=b'~').contains(&byte) && byte != b'"';
    match request.tlv(id) {
        Some(bytes) if bytes.len() > MAX_TEXT => Err(Error::ArgumentTooLong),
        Some(bytes) if !bytes.iter().all(is_allowed) => Err(Error::InvalidArgument),
        bytes => Ok(bytes.map(|bytes| String::from_utf8_lossy(bytes).into_owned())),
    }
}
