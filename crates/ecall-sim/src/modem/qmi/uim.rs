//! UIM: the card's status, its files, its logical channels and AKA.

use super::clients::Clients;
use super::message::{Error, QmiRequest, Refusal, Reply, Tlvs, UIM};
use super::message::{list, n8, n16, whole_n8, whole_n16};
use crate::modem::card::{File, ISIM_AID, NO_CHANNEL_FREE, NOT_FOUND, OK, Slot, USIM_AID};
use crate::modem::interpreter::Interpreter;
use crate::modem::{Breakage, CardAccess};

const READ_TRANSPARENT: u16 = 0x20;
const READ_RECORD: u16 = 0x21;
const GET_ATTRIBUTES: u16 = 0x24;
const REGISTER_EVENTS: u16 = 0x2E;
const GET_STATUS: u16 = 0x2F;
const STATUS_CHANGED: u16 = 0x32;
const AUTHENTICATE: u16 = 0x34;
const SEND_APDU: u16 = 0x3B;
const CLOSE_CHANNEL: u16 = 0x3F;
const OPEN_CHANNEL: u16 = 0x42;

const CARD_STATUS_EVENTS: u32 = 1;
const SLOT: u8 = 1;

/// The types of session: the USIM in use, an application named by its AID, and the card itself.
const PROVISIONING: u8 = 0;
const APPLICATION: u8 = 4;
const CARD: u8 = 6;

/// The paths of the master file, and of the session's application below it.
const MASTER_FILE: &[u8] = &[0x00, 0x3F];
const APPLICATION_DIRECTORY: &[u8] = &[0x00, 0x3F, 0xFF, 0x7F];

const MANAGE_CHANNEL: u8 = 0x70;
const WRONG_PARAMETERS: u16 = 0x6B00;
const NO_RECORD: u16 = 0x6A83;
const WRONG_STRUCTURE: u16 = 0x6981;

#[derive(Debug)]
pub(super) struct Uim {
    reported: Tlvs,
}

impl Uim {
    pub(super) fn new(module: &Interpreter) -> Self {
        Self { reported: status(module) }
    }

    pub(super) fn follow(&mut self, module: &Interpreter, clients: &mut Clients) {
        self.report(status(module), clients);
    }

    /// One card cannot take another's place without an empty slot between them.
    pub(super) fn announce_removal(&mut self, clients: &mut Clients) {
        self.report(slot_status(Card::Absent), clients);
    }

    fn report(&mut self, status: Tlvs, clients: &mut Clients) {
        if status != self.reported {
            clients.publish(UIM, STATUS_CHANGED, &status);
            self.reported = status;
        }
    }
}

pub(super) fn serve(
    request: &QmiRequest,
    module: &mut Interpreter,
    clients: &mut Clients,
) -> Reply {
    let handler = match request.message {
        GET_STATUS => return Ok(status(module)),
        REGISTER_EVENTS => {
            let events = u32::from_le_bytes(request.fixed(0x01)?) & CARD_STATUS_EVENTS;
            clients.subscribe(request, STATUS_CHANGED, Some(events != 0));
            return Ok(Tlvs::new().with(0x10, events.to_le_bytes()));
        }
        READ_TRANSPARENT | READ_RECORD => read,
        GET_ATTRIBUTES => attributes,
        AUTHENTICATE => authenticate,
        SEND_APDU => send_apdu,
        OPEN_CHANNEL => open_channel,
        CLOSE_CHANNEL => close_channel,
        _ => return Err(Error::UnknownMessage.into()),
    };
    module.imsi().map_err(|_| Error::UimUninitialized)?;
    if !is_offered(request, module.settings.card_access) {
        return Err(Error::AccessDenied.into());
    }
    handler(request, &mut module.slot)
}

/// Firmware that keeps the host from the card does so on both ports.
fn is_offered(request: &QmiRequest, access: CardAccess) -> bool {
    let is_for_file = matches!(request.message, READ_TRANSPARENT | READ_RECORD | GET_ATTRIBUTES);
    let leaves_channel_0 = match request.message {
        OPEN_CHANNEL | CLOSE_CHANNEL => true,
        SEND_APDU => false,
        _ => request.tlv(0x01).is_some_and(|session| session.first() == Some(&APPLICATION)),
    };
    match access {
        CardAccess::All => true,
        CardAccess::Session | CardAccess::LogicalChannel => {
            matches!(request.message, OPEN_CHANNEL | CLOSE_CHANNEL | SEND_APDU)
        }
        CardAccess::BasicChannel => !leaves_channel_0,
        CardAccess::FilesOnly => is_for_file && !leaves_channel_0,
    }
}

