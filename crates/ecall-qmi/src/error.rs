//! Why a request has no result.

use std::fmt;

/// Why a request has no result.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The module refused the request.
    #[error("{0}")]
    Refused(ErrorCode),
    /// The response cannot be read.
    #[error(transparent)]
    Malformed(#[from] Malformed),
    /// The request would be longer than [`MAX_FRAME`](crate::MAX_FRAME), or a list in it longer
    /// than its count can say.
    #[error("the request is too long")]
    TooLong,
}

/// What is wrong with a message's content. The number is the type of the TLV at fault.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Malformed {
    /// A TLV that the message must have is absent.
    #[error("TLV {0:#04x} is missing")]
    Missing(u8),
    /// A TLV ends before its last field.
    #[error("TLV {0:#04x} is too short")]
    Short(u8),
    /// A field has a value that it cannot have.
    #[error("TLV {0:#04x} holds an impossible value")]
    Invalid(u8),
}

/// The error number in a response's result TLV.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct ErrorCode(pub u16);

macro_rules! error_codes {
    ($($name:ident = $number:literal, $words:literal;)*) => {
        impl ErrorCode {
            $(#[doc = concat!("Error ", $number, ": ", $words, ".")]
            pub const $name: Self = Self($number);)*

            fn words(self) -> Option<&'static str> {
                match self.0 {
                    $($number => Some($words),)*
                    _ => None,
                }
            }
        }
    };
}

error_codes! {
    MALFORMED_MESSAGE = 1, "malformed message";
    NO_MEMORY = 2, "no memory";
    INTERNAL = 3, "internal error";
    ABORTED = 4, "aborted";
    CLIENT_IDS_EXHAUSTED = 5, "no client id is free";
    INVALID_CLIENT_ID = 7, "invalid client id";
    INVALID_HANDLE = 9, "invalid handle";
    INVALID_PROFILE = 10, "invalid profile";
    NO_NETWORK_FOUND = 13, "no network found";
    CALL_FAILED = 14, "call failed";
    OUT_OF_CALL = 15, "not in a call";
    NOT_PROVISIONED = 16, "not provisioned";
    MISSING_ARGUMENT = 17, "missing argument";
    DEVICE_IN_USE = 23, "device in use";
    NO_EFFECT = 26, "no effect";
    INVALID_SERVICE_TYPE = 31, "no such service";
    INVALID_ARGUMENT = 48, "invalid argument";
    DEVICE_NOT_READY = 52, "device not ready";
    INVALID_COMMAND = 71, "unknown request";
    INFORMATION_UNAVAILABLE = 74, "information unavailable";
    ACCESS_DENIED = 82, "access denied";
    NOT_SUPPORTED = 94, "not supported";
}

impl fmt::Display for ErrorCode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "QMI error {}", self.0)?;
        self.words().map_or(Ok(()), |words| write!(f, " ({words})"))
    }
}
