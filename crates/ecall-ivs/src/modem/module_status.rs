//! Turns a built-in driver's status, which is in the terms of TS 27.007, into the core's types.

use ecall_core::{Cell, Isim, Network, Radio, Service, Subscriber};
use ecall_modem::{Access, Registration, Status as ModuleStatus};

use super::driver::PortState;
use super::report::Status;

pub(super) fn convert(status: &ModuleStatus, ports: PortState) -> Status {
    Status {
        imei: status.imei.as_ref().and_then(|imei| imei.parse().ok()),
        subscriber: subscriber(status),
        network: network(status),
        is_early: status.is_early,
        module: Some(Box::new(status.clone())),
        ports,
    }
}

fn subscriber(status: &ModuleStatus) -> Option<Subscriber> {
    let mut subscriber = Subscriber::new(status.imsi.as_ref()?.parse().ok()?);
    subscriber.mnc_length = status.mnc_length;
    let isim = status.isim.as_ref();
    subscriber.isim =
        isim.and_then(|isim| Isim::new(&isim.impi, &isim.domain, isim.impus.first()?));
    subscriber.can_authenticate = status.can_authenticate;
    subscriber.ecall_only = status.ecall.ecall_only;
    subscriber.test_uri.clone_from(&status.ecall.test_uri);
    subscriber.test_number.clone_from(&status.ecall.test_number);
    Some(subscriber)
}

fn network(status: &ModuleStatus) -> Network {
    let mut network = Network::default();
    network.plmn = status.operator.as_ref().and_then(|operator| operator.parse().ok());
    network.cell = status.cell.and_then(|cell| {
        let radio = match cell.access {
            Access::EUtran => Radio::EUtran,
            Access::EUtran5gc => Radio::EUtran5gc,
            Access::Nr => Radio::Nr,
            _ => return None,
        };
        Some(Cell::new(radio, cell.area, cell.id))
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
    } else if network.cell.is_some() && !packet.contains(&Registration::Denied) {
        Service::Unattached
    } else {
        Service::Limited
    };
    // Any 2G or 3G cell takes an emergency call, registered or not.
    network.cs = (status.cs != Registration::Unknown || on_legacy_cell)
        .then(|| status.cs.is_registered() || on_legacy_cell);
    network.ims_voice = status.ims_voice;
    network.ims_emergency = status.emergency_bearers;
    network.set_ecall_flag(status.ecall_over_ims);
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
            let mut status = ModuleStatus::default();
            (status.eps, status.cs) = (eps, cs);
            let network = network(&status);
            assert_eq!((network.ps, network.cs), expected, "{eps:?}, {cs:?}");
        }
    }
}
