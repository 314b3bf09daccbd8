//! The self-test of Regulation (EU) 2017/79, annex VII. It only watches: no fault stops a call.
//!
//! Most faults are reported by the part that has them. For the rest there is a round of probes,
//! which is one wake-up of the host: `module` asks the cellular module, and `devices` looks at the
//! audio devices and the store. `interfaces` needs no probe. `board` holds the faults that result.

mod board;
mod devices;
mod interfaces;
mod module;

use std::sync::Arc;
use std::time::Duration;

use ecall_core::{Fault, Faults, State, Status};
use ecall_msd::Vin;
use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep_until};

use self::board::{Board, Source};
use self::devices::{Devices, Job, PROBED};
use self::interfaces::InterfaceWatch;
use self::module::ModuleWatch;
use crate::alarm::Alarm;
use crate::audio;
use crate::config::{self, Config, ConfigError};
use crate::events::Timed;
use crate::future::{next_value, or_never};
use crate::modem::{Modem, Report};
use crate::net::{Indices, hook};
use crate::position::Monitor;
use crate::store::Progress;

/// The time between rounds. With `PROBE_LIMIT`, it finds a fault within 10 s. It is a little over
/// the 7 s of the shipped unit's watchdog, so that the two share one wake-up.
const PERIOD: Duration = Duration::from_millis(7200);
/// A round is brought forward to a moment at which the host is awake, but not by more than this.
const EARLY: Duration = Duration::from_secs(2);
/// How long a probe may take.
const PROBE_LIMIT: Duration = Duration::from_millis(2500);
/// The longest that `modem.reset_hook` may run.
const RESET_HOOK_LIMIT: Duration = Duration::from_secs(30);

pub(crate) struct Health {
    config: Arc<Config>,
    board: Board,
    /// `None` if there is no module.
    module: Option<ModuleWatch>,
    reset_hook: JoinSet<()>,
    interfaces: Option<InterfaceWatch>,
    devices: Devices,
    /// While someone waits for the devices' results: when those are overdue.
    devices_due: Option<Instant>,
    gnss: Option<Monitor>,
    audio_in_use: watch::Receiver<audio::Faults>,
    store: Option<watch::Receiver<Progress>>,
    next_round: Instant,
    round_timer: Alarm,
    activity: Activity,
}

/// What the agent is doing, as far as that limits the self-test.
#[derive(Clone, Copy, Default, Eq, PartialEq)]
pub(crate) struct Activity {
    /// Whether nothing is to be polled.
    pub(crate) is_dormant: bool,
    /// Whether a call or an audio loop has the audio devices, so that they must not be probed.
    pub(crate) uses_audio: bool,
}

/// What woke the self-test.
#[derive(Eq, PartialEq)]
pub(crate) enum Woken {
    /// The faults may have changed.
    Result,
    /// [`Health::run_round`] is to be called.
    RoundIsDue,
}

impl Health {
    pub(crate) fn new(
        config: Arc<Config>,
        audio_in_use: watch::Receiver<audio::Faults>,
        store: Option<watch::Receiver<Progress>>,
    ) -> Self {
        Self {
            config,
            board: Board::default(),
            module: None,
            reset_hook: JoinSet::new(),
            interfaces: None,
            devices: Devices::new(),
            devices_due: None,
            gnss: None,
            audio_in_use,
            store,
            next_round: Instant::now(),
            round_timer: Alarm::quiet(),
            activity: Activity::default(),
        }
    }

    /// Takes the configuration that is now in use, and the VIN that the program has given.
    pub(crate) fn on_config(&mut self, config: &Arc<Config>, vin: Option<&Vin>) {
        self.config = config.clone();
        let mut wrong: Vec<String> = config.faults().iter().map(ConfigError::on_one_line).collect();
        // A bench does without these, but a vehicle that lacks one has no working eCall.
        let lacks =
            |is_missing: bool, what: &str| (config.is_live() && is_missing).then(|| what.into());
        let is_unknown = vin.unwrap_or(&config.msd.vin).as_str().bytes().all(|digit| digit == b'0');
        wrong
            .extend(lacks(is_unknown, "vehicle.vin is all zeros, and no VIN has been given since"));
        for (fault, cause) in [
            (Fault::Config, (!wrong.is_empty()).then(|| wrong.join("; "))),
            (Fault::Gnss, lacks(config.position.is_none(), "no position source is configured")),
            (Fault::Microphone, lacks(config.audio.microphone.is_none(), "none is configured")),
            (Fault::Speaker, lacks(config.audio.speaker.is_none(), "none is configured")),
        ] {
            self.board.set(fault, Source::Config, cause);
        }
    }

