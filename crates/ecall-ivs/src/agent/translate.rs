//! Puts the configuration and the modem's reports into the core's terms.

use ecall_core::{Cell, Fix, Input, Isim, Network, Radio, Settings, Subscriber};
use ecall_modem::{Access, Report, Status};

use crate::Config;
use crate::config::{self, PositionSource, SimSource};

pub(super) fn settings(config: &Config) -> Settings {
    // With no modem there is no public network, only the P-CSCF that the user named.
    let live = config.modem.as_ref().is_none_or(|modem| modem.live);
    let mut settings = Settings::new(config.msd.clone(), live);
    settings.security = config.ims.security;
    settings.transport = config.ims.transport;
    settings.dialect = config.ims.dialect;
    settings.info_target = config.ims.info_target;
    settings.reattempt_after_ack = config.call.reattempt_after_ack;
    settings.timers = config.timers;
    settings
}

pub(super) fn modem_settings(modem: &config::Modem) -> ecall_modem::Settings {
    let mut settings = ecall_modem::Settings::new(&modem.port);
    settings.baud = modem.baud;
    settings
}

/// What the configuration alone says about the world.
pub(super) fn configured(config: &Config) -> Vec<Input> {
    let mut inputs: Vec<Input> = config.sim.imei.clone().map(Input::Imei).into_iter().collect();
    if let SimSource::Soft { imsi, .. } = &config.sim.source {
        let mut subscriber = Subscriber::new(imsi.clone());
        subscriber.mnc_length = config.sim.mnc_length;
        inputs.push(Input::Subscriber(Some(subscriber)));
    }
    if let Some(PositionSource::Fixed { position, direction, accuracy }) = config.position {
        let mut fix = Fix::new(position);
        (fix.direction, fix.accuracy) = (direction, accuracy);
        inputs.push(Input::Fix(fix));
    }
    inputs.push(Input::Network(match &config.modem {
        Some(modem) => network(modem, &Status::default()),
        None => Network::wired(),
    }));
    inputs
}

/// What a report changes. While the module is away the network is unknown, but the card and the
/// device are taken to be the same.
pub(super) fn reported(config: &Config, report: &Report) -> Vec<Input> {
    let Some(modem) = &config.modem else { return Vec::new() };
    let status = match report {
        Report::Status(status) => status,
        Report::Unavailable(error) => {
            tracing::warn!(%error, port = modem.port, "the modem is unavailable");
            return vec![Input::Network(network(modem, &Status::default()))];
        }
        _ => return Vec::new(),
    };
    let imei = status.imei.as_ref().filter(|_| config.sim.imei.is_none());
    let mut inputs: Vec<Input> =
        imei.and_then(|imei| imei.parse().ok()).map(Input::Imei).into_iter().collect();
    if matches!(config.sim.source, SimSource::Modem) {
        inputs.push(Input::Subscriber(status.imsi.as_ref().and_then(|imsi| {
            let mut subscriber = Subscriber::new(imsi.parse().ok()?);
            subscriber.mnc_length = config.sim.mnc_length.or(status.mnc_length);
            let isim = status.isim.as_ref();
            subscriber.isim =
                isim.and_then(|isim| Isim::new(&isim.impi, &isim.domain, isim.impus.first()?));
            subscriber.can_authenticate = status.can_authenticate;
            Some(subscriber)
        })));
    }
    inputs.push(Input::Network(network(modem, status)));
    inputs
}

fn network(modem: &config::Modem, status: &Status) -> Network {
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
    network.ims_voice = status.ims_voice;
    network.ims_emergency = status.emergency_bearers;
    network.ecall_over_ims = modem.ecall_over_ims.unwrap_or(false);
    network
}
