//! The virtual card's answers to APDUs (TS 102 221 10 and 11).

use ecall_aka::{Challenge, Outcome, SoftSim};

use super::files::{self, Directory, File, ISIM_AID, USIM_AID};
use super::{Card, Responses};

pub(in crate::modem) const OK: u16 = 0x9000;
const WRONG_LENGTH: u16 = 0x6700;
const NO_CHANNEL: u16 = 0x6881;
const CONDITIONS_NOT_MET: u16 = 0x6985;
const NO_FILE_SELECTED: u16 = 0x6986;
pub(in crate::modem) const NO_CHANNEL_FREE: u16 = 0x6A81;
pub(in crate::modem) const NOT_FOUND: u16 = 0x6A82;
const NO_RECORD: u16 = 0x6A83;
const WRONG_PARAMETERS: u16 = 0x6B00;
const UNKNOWN_INSTRUCTION: u16 = 0x6D00;
const WRONG_MAC: u16 = 0x9862;

const PIECE: usize = 0x1A;

/// Data and status word.
pub(super) type Response = (Vec<u8>, u16);

#[derive(Debug)]
struct Application {
    aid: [u8; 16],
    files: Directory,
    sim: SoftSim,
}

#[derive(Debug, Default)]
struct Channel {
    /// An index into the applications.
    application: Option<usize>,
    file: Option<File>,
    /// What GET RESPONSE may fetch, until any other command comes.
    waiting: Vec<u8>,
}

#[derive(Debug)]
pub(in crate::modem) struct Uicc {
    /// The USIM is first.
    applications: Vec<Application>,
    channels: [Option<Channel>; 4],
    responses: Responses,
}

impl Uicc {
    pub(super) fn new(card: &Card, imsi: &str, mnc_length: u8, responses: Responses) -> Self {
        let application = |aid, files, own_keys: Option<&_>| {
            let algorithm = own_keys.unwrap_or(&card.algorithm).clone();
            Application { aid, files, sim: SoftSim::new(algorithm).with_sqn(card.sqn) }
        };
        let usim = files::usim(card, imsi, mnc_length);
        let mut applications = vec![application(USIM_AID, usim, None)];
        if let Some(isim) = &card.isim {
            applications.push(application(ISIM_AID, files::isim(isim), isim.algorithm.as_ref()));
        }
        let mut uicc = Self { applications, channels: Default::default(), responses };
        uicc.reset();
        uicc
    }

    /// Closes every logical channel. The module selects the USIM on channel 0.
    pub(super) fn reset(&mut self) {
        self.channels = Default::default();
        self.channels[0] = Some(Channel { application: Some(0), ..Channel::default() });
    }

    pub(super) fn logical_channels(&self) -> usize {
        self.channels[1..].iter().flatten().count()
    }

    /// What the module does for `+CRSM`: it selects `id` in the USIM, and sends the command.
    pub(super) fn restricted(&self, id: u16, [instruction, p1, p2, length]: [u8; 4]) -> Response {
        let Some(file) = self.applications[0].files.get(&id) else { return (vec![], NOT_FOUND) };
        let result = match instruction {
            0xC0 if self.responses == Responses::LengthCorrected => {
                exactly(&file.description(id), length)
            }
            0xC0 => Ok(file.description(id)),
            _ => read(file, instruction, p1, p2, length),
        };
        result.map_or_else(|status| (vec![], status), |data| (data, OK))
    }

    pub(in crate::modem) fn is_open(&self, channel: u8) -> bool {
        self.channels.get(usize::from(channel)).is_some_and(Option::is_some)
    }

    /// Opens a logical channel, and selects on it the application whose AID begins with `aid`.
    /// With an empty `aid` it selects nothing.
    pub(in crate::modem) fn open_channel(&mut self, aid: &[u8]) -> Result<u8, u16> {
        let free = self.channels.iter().position(Option::is_none).ok_or(NO_CHANNEL_FREE)?;
        let mut channel = Channel::default();
        if !aid.is_empty() {
            channel.select_application(&self.applications, aid)?;
        }
        self.channels[free] = Some(channel);
        Ok(free as u8)
    }

