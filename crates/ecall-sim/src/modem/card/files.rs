//! The virtual card's files, encoded as TS 102 221, TS 31.102 and TS 31.103 say.

use std::collections::BTreeMap;

use super::{Card, Isim};

pub(in crate::modem) const USIM_AID: [u8; 16] =
    0xA000_0000_8710_02FF_FFFF_FF89_0302_0000_u128.to_be_bytes();
pub(in crate::modem) const ISIM_AID: [u8; 16] =
    0xA000_0000_8710_04FF_FFFF_FF89_0302_0000_u128.to_be_bytes();

/// 8900100000000000002, with the digits of each byte swapped (TS 102 221 13.2).
const ICCID: [u8; 10] = [0x98, 0x00, 0x01, 0, 0, 0, 0, 0, 0, 0xF2];

/// The longest value that fits a record along with its tag and length.
const MAX_VALUE: usize = 252;

pub(super) type Directory = BTreeMap<u16, File>;

#[derive(Clone, Debug)]
pub(in crate::modem) enum File {
    Transparent(Vec<u8>),
    /// All of one length.
    Records(Vec<Vec<u8>>),
}

impl File {
    /// Pads the records to one length, and adds an unused one, as most cards have.
    fn records(mut records: Vec<Vec<u8>>) -> Self {
        let length = records.iter().map(Vec::len).max().unwrap_or(14);
        records.truncate(253);
        records.push(Vec::new());
        records.iter_mut().for_each(|record| record.resize(length, 0xFF));
        Self::Records(records)
    }

    /// The file control parameters (TS 102 221 11.1.1.3).
    pub(in crate::modem) fn description(&self, id: u16) -> Vec<u8> {
        let (descriptor, size) = match self {
            Self::Transparent(bytes) => (vec![0x41, 0x21], bytes.len()),
            Self::Records(records) => {
                let length = records.first().map_or(0, Vec::len);
                (vec![0x42, 0x21, 0, length as u8, records.len() as u8], length * records.len())
            }
        };
        let parameters = [
            tlv(0x82, &descriptor),
            tlv(0x83, &id.to_be_bytes()),
            tlv(0xA5, &tlv(0x80, &[0x71])),
            tlv(0x8A, &[0x05]),
            tlv(0x80, &(size as u16).to_be_bytes()),
        ];
        tlv(0x62, &parameters.concat())
    }
}

pub(super) fn tlv(tag: u8, value: &[u8]) -> Vec<u8> {
    let value = &value[..value.len().min(MAX_VALUE)];
    let long_form: &[u8] = if value.len() > 127 { &[0x81] } else { &[] };
    [&[tag], long_form, &[value.len() as u8], value].concat()
}

/// The USIM's files, and EF_DIR and EF_ICCID, which `+CRSM` finds beside them.
pub(super) fn usim(card: &Card, imsi: &str, mnc_length: u8) -> Directory {
    let entry = |aid: &[u8], label: &[u8]| tlv(0x61, &[tlv(0x4F, aid), tlv(0x50, label)].concat());
    let mut applications = vec![entry(&USIM_AID, b"USIM")];
    applications.extend(card.isim.as_ref().map(|_| entry(&ISIM_AID, b"ISIM")));

    let has_uris = card.ecall_uris.is_some();
    let has_numbers = card.ecall_numbers.is_some() || (card.ecall_only && !has_uris);
    let mut table = vec![0; 14];
    let services =
        [(2, true), (4, true), (27, true), (89, has_numbers), (99, has_uris), (112, has_uris)];
    for (service, is_available) in services {
        table[(service - 1) / 8] |= u8::from(is_available) << ((service - 1) % 8);
    }

    // The service numbers begin with an ordinary entry; the eCall's two are the last.
    let (mut fixed, mut service) = (Vec::new(), vec![dialling_record("5550100")]);
    let (mut fixed_uris, mut service_uris) = (Vec::new(), vec![text("sip:care@example.org")]);
    let (numbers, uris) = if card.ecall_only {
        (&mut fixed, &mut fixed_uris)
    } else {
        (&mut service, &mut service_uris)
    };
    if !has_numbers && has_uris {
        numbers.clear();
    }
    numbers.extend(card.ecall_numbers.iter().flatten().map(|number| dialling_record(number)));
    uris.extend(card.ecall_uris.iter().flatten().map(|uri| text(uri)));

    let mut files = Directory::from([
        (0x2F00, File::records(applications)),
        (0x2FE2, File::Transparent(ICCID.into())),
        (0x6F07, File::Transparent(packed_imsi(imsi))),
        (0x6FAD, File::Transparent(vec![0, 0, 0, mnc_length])),
        (0x6F38, File::Transparent(table)),
        (0x6F56, File::Transparent(vec![card.ecall_only.into()])),
        (0x6F3B, File::records(fixed)),
        (0x6F49, File::records(service)),
    ]);
    if has_uris {
        files.extend([(0x6FED, File::records(fixed_uris)), (0x6FEF, File::records(service_uris))]);
    }
    files
}

pub(super) fn isim(isim: &Isim) -> Directory {
    Directory::from([
        (0x6F02, File::Transparent(text(&isim.impi))),
        (0x6F03, File::Transparent(text(&isim.domain))),
        (0x6F04, File::records(isim.impus.iter().map(|impu| text(impu)).collect())),
    ])
}

/// EF_IMSI (TS 31.102 4.2.2). The first nibble says whether the count of digits is odd.
fn packed_imsi(imsi: &str) -> Vec<u8> {
    let digits: Vec<_> = imsi.bytes().take(15).map(|digit| digit & 0x0F).collect();
    let nibbles = [&[if digits.len() % 2 == 1 { 0x9 } else { 0x1 }], &digits[..]].concat();
    let mut packed = vec![nibbles.len().div_ceil(2) as u8];
    packed.extend(nibbles.chunks(2).map(|pair| pair.get(1).unwrap_or(&0xF) << 4 | pair[0]));
    packed.resize(9, 0xFF);
    packed
}

fn text(text: &str) -> Vec<u8> {
    tlv(0x80, text.as_bytes())
}

/// A label, then the number as TS 31.102 4.4.2.3 packs it.
fn dialling_record(number: &str) -> Vec<u8> {
    let nibbles = number.chars().filter_map(|symbol| "0123456789*#".find(symbol));
    let nibbles: Vec<_> = nibbles.take(20).map(|nibble| nibble as u8).collect();
    let kind = if number.starts_with('+') { 0x91 } else { 0x81 };
    let mut packed = vec![1 + nibbles.len().div_ceil(2) as u8, kind];
    packed.extend(nibbles.chunks(2).map(|pair| pair.get(1).unwrap_or(&0xF) << 4 | pair[0]));
    packed.resize(14, 0xFF);
    [b"Entry", &packed[..]].concat()
}
