//! The agent's loop: it gives the core each input and carries out the core's outputs. Every
//! decision about a call is the core's.
//!
//! This file has the loop, its start and its end. `commands` serves the program, `outputs` serves the
//! core, `publish` tells the program what has happened, and `reload` changes the configuration.

mod commands;
mod outputs;
mod publish;
mod reload;

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use ecall_aka::SoftSim;
use ecall_core::{Event, Input, Record, State, Status, Ue};
use ecall_msd::Vin;
use tokio::sync::{oneshot, watch};
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep_until, timeout};

use super::bearers::{Bearers, Change};
use super::clock::Clock;
use super::control::{Command, Inbox, Publishers};
use super::endpoints::Endpoints;
use super::network_view::NetworkView;
use super::notifier::Notifier;
use super::options::{Options, StartError};
use super::reloads::Reloads;
use super::settings::{self, Choices};
use crate::alarm::Alarm;
use crate::clocks::uptime;
use crate::config::{self, Config};
use crate::events::Timed;
use crate::evs::Evs;
use crate::future::or_never;
use crate::health::{Activity, Health, Woken};
use crate::history::History;
use crate::modem::{Modem, Report};
use crate::position::Positions;
use crate::store::Store;
use crate::voice::Voice;

/// The longest that a trigger waits for the modem's first status.
const MODEM_SET_UP_LIMIT: Duration = Duration::from_secs(10);
/// The longest that each step of stopping may take.
const STOP_STEP_LIMIT: Duration = Duration::from_secs(1);
/// The further time that stopping may take if the network challenges our deregistration: for the
/// card, a TCP handshake and a second REGISTER.
const STOP_CHALLENGE_LIMIT: Duration = Duration::from_secs(2);

/// The time from the start until the modem's first status, and briefly for the trial of an EVS
/// library. Commands are served meanwhile, but the core places no call yet.
struct SetUp {
    deadline: Instant,
    /// A program that waits for `Ready` must not miss the events of a resumed incident, so these
    /// are held until then, unless the program gives a command first.
    holds_events: bool,
    /// Whether the modem is no longer waited for, but only the EVS library.
    awaits_only_evs: bool,
}

impl SetUp {
    fn new(holds_events: bool) -> Self {
        Self { deadline: Instant::now() + MODEM_SET_UP_LIMIT, holds_events, awaits_only_evs: false }
    }
}

pub(super) struct Driver {
    config: Arc<Config>,
    choices: Choices,
    /// Whether the program has brought its own back end, which a reload cannot start again.
    has_own_backend: bool,
    reloads: Reloads,
    /// Whether the next run can adopt a CS call that this one leaves up.
    has_successor: bool,
    set_up: Option<SetUp>,
    ue: Ue,
    clock: Clock,
    alarm: Alarm,
    endpoints: Endpoints,
    bearers: Bearers,
    modem: Option<Modem>,
    network: NetworkView,
    soft_sim: Option<SoftSim>,
    /// Challenges that the modem's card is working on.
    challenges: JoinSet<Input>,
    /// Set at each challenge, and cleared when stopping begins.
    was_challenged: bool,
    positions: Positions,
    evs: Evs,
    voice: Voice,
    health: Health,
    /// The commands that wait for the self-test to end.
    inspections: Vec<Command>,
    history: History,
    /// The VIN that the program has given.
    vin: Option<Vin>,
    /// Whether `Ready` has yet to be emitted.
    emit_ready: bool,
    store: Option<Store>,
    notifier: Notifier,
    status: watch::Sender<Status>,
    /// The status in the latest `StateChanged`.
    announced: Option<Status>,
    /// The events that the core has emitted since the last `publish`.
    events: Vec<Timed>,
}