enum Card {
    Absent,
    PoweredDown,
    Ready { has_isim: bool },
}

fn status(module: &Interpreter) -> Tlvs {
    slot_status(match (&module.settings.imsi, module.imsi()) {
        (None, _) => Card::Absent,
        (Some(_), Err(_)) => Card::PoweredDown,
        (Some(_), Ok(_)) => Card::Ready { has_isim: module.settings.card.isim.is_some() },
    })
}

fn slot_status(card: Card) -> Tlvs {
    // Its type, state and personalisation; its AID; then PIN1, which is off, and PIN2.
    let application = |start: [u8; 3], aid: &[u8]| {
        [&start[..], &[0x0B, 0, 0], &n8(aid), &[0, 3, 3, 10, 1, 3, 10]].concat()
    };
    // The USIM is ready. The module does not use the ISIM, which so stays merely "detected".
    let applications = [application([2, 7, 2], &USIM_AID), application([5, 1, 0], &ISIM_AID)];
    let (state, error, count) = match card {
        Card::Absent => (0, 0, 0),
        Card::PoweredDown => (2, 1, 0),
        Card::Ready { has_isim } => (1, 0, 1 + usize::from(has_isim)),
    };
    // Which application serves each of four subscriptions. Only the first has one.
    let in_use = [if count > 0 { 0 } else { u16::MAX }, u16::MAX, u16::MAX, u16::MAX];
    let card = [&[state, 0, 0, 0, error], &list(&applications[..count])[..]].concat();
    Tlvs::new().with(0x10, [in_use.map(u16::to_le_bytes).concat(), list([card])].concat())
}

/// The AID of the session's application, or `None` for the card itself.
fn session(request: &QmiRequest) -> Result<Option<&[u8]>, Error> {
    let (&kind, aid) = request.required(0x01)?.split_first().ok_or(Error::Malformed)?;
    match (kind, whole_n8(aid)?) {
        (PROVISIONING, _) => Ok(Some(&USIM_AID)),
        (APPLICATION, aid @ [_, ..]) => Ok(Some(aid)),
        (CARD, _) => Ok(None),
        _ => Err(Error::InvalidArgument),
    }
}

fn card_result(status: u16) -> Tlvs {
    Tlvs::new().with(0x10, status.to_be_bytes())
}

fn file<'a>(request: &QmiRequest, slot: &'a Slot) -> Result<(u16, &'a File), Refusal> {
    let aid = session(request)?;
    let (id, path) = request.required(0x02)?.split_first_chunk().ok_or(Error::Malformed)?;
    let id = u16::from_le_bytes(*id);
    // Files of the master file are numbered 2Fxx (TS 102 221 8.6). They are kept with the USIM's.
    let directory = match (whole_n8(path)?, id >> 8) {
        (MASTER_FILE, 0x2F) => Some(&USIM_AID[..]),
        (APPLICATION_DIRECTORY, 0x6F) => aid,
        _ => None,
    };
    let file = directory.and_then(|aid| slot.uicc.file(aid, id));
    Ok((id, file.ok_or_else(|| Error::FileNotFound.with(card_result(NOT_FOUND)))?))
}

/// A length of 0 asks for all that there is.
fn read(request: &QmiRequest, slot: &mut Slot) -> Reply {
    let [p0, p1, l0, l1] = request.fixed(0x03)?;
    let [position, length] = [[p0, p1], [l0, l1]].map(|it| usize::from(u16::from_le_bytes(it)));
    let data = match (request.message, file(request, slot)?.1) {
        (READ_TRANSPARENT, File::Transparent(bytes)) => {
            let end = if length == 0 { bytes.len() } else { position + length };
            bytes.get(position..end).ok_or(WRONG_PARAMETERS)
        }
        (READ_RECORD, File::Records(records)) => match records.get(position.wrapping_sub(1)) {
            Some(record) if length == 0 || length == record.len() => Ok(&record[..]),
            Some(record) => Err(0x6C00 | record.len() as u16),
            None => Err(NO_RECORD),
        },
        _ => Err(WRONG_STRUCTURE),
    };
    let data = data.map_err(|status| Error::Internal.with(card_result(status)))?;
    Ok(card_result(OK).with(0x11, n16(data)))
}

