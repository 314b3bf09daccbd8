//! Why a session did not start, or has ended.

use std::fmt;

use crate::tlv::Tlvs;

/// The groups of detailed reasons: those that the module decides itself, and the network's.
const INTERNAL: u16 = 2;
const THREE_GPP: u16 = 6;

/// Why a session did not start, or has ended. The module may give neither part.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct EndReason {
    general: Option<u16>,
    /// A group, and the reason's number in that group.
    detailed: Option<(u16, u16)>,
}

impl EndReason {
    /// Whether the module says that the profile is invalid, unknown or disabled.
    pub fn is_of_profile(self) -> bool {
        matches!(self.detailed, Some((INTERNAL, 220 | 233 | 235)))
    }

    pub(super) fn read(tlvs: Tlvs<'_>) -> Self {
        Self {
            general: tlvs.get(0x10).and_then(|mut tlv| tlv.u16().ok()),
            detailed: tlvs.get(0x11).and_then(|mut tlv| tlv.u16().ok().zip(tlv.u16().ok())),
        }
    }
}

/// Up to 112, the network's reasons are the ESM causes of TS 24.301 9.9.4.4. The rest are QMI's own.
fn words(group: u16, number: u16) -> Option<&'static str> {
    Some(match (group, number) {
        (THREE_GPP, 8) => "barred by the operator",
        (THREE_GPP, 26) => "insufficient resources",
        (THREE_GPP, 27) => "missing or unknown APN",
        (THREE_GPP, 28) => "unknown PDN type",
        (THREE_GPP, 29) => "user authentication failed",
        (THREE_GPP, 30) => "rejected by the gateway",
        (THREE_GPP, 31) => "rejected, with no cause given",
        (THREE_GPP, 32) => "service option not supported",
        (THREE_GPP, 33) => "service option not subscribed",
        (THREE_GPP, 34) => "service option out of order for now",
        (THREE_GPP, 36) => "regular deactivation",
        (THREE_GPP, 38) => "network failure",
        (THREE_GPP, 39) => "reactivation requested",
        (THREE_GPP, 50) | (INTERNAL, 210) => "only IPv4 is allowed",
        (THREE_GPP, 51) | (INTERNAL, 208) => "only IPv6 is allowed",
        (THREE_GPP, 52) => "only bearers with a single address are allowed",
        (THREE_GPP, 55) => "a second connection to this APN is not allowed",
        (THREE_GPP, 116) => "only the emergency bearer is allowed",
        (THREE_GPP, 122) => "authentication failed on an emergency call",
        (THREE_GPP, 127) => "pre-empted by the emergency APN",
        (INTERNAL, 209 | 211) => "held back after an earlier refusal",
        (INTERNAL, 219) => "the radio is off",
        (INTERNAL, 220) => "the APN is disabled",
        (INTERNAL, 231) => "the profile lacks this IP version",
        (INTERNAL, 237 | 241) => "the interface is in use",
        _ => return None,
    })
}

impl fmt::Display for EndReason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Some((group, number)) = self.detailed else {
            return match self.general {
                Some(number) => write!(f, "call end reason {number}"),
                None => f.write_str("no reason given"),
            };
        };
        match group {
            THREE_GPP => write!(f, "3GPP reason {number}")?,
            INTERNAL => write!(f, "the module's reason {number}")?,
            _ => write!(f, "reason {number} of type {group}")?,
        }
        words(group, number).map_or(Ok(()), |words| write!(f, " ({words})"))
    }
}
