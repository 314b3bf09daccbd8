//! Turns NAS's system information into the status, in the terms of TS 27.007. No I/O.

use ecall_qmi::nas::{Level, NrCell, System, SystemInfo};

use crate::status::{Access, Cell, Registration, Status};

/// What is known of the network.
#[derive(Default)]
pub(super) struct Serving {
    info: SystemInfo,
    nr_cell: Option<NrCell>,
    /// Whether a change may have gone unreported since `info` came.
    may_be_stale: bool,
}

impl Serving {
    /// Takes system information, from a response or an indication. The newest counts, and whole.
    pub(super) fn set(&mut self, info: SystemInfo) {
        if info.nr != self.info.nr {
            self.nr_cell = None;
        }
        self.info = info;
        self.may_be_stale = false;
    }

    pub(super) fn set_nr_cell(&mut self, cell: Option<NrCell>) {
        self.nr_cell = cell;
    }

    /// The operator is unknown until the next [`set`](Self::set).
    pub(super) fn doubt(&mut self) {
        self.may_be_stale = true;
    }

    /// Whether `indication` leaves out something that the last information had, as one may that
    /// tells only what has changed.
    pub(super) fn is_left_incomplete_by(&self, indication: &SystemInfo) -> bool {
        let (old, new) = (&self.info, indication);
        let is_on_lte = new.lte.as_ref().is_some_and(|lte| lte.level >= Level::Limited);
        let lacks_support = (old.ims_voice.is_some() && new.ims_voice.is_none())
            || (old.emergency_bearers.is_some() && new.emergency_bearers.is_none());
        let was_on_lte = matches!(serving(old), Some((Access::EUtran, _)));
        match serving(new) {
            Some((_, system)) if system.plmn.is_none() => true,
            Some(_) => is_on_lte && (lacks_support || (!was_on_lte && new.ims_voice.is_none())),
            None => systems(new).count() < systems(old).count(),
        }
    }

    pub(super) fn is_on_nr(&self) -> bool {
        matches!(serving(&self.info), Some((Access::Nr, _)))
    }

    pub(super) fn fill_in(&self, status: &mut Status) {
        let info = &self.info;
        let serving = serving(info);
        status.eps = packet_registration(info.lte.as_ref());
        status.five_gs = match packet_registration(info.nr.as_ref()) {
            // NR beside LTE is then dual connectivity, which has no registration of its own.
            state if state.is_registered() && !self.is_on_nr() => Registration::NotRegistered,
            state => state,
        };
        status.cs = match serving {
            Some((Access::Legacy, system)) => registration(system, system.has_cs.or(Some(true))),
            Some((_, system)) if system.level == Level::Available => {
                registration(system, system.has_cs)
            }
            _ if systems(info).all(|(_, it)| it.level == Level::Unknown) => Registration::Unknown,
            _ => Registration::NotRegistered,
        };

        // While the module changes radio, two may have service. Then neither network is certain.
        let plmn = serving.and_then(|(_, system)| system.plmn.as_ref());
        let is_contested = |other: &String| Some(other) != plmn;
        let nr_cell = self.nr_cell.as_ref().filter(|_| self.is_on_nr());
        let mut others = systems(info).filter_map(|(_, system)| system.plmn.as_ref());
        let is_certain = !self.may_be_stale && !others.any(is_contested);
        status.operator = plmn.filter(|_| is_certain).cloned();

        status.cell = match serving {
            Some((Access::Nr, _)) => nr_cell
                .filter(|cell| plmn.is_none() || cell.plmn.as_ref() == plmn)
                .and_then(|cell| Cell::checked(Access::Nr, cell.area, cell.id)),
            Some((access, system)) => (system.area.zip(system.cell))
                .and_then(|(area, id)| Cell::checked(access, area.into(), id.into())),
            None => None,
        };

        // Both are published for LTE alone. The network indicates them when it accepts a
        // registration, so without one a "no" means only that nothing was received.
        let is_on_lte = matches!(serving, Some((Access::EUtran, _)));
        let holds = |&yes: &bool| is_on_lte && (yes || status.eps.is_registered());
        let support = (info.ims_voice.filter(holds), info.emergency_bearers.filter(holds));
        (status.ims_voice, status.emergency_bearers) = support;
    }
}

/// The radios of which the module has spoken, the newest kind last.
fn systems(info: &SystemInfo) -> impl Iterator<Item = (Access, &System)> {
    let all = [
        (Access::Legacy, &info.gsm),
        (Access::Legacy, &info.wcdma),
        (Access::EUtran, &info.lte),
        (Access::Nr, &info.nr),
    ];
    all.into_iter().filter_map(|(access, system)| Some((access, system.as_ref()?)))
}

/// The radio with the most service; of equals, the newest that names its network.
fn serving(info: &SystemInfo) -> Option<(Access, &System)> {
    let in_service = systems(info).filter(|(_, system)| system.level >= Level::Limited);
    in_service.max_by_key(|(_, system)| (system.level, system.plmn.is_some()))
}

/// LTE and NR have no normal service without the PS domain.
fn packet_registration(system: Option<&System>) -> Registration {
    system.map_or(Registration::Unknown, |it| registration(it, it.has_ps.or(Some(true))))
}

fn registration(system: &System, has_domain: Option<bool>) -> Registration {
    match (system.level, has_domain) {
        (Level::Unknown, _) | (Level::Available, None) => Registration::Unknown,
        (Level::Available, Some(true)) if system.is_roaming => Registration::Roaming,
        (Level::Available, Some(true)) => Registration::Home,
        (Level::Limited, _) if system.is_refused => Registration::Denied,
        (Level::Limited, _) => Registration::EmergencyOnly,
        (Level::Available, Some(false)) | (Level::None, _) => Registration::NotRegistered,
    }
}
