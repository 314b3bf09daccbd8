//! Puts the configuration, a position, and what passes to and from the modem, into the other
//! side's terms.

use ecall_core::{CsCommand, CsEvent, Fix, Input, Kind, Purpose, Settings, Subscriber};
use ecall_modem::{CallEvent, CallType, Modem};

use crate::Config;
use crate::config::SimSource;
use crate::position::Reading;

pub(super) fn settings(config: &Config, await_callback: bool) -> Settings {
    // With no modem there is no public network, only the P-CSCF that the user named.
    let live = config.modem.as_ref().is_none_or(|modem| modem.live);
    let mut settings = Settings::new(config.msd.clone(), live);
    settings.security = config.ims.security;
    settings.transport = config.ims.transport;
    settings.codecs.clone_from(&config.audio.codecs);
    settings.dialect = config.ims.dialect;
    settings.info_target = config.ims.info_target;
    settings.reattempt_after_ack = config.call.reattempt_after_ack;
    settings.test_uri.clone_from(&config.call.test_uri);
    settings.await_callback = await_callback;
    settings.timers = config.timers;
    settings
}

/// The identities that the configuration gives.
pub(super) fn identities(config: &Config) -> Vec<Input> {
    let mut inputs: Vec<Input> = config.sim.imei.clone().map(Input::Imei).into_iter().collect();
    if let SimSource::Soft { imsi, .. } = &config.sim.source {
        let mut subscriber = Subscriber::new(imsi.clone());
        subscriber.mnc_length = config.sim.mnc_length;
        inputs.push(Input::Subscriber(Some(subscriber)));
    }
    inputs
}

pub(super) fn fix(reading: Reading) -> Input {
    let mut fix = Fix::new(reading.position);
    (fix.direction, fix.accuracy, fix.speed) = (reading.direction, reading.accuracy, reading.speed);
    (fix.time, fix.estimated, fix.permanent) = (reading.time, reading.estimated, reading.permanent);
    Input::Fix(fix)
}

pub(super) fn purpose(purpose: ecall_modem::Purpose) -> Purpose {
    match purpose {
        ecall_modem::Purpose::Emergency => Purpose::Emergency,
        _ => Purpose::Normal,
    }
}

pub(super) fn call_event(event: CallEvent) -> Option<Input> {
    Some(Input::Cs(match event {
        CallEvent::Ringing => CsEvent::Ringing,
        CallEvent::Alerting => CsEvent::Alerting,
        CallEvent::Connected => CsEvent::Connected,
        CallEvent::MsdRequested => CsEvent::MsdRequested,
        CallEvent::MsdDelivered => CsEvent::MsdDelivered,
        CallEvent::MsdFailed => CsEvent::MsdFailed,
        CallEvent::Ended(cause) => CsEvent::Ended(cause),
        CallEvent::HandoverStarted => CsEvent::HandoverStarted,
        CallEvent::HandoverDone => CsEvent::HandoverDone,
        CallEvent::HandoverFailed => CsEvent::HandoverFailed,
        _ => return None,
    }))
}

pub(super) fn command(modem: &Modem, command: CsCommand) {
    match command {
        CsCommand::Dial(Kind::Automatic, msd) => modem.dial(CallType::Automatic, msd),
        CsCommand::Dial(Kind::Manual, msd) => modem.dial(CallType::Manual, msd),
        CsCommand::Dial(_, msd) => modem.dial(CallType::Test, msd),
        CsCommand::Answer(msd) => modem.answer(msd),
        CsCommand::Load(msd) => modem.load_msd(msd),
        CsCommand::HangUp => modem.hang_up(),
        _ => {}
    }
}