impl Driver {
    pub(super) fn new(mut config: Config, options: Options, publishers: Publishers) -> Self {
        if options.modem.is_some() && config.modem.is_none() {
            // Without a `[modem]` the network counts as wired, and no call would be guarded.
            tracing::warn!("there is no [modem] table, so modem.live counts as false");
            config.modem = Some(config::Modem::not_live());
        } else if options.modem.is_none() && config.needs_custom_backend() {
            tracing::error!("{}", StartError::NoBackend);
        }
        let Options { stay_registered, await_callback, keep_calling, .. } = options;
        let choices = Choices { stay_registered, await_callback, keep_calling };
        let config = Arc::new(config);
        let mut endpoints = Endpoints::new(&config.ims, options.capture);
        endpoints.sockets.rewrite = options.rewrite;
        let (audio_faults, audio_in_use) = watch::channel(Default::default());
        let progress = options.store.as_ref().map(Store::progress);
        let evs = Evs::start(&config.audio, options.codecs);
        Self {
            choices,
            has_own_backend: options.modem.is_some(),
            reloads: Reloads::default(),
            has_successor: options.expects_restart && options.store.is_some(),
            set_up: Some(SetUp::new(true)),
            ue: Ue::new(settings::for_core(&config, choices, evs.source()), crate::seed::fresh()),
            endpoints,
            bearers: Bearers::new(&config),
            clock: Clock::new(),
            alarm: Alarm::waking(),
            modem: Modem::start(&config, options.modem),
            network: NetworkView::default(),
            soft_sim: config.sim.soft(),
            challenges: JoinSet::new(),
            was_challenged: false,
            positions: Positions::start(config.position.as_ref()),
            voice: Voice::start(&config, evs.supplied(), audio_faults),
            evs,
            health: Health::new(config.clone(), audio_in_use, progress.clone()),
            inspections: Vec::new(),
            history: options.history,
            vin: None,
            config,
            emit_ready: options.emit_ready,
            notifier: Notifier::new(publishers.events, progress),
            store: options.store,
            status: publishers.status,
            announced: None,
            events: Vec::new(),
        }
    }

    pub(super) async fn run(mut self, mut inbox: Inbox, mut stopped: oneshot::Receiver<()>) {
        self.start();
        loop {
            tokio::select! {
                biased;
                Some(command) = inbox.commands.recv() => {
                    self.apply_vehicle_data(inbox.data.take());
                    self.run_command(command).await;
                }
                _ = &mut stopped => break,
                () = self.step() => {}
                () = inbox.data.filled() => self.apply_vehicle_data(inbox.data.take()),
            }
            self.advance_reload(&inbox.data);
        }
        self.stop().await;
    }

    /// A stored incident is resumed before any command is served, so that a new trigger meets it as
    /// it would have without the restart.
    fn start(&mut self) {
        self.config.warnings().iter().for_each(|warning| tracing::warn!("{warning}"));
        self.evs.log(&self.config.audio);
        self.health.on_config(&self.config, None);
        self.health.watch_module(self.modem.is_some());
        self.watch_interfaces();
        self.health.watch_gnss(self.positions.monitor());
        self.start_self_test();
        self.tell_core_the_configured_facts();
        if let Some(record) = self.store.as_mut().and_then(Store::take_recovered) {
            self.resume(record);
        }
        if self.modem.is_none() {
            self.finish_set_up();
        }
    }

    /// A hook or a program's own back end may make an interface only when its bearer opens, so then
    /// a missing one is no fault.
    fn watch_interfaces(&mut self) {
        let modem = self.config.modem.as_ref();
        let modem = modem.filter(|modem| modem.hook.is_none() && !self.has_own_backend);
        self.health.watch_interfaces(modem, self.bearers.interface_indices());
    }

    /// The EVS library's trial has ended. Tells the core whether to offer EVS from the next call on.
    fn on_evs_tried(&mut self) {
        self.evs.log(&self.config.audio);
        self.ue.set_codecs(self.evs.source().offer(&self.config.audio));
        if self.set_up.as_ref().is_some_and(|set_up| set_up.awaits_only_evs) {
            self.finish_set_up();
        }
    }

