//! What the program tells the driver about its module.

use std::path::PathBuf;
use std::time::Duration;

use crate::profile::Profile;

/// How to reach the module.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Settings {
    /// The AT port, such as `/dev/ttyUSB2`.
    pub port: PathBuf,
    /// Bits a second; 115200 by default. USB ports ignore it.
    pub baud: u32,
    /// A pause before each command, for modules that need one; none by default.
    pub command_gap: Duration,
    /// The vendor's commands; `generic` by default.
    pub profile: Profile,
    /// A second AT port of the same module, which controls calls while it works.
    pub control_port: Option<PathBuf>,
    /// Whether to start the GNSS receiver and pass on the NMEA sentences seen on the AT port.
    pub nmea: bool,
    /// Whether to start the GNSS receiver, for sentences that are read from another port.
    pub start_gnss: bool,
    /// The APN of the normal bearer; `ims` by default.
    pub ims_apn: String,
    /// Whether a first set-up that takes over 4 s reports its status as far as it has come, so that
    /// a call need not wait for the rest. Off by default: the first status is then a complete one.
    ///
    /// Until the card has been read in full, such a status names neither an ISIM nor eCall data.
    pub early_status: bool,
    /// Whether the card and the bearers are left to a driver on another interface of the module,
    /// such as QMI. Off by default. This driver then carries CS calls and follows the network, but
    /// sends nothing to the card and touches no context. Its status says nothing of the card.
    pub calls_only: bool,
}

impl Settings {
    /// The defaults, for the module at `port`.
    pub fn new(port: impl Into<PathBuf>) -> Self {
        Self {
            port: port.into(),
            baud: 115_200,
            command_gap: Duration::ZERO,
            profile: Profile::default(),
            control_port: None,
            nmea: false,
            start_gnss: false,
            ims_apn: "ims".into(),
            early_status: false,
            calls_only: false,
        }
    }
}
