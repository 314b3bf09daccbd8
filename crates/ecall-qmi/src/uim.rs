//! UIM, the service for the card: its state, its files, and APDUs.

use std::fmt;

use zeroize::Zeroizing;

use crate::error::{Error, Malformed};
use crate::request::{Indication, Request};
use crate::service::Service;
use crate::tlv::{Reader, Tlvs, Writer};

/// The session of the USIM with which the module registers on the network.
const USIM_IN_USE: u8 = 0;
/// The path of that USIM's files: the master file, and then the current application.
const USIM_PATH: [u8; 4] = [0x00, 0x3F, 0xFF, 0x7F];
/// The 3G security context of AUTHENTICATE (TS 31.102 7.1.1.1).
const CONTEXT_3G: u8 = 3;

/// The module's cards.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct CardStatus {
    /// One for each slot. Requests count the slots from 1.
    pub cards: Vec<Card>,
    /// The indices of the card and of its application with which the module registers, if it has
    /// chosen one. A faulty module may name one that it does not list.
    pub in_use: Option<(usize, usize)>,
}

/// What a slot holds.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Card {
    /// Whether there is a card that answers.
    pub state: CardState,
    /// The card's applications.
    pub applications: Vec<Application>,
}

/// Whether a slot has a card that answers.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum CardState {
    /// The slot is empty, or nothing answers the reset, which is all that a slot with no switch
    /// can tell.
    Absent,
    /// The card answers.
    Present,
    /// The module has switched the card off.
    PoweredDown,
    /// The card is faulty.
    Failed,
}

/// An application on a card.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Application {
    /// Whether it is a SIM or a USIM, with which a module can register.
    pub is_subscription: bool,
    /// Whether it can be used.
    pub state: ApplicationState,
    /// Its identifier.
    pub aid: Vec<u8>,
}

/// Whether an application can be used.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum ApplicationState {
    /// The module has not finished starting it.
    Starting,
    /// It wants a PIN or PUK, or the module is locked to another network's cards.
    Locked,
    /// It is blocked for good, or the network has declared it invalid.
    Unusable,
    /// It can be used.
    Ready,
}

/// How a file is laid out.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Layout {
    /// A row of bytes.
    Transparent {
        /// How many.
        size: u16,
    },
    /// Records of one length.
    Records {
        /// The bytes in each.
        length: u16,
        /// How many records.
        count: u16,
    },
}

/// What the card answered. The data may be keys, so it is wiped when dropped and is not in `Debug`.
#[derive(Clone, PartialEq, Eq)]
pub struct Answer {
    /// The response's data.
    pub data: Zeroizing<Vec<u8>>,
    /// The status word: SW1 and SW2.
    pub status: [u8; 2],
}

/// If a module left the status word off, `status` is the end of a key, so that is hidden too.
impl fmt::Debug for Answer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Answer").field("length", &self.data.len()).finish_non_exhaustive()
    }
}

/// The cards or their applications have changed.
pub const CARD_STATUS: Indication<CardStatus> = Indication::new(Service::UIM, 0x32, card_status);

/// Asks for [`CARD_STATUS`] indications.
pub fn register_for_card_status() -> Request<()> {
    Request::new(Service::UIM, 0x2E, Writer::new().tlv(0x01).u32(1), |_| Ok(()))
}

/// Asks for the cards and their applications.
pub fn get_card_status() -> Request<CardStatus> {
    Request::new(Service::UIM, 0x2F, Writer::new(), card_status)
}

/// Asks for the layout of a file of the USIM in use. `None` if it is a directory.
pub fn file_layout(file: u16) -> Request<Option<Layout>> {
    Request::new(Service::UIM, 0x24, usim_file(file), |tlvs| {
        let mut attributes = tlvs.require(0x11)?;
        let (size, _file, kind) = (attributes.u16()?, attributes.u16()?, attributes.u8()?);
        Ok(match kind {
            0 => Some(Layout::Transparent { size }),
            1 | 2 => Some(Layout::Records { length: attributes.u16()?, count: attributes.u16()? }),
            _ => None,
        })
    })
}

/// Reads the start of a transparent file of the USIM in use.
pub fn read_file(file: u16, length: u16) -> Request<Result<Answer, Error>> {
    let tlvs = usim_file(file).tlv(0x03).u16(0).u16(length);
    Request::new(Service::UIM, 0x20, tlvs, answer).reading_refusals()
}

/// Reads a record, counted from 1, of a file of the USIM in use.
pub fn read_record(file: u16, number: u16, length: u16) -> Request<Result<Answer, Error>> {
    let tlvs = usim_file(file).tlv(0x03).u16(number).u16(length);
    Request::new(Service::UIM, 0x21, tlvs, answer).reading_refusals()
}