    /// A file of the application whose AID begins with `aid`.
    pub(in crate::modem) fn file(&self, aid: &[u8], id: u16) -> Option<&File> {
        self.applications.iter().find(|it| it.aid.starts_with(aid))?.files.get(&id)
    }

    /// Runs AUTHENTICATE in an application, on a channel that the host does not see.
    pub(in crate::modem) fn authenticate(
        &mut self,
        aid: &[u8],
        data: &[u8],
    ) -> Result<Vec<u8>, u16> {
        let application = self.applications.iter_mut().find(|it| it.aid == aid);
        application.ok_or(NOT_FOUND)?.authenticate(data)
    }

    pub(in crate::modem) fn command(&mut self, apdu: &[u8]) -> Response {
        self.execute(apdu).unwrap_or_else(|status| (vec![], status))
    }

    fn execute(&mut self, apdu: &[u8]) -> Result<Response, u16> {
        let &[class, instruction, p1, p2, length, ref body @ ..] = apdu else {
            return Err(WRONG_LENGTH);
        };
        let channel = self.channels.get_mut(usize::from(class & 0x7F));
        let channel = channel.and_then(Option::as_mut).ok_or(NO_CHANNEL)?;
        let waiting = std::mem::take(&mut channel.waiting);
        let data = || body.get(..length.into()).ok_or(WRONG_LENGTH);
        let response = match (instruction, p1, p2) {
            (0x70, ..) => return self.manage_channel(p1, p2).map(|data| (data, OK)),
            // With no PIN in it, VERIFY PIN or UNBLOCK PIN asks how many tries are left.
            (0x20, 0, 0x01 | 0x81) if body.is_empty() => return Err(0x63C3),
            (0x2C, 0, 0x01 | 0x81) if body.is_empty() => return Err(0x63CA),
            (0xF2, _, 0x0C) => return Ok((vec![], OK)),
            (0xF2, _, 0x01) => {
                let aid = &self.applications[channel.application.ok_or(CONDITIONS_NOT_MET)?].aid;
                return Ok(([&[0x84, aid.len() as u8], &aid[..]].concat(), OK));
            }
            (0xB0 | 0xB2, ..) => {
                let file = channel.file.as_ref().ok_or(NO_FILE_SELECTED)?;
                return Ok((read(file, instruction, p1, p2, length)?, OK));
            }
            (0xC0, 0, 0) => {
                channel.waiting = waiting;
                return channel.get_response(length, self.responses);
            }
            (0xA4, 4, 4 | 0x0C) => channel.select_application(&self.applications, data()?)?,
            (0xA4, 0, 4 | 0x0C) => channel.select_file(&self.applications, data()?)?,
            (0x88, 0, 0x81) => {
                let index = channel.application.ok_or(CONDITIONS_NOT_MET)?;
                self.applications[index].authenticate(data()?)?
            }
            (0xA4 | 0x88 | 0xC0 | 0xF2, ..) => return Err(WRONG_PARAMETERS),
            _ => return Err(UNKNOWN_INSTRUCTION),
        };
        if p2 == 0x0C {
            return Ok((vec![], OK));
        }
        if self.responses == Responses::Fetched {
            return Ok((response, OK));
        }
        channel.waiting = response;
        Ok((vec![], channel.status(self.responses)))
    }

    fn manage_channel(&mut self, operation: u8, number: u8) -> Result<Vec<u8>, u16> {
        match (operation, usize::from(number)) {
            (0, 0) => Ok(vec![self.open_channel(&[])?]),
            (0x80, number @ 1..=3) => {
                self.channels[number].take().map(|_| vec![]).ok_or(NO_CHANNEL)
            }
            _ => Err(WRONG_PARAMETERS),
        }
    }
}

