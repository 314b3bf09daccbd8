//! `[sim]`: the subscriber's and the device's identities, and the keys of a soft SIM.

use std::fmt;

use ecall_core::{Imei, Imsi};
use serde::Deserialize;
use zeroize::Zeroizing;

use super::entry::Entry;
use super::error::Result;
use crate::input;

#[derive(Clone, Debug)]
pub(crate) struct Sim {
    pub(crate) source: SimSource,
    /// Always set where there is no modem to ask.
    pub(crate) imei: Option<Imei>,
    /// How many of the IMSI's digits are its network code: 2 or 3.
    pub(crate) mnc_length: Option<u8>,
}

#[derive(Clone, Debug)]
pub(crate) enum SimSource {
    Soft { imsi: Imsi, k: Option<SimKey>, opc: Option<SimKey> },
    Modem,
}

#[derive(Deserialize)]
#[serde(rename_all = "lowercase")]
enum Kind {
    Soft,
    Modem,
}

impl Sim {
    pub(super) fn read(table: &Entry, has_modem: bool) -> Result<Self> {
        let [source, imsi, imei, mnc_length, k, opc] =
            table.keys(["source", "imsi", "imei", "mnc_length", "k", "opc"])?;
        let kind = source.or(if has_modem { Kind::Modem } else { Kind::Soft }, Entry::choice)?;
        // Checked whatever the source, so that switching it brings no new error.
        let (soft_imsi, k, opc) =
            (imsi.optional(Entry::parse)?, k.optional(SimKey::read)?, opc.optional(SimKey::read)?);
        let source = match (kind, soft_imsi) {
            (Kind::Soft, Some(imsi)) => SimSource::Soft { imsi, k, opc },
            (Kind::Soft, None) => return Err(imsi.error("is missing; a soft SIM needs it")),
            (Kind::Modem, _) if has_modem => SimSource::Modem,
            (Kind::Modem, _) => return Err(source.error("is \"modem\", but there is no [modem]")),
        };
        imei.refuse_if(!has_modem && !imei.is_set(), "is missing, and there is no [modem] to ask")?;
        Ok(Self {
            source,
            imei: imei.optional(Entry::parse)?,
            mnc_length: mnc_length.optional(|length| length.integer(2..=3))?,
        })
    }
}

/// K or OPc. It is boxed, so that a move leaves no copy, and wiped when it is dropped.
#[derive(Clone)]
pub(crate) struct SimKey(Box<Zeroizing<[u8; 16]>>);

impl SimKey {
    pub(crate) fn expose(&self) -> &[u8; 16] {
        &self.0
    }

    fn read(entry: &Entry) -> Result<Self> {
        let wrong = |cause| entry.error(format!("{cause}; it must be 16 bytes, as 32 hex digits"));
        // The hex reader's own message would quote a character of the key.
        let bytes = input::hex(entry.text()?).map_err(|_| wrong("is not hex".into()))?;
        let mut key = Box::new(Zeroizing::new([0; 16]));
        if bytes.len() != key.len() {
            return Err(wrong(format!("has {} digits", 2 * bytes.len())));
        }
        key.copy_from_slice(&bytes);
        Ok(Self(key))
    }
}

impl fmt::Debug for SimKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("SimKey(..)")
    }
}
