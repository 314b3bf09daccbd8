//! NAS, the service that tells which network and cell the module is on, and what they support.

use crate::request::{Indication, Request};
use crate::service::Service;
use crate::tlv::{Reader, Tlvs, Writer};

/// The module's service on each radio. `None` means that the module did not say, or that what it
/// said cannot be read.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct SystemInfo {
    /// GSM.
    pub gsm: Option<System>,
    /// UMTS.
    pub wcdma: Option<System>,
    /// LTE.
    pub lte: Option<System>,
    /// Stand-alone NR. Its cell is not here, since the identity does not fit: see [`nr_cell`].
    pub nr: Option<System>,
    /// Whether the LTE network supports IMS voice.
    pub ims_voice: Option<bool>,
    /// Whether the LTE network supports emergency bearers.
    pub emergency_bearers: Option<bool>,
}

/// The service on one radio.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct System {
    /// How much service there is.
    pub level: Level,
    /// Whether the module is registered in the CS domain.
    pub has_cs: Option<bool>,
    /// Whether the module is registered in the PS domain.
    pub has_ps: Option<bool>,
    /// Whether the network is a visited one.
    pub is_roaming: bool,
    /// Whether the network has refused the module, or is on its list of forbidden ones.
    pub is_refused: bool,
    /// The network's MCC and MNC: 5 or 6 digits.
    pub plmn: Option<String>,
    /// The location area on GSM and UMTS, and the tracking area on LTE.
    pub area: Option<u16>,
    /// The cell identity.
    pub cell: Option<u32>,
}

/// How much service a radio has.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Level {
    /// The module gave a value that is not published.
    #[default]
    Unknown,
    /// None, or the radio is asleep to save power.
    None,
    /// For emergency calls only.
    Limited,
    /// Normal service.
    Available,
}

/// The serving NR cell.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct NrCell {
    /// The network's MCC and MNC: 5 or 6 digits.
    pub plmn: Option<String>,
    /// The tracking area code: 24 bits.
    pub area: u32,
    /// The cell identity: 36 bits.
    pub id: u64,
}

/// The TLVs whose types differ between the response and the indication.
struct Tags {
    ims_voice: u8,
    emergency_bearers: u8,
    nr_service: u8,
    nr_details: u8,
}

const IN_RESPONSE: Tags =
    Tags { ims_voice: 0x29, emergency_bearers: 0x39, nr_service: 0x4A, nr_details: 0x4B };
const IN_INDICATION: Tags =
    Tags { ims_voice: 0x2A, emergency_bearers: 0x3A, nr_service: 0x4C, nr_details: 0x4D };

/// The length of a radio's details, up to the end of its MCC and MNC.
const DETAILS_UP_TO_NETWORK: usize = 26;

/// The system information has changed.
pub const SYSTEM_INFO: Indication<SystemInfo> =
    Indication::new(Service::NAS, 0x4E, |tlvs| Ok(read_system_info(tlvs, &IN_INDICATION)));

/// Asks for [`SYSTEM_INFO`], in place of the older "serving system" that a client gets by default.
pub fn report_system_info() -> Request<()> {
    let tlvs = Writer::new().tlv(0x13).u8(0).tlv(0x18).u8(1);
    Request::new(Service::NAS, 0x03, tlvs, |_| Ok(()))
}

/// Reads the system information.
pub fn system_info() -> Request<SystemInfo> {
    Request::new(Service::NAS, 0x4D, Writer::new(), |tlvs| Ok(read_system_info(tlvs, &IN_RESPONSE)))
}

/// Reads the serving NR cell, if there is one.
pub fn nr_cell() -> Request<Option<NrCell>> {
    Request::new(Service::NAS, 0x43, Writer::new(), |tlvs| {
        Ok(tlvs.optional(0x2F, |cell| {
            let (plmn, [high, middle, low]) = (cell.array()?, cell.array()?);
            let area = u32::from_be_bytes([0, high, middle, low]);
            Ok(NrCell { plmn: packed_plmn(plmn), area, id: cell.u64()? })
        }))
    })
}