impl Channel {
    fn select_application(&mut self, all: &[Application], name: &[u8]) -> Result<Vec<u8>, u16> {
        let index = all.iter().position(|it| it.aid.starts_with(name)).ok_or(NOT_FOUND)?;
        *self = Self { application: Some(index), ..Self::default() };
        let parameters = [files::tlv(0x82, &[0x78, 0x21]), files::tlv(0x84, &all[index].aid)];
        Ok(files::tlv(0x62, &parameters.concat()))
    }

    fn select_file(&mut self, all: &[Application], id: &[u8]) -> Result<Vec<u8>, u16> {
        let id = u16::from_be_bytes(id.try_into().map_err(|_| WRONG_LENGTH)?);
        let file = self.application.and_then(|index| all[index].files.get(&id)).ok_or(NOT_FOUND)?;
        self.file = Some(file.clone());
        Ok(file.description(id))
    }

    fn get_response(&mut self, length: u8, responses: Responses) -> Result<Response, u16> {
        if self.waiting.is_empty() {
            return Err(CONDITIONS_NOT_MET);
        }
        let data = exactly(self.next_piece(responses), length)?;
        self.waiting.drain(..data.len());
        Ok((data, self.status(responses)))
    }

    fn next_piece(&self, responses: Responses) -> &[u8] {
        let limit = if responses == Responses::InPieces { PIECE } else { usize::MAX };
        &self.waiting[..self.waiting.len().min(limit)]
    }

    fn status(&self, responses: Responses) -> u16 {
        match self.next_piece(responses).len() {
            0 => OK,
            _ if responses == Responses::LengthCorrected => 0x6100,
            length => 0x6100 | length as u16,
        }
    }
}

impl Application {
    /// TS 31.102 7.1.2.1 and TS 31.103 7.1.2.1.
    fn authenticate(&mut self, data: &[u8]) -> Result<Vec<u8>, u16> {
        let ([[16, rand @ ..], [16, autn @ ..]], []) = data.as_chunks::<17>() else {
            return Err(WRONG_LENGTH);
        };
        let keys = match self.sim.authenticate(&Challenge { rand: *rand, autn: *autn }) {
            Outcome::Accepted(keys) => keys,
            Outcome::OutOfSync(auts) => return Ok(files::tlv(0xDC, &auts)),
            Outcome::WrongMac => return Err(WRONG_MAC),
        };
        let mut response = files::tlv(0xDB, keys.res());
        for key in [keys.ck(), keys.ik()] {
            response.push(16);
            response.extend(key);
        }
        if self.aid == USIM_AID {
            // Kc, by the conversion c3 of TS 33.102 6.8.1.2.
            let half = |key: &[u8], index: usize| key[index] ^ key[index + 8];
            response.push(8);
            response.extend((0..8).map(|index| half(keys.ck(), index) ^ half(keys.ik(), index)));
        }
        Ok(response)
    }
}

fn read(file: &File, instruction: u8, p1: u8, p2: u8, length: u8) -> Result<Vec<u8>, u16> {
    match (file, instruction) {
        (File::Transparent(bytes), 0xB0) => {
            let rest = bytes.get(u16::from_be_bytes([p1, p2]).into()..).ok_or(WRONG_PARAMETERS)?;
            exactly(rest.get(..length.into()).filter(|_| length > 0).unwrap_or(rest), length)
        }
        (File::Records(records), 0xB2) if p2 == 4 => {
            exactly(records.get(usize::from(p1).wrapping_sub(1)).ok_or(NO_RECORD)?, length)
        }
        _ => Err(WRONG_PARAMETERS),
    }
}

/// `data` if the host asked for just that much, and otherwise 6Cxx.
fn exactly(data: &[u8], length: u8) -> Result<Vec<u8>, u16> {
    if data.len() == usize::from(length) {
        Ok(data.to_vec())
    } else {
        Err(0x6C00 | data.len() as u16)
    }
}