    /// A back end has been started, or there is none from now on.
    pub(crate) fn watch_module(&mut self, exists: bool) {
        self.module = exists.then(ModuleWatch::new);
        if !exists {
            self.board.set(Fault::Modem, Source::Probe, None);
            self.board.set(Fault::Modem, Source::Report, None);
            self.board.set(Fault::Sim, Source::Report, None);
        }
    }

    /// From now on, the interfaces that `modem` names must exist.
    pub(crate) fn watch_interfaces(
        &mut self,
        modem: Option<&config::Modem>,
        indices: watch::Receiver<Indices>,
    ) {
        self.board.set(Fault::Modem, Source::Interface, None);
        self.interfaces = modem.map(|modem| InterfaceWatch::new(modem, indices));
    }

    /// A position source has been started. It has no monitor if it is no receiver.
    pub(crate) fn watch_gnss(&mut self, monitor: Option<Monitor>) {
        if monitor.is_none() {
            self.board.set(Fault::Gnss, Source::Report, None);
        }
        self.gnss = monitor;
    }

    pub(crate) fn on_report(&mut self, report: &Report) {
        let error = match report {
            Report::Status(status) => {
                self.board.set(Fault::Sim, Source::Report, status.card_fault());
                if let Some(module) = &mut self.module {
                    module.on_port_state(&mut self.board, &status.ports);
                }
                None
            }
            Report::Unavailable(error) => Some(error.clone()),
            _ => return,
        };
        let is_back = self.module.as_mut().is_some_and(|it| it.on_report(&mut self.board, error));
        // The module's receiver has only now been started.
        let is_the_modules = self.config.position.as_ref().is_some_and(|it| it.uses_modem_gnss());
        if let Some(gnss) = self.gnss.as_mut().filter(|_| is_back && is_the_modules) {
            gnss.allow_time_to_start();
        }
    }

    /// Takes the vehicle's whole list.
    pub(crate) fn on_vehicle_faults(&mut self, faults: Faults) {
        for &fault in Fault::ALL.iter().filter(|fault| fault.is_reported_by_vehicle()) {
            let cause = faults.contains(fault).then(|| "the vehicle reports it".to_owned());
            self.board.set(fault, Source::Report, cause);
        }
    }

    pub(crate) fn on_activity(&mut self, activity: Activity) {
        if std::mem::replace(&mut self.activity, activity) != activity {
            self.probe_devices(false);
        }
    }

    /// Waits for a result or for the next round. Without a module, the devices' thread keeps its own
    /// time, and the agent's need not wake at all. Cancel-safe.
    pub(crate) async fn step(&mut self) -> Woken {
        let is_dormant = self.activity.is_dormant;
        // Even a dormant agent goes on with a module that has failed, to reset it and see it return.
        let has_rounds = self.module.as_ref().is_some_and(|it| !is_dormant || it.is_faulty());
        let next_round = has_rounds.then(|| self.next_round.into_std());
        tokio::select! {
            biased;
            verdict = or_never(self.module.as_mut().map(ModuleWatch::next_verdict)) => {
                if let Some(module) = &mut self.module {
                    module.conclude(&mut self.board, verdict);
                }
            }
            cause = or_never(self.interfaces.as_mut().map(InterfaceWatch::next_verdict)) => {
                self.board.set(Fault::Modem, Source::Interface, cause);
            }
            results = self.devices.next_results() => {
                self.devices_due = None;
                for (fault, cause) in PROBED.into_iter().zip(results) {
                    self.board.set(fault, Source::Probe, cause);
                    self.board.set(fault, Source::StuckProbe, None);
                }
            }
            () = or_never(self.devices_due.map(sleep_until)) => {
                self.devices_due = None;
                self.note_stuck_probes();
            }
            cause = or_never(self.gnss.as_mut().map(|gnss| gnss.next_verdict(!is_dormant))) => {
                self.board.set(Fault::Gnss, Source::Report, cause);
            }
            [microphone, speaker] = next_value(&mut self.audio_in_use) => {
                self.board.set(Fault::Microphone, Source::Report, microphone);
                self.board.set(Fault::Speaker, Source::Report, speaker);
            }
            Progress { succeeded, .. } = or_never(self.store.as_mut().map(next_value)) => {
                let cause = (!succeeded).then(|| "the incident cannot be written".to_owned());
                self.board.set(Fault::Store, Source::Report, cause);
            }
            () = self.round_timer.wait(next_round, Instant::now().into_std()) => return Woken::RoundIsDue,
        }
        Woken::Result
    }

