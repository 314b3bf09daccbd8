//! `[modem]`: the cellular module and its serial port.

use serde::Deserialize;

use super::entry::Entry;
use super::error::Result;

const LIVE_ADVICE: &str = "write true in a vehicle, where an eCall must reach the emergency \
    services, or false on a bench, where it goes out only on a test network (MCC 001)";

#[derive(Clone, Debug, Eq, PartialEq)]
pub(crate) struct Modem {
    pub(crate) port: String,
    pub(crate) baud: u32,
    pub(crate) profile: Profile,
    /// Whether an emergency call may go out on a network that is not a test network.
    pub(crate) live: bool,
    /// Whether the network supports eCall over IMS. `None` asks the module.
    pub(crate) ecall_over_ims: Option<bool>,
}

/// The set of AT commands that the module speaks.
#[derive(Clone, Copy, Debug, Deserialize, Eq, PartialEq)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Profile {
    /// TS 27.007 alone.
    Generic,
}

#[derive(Deserialize)]
#[serde(rename_all = "lowercase")]
enum Support {
    Auto,
    #[serde(alias = "true")]
    Yes,
    #[serde(alias = "false")]
    No,
}

impl Modem {
    pub(super) fn read(table: &Entry) -> Result<Self> {
        let [port, baud, profile, live, ecall_over_ims] =
            table.keys(["port", "baud", "profile", "live", "ecall_over_ims"])?;
        Ok(Self {
            port: port
                .required("name the module's AT port, such as \"/dev/ttyUSB2\"")?
                .convert("a device's path", |path| (!path.is_empty()).then(|| path.into()))?,
            baud: baud.or(115_200, |baud| baud.integer(300..=4_000_000))?,
            profile: profile.or(Profile::Generic, Entry::choice)?,
            live: live.required(LIVE_ADVICE)?.boolean()?,
            ecall_over_ims: match ecall_over_ims.or(Support::Auto, Entry::choice)? {
                Support::Auto => None,
                Support::Yes => Some(true),
                Support::No => Some(false),
            },
        })
    }
}