fn read_system_info(tlvs: Tlvs<'_>, tags: &Tags) -> SystemInfo {
    let mut may_hide_network = false;
    let mut read = |tags, area| read_system(tlvs, tags, area, &mut may_hide_network);
    let nr = read([tags.nr_service, tags.nr_details], Area::Tracking);
    let emergency_bearers = tlvs.optional(tags.emergency_bearers, Reader::u32);
    let mut info = SystemInfo {
        gsm: read([0x12, 0x17], Area::Location),
        wcdma: read([0x13, 0x18], Area::Location),
        lte: read([0x14, 0x19], Area::Tracking),
        nr: nr.map(|nr| System { area: None, cell: None, ..nr }),
        ims_voice: tlvs.optional(tags.ims_voice, Reader::bool),
        // 2 is "unknown".
        emergency_bearers: emergency_bearers.filter(|&value| value <= 1).map(|value| value == 1),
    };
    // The radio that cannot be read may be the one that serves, and the others' network an old one.
    if may_hide_network {
        for system in [&mut info.gsm, &mut info.wcdma, &mut info.lte, &mut info.nr] {
            system.iter_mut().for_each(|system| system.plmn = None);
        }
    }
    info
}

enum Area {
    Location,
    Tracking,
}

/// Sets `may_hide_network` if a broken TLV keeps us from knowing which network this radio is on.
fn read_system(
    tlvs: Tlvs<'_>,
    [service_tag, details_tag]: [u8; 2],
    area: Area,
    may_hide_network: &mut bool,
) -> Option<System> {
    let level = match tlvs.get(service_tag)?.u8() {
        Ok(0 | 4) => Level::None,
        Ok(1 | 3) => Level::Limited,
        Ok(2) => Level::Available,
        Ok(_) => Level::Unknown,
        Err(_) => {
            *may_hide_network |= tlvs.get(details_tag).is_some();
            return None;
        }
    };
    // The details of a radio that has no service are those of its last cell.
    let Some(mut details) = tlvs.get(details_tag).filter(|_| level >= Level::Limited) else {
        return Some(System { level, ..System::default() });
    };
    *may_hide_network |= details.clone().bytes(DETAILS_UP_TO_NETWORK).is_err();
    let details = &mut details;
    // 1 is CS, 2 is PS and 3 is both. 0 and 4 are neither: the module is only camped on the cell.
    let domain = item(details).map(u8::from_le_bytes).filter(|&domain| domain <= 4);
    let _capability = item::<1>(details);
    let roaming = item(details);
    let forbidden = item(details);
    let location_area = item(details);
    let cell = item(details);
    let rejection = item::<2>(details);
    let plmn = item(details);
    let area = match area {
        Area::Location => location_area,
        Area::Tracking => item(details),
    };
    Some(System {
        level,
        has_cs: domain.map(|domain| domain & 1 != 0),
        has_ps: domain.map(|domain| domain & 2 != 0),
        is_roaming: roaming.is_some_and(|it| it != [0]),
        is_refused: rejection.is_some() || forbidden.is_some_and(|it| it != [0]),
        plmn: plmn.and_then(written_plmn),
        area: area.map(u16::from_le_bytes),
        cell: cell.map(u32::from_le_bytes),
    })
}

/// A field that is led by a byte that says whether it is valid. If the TLV ends within it, this
/// field and all later ones are unknown.
fn item<const N: usize>(details: &mut Reader<'_>) -> Option<[u8; N]> {
    let is_valid = details.bool().ok()?;
    let value = details.array().inspect_err(|_| _ = details.rest());
    value.ok().filter(|_| is_valid)
}

/// Six characters, of which the last is a filler if the MNC has two digits.
fn written_plmn(characters: [u8; 6]) -> Option<String> {
    let digits = match characters {
        [digits @ .., 0xFF | 0 | b' ' | b'F' | b'f'] => digits.to_vec(),
        digits => digits.to_vec(),
    };
    String::from_utf8(digits).ok().filter(|it| it.bytes().all(|digit| digit.is_ascii_digit()))
}

/// As TS 24.008 10.5.1.3 packs it.
fn packed_plmn([a, b, c]: [u8; 3]) -> Option<String> {
    let digits = [a & 0xF, a >> 4, b & 0xF, c & 0xF, c >> 4, b >> 4];
    written_plmn(digits.map(|digit| if digit == 0xF { 0xFF } else { b'0' + digit }))
}