/// Has the module run AKA on the USIM in use. `data` is that of the AUTHENTICATE command.
pub fn authenticate(data: &[u8]) -> Request<Result<Answer, Error>> {
    let tlvs = usim_session().tlv(0x02).u8(CONTEXT_3G).bytes16(data);
    Request::new(Service::UIM, 0x34, tlvs, answer).reading_refusals()
}

/// Opens a logical channel to an application, and gives its number: 1 to 19.
pub fn open_channel(slot: u8, aid: &[u8]) -> Request<u8> {
    let tlvs = Writer::new().tlv(0x01).u8(slot).tlv(0x10).bytes8(aid);
    Request::new(Service::UIM, 0x42, tlvs, |tlvs| {
        let mut channel = tlvs.require(0x10)?;
        Some(channel.u8()?).filter(|number| (1..=19).contains(number)).ok_or(channel.invalid())
    })
}

/// Sends an APDU on a logical channel.
pub fn send_apdu(slot: u8, channel: u8, apdu: &[u8]) -> Request<Answer> {
    let tlvs = Writer::new().tlv(0x01).u8(slot).tlv(0x02).bytes16(apdu).tlv(0x10).u8(channel);
    Request::new(Service::UIM, 0x3B, tlvs, |tlvs| {
        let mut response = tlvs.require(0x10)?;
        let (data, &status) = response.bytes16()?.split_last_chunk().ok_or(response.invalid())?;
        Ok(Answer { data: Zeroizing::new(data.to_vec()), status })
    })
}

/// Closes a logical channel.
pub fn close_channel(slot: u8, channel: u8) -> Request<()> {
    let tlvs = Writer::new().tlv(0x01).u8(slot).tlv(0x11).u8(channel);
    Request::new(Service::UIM, 0x3F, tlvs, |_| Ok(()))
}

fn usim_session() -> Writer {
    Writer::new().tlv(0x01).u8(USIM_IN_USE).bytes8(&[])
}

fn usim_file(file: u16) -> Writer {
    usim_session().tlv(0x02).u16(file).bytes8(&USIM_PATH)
}

/// A module reports the card's refusal as its own, with the status word beside it. The inner error
/// is a refusal that the card has not explained.
fn answer(tlvs: Tlvs<'_>) -> Result<Result<Answer, Error>, Malformed> {
    const SUCCESS: [u8; 2] = [0x90, 0x00];
    let status = tlvs.optional(0x10, Reader::array);
    Ok(match (tlvs.result(), status) {
        (Ok(()), _) => {
            // The data is the answer itself, so broken data must not pass for none.
            let data = tlvs.get(0x11).map_or(Ok(&[][..]), |mut data| data.bytes16())?;
            Ok(Answer { data: Zeroizing::new(data.to_vec()), status: status.unwrap_or(SUCCESS) })
        }
        (Err(error), None | Some([0, 0] | SUCCESS)) => Err(error),
        (Err(_), Some(status)) => Ok(Answer { data: Zeroizing::default(), status }),
    })
}

fn card_status(tlvs: Tlvs<'_>) -> Result<CardStatus, Malformed> {
    let mut status = tlvs.require(0x10)?;
    let in_use = match status.array()? {
        [0xFF, 0xFF] => None,
        [application, card] => Some((card.into(), application.into())),
    };
    let _other_sessions = status.bytes(6)?;
    Ok(CardStatus { cards: status.list8(card)?, in_use })
}

fn card(fields: &mut Reader<'_>) -> Result<Card, Malformed> {
    let [state, _upin, _upin_tries, _upuk_tries, error] = fields.array()?;
    let state = match (state, error) {
        // Error 3 is "no answer to reset", and 6 "possibly removed".
        (0, _) | (2, 3 | 6) => CardState::Absent,
        (1, _) => CardState::Present,
        (2, 1) => CardState::PoweredDown,
        _ => CardState::Failed,
    };
    Ok(Card { state, applications: fields.list8(application)? })
}

fn application(fields: &mut Reader<'_>) -> Result<Application, Malformed> {
    let [kind, state, personalisation, _feature, _tries, _unblock_tries] = fields.array()?;
    let aid = fields.bytes8()?.to_vec();
    let _pins = fields.bytes(7)?;
    let state = match (state, personalisation) {
        (2 | 3, _) | (4, 3..=5) => ApplicationState::Locked,
        (5 | 6, _) => ApplicationState::Unusable,
        (7, _) => ApplicationState::Ready,
        _ => ApplicationState::Starting,
    };
    Ok(Application { is_subscription: matches!(kind, 1 | 2), state, aid })
}