fn attributes(request: &QmiRequest, slot: &mut Slot) -> Reply {
    let (id, file) = file(request, slot)?;
    let (kind, size, record_size, count) = match file {
        File::Transparent(bytes) => (0, bytes.len(), 0, 0),
        File::Records(records) => {
            let record_size = records.first().map_or(0, Vec::len);
            (2, record_size * records.len(), record_size, records.len())
        }
    };
    let number = |value: usize| (value as u16).to_le_bytes();
    let value = [
        &number(size)[..],
        &id.to_le_bytes(),
        &[kind],
        &number(record_size),
        &number(count),
        &[0; 15], // Five operations, each always allowed.
        &n16(&file.description(id)),
    ];
    Ok(card_result(OK).with(0x11, value.concat()))
}

fn authenticate(request: &QmiRequest, slot: &mut Slot) -> Reply {
    let aid = session(request)?.ok_or(Error::InvalidArgument)?;
    let (&context, data) = request.required(0x02)?.split_first().ok_or(Error::Malformed)?;
    // The 3G context belongs to a USIM, and IMS AKA to an ISIM.
    let full_aid = match context {
        3 if USIM_AID.starts_with(aid) => USIM_AID,
        11 if ISIM_AID.starts_with(aid) => ISIM_AID,
        _ => return Err(Error::InvalidArgument.into()),
    };
    let result = slot.uicc.authenticate(&full_aid, whole_n16(data)?);
    let data = result.map_err(|status| Error::Internal.with(card_result(status)))?;
    let breakage = slot.take_breakage(&data);
    let tlvs = if breakage == Some(Breakage::NoStatus) { Tlvs::new() } else { card_result(OK) };
    Ok(tlvs.with(0x11, broken(n16(&data), breakage)))
}

/// QMI has no hex digits to spoil, so both other breakages make the value shorter than its count.
fn broken(mut value: Vec<u8>, breakage: Option<Breakage>) -> Vec<u8> {
    if matches!(breakage, Some(Breakage::Truncated | Breakage::NotHex)) {
        value.truncate(value.len() - 5);
    }
    value
}

fn check_slot(request: &QmiRequest) -> Result<(), Error> {
    if request.fixed(0x01)? == [SLOT] { Ok(()) } else { Err(Error::InvalidArgument) }
}

fn send_apdu(request: &QmiRequest, slot: &mut Slot) -> Reply {
    check_slot(request)?;
    let mut apdu = whole_n16(request.required(0x02)?)?.to_vec();
    let channel = request.byte(0x10)?;
    match &mut apdu[..] {
        [_, MANAGE_CHANNEL, ..] => return Err(Error::AccessDenied.into()),
        [class, _, _, _, ..] => match channel {
            Some(channel) if slot.uicc.is_open(channel) => *class = *class & 0xFC | channel,
            Some(_) => return Err(Error::InvalidArgument.into()),
            None => {}
        },
        _ => return Err(Error::InvalidArgument.into()),
    }
    let (mut data, status) = slot.uicc.command(&apdu);
    let breakage = slot.take_breakage(&data);
    if breakage != Some(Breakage::NoStatus) {
        data.extend(status.to_be_bytes());
    }
    Ok(Tlvs::new().with(0x10, broken(n16(&data), breakage)))
}

fn open_channel(request: &QmiRequest, slot: &mut Slot) -> Reply {
    check_slot(request)?;
    let aid = request.tlv(0x10).map(whole_n8).transpose()?;
    let result = |status: u16| Tlvs::new().with(0x11, status.to_be_bytes());
    match slot.uicc.open_channel(aid.unwrap_or_default()) {
        Ok(channel) => Ok(result(OK).with(0x10, [channel])),
        Err(NO_CHANNEL_FREE) => Err(Error::InsufficientResources.with(result(NO_CHANNEL_FREE))),
        Err(status) => Err(Error::FileNotFound.with(result(status))),
    }
}

fn close_channel(request: &QmiRequest, slot: &mut Slot) -> Reply {
    check_slot(request)?;
    let [channel] = request.fixed(0x11)?;
    match slot.uicc.command(&[0, MANAGE_CHANNEL, 0x80, channel, 0]).1 {
        OK => Ok(Tlvs::new().with(0x11, OK.to_be_bytes())),
        _ => Err(Error::InvalidArgument.into()),
    }
}
