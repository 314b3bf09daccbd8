//! Turns the configuration into the core's settings and first inputs.

use std::time::Duration;

use ecall_core::{Input, Settings, Subscriber};

use crate::config::{Config, SimSource};
use crate::evs;

/// The choices of the program that the core needs, as `Options` describes them.
#[derive(Clone, Copy)]
pub(super) struct Choices {
    pub(super) stay_registered: bool,
    pub(super) await_callback: bool,
    pub(super) keep_calling: bool,
}

pub(super) fn for_core(config: &Config, options: Choices, evs: &evs::Source) -> Settings {
    // With no modem there is no public network, only the P-CSCF that the user named.
    let live = config.modem.as_ref().is_none_or(|modem| modem.live);
    let mut settings = Settings::new(config.msd.clone(), live);
    settings.security = config.ims.security;
    settings.transport = config.ims.transport;
    settings.codecs = evs.offer(&config.audio);
    settings.user_agent.clone_from(&config.ims.user_agent);
    settings.early_repeat = config.ims.early_repeat;
    settings.dialect = config.ims.dialect;
    settings.info_target = config.ims.info_target;
    settings.reattempt_after_ack = config.call.reattempt_after_ack;
    settings.test_uri.clone_from(&config.call.test_uri);
    settings.await_callback = options.await_callback;
    settings.timers = config.timers;
    if !options.keep_calling {
        settings.timers.retry = Duration::ZERO;
    }
    settings
}

/// The IMEI and the soft SIM's subscriber, where the configuration gives them.
pub(super) fn identities(config: &Config) -> Vec<Input> {
    let mut inputs: Vec<Input> = config.sim.imei.clone().map(Input::Imei).into_iter().collect();
    if let SimSource::Soft { imsi, .. } = &config.sim.source {
        let mut subscriber = Subscriber::new(imsi.clone());
        subscriber.mnc_length = config.sim.mnc_length;
        inputs.push(Input::Subscriber(Some(subscriber)));
    }
    inputs
}
