//! The agent's loop: it gives the core each input and carries out the core's outputs. Every
//! decision about a call is the core's.

use std::time::{Duration, SystemTime};

use ecall_aka::{Challenge, SoftSim};
use ecall_core::{
    CsCommand, CsEvent, Event, Fix, Input, Output, Purpose, Status, Ue, VoiceCommand,
};
use tokio::sync::{oneshot, watch};
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep_until, timeout};

use super::bearers::Bearers;
use super::clock::Clock;
use super::control::{Command, Confirmation, Inbox, Publishers, VehicleData};
use super::endpoints::{Endpoints, Route};
use super::network_view::NetworkView;
use super::notifier::{Notification, Notifier};
use super::options::{Options, StartError};
use super::settings;
use crate::config::{self, Config};
use crate::modem::{Modem, Report};
use crate::position::Positions;
use crate::store::Store;
use crate::voice::Voice;

/// The longest that a trigger waits for the modem's first status.
const MODEM_SET_UP_LIMIT: Duration = Duration::from_secs(10);
/// The longest that each step of stopping may take.
const STOP_STEP_LIMIT: Duration = Duration::from_secs(1);

pub(super) struct Driver {
    config: Config,
    stay_registered: bool,
    ue: Ue,
    clock: Clock,
    endpoints: Endpoints,
    bearers: Bearers,
    modem: Option<Modem>,
    network: NetworkView,
    soft_sim: Option<SoftSim>,
    /// Challenges that the modem's card is working on.
    challenges: JoinSet<Input>,
    positions: Positions,
    voice: Voice,
    emit_ready: bool,
    store: Option<Store>,
    notifier: Notifier,
    status: watch::Sender<Status>,
    /// The events that the core has emitted since the last `publish`.
    events: Vec<Event>,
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
        let ue = Ue::new(settings::for_core(&config, &options), crate::seed::fresh());
        let mut endpoints = Endpoints::new(&config.ims, options.capture);
        endpoints.sockets.rewrite = options.rewrite;
        Self {
            stay_registered: options.stay_registered,
            ue,
            endpoints,
            bearers: Bearers::new(&config),
            clock: Clock::new(),
            modem: Modem::start(&config, options.modem),
            network: NetworkView::default(),
            soft_sim: config.sim.soft(),
            challenges: JoinSet::new(),
            positions: Positions::start(config.position.as_ref()),
            voice: Voice::start(&config),
            config,
            emit_ready: options.emit_ready,
            notifier: Notifier::new(publishers.events, options.store.as_ref().map(Store::progress)),
            store: options.store,
            status: publishers.status,
            events: Vec::new(),
        }
    }

    pub(super) async fn run(mut self, mut inbox: Inbox, mut stopped: oneshot::Receiver<()>) {
        tokio::select! {
            () = self.set_up() => {}
            _ = &mut stopped => return self.stop().await,
        }
        loop {
            tokio::select! {
                biased;
                Some((command, receipt)) = inbox.commands.recv() => {
                    self.apply_vehicle_data(inbox.data.take());
                    self.run_command(command, receipt).await;
                }
                _ = &mut stopped => break,
                () = self.step() => {}
                () = inbox.data.filled() => self.apply_vehicle_data(inbox.data.take()),
            }
        }
        self.stop().await;
    }

    /// Tells the core what is known at the start, waits for the modem, and resumes a stored
    /// incident.
    async fn set_up(&mut self) {
        let network = self.network.current(&self.config);
        let suites = Input::Suites(self.endpoints.suites());
        self.feed_all(settings::identities(&self.config).into_iter().chain([network, suites]));
        let deadline = Instant::now() + MODEM_SET_UP_LIMIT;
        while let Some(modem) = &mut self.modem
            && let Ok(report) = tokio::time::timeout_at(deadline, modem.next_report()).await
        {
            let is_set_up = matches!(report, Report::Status(_) | Report::Unavailable(_));
            self.on_report(report);
            if is_set_up {
                break;
            }
        }
        if self.emit_ready {
            self.events.push(Event::Ready);
        }
        // A stored call that is still owed must start before the normal registration does.
        if let Some(record) = self.store.as_mut().and_then(Store::take_recovered) {
            self.feed(Input::Resume(record));
        }
        self.feed(Input::StayRegistered(self.stay_registered));
    }

    fn apply_vehicle_data(&mut self, data: VehicleData) {
        let VehicleData { position, occupants, crash_data, ecall_over_ims } = data;
        let inputs = [
            position.map(Input::Fix),
            occupants.map(Input::Occupants),
            crash_data.map(Input::CrashData),
            ecall_over_ims.map(|flag| self.network.set_program_flag(&self.config, flag)),
        ];
        self.feed_all(inputs.into_iter().flatten());
    }

    async fn run_command(&mut self, command: Command, to: oneshot::Sender<Confirmation>) {
        match command {
            Command::Trigger(kind, time) => {
                // The guard of `modem.live` must see the newest operator.
                if let Some(status) = self.modem.as_ref().and_then(Modem::take_status) {
                    self.on_report(status);
                }
                // Use a fix that has already arrived, but do not wait for one.
                tokio::select! {
                    biased;
                    fix = self.positions.next() => self.feed(Input::Fix(fix)),
                    () = std::future::ready(()) => {}
                }
                // The MSD gets the time at which the trigger was given, however long it queued.
                for input in
                    [Input::Clock(time), Input::Trigger(kind), Input::Clock(SystemTime::now())]
                {
                    self.handle(input);
                }
            }
            Command::Cancel => self.handle(Input::Cancel),
            Command::HangUp => self.handle(Input::HangUp),
            // The runtime's timers stand still in a suspend, so a ping runs those that fell due.
            Command::Ping => self.handle(Input::Timeout),
        }
        let is_refusal =
            |event: &Event| matches!(event, Event::TriggerIgnored { .. } | Event::CancelIgnored);
        let accepted = !self.events.iter().any(is_refusal);
        let is_held_back = self.store.as_ref().is_some_and(Store::is_held_back);
        self.publish(Some(Notification::Receipt { accepted, is_held_back, to }));
    }

    /// Waits for one thing to happen, and deals with it. Cancel-safe.
    async fn step(&mut self) {
        let wake = self.ue.poll_timeout().map(|due| self.clock.to_runtime_time(due));
        tokio::select! {
            biased;
            () = or_never(wake.map(sleep_until)) => self.feed(Input::Timeout),
            () = self.notifier.step() => {}
            record = or_never(self.store.as_mut().map(Store::watch)) => self.feed(Input::Resume(record)),
            Some(Ok(input)) = self.challenges.join_next() => self.feed(input),
            (purpose, routes) = self.bearers.next() => {
                let input = self.bind(purpose, routes);
                self.feed(input);
            }
            report = or_never(self.modem.as_mut().map(Modem::next_report)) => self.on_report(report),
            event = self.voice.next_event() => self.feed(Input::Voice(event)),
            fix = self.positions.next() => self.feed(Input::Fix(fix)),
            input = self.endpoints.next_input() => self.feed(input),
        }
    }

    async fn stop(mut self) {
        self.feed(Input::Shutdown);
        let _ = timeout(STOP_STEP_LIMIT, async {
            while !self.ue.is_quiet() || !self.notifier.is_empty() {
                self.step().await;
            }
        })
        .await;
        let _ = timeout(STOP_STEP_LIMIT, self.voice.close()).await;
        let _ = timeout(STOP_STEP_LIMIT, self.endpoints.close()).await;
        let _ = timeout(STOP_STEP_LIMIT, self.bearers.shut_down()).await;
        if let Some(store) = self.store {
            let _ = timeout(STOP_STEP_LIMIT, store.close()).await;
        }
        if let Some(modem) = self.modem {
            modem.stop().await;
        }
    }

    fn on_report(&mut self, report: Report) {
        let inputs = match report {
            Report::Status(status) => self.network.on_status(&self.config, status),
            Report::Unavailable(error) => {
                tracing::warn!(%error, "the modem is unavailable");
                vec![self.network.on_modem_unavailable(&self.config)]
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
    }

    /// Binds sockets for the routes, and returns whether the bearer is up as an input for the core.
    fn bind(&mut self, purpose: Purpose, routes: Vec<Route>) -> Input {
        match self.endpoints.bind(purpose, routes) {
            paths if paths.is_empty() => Input::BearerDown(purpose),
            paths => Input::BearerUp(purpose, paths),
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

    /// Gives the core one input and carries out its outputs. A record is saved last, so that
    /// encoding it delays no SIP message.
    fn handle(&mut self, input: Input) {
        if let (Input::Fix(Fix { time: Some(time), .. }), Some(store)) = (&input, &mut self.store) {
            store.on_gnss_time(*time);
        }
        let mut save = None;
        self.ue.handle(self.clock.now(), input);
        while let Some(output) = self.ue.poll_output() {
            if let Output::Save(record) = output {
                save = Some(record);
            } else if let Some(result) = self.carry_out(output) {
                self.ue.handle(self.clock.now(), result);
            }
        }
        if let (Some(record), Some(store)) = (save, &mut self.store) {
            store.save(record.as_ref());
        }
    }

    fn publish(&mut self, receipt: Option<Notification>) {
        self.status.send_replace(self.ue.status());
        let change = self.store.as_ref().map_or(0, Store::latest_change);
        self.events
            .drain(..)
            .map(Notification::Event)
            .chain(receipt)
            .for_each(|notification| self.notifier.send_after(change, notification));
    }

    /// Carries out one output. If the core expects an answer that is known at once, returns it.
    fn carry_out(&mut self, output: Output) -> Option<Input> {
        match output {
            Output::OpenBearer(purpose) => {
                let routes = self.bearers.open(purpose, self.modem.as_ref())?;
                return Some(self.bind(purpose, routes));
            }
            Output::CloseBearer(purpose) => {
                self.endpoints.bind(purpose, Vec::new());
                self.bearers.close(purpose, self.modem.as_ref());
            }
            Output::Authenticate(challenge) => return self.authenticate(challenge),
            Output::InstallSecurity(set) => {
                return Some(Input::SecurityInstalled(set.local, self.endpoints.install(&set)));
            }
            Output::RemoveSecurity(set) => self.endpoints.remove(&set),
            Output::Send(transmit) => {
                let flow = transmit.flow;
                return (!self.endpoints.sockets.send(transmit))
                    .then_some(Input::TransportFailed(flow));
            }
            Output::Voice(command) => {
                let sockets = match &command {
                    VoiceCommand::Carry(stream) => self.endpoints.media_sockets(stream.local.ip()),
                    _ => None,
                };
                self.voice.command(&self.config, command, sockets);
            }
            Output::Cs(command) => match (&mut self.modem, command) {
                (Some(modem), command) => modem.control_call(command),
                (None, CsCommand::Dial(..)) => return Some(Input::Cs(CsEvent::Ended(None))),
                (None, _) => {}
            },
            Output::Event(event) => self.events.push(event),
            _ => {}
        }
        None
    }

    /// The soft SIM answers at once. The modem's card answers later, through `challenges`.
    fn authenticate(&mut self, challenge: Challenge) -> Option<Input> {
        let (None, Some(modem)) = (&self.soft_sim, &self.modem) else {
            let outcome = self.soft_sim.as_mut().map(|sim| sim.authenticate(&challenge));
            return Some(Input::Authenticated(challenge, outcome));
        };
        let answer = modem.authenticate(challenge);
        self.challenges.spawn(async move {
            let outcome =
                answer.await.inspect_err(|error| tracing::warn!(%error, "AUTHENTICATE failed"));
            Input::Authenticated(challenge, outcome.ok())
        });
        None
    }
}

/// Awaits the future, or waits for ever if there is none.
async fn or_never<F: Future>(future: Option<F>) -> F::Output {
    match future {
        Some(future) => future.await,
        None => std::future::pending().await,
    }
}