    /// Whether the next round is so near that it is better run now than woken for.
    pub(crate) fn is_round_near(&self) -> bool {
        !self.activity.is_dormant && Instant::now() + EARLY >= self.next_round
    }

    /// Starts one round of probes, and resets a module that has been faulty for long enough.
    pub(crate) fn run_round(&mut self, modem: Option<&Modem>, status: &Status) {
        self.note_stuck_probes();
        self.probe(modem, status, false);
        if self.module.as_mut().is_some_and(|module| module.take_reset(status)) {
            self.reset_module(modem);
        }
    }

    /// Starts a round whose end [`is_testing`](Self::is_testing) shows.
    pub(crate) fn start_test(&mut self, modem: Option<&Modem>, status: &Status) {
        self.probe(modem, status, true);
        if let Some(cause) = self.gnss.as_mut().and_then(Monitor::check_silence) {
            self.board.set(Fault::Gnss, Source::Report, Some(cause));
        }
    }

    /// Whether a part has yet to show if it works.
    pub(crate) fn is_testing(&self) -> bool {
        self.devices_due.is_some()
            || self.module.as_ref().is_some_and(ModuleWatch::awaits_answer)
            || self.gnss.as_ref().is_some_and(Monitor::awaits_verdict)
    }

    fn probe(&mut self, modem: Option<&Modem>, status: &Status, is_awaited: bool) {
        self.next_round = Instant::now() + PERIOD;
        // An attempt needs the port, and its own commands show whether the module responds.
        let is_in_attempt = status.state == State::Calling && status.domain.is_some();
        if let (Some(module), Some(modem), false) = (&mut self.module, modem, is_in_attempt) {
            module.start_probe(PROBE_LIMIT, || Box::pin(modem.self_test()));
        }
        self.probe_devices(is_awaited);
    }

    fn probe_devices(&mut self, is_awaited: bool) {
        // After a reload, the results of devices that are no longer configured must be cleared.
        if self.has_devices() || PROBED.iter().any(|fault| self.faults().contains(*fault)) {
            self.devices.probe(Job {
                config: self.config.clone(),
                has_audio: !self.activity.uses_audio,
                is_awaited,
                // Where there are rounds, the next one comes first.
                repeats: (!self.activity.is_dormant).then_some(PERIOD + PERIOD / 20),
            });
            if is_awaited {
                self.devices_due.get_or_insert_with(|| Instant::now() + PROBE_LIMIT);
            }
        }
    }

    fn has_devices(&self) -> bool {
        let Config { audio, state_dir, .. } = &*self.config;
        audio.microphone.is_some() || audio.speaker.is_some() || state_dir.is_some()
    }

    fn note_stuck_probes(&mut self) {
        let stuck = self.devices.stuck();
        for fault in PROBED {
            let cause = stuck.contains(&fault).then(|| "its driver does not respond".to_owned());
            self.board.set(fault, Source::StuckProbe, cause);
        }
    }

    /// A hung module may not hear a command, so the hook is preferred.
    fn reset_module(&mut self, modem: Option<&Modem>) {
        tracing::warn!("the module is still faulty; resetting it");
        match self.config.modem.as_ref().and_then(|modem| modem.reset_hook.as_deref()) {
            Some(program) => {
                let hook = hook::run(program, "reset", Vec::new(), RESET_HOOK_LIMIT);
                // Dropping the old set ends a hook that is still running.
                self.reset_hook = JoinSet::new();
                self.reset_hook.spawn(async {
                    if let Err(error) = hook.await {
                        tracing::warn!(%error, "modem.reset_hook failed");
                    }
                });
            }
            None => modem.into_iter().for_each(Modem::reset),
        }
    }

    pub(crate) fn faults(&self) -> Faults {
        self.board.faults()
    }

    pub(crate) fn details(&self) -> Vec<(Fault, String)> {
        self.board.details()
    }

    /// What is wrong with the module itself, whatever has become of its interfaces.
    pub(crate) fn module_fault(&self) -> Option<String> {
        let detail = self.board.detail(Fault::Modem, Some(Source::Interface));
        (!detail.is_empty()).then_some(detail)
    }

    /// The faults that have been raised or cleared since the last call.
    pub(crate) fn take_events(&mut self) -> Vec<Timed> {
        self.board.take_events()
    }
}