    /// Tells the core what is known without the modem, and to wait for the rest.
    fn tell_core_the_configured_facts(&mut self) {
        self.feed(Input::AwaitModem(true));
        let network = self.network.current(&self.config);
        let suites = Input::Suites(self.endpoints.suites());
        self.feed_all(settings::identities(&self.config).into_iter().chain([network, suites]));
    }

    /// The core needs the calendar to give the stored position its time in the PIDF-LO.
    fn resume(&mut self, record: Record) {
        self.feed_all([Input::Clock(SystemTime::now()), Input::Resume(record)]);
    }

    /// Lets the core call and register. It does nothing the second time.
    fn finish_set_up(&mut self) {
        // A reload that is releasing the old network begins another set-up after that.
        if self.reloads.is_releasing() {
            self.set_up = self.set_up.take().map(|set_up| SetUp::new(set_up.holds_events));
            return;
        }
        let Some(set_up) = self.set_up.take() else { return };
        if let Some(deadline) = self.evs.awaited_until() {
            self.set_up = Some(SetUp { deadline, awaits_only_evs: true, ..set_up });
            return;
        }
        if std::mem::take(&mut self.emit_ready) {
            self.events.insert(0, Timed::now(Event::Ready));
        }
        // A status overtakes the other reports, and the core must hear of a call that the module
        // still has before it dials a new one.
        for report in self.modem.as_ref().map(Modem::take_events).unwrap_or_default() {
            self.on_report(report);
        }
        // A call that is owed must start before the normal registration does.
        self.handle(Input::AwaitModem(false));
        self.feed(self.registration_wish());
    }

    fn registration_wish(&self) -> Input {
        Input::StayRegistered(self.choices.stay_registered && !self.config.dormant)
    }

    /// Whether an eCall or a callback is under way, and so has first claim on the audio devices.
    fn is_in_call(&self) -> bool {
        matches!(self.ue.status().state, State::Calling | State::Connected)
    }

    /// Dormancy ends with a trigger, and returns when that incident is over.
    fn tell_health_the_activity(&mut self) {
        self.health.on_activity(Activity {
            is_dormant: self.config.dormant && self.ue.status().state == State::Idle,
            uses_audio: self.is_in_call() || self.voice.is_in_loop(),
        });
    }

    fn start_self_test(&mut self) {
        self.health.start_test(self.modem.as_ref(), &self.ue.status());
    }

    fn run_health_round(&mut self) {
        self.health.run_round(self.modem.as_ref(), &self.ue.status());
    }

    /// When a timer of the core's is due, or the history has something to erase.
    fn next_alarm(&self) -> Option<std::time::Instant> {
        let erasure = self.history.next_expiry().map(|uptime| self.clock.at_uptime(uptime));
        self.ue.poll_timeout().into_iter().chain(erasure).min()
    }

    /// Waits for one thing to happen, and deals with it. Cancel-safe.
    async fn step(&mut self) {
        self.tell_health_the_activity();
        let alarm = self.next_alarm();
        let is_answered = self.ue.status().state == State::Connected;
        tokio::select! {
            biased;
            () = self.alarm.wait(alarm, self.clock.now()) => {
                self.history.expire(uptime());
                self.feed(Input::Timeout);
            }
            () = self.notifier.step() => {}
            () = or_never(self.set_up.as_ref().map(|set_up| sleep_until(set_up.deadline))) => self.finish_set_up(),
            record = or_never(self.store.as_mut().map(Store::watch)) => self.resume(record),
            Some(Ok(input)) = self.challenges.join_next() => self.feed(input),
            change = self.bearers.next() => {
                let input = match change {
                    Change::Opened(purpose, routes) => self.bind(purpose, routes),
                    Change::InterfaceAppeared(purpose) => Input::InterfaceAppeared(purpose),
                };
                self.feed(input);
            }
            report = or_never(self.modem.as_mut().map(Modem::next_report)) => self.on_report(report),
            event = self.voice.next_event(is_answered) => {
                event.into_iter().for_each(|event| self.handle(Input::Voice(event)));
                self.publish(None);
            }
            woken = self.health.step() => {
                if woken == Woken::RoundIsDue {
                    self.run_health_round();
                }
                self.publish(None);
            }
            () = self.reloads.step() => {}
            () = self.evs.finish_trial(), if self.evs.is_on_trial() => self.on_evs_tried(),
            fix = self.positions.next() => self.feed(Input::Fix(fix)),
            input = self.endpoints.next_input() => self.feed(input),
        }
    }

