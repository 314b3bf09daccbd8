//! `[sim]`: the subscriber's and the device's identities, and the keys of a soft SIM.

use ecall_aka::{Algorithm, SoftSim};
use ecall_core::{Imei, Imsi, Security};
use serde::Deserialize;
use zeroize::Zeroizing;

use super::entry::Entry;
use super::reading::Result;
use crate::input;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Sim {
    pub(crate) source: SimSource,
    /// Overrides the module's IMEI. It is always set if there is no modem.
    pub(crate) imei: Option<Imei>,
    /// How many of the IMSI's digits are its network code: 2 or 3.
    pub(crate) mnc_length: Option<u8>,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum SimSource {
    Soft { imsi: Imsi, algorithm: Option<Algorithm>, sqn: u64 },
    Modem,
}

#[derive(Deserialize)]
#[serde(rename_all = "lowercase")]
enum Kind {
    Soft,
    Modem,
}

#[derive(Deserialize)]
#[serde(rename_all = "lowercase")]
enum AlgorithmName {
    Milenage,
    Xor,
}

impl Sim {
    /// The soft SIM, if that is the source and it has keys.
    pub(crate) fn soft(&self) -> Option<SoftSim> {
        let SimSource::Soft { algorithm, sqn, .. } = &self.source else { return None };
        Some(SoftSim::new(algorithm.clone()?).with_sqn(*sqn))
    }

    pub(super) fn read(table: &Entry, has_modem: bool, security: Result<Security>) -> Result<Self> {
        let [source, imsi, imei, mnc_length, algorithm, k, op, opc, sqn] = table.keys([
            "source",
            "imsi",
            "imei",
            "mnc_length",
            "algorithm",
            "k",
            "op",
            "opc",
            "sqn",
        ]);
        let kind = source.or(if has_modem { Kind::Modem } else { Kind::Soft }, Entry::choice);
        // The soft SIM's keys are checked even if unused, so that changing `source` reveals no
        // error.
        let soft_imsi = imsi.if_meant(read_imsi);
        let algorithm = read_algorithm([&algorithm, &k, &op, &opc]);
        let sqn = sqn.or(0, |sqn| sqn.integer(0..=(1 << 48) - 1));
        let mnc_length = mnc_length.optional(|length| length.integer(2..=3));
        let given_imei = imei.if_meant(Entry::parse);

        let source = match kind {
            Kind::Soft => {
                let imsi = soft_imsi
                    .and_then(|it| it.ok_or_else(|| imsi.error("is missing; a soft SIM needs it")));
                let algorithm = algorithm_for(security, algorithm, &k);
                imsi.and_then(|imsi| Ok(SimSource::Soft { imsi, algorithm: algorithm?, sqn }))
            }
            Kind::Modem if has_modem => Ok(SimSource::Modem),
            Kind::Modem => return Err(source.error("is \"modem\", but there is no [modem]")),
        };
        let imei = if has_modem {
            given_imei.ok().flatten()
        } else {
            Some(
                given_imei?
                    .ok_or_else(|| imei.error("is missing, and there is no [modem] to ask"))?,
            )
        };
        Ok(Self { source: source?, imei, mnc_length })
    }
}

/// A soft SIM needs its keys for AKA. Under any other security it can do without wrong ones.
fn algorithm_for(
    security: Result<Security>,
    algorithm: Result<Option<Algorithm>>,
    k: &Entry,
) -> Result<Option<Algorithm>> {
    if let Ok(Some(algorithm)) = algorithm {
        return Ok(Some(algorithm));
    }
    if !matches!(security?, Security::Ipsec | Security::Aka) {
        return Ok(None);
    }
    algorithm?;
    Err(k.error("is missing; a soft SIM needs it for AKA, unless ims.security is \"giba\""))
}

fn read_imsi(entry: &Entry) -> Result<Imsi> {
    let imsi: Imsi = entry.parse()?;
    // A spreadsheet drops the leading zeros of a test IMSI (001...). No real country code begins
    // with 1 (ITU-T E.212), so this cannot be a valid IMSI.
    let has_lost_zeros = imsi.as_str().len() == 13 && imsi.as_str().starts_with('1');
    let cause = "has 13 digits and begins with 1; put back the two zeros that it has lost";
    entry.refuse_if(has_lost_zeros, cause).map(|()| imsi)
}

/// K, OP or OPc, which is wiped when it is dropped.
fn read_key(entry: &Entry) -> Result<Zeroizing<[u8; 16]>> {
    let wrong = |cause| entry.error(format!("{cause}; it must be 16 bytes, as 32 hex digits"));
    // The hex reader's own message would quote a character of the key.
    let bytes = input::hex(entry.text()?).map_err(|_| wrong("is not hex".into()))?;
    let mut key = Zeroizing::new([0; 16]);
    if bytes.len() != key.len() {
        return Err(wrong(format!("has {} digits", 2 * bytes.len())));
    }
    key.copy_from_slice(&bytes);
    Ok(key)
}

/// The soft SIM's algorithm with its keys, or `None` if `sim.k` is not set.
fn read_algorithm([algorithm, k, op, opc]: [&Entry; 4]) -> Result<Option<Algorithm>> {
    let name = algorithm.if_meant(Entry::choice);
    let [k, op_key, opc_key] = [k, op, opc].map(|entry| entry.if_meant(read_key));
    Ok(Some(match (name?.unwrap_or(AlgorithmName::Milenage), (k?, op_key?, opc_key?)) {
        (_, (_, Some(_), Some(_))) => {
            return Err(op.error("is set beside sim.opc; give only one of them"));
        }
        (_, (None, ..)) => return Ok(None),
        (AlgorithmName::Xor, (Some(k), ..)) => Algorithm::xor(&k),
        (_, (Some(k), _, Some(opc))) => Algorithm::milenage(&k, &opc),
        (_, (Some(k), Some(op), _)) => Algorithm::milenage_with_op(&k, &op),
        (_, (Some(_), None, None)) => {
            return Err(opc.error("is missing; Milenage needs it, or sim.op"));
        }
    }))
}
