//! The services of a module, and the names of their messages for logs.

use std::fmt;

/// One of a module's services. Each has its own clients and its own message numbers.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Service(pub u8);

impl Service {
    /// Control: hands out the clients of the other services.
    pub const CTL: Self = Self(0x00);
    /// Wireless data: bearers and their profiles.
    pub const WDS: Self = Self(0x01);
    /// Device management: the IMEI and the operating mode.
    pub const DMS: Self = Self(0x02);
    /// Network access: service and cell.
    pub const NAS: Self = Self(0x03);
    /// CS calls.
    pub const VOICE: Self = Self(0x09);
    /// The card.
    pub const UIM: Self = Self(0x0B);
    /// Location.
    pub const LOC: Self = Self(0x10);
    /// Data administration: the format of the network device's packets.
    pub const WDA: Self = Self(0x1A);
    /// The state of the module's own IMS client.
    pub const IMSA: Self = Self(0x21);

    /// What this service's message `id` is about, if this crate knows it.
    pub(crate) fn message_name(self, id: u16) -> Option<&'static str> {
        Some(match (self, id) {
            (_, 0x1E) => "supported messages",

            (Self::CTL, 0x21) => "versions",
            (Self::CTL, 0x22) => "allocate client",
            (Self::CTL, 0x23) => "release client",
            (Self::CTL, 0x24) => "client revoked",
            (Self::CTL, 0x25) => "invalid client",
            (Self::CTL, 0x27) => "sync",
            (Self::CTL, 0xFF00) => "proxy open",

            (Self::WDS, 0x02) => "abort",
            (Self::WDS, 0x03) => "register for indications",
            (Self::WDS, 0x20) => "start network",
            (Self::WDS, 0x21) => "stop network",
            (Self::WDS, 0x22) => "packet service status",
            (Self::WDS, 0x27) => "create profile",
            (Self::WDS, 0x2A) => "list profiles",
            (Self::WDS, 0x2B) => "read profile",
            (Self::WDS, 0x2D) => "current settings",
            (Self::WDS, 0x4D) => "set IP family",
            (Self::WDS, 0x8C) => "settings changed",
            (Self::WDS, 0xA2) => "bind mux data port",

            (Self::DMS, 0x01) => "event report",
            (Self::DMS, 0x25) => "get IDs",
            (Self::DMS, 0x2D) => "get operating mode",
            (Self::DMS, 0x2E) => "set operating mode",

            (Self::NAS, 0x03) => "register for indications",
            (Self::NAS, 0x24) => "serving system",
            (Self::NAS, 0x43) => "cell location",
            (Self::NAS, 0x4D) => "get system info",
            (Self::NAS, 0x4E) => "system info",

            (Self::VOICE, 0x03) => "register for indications",
            (Self::VOICE, 0x20) => "dial",
            (Self::VOICE, 0x21) => "end call",
            (Self::VOICE, 0x22) => "answer",
            (Self::VOICE, 0x2E) => "call status",
            (Self::VOICE, 0x2F) => "list calls",
            (Self::VOICE, 0x54) => "handover",

            (Self::UIM, 0x20) => "read file",
            (Self::UIM, 0x21) => "read record",
            (Self::UIM, 0x24) => "file attributes",
            (Self::UIM, 0x2E) => "register for events",
            (Self::UIM, 0x2F) => "get card status",
            (Self::UIM, 0x32) => "card status",
            (Self::UIM, 0x33) => "refresh",
            (Self::UIM, 0x34) => "authenticate",
            (Self::UIM, 0x3B) => "send APDU",
            (Self::UIM, 0x3F) => "close channel",
            (Self::UIM, 0x42) => "open channel",

            (Self::LOC, 0x21) => "register for events",
            (Self::LOC, 0x22) => "start",
            (Self::LOC, 0x23) => "stop",
            (Self::LOC, 0x26) => "NMEA",
            (Self::LOC, 0x3E) => "set NMEA types",
            (Self::LOC, 0x3F) => "get NMEA types",

            (Self::WDA, 0x20) => "set data format",
            (Self::WDA, 0x21) => "get data format",

            (Self::IMSA, 0x20) => "get registration",
            (Self::IMSA, 0x22) => "register for indications",
            (Self::IMSA, 0x23) => "registration",
            (Self::IMSA, 0x33) => "bind",
            _ => return None,
        })
    }
}

impl fmt::Display for Service {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match *self {
            Self::CTL => "CTL",
            Self::WDS => "WDS",
            Self::DMS => "DMS",
            Self::NAS => "NAS",
            Self::VOICE => "Voice",
            Self::UIM => "UIM",
            Self::LOC => "LOC",
            Self::WDA => "WDA",
            Self::IMSA => "IMSA",
            Self(number) => return write!(f, "service {number:#04x}"),
        })
    }
}
