//! The settings of the built-in drivers, which come from `[modem]`, `[position]` and `[ims]`.

use ecall_core::Purpose;
use ecall_modem::{Settings as At, qmi};

use super::ims::Ims;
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

/// The QMI driver's settings, and where to look for its bearers' links. Each pair has the emergency
/// bearer's entry first.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Qmi {
    pub(crate) settings: qmi::Settings,
    pub(crate) interfaces: [Option<String>; 2],
    pub(crate) mux_ids: [u8; 2],
    pub(crate) has_hook: bool,
}

impl Drivers {
    /// `None` if the program brings its own back end.
    pub(super) fn new(modem: &Modem, position: Option<&PositionSource>, ims: &Ims) -> Option<Self> {
        let start_gnss = position.is_some_and(PositionSource::uses_modem_gnss);
        let nmea = position.is_some_and(PositionSource::comes_through_driver);
        let qmi = modem.qmi.clone().map(|mut settings| {
            settings.start_gnss = start_gnss;
            settings.nmea = nmea;
            settings.pcscfs = ims.pcscf.iter().map(|pcscf| pcscf.ip()).collect();
            let interfaces = [Purpose::Emergency, Purpose::Normal]
                .map(|purpose| modem.interface_for(purpose).map(str::to_owned));
            Qmi { settings, interfaces, mux_ids: modem.mux_ids, has_hook: modem.hook.is_some() }
        });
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
            qmi.settings.early_status = true;
        }
    }

    /// For `check`. The control port serves only calls, and the record of clients is the agent's.
    pub(crate) fn keep_to_reading(&mut self) {
        if let Self::At(at) | Self::Both(at, _) = self {
            at.control_port = None;
        }
        if let Self::Qmi(qmi) | Self::Both(_, qmi) = self {
            qmi.settings.client_record = None;
        }
    }
}