    /// Runs until no request waits for a response, and every event has gone out.
    async fn settle(&mut self) {
        while !self.ue.is_quiet() || !self.notifier.is_empty() {
            self.step().await;
        }
    }

    async fn stop(mut self) {
        self.set_up = None;
        let _ = timeout(STOP_CHALLENGE_LIMIT, self.reloads.abandon()).await;
        self.was_challenged = false;
        self.feed(if self.has_successor { Input::ShutdownForRestart } else { Input::Shutdown });
        if timeout(STOP_STEP_LIMIT, self.settle()).await.is_err() && self.was_challenged {
            let _ = timeout(STOP_CHALLENGE_LIMIT, self.settle()).await;
        }
        let _ = timeout(STOP_STEP_LIMIT, self.voice.close()).await;
        let _ = timeout(STOP_STEP_LIMIT, self.endpoints.close()).await;
        let _ = timeout(STOP_STEP_LIMIT, self.bearers.shut_down()).await;
        let _ = timeout(STOP_STEP_LIMIT, self.history.close()).await;
        if let Some(store) = self.store {
            let _ = timeout(STOP_STEP_LIMIT, store.close()).await;
        }
        if let Some(modem) = self.modem {
            modem.stop().await;
        }
    }

    fn on_report(&mut self, report: Report) {
        self.health.on_report(&report);
        // An eCall that waits for service makes no attempt, which would switch the radio on.
        let has_radio_off =
            |it: &crate::modem::Status| it.module.as_ref().is_some_and(|it| it.radio_off);
        if matches!(&report, Report::Status(status) if has_radio_off(status))
            && self.ue.status().state == State::Calling
        {
            self.modem.iter().for_each(Modem::switch_radio_on);
        }
        // A unit that is not live cannot call until it knows the network, and would soon give up.
        let operator_is_to_come = self.config.modem.as_ref().is_some_and(|modem| !modem.live)
            && matches!(&report, Report::Status(it) if it.is_early && it.network.plmn.is_none());
        if let Some(set_up) = self.set_up.as_mut().filter(|_| operator_is_to_come) {
            set_up.deadline = Instant::now() + MODEM_SET_UP_LIMIT;
        }
        let ends_set_up =
            matches!(report, Report::Status(_) | Report::Unavailable(_)) && !operator_is_to_come;
        let inputs = match report {
            Report::Status(status) => self.network.on_status(&self.config, status),
            Report::Unavailable(error) => {
                tracing::warn!(%error, "the modem is unavailable");
                vec![self.network.on_modem_unavailable(&self.config, error)]
            }
            Report::Call(event) => vec![Input::Cs(event)],
            Report::BearerLost(purpose) => {
                self.bearers.tear_down(purpose);
                vec![self.bind(purpose, Vec::new())]
            }
            Report::BearerInDoubt(purpose) => {
                self.bearers.mark_in_doubt(purpose);
                vec![Input::BearerInDoubt(purpose)]
            }
            Report::Nmea(line) => return self.positions.feed_line(&line),
        };
        self.feed_all(inputs);
        if ends_set_up {
            self.finish_set_up();
        }
    }

    fn feed_all(&mut self, inputs: impl IntoIterator<Item = Input>) {
        inputs.into_iter().for_each(|input| self.feed(input));
    }

    /// Handles one input, and publishes the status and the events that follow from it.
    fn feed(&mut self, input: Input) {
        self.handle(input);
        self.publish(None);
    }
}
