//! The settings of the built-in drivers, which come from `[modem]` and `[position]`.

use ecall_modem::{Settings as At, qmi::Settings as Qmi};

use super::modem::Modem;
use super::position::PositionSource;

/// One driver for each port that the configuration names.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Drivers {
    At(At),
    Qmi(Qmi),
    /// The AT driver then leaves the card and the bearers alone.
    Both(At, Qmi),
}

impl Drivers {
    /// `None` if the program brings its own back end.
    pub(super) fn new(modem: &Modem, position: Option<&PositionSource>) -> Option<Self> {
        let start_gnss = position.is_some_and(PositionSource::uses_modem_gnss);
        let nmea = position.is_some_and(PositionSource::comes_through_driver);
        let mut qmi = modem.qmi.clone();
        if let Some(qmi) = &mut qmi {
            qmi.start_gnss = start_gnss;
            qmi.nmea = nmea;
        }
        let mut at = modem.at.clone();
        if let Some(at) = &mut at {
            at.calls_only = qmi.is_some();
            at.nmea = nmea && qmi.is_none();
            // Sentences on a port of their own may need the profile's command, even beside QMI.
            at.start_gnss = at.nmea || (start_gnss && !nmea);
        }
        match (at, qmi) {
            (Some(at), Some(qmi)) => Some(Self::Both(at, qmi)),
            (at, qmi) => at.map(Self::At).or(qmi.map(Self::Qmi)),
        }
    }

    /// For the agent, whose call must not wait for a slow module's whole set-up.
    pub(crate) fn ask_for_early_status(&mut self) {
        if let Self::At(at) | Self::Both(at, _) = self {
            at.early_status = true;
        }
        if let Self::Qmi(qmi) | Self::Both(_, qmi) = self {
            qmi.early_status = true;
        }
    }

    /// For `check`. The control port serves only calls, and the record of clients is the agent's.
    pub(crate) fn keep_to_reading(&mut self) {
        if let Self::At(at) | Self::Both(at, _) = self {
            at.control_port = None;
        }
        if let Self::Qmi(qmi) | Self::Both(_, qmi) = self {
            qmi.client_record = None;
        }
    }
}
