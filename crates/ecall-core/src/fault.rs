//! The malfunctions that the occupants must be warned of (Regulation (EU) 2017/79, annex VII).
//!
//! The core only names them, so that they can stand in its status and events. The host finds them.

use std::fmt;
use std::str::FromStr;

use serde::{Serialize, Serializer};

/// One item of the self-test. It displays and serialises as its code, such as `crash_sensor`.
#[derive(Clone, Copy, Debug, Eq, Hash, Ord, PartialEq, PartialOrd)]
#[non_exhaustive]
pub enum Fault {
    /// The cellular module is missing, or does not respond.
    Modem,
    /// The card is missing, locked or broken.
    Sim,
    /// The GNSS receiver cannot be read, or says nothing. The lack of a fix is no fault.
    Gnss,
    /// The microphone cannot be used.
    Microphone,
    /// The speaker cannot be used.
    Speaker,
    /// An incident cannot be stored, and so would not survive a power cut.
    Store,
    /// A part of the configuration is wrong, and is not used.
    Config,
    /// The mobile network's antenna is not connected.
    MobileAntenna,
    /// The GNSS antenna is not connected.
    GnssAntenna,
    /// The crash control unit is not connected.
    CrashSensor,
    /// A bus between the parts of the eCall system has failed.
    Bus,
    /// The power source is not connected.
    Power,
    /// The back-up battery has too little charge.
    Battery,
}

impl Fault {
    /// Every fault that this release knows.
    pub const ALL: &[Self] = &[
        Self::Modem,
        Self::Sim,
        Self::Gnss,
        Self::Microphone,
        Self::Speaker,
        Self::Store,
        Self::Config,
        Self::MobileAntenna,
        Self::GnssAntenna,
        Self::CrashSensor,
        Self::Bus,
        Self::Power,
        Self::Battery,
    ];

    /// The word that stands for the fault in JSON.
    pub fn code(self) -> &'static str {
        match self {
            Self::Modem => "modem",
            Self::Sim => "sim",
            Self::Gnss => "gnss",
            Self::Microphone => "microphone",
            Self::Speaker => "speaker",
            Self::Store => "store",
            Self::Config => "config",
            Self::MobileAntenna => "mobile_antenna",
            Self::GnssAntenna => "gnss_antenna",
            Self::CrashSensor => "crash_sensor",
            Self::Bus => "bus",
            Self::Power => "power",
            Self::Battery => "battery",
        }
    }

    /// Whether only the vehicle can see this fault, and so has to report it to the agent.
    pub fn is_reported_by_vehicle(self) -> bool {
        match self {
            Self::Modem
            | Self::Sim
            | Self::Gnss
            | Self::Microphone
            | Self::Speaker
            | Self::Store
            | Self::Config => false,
            Self::MobileAntenna
            | Self::GnssAntenna
            | Self::CrashSensor
            | Self::Bus
            | Self::Power
            | Self::Battery => true,
        }
    }

    fn bit(self) -> u32 {
        1 << self as u32
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.code())
    }
}

impl Serialize for Fault {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.code())
    }
}

/// A word that is no fault's code.
#[derive(Clone, Debug, Eq, PartialEq, thiserror::Error)]
#[error("{0:?} is not the code of a fault")]
pub struct UnknownFault(String);

impl FromStr for Fault {
    type Err = UnknownFault;

    /// Reads a code, in any letter case.
    fn from_str(text: &str) -> Result<Self, UnknownFault> {
        let known = Self::ALL.iter().find(|fault| fault.code().eq_ignore_ascii_case(text.trim()));
        known.copied().ok_or_else(|| UnknownFault(text.to_owned()))
    }
}

/// A set of faults. It serialises as a list of codes, and displays them with commas between.
#[derive(Clone, Copy, Default, Eq, PartialEq)]
pub struct Faults(u32);

impl Faults {
    /// Whether all is well.
    pub fn is_empty(self) -> bool {
        self.0 == 0
    }

    /// Whether `fault` is in the set.
    pub fn contains(self, fault: Fault) -> bool {
        self.0 & fault.bit() != 0
    }

    /// The faults, in the order of [`Fault::ALL`].
    pub fn iter(self) -> impl Iterator<Item = Fault> {
        Fault::ALL.iter().copied().filter(move |fault| self.contains(*fault))
    }
}

impl FromIterator<Fault> for Faults {
    fn from_iter<I: IntoIterator<Item = Fault>>(faults: I) -> Self {
        Self(faults.into_iter().fold(0, |bits, fault| bits | fault.bit()))
    }
}

impl fmt::Debug for Faults {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_set().entries(self.iter()).finish()
    }
}

impl fmt::Display for Faults {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.iter().map(Fault::code).collect::<Vec<_>>().join(", "))
    }
}

impl Serialize for Faults {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.iter())
    }
}
