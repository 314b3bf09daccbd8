//! The profiles that a module stores, each of which describes a bearer.
//!
//! There is no request here that changes or deletes one, since it may be another program's.

use crate::request::Request;
use crate::service::Service;
use crate::tlv::{Reader, Tlvs, Writer};

/// The kind of profile that is for 3GPP networks.
const THREE_GPP: u8 = 0;
/// The PDP type that asks for both IP versions.
const DUAL_STACK: u8 = 3;
/// The emergency bit among a profile's APN types.
const EMERGENCY_APN: u64 = 1 << 9;

/// What matters of a profile to IMS.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Profile {
    /// A label, which some modules do not keep.
    pub name: String,
    /// The access point name.
    pub apn: String,
    /// Whether the bearer is requested for emergency services (TS 24.301 6.5.1.2).
    pub is_emergency: bool,
    /// Whether the request asks for the P-CSCFs' addresses (TS 24.008 10.5.6.3).
    pub asks_for_pcscf: bool,
    /// Whether the module refuses to use this profile.
    pub is_disabled: bool,
}

/// Lists the indices of the 3GPP profiles.
pub fn list_profiles() -> Request<Vec<u8>> {
    Request::new(Service::WDS, 0x2A, Writer::new().tlv(0x10).u8(THREE_GPP), |tlvs| {
        let listed = tlvs.require(0x01)?.list8(|entry| {
            let (kind, index, _name) = (entry.u8()?, entry.u8()?, entry.bytes8()?);
            Ok((kind == THREE_GPP).then_some(index))
        })?;
        Ok(listed.into_iter().flatten().collect())
    })
}

/// Reads a 3GPP profile.
pub fn read_profile(index: u8) -> Request<Profile> {
    let tlvs = Writer::new().tlv(0x01).u8(THREE_GPP).u8(index);
    Request::new(Service::WDS, 0x2B, tlvs, |tlvs| {
        let apn_types = tlvs.optional(0xDD, Reader::u64).unwrap_or(0);
        // A profile that is meant for other traffic too must not pass for the emergency one.
        let is_only_for_emergency = apn_types == EMERGENCY_APN;
        Ok(Profile {
            name: text(tlvs, 0x10),
            apn: text(tlvs, 0x14),
            is_emergency: flag(tlvs, 0x36).unwrap_or(is_only_for_emergency),
            asks_for_pcscf: flag(tlvs, 0x1F).unwrap_or(false),
            is_disabled: flag(tlvs, 0x2F).unwrap_or(false),
        })
    })
}

/// Stores a new profile for both IP versions, and gives its index. A flag that is not set and a
/// name that is empty are left out of the request, for a module that does not know their TLVs.
pub fn create_profile(profile: &Profile) -> Request<u8> {
    let mut tlvs = Writer::new().tlv(0x01).u8(THREE_GPP);
    if !profile.name.is_empty() {
        tlvs = tlvs.tlv(0x10).bytes(profile.name.as_bytes());
    }
    tlvs = tlvs.tlv(0x11).u8(DUAL_STACK).tlv(0x14).bytes(profile.apn.as_bytes());
    let flags =
        [(0x1F, profile.asks_for_pcscf), (0x2F, profile.is_disabled), (0x36, profile.is_emergency)];
    for (tag, is_set) in flags {
        if is_set {
            tlvs = tlvs.tlv(tag).u8(1);
        }
    }
    Request::new(Service::WDS, 0x27, tlvs, |tlvs| {
        let [_kind, index] = tlvs.require(0x01)?.array()?;
        Ok(index)
    })
}

fn text(tlvs: Tlvs<'_>, tag: u8) -> String {
    tlvs.optional(tag, Reader::text).unwrap_or_default().to_owned()
}

fn flag(tlvs: Tlvs<'_>, tag: u8) -> Option<bool> {
    tlvs.optional(tag, Reader::bool)
}
