//! The card in its slot, and the AT commands that reach it (TS 27.007 8.17, 8.18, 8.43 to 8.46).

mod files;
mod settings;
mod uicc;

use std::collections::BTreeMap;

pub(super) use files::{File, ISIM_AID, USIM_AID};
pub use settings::{Breakage, Card, CardAccess, Isim, Responses, SessionReply};
use uicc::Uicc;
pub(super) use uicc::{NO_CHANNEL_FREE, NOT_FOUND, OK};

use super::{ModemSettings, Quirks};

pub(super) const COMMANDS: [&str; 5] = ["+CRSM", "+CSIM", "+CCHO", "+CGLA", "+CCHC"];

const FIRST_HANDLE: u64 = 0x0385_A7CF;

#[derive(Debug)]
pub(super) struct Slot {
    pub(super) uicc: Uicc,
    access: CardAccess,
    quirks: Quirks,
    /// The channel of each session, by its name in upper case.
    sessions: BTreeMap<String, u8>,
    breakage: Option<Breakage>,
}

impl Slot {
    pub(super) fn new(settings: &ModemSettings) -> Self {
        let imsi = settings.imsi.as_deref().unwrap_or_default();
        Self {
            uicc: Uicc::new(&settings.card, imsi, settings.mnc_length, settings.quirks.responses),
            access: settings.card_access,
            quirks: settings.quirks.clone(),
            sessions: BTreeMap::new(),
            breakage: None,
        }
    }

    /// Closes every channel. The card keeps its sequence numbers.
    pub(super) fn reset(&mut self) {
        self.uicc.reset();
        self.sessions.clear();
    }

    pub(super) fn logical_channels(&self) -> usize {
        self.uicc.logical_channels()
    }

    pub(super) fn break_next_keys(&mut self, breakage: Breakage) {
        self.breakage = Some(breakage);
    }

    /// How to break the reply with `data`, if it carries keys and a breakage has been asked for.
    pub(super) fn take_breakage(&mut self, data: &[u8]) -> Option<Breakage> {
        self.breakage.take_if(|_| data.len() > 16 && data[0] == 0xDB)
    }

    /// The command's information line, which may be empty, or `None` for `ERROR`.
    pub(super) fn execute(&mut self, name: &str, rest: &str) -> Option<String> {
        let is_offered = match self.access {
            CardAccess::All => true,
            CardAccess::Session => matches!(name, "+CCHO" | "+CGLA" | "+CCHC"),
            CardAccess::LogicalChannel => name == "+CSIM",
            CardAccess::BasicChannel => matches!(name, "+CRSM" | "+CSIM"),
            CardAccess::FilesOnly => name == "+CRSM",
        };
        let parameters = rest.strip_prefix('=').filter(|_| is_offered)?;
        let parameters: Vec<_> = parameters.split(',').map(|it| it.trim_matches('"')).collect();
        match (name, &parameters[..]) {
            (_, ["?"]) => (!self.quirks.refuses_card_test_commands).then(String::new),
            ("+CRSM", parameters) => self.restricted(parameters),
            ("+CCHO", [aid]) => self.open(&hex::decode(aid).ok()?),
            ("+CCHC", [session]) => {
                let channel = self.sessions.remove(*session)?;
                self.uicc.command(&[0, 0x70, 0x80, channel, 0]);
                Some("+CCHC".to_owned())
            }
            ("+CGLA", [session, length, digits]) => {
                let mut apdu = apdu(length, digits)?;
                apdu[0] = apdu[0] & 0xFC | self.sessions.get(*session)?;
                Some(self.generic(name, &apdu))
            }
            ("+CSIM", [length, digits]) => {
                let apdu = apdu(length, digits)?;
                let leaves_channel_0 = apdu[0] & 3 != 0 || apdu[1] == 0x70;
                let is_barred = leaves_channel_0 && self.access == CardAccess::BasicChannel;
                (!is_barred).then(|| self.generic(name, &apdu))
            }
            _ => None,
        }
    }

    fn restricted(&self, parameters: &[&str]) -> Option<String> {
        let byte = |index: usize| parameters.get(index).map_or(Some(0), |it| it.parse().ok());
        let file = parameters.get(1)?.parse().ok()?;
        let (data, status) = self.uicc.restricted(file, [byte(0)?, byte(2)?, byte(3)?, byte(4)?]);
        let [sw1, sw2] = status.to_be_bytes();
        Some(format!("+CRSM: {sw1},{sw2},\"{}\"", hex::encode_upper(data)))
    }

    fn open(&mut self, aid: &[u8]) -> Option<String> {
        let channel = self.uicc.open_channel(aid).ok()?;
        let (prefix, session) = match self.quirks.session_reply {
            SessionReply::Prefixed => ("+CCHO: ", channel.to_string()),
            SessionReply::Bare => ("", channel.to_string()),
            SessionReply::Handle => {
                ("+CCHO: ", format!("{:016x}", FIRST_HANDLE + u64::from(channel) - 1))
            }
        };
        self.sessions.insert(session.to_ascii_uppercase(), channel);
        Some(format!("{prefix}{session}"))
    }

    fn generic(&mut self, name: &str, apdu: &[u8]) -> String {
        let (data, status) = self.uicc.command(apdu);
        let mut digits = format!("{}{status:04X}", hex::encode_upper(&data));
        let mut length = digits.len();
        match self.take_breakage(&data) {
            Some(Breakage::Truncated) => digits.truncate(length - 10),
            Some(Breakage::NotHex) => digits.replace_range(..1, "Z"),
            Some(Breakage::NoStatus) => {
                length -= 4;
                digits.truncate(length);
            }
            None => {}
        }
        let space = if self.quirks.no_space_before_apdu { "" } else { " " };
        format!("{name}:{space}{length},\"{digits}\"")
    }
}

/// A command APDU with at least its header, if `length` counts its digits.
fn apdu(length: &str, digits: &str) -> Option<Vec<u8>> {
    hex::decode(digits).ok().filter(|apdu| apdu.len() >= 4 && length.parse() == Ok(digits.len()))
}
