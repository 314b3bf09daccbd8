//! The spellings of eCall's media types and package names: all are read, one is sent.

use serde::Deserialize;

use crate::syntax::Field;

/// Which document's spellings to send. Every spelling is accepted on receipt.
#[derive(Clone, Copy, Debug, Default, Deserialize, Eq, PartialEq)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Dialect {
    /// RFC 8147, which current editions of TS 24.229 cite.
    #[default]
    Rfc8147,
    /// The message tables of TS 34.229-1 annex A, to the letter.
    Ts34229,
    /// draft-ietf-ecrit-ecall, which early Release 14 editions of TS 24.229 cite.
    Draft,
}

impl Dialect {
    /// The media type of an MSD part.
    pub fn msd_type(self) -> &'static str {
        match self {
            Self::Rfc8147 | Self::Ts34229 => "application/EmergencyCallData.eCall.MSD",
            Self::Draft => "application/emergencyCallData.eCall.MSD+per",
        }
    }

    /// The media type of a control block that we send.
    pub fn control_type(self) -> &'static str {
        match self {
            Self::Rfc8147 => "application/EmergencyCallData.Control+xml",
            Self::Ts34229 => "application/EmergencyCallData.eCall.Control+xml",
            Self::Draft => "application/emergencyCallData.control+xml",
        }
    }

    /// The control type named in Accept. TS 34.229-1 A.2.1 follows the RFC here.
    pub fn accepted_control_type(self) -> &'static str {
        match self {
            Self::Rfc8147 | Self::Ts34229 => Self::Rfc8147.control_type(),
            Self::Draft => self.control_type(),
        }
    }

    /// The Info package, which is also the Call-Info purpose of an MSD part.
    pub fn package(self) -> &'static str {
        match self {
            Self::Rfc8147 | Self::Ts34229 => "EmergencyCallData.eCall.MSD",
            Self::Draft => "emergencyCallData.eCall.MSD",
        }
    }

    /// The Call-Info purpose of a control block that refuses a request.
    pub fn refusal_purpose(self) -> &'static str {
        match self {
            Self::Rfc8147 => "EmergencyCallData.Control",
            Self::Ts34229 => self.package(),
            Self::Draft => "emergencyCallData.control",
        }
    }

    /// Whether `name` is the eCall Info package in any dialect.
    pub fn is_package(name: &str) -> bool {
        name.eq_ignore_ascii_case(Self::Rfc8147.package())
    }
}

const ALL: [Dialect; 3] = [Dialect::Rfc8147, Dialect::Ts34229, Dialect::Draft];

pub(crate) fn is_msd_type(media_type: Field<'_>) -> bool {
    ALL.iter().any(|dialect| media_type.is(dialect.msd_type()))
}

pub(crate) fn is_control_type(media_type: Field<'_>) -> bool {
    ALL.iter().any(|dialect| media_type.is(dialect.control_type()))
}
