//! The card and the network as the core is to see them, from the modem's status and from whatever
//! else knows the cell's eCall flag.

use ecall_core::{Cell, Input, Isim, Network, Radio, Service, Subscriber};
use ecall_modem::{Access, Registration, Status};

use crate::Config;
use crate::config::SimSource;

#[derive(Default)]
pub(super) struct Surroundings {
    status: Status,
    /// The flag as the program gave it, and the cell that it holds for, once one is known.
    told: Option<(bool, Option<ecall_modem::Cell>)>,
    /// The latest flag with its source, to log a change.
    decided: Option<(bool, &'static str)>,
}

impl Surroundings {
    pub(super) fn tell_ecall_flag(&mut self, config: &Config, flag: Option<bool>) -> Input {
        self.told = flag.map(|flag| (flag, self.status.cell));
        self.network(config)
    }

    /// While the module is away the network is unknown, but the card is taken to be the same.
    pub(super) fn lose_modem(&mut self, config: &Config) -> Input {
        self.status = Status::default();
        self.network(config)
    }

    pub(super) fn update(&mut self, config: &Config, status: Status) -> Vec<Input> {
        if let (Some((flag, cell)), Some(now)) = (self.told, status.cell) {
            self.told = cell.is_none_or(|cell| cell == now).then_some((flag, Some(now)));
        }
        let imei = status.imei.as_ref().filter(|_| config.sim.imei.is_none());
        let mut inputs: Vec<Input> =
            imei.and_then(|imei| imei.parse().ok()).map(Input::Imei).into_iter().collect();
        if matches!(config.sim.source, SimSource::Modem) {
            inputs.push(Input::Subscriber(subscriber(config, &status)));
        }
        self.status = status;
        inputs.push(self.network(config));
        inputs
    }

    pub(super) fn network(&mut self, config: &Config) -> Input {
        let configured = config.modem.as_ref().map_or(Some(true), |modem| modem.ecall_over_ims);
        let sources = [
            (self.told.map(|(flag, _)| flag), "the program"),
            (configured, "the configuration"),
            (self.status.ecall_over_ims, "the module"),
        ];
        let decided = sources.into_iter().find_map(|(flag, source)| Some((flag?, source)));
        let (flag, source) = decided.unwrap_or((false, "no source"));
        if self.decided.replace((flag, source)) != Some((flag, source)) {
            tracing::debug!(flag, source, "support for eCall over IMS");
        }
        let mut network = match &config.modem {
            Some(modem) => cellular(&self.status, modem.tdd),
            None => Network::wired(),
        };
        network.ecall_over_ims = flag;
        Input::Network(network)
    }
}

fn subscriber(config: &Config, status: &Status) -> Option<Subscriber> {
    let mut subscriber = Subscriber::new(status.imsi.as_ref()?.parse().ok()?);
    subscriber.mnc_length = config.sim.mnc_length.or(status.mnc_length);
    let isim = status.isim.as_ref();
    subscriber.isim =
        isim.and_then(|isim| Isim::new(&isim.impi, &isim.domain, isim.impus.first()?));
    subscriber.can_authenticate = status.can_authenticate;
    subscriber.ecall_only = status.ecall.ecall_only;
    subscriber.test_uri.clone_from(&status.ecall.test_uri);
    subscriber.test_number.clone_from(&status.ecall.test_number);
    Some(subscriber)
}

fn cellular(status: &Status, tdd: bool) -> Network {
    let mut network = Network::default();
    network.plmn = status.operator.as_ref().and_then(|operator| operator.parse().ok());
    network.cell = status.cell.and_then(|cell| {
        let radio = match cell.access {
            Access::EUtran => Radio::EUtran,
            Access::EUtran5gc => Radio::EUtran5gc,
            Access::Nr => Radio::Nr,
            _ => return None,
        };
        let mut cell = Cell::new(radio, cell.area, cell.id);
        cell.tdd = tdd;
        Some(cell)
    });
    let on_legacy_cell = status.cell.is_some_and(|cell| cell.access == Access::Legacy);
    let packet = [status.eps, status.five_gs];
    network.ps = if packet.iter().any(|state| state.is_registered()) && !on_legacy_cell {
        Service::Normal
    } else if packet.contains(&Registration::EmergencyOnly) {
        Service::Limited
    } else if packet == [Registration::Unknown; 2] && !on_legacy_cell {
        Service::Normal
    } else if on_legacy_cell || (status.cs.is_registered() && network.cell.is_none()) {
        Service::None
    } else {
        Service::Limited
    };
    // Any 2G or 3G cell takes an emergency call, registered or not.
    network.cs = (status.cs != Registration::Unknown || on_legacy_cell)
        .then(|| status.cs.is_registered() || on_legacy_cell);
    network.ims_voice = status.ims_voice;
    network.ims_emergency = status.emergency_bearers;
    network
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn registration_states_become_the_columns_of_the_selection_table() {
        use Registration::*;
        for (eps, cs, expected) in [
            (Home, Home, (Service::Normal, Some(true))),
            (Roaming, SmsOnly, (Service::Normal, Some(false))),
            (Unknown, Unknown, (Service::Normal, None)),
            (EmergencyOnly, NotRegistered, (Service::Limited, Some(false))),
            (Denied, Denied, (Service::Limited, Some(false))),
            (NotRegistered, Roaming, (Service::None, Some(true))),
        ] {
            let mut status = Status::default();
            (status.eps, status.cs) = (eps, cs);
            let network = cellular(&status, false);
            assert_eq!((network.ps, network.cs), expected, "{eps:?}, {cs:?}");
        }
    }
}
