//! The agent's loop: it gives the core each input and carries out the core's outputs. Every
//! decision about a call is the core's.

use std::time::{Duration, SystemTime};

use ecall_aka::{Challenge, SoftSim};
use ecall_core::{
    CsCommand, CsEvent, Event, Fix, Input, Output, Purpose, Record, Status, Ue, VoiceCommand,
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
/// The further time that stopping may take if the network challenges our deregistration: for the
/// card, a TCP handshake and a second REGISTER.
const STOP_CHALLENGE_LIMIT: Duration = Duration::from_secs(2);

/// The time from the start until the modem's first status. Commands are served meanwhile, but the
/// core places no call yet.
struct SetUp {
    deadline: Instant,
    /// A program that waits for `Ready` must not miss the events of a resumed incident, so these
    /// are held until then, unless the program gives a command first.
    holds_events: bool,
}

pub(super) struct Driver {
    config: Config,
    stay_registered: bool,
    /// Whether the next run can adopt a CS call that this one leaves up.
    has_successor: bool,
    set_up: Option<SetUp>,
    ue: Ue,
    clock: Clock,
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
            has_successor: options.expects_restart && options.store.is_some(),
            set_up: Some(SetUp {
                deadline: Instant::now() + MODEM_SET_UP_LIMIT,
                holds_events: true,
            }),
            ue,
            endpoints,
            bearers: Bearers::new(&config),
            clock: Clock::new(),
            modem: Modem::start(&config, options.modem),
            network: NetworkView::default(),
            soft_sim: config.sim.soft(),
            challenges: JoinSet::new(),
            was_challenged: false,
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
        self.start();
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

    /// Tells the core what is known at the start. A stored incident is resumed before any command
    /// is served, so that a new trigger meets it as it would have without the restart.
    fn start(&mut self) {
        self.feed(Input::AwaitModem(true));
        let network = self.network.current(&self.config);
        let suites = Input::Suites(self.endpoints.suites());
        self.feed_all(settings::identities(&self.config).into_iter().chain([network, suites]));
        if let Some(record) = self.store.as_mut().and_then(Store::take_recovered) {
            self.resume(record);
        }
        if self.modem.is_none() {
            self.finish_set_up();
        }
    }

    /// The core needs the calendar to give the stored position its time in the PIDF-LO.
    fn resume(&mut self, record: Record) {
        self.feed_all([Input::Clock(SystemTime::now()), Input::Resume(record)]);
    }

    /// Lets the core call and register. It does nothing the second time.
    fn finish_set_up(&mut self) {
        if self.set_up.take().is_none() {
            return;
        }
        if self.emit_ready {
            self.events.insert(0, Event::Ready);
        }
        // A status overtakes the other reports, and the core must hear of a call that the module
        // still has before it dials a new one.
        for report in self.modem.as_ref().map(Modem::take_events).unwrap_or_default() {
            self.on_report(report);
        }
        // A call that is owed must start before the normal registration does.
        self.feed_all([Input::AwaitModem(false), Input::StayRegistered(self.stay_registered)]);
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
        if let Some(set_up) = &mut self.set_up {
            set_up.holds_events &= matches!(command, Command::Ping);
        }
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
        let is_answered = self.ue.status().state == ecall_core::State::Connected;
        tokio::select! {
            biased;
            () = or_never(wake.map(sleep_until)) => self.feed(Input::Timeout),
            () = self.notifier.step() => {}
            () = or_never(self.set_up.as_ref().map(|set_up| sleep_until(set_up.deadline))) => self.finish_set_up(),
            record = or_never(self.store.as_mut().map(Store::watch)) => self.resume(record),
            Some(Ok(input)) = self.challenges.join_next() => self.feed(input),
            (purpose, routes) = self.bearers.next() => {
                let input = self.bind(purpose, routes);
                self.feed(input);
            }
            report = or_never(self.modem.as_mut().map(Modem::next_report)) => self.on_report(report),
            event = self.voice.next_event(is_answered) => self.feed(Input::Voice(event)),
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
        self.was_challenged = false;
        self.feed(if self.has_successor { Input::ShutdownForRestart } else { Input::Shutdown });
        if timeout(STOP_STEP_LIMIT, self.settle()).await.is_err() && self.was_challenged {
            let _ = timeout(STOP_CHALLENGE_LIMIT, self.settle()).await;
        }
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
        if ends_set_up {
            self.finish_set_up();
        }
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
        let status = self.ue.status();
        let was_registered = self.status.send_replace(status).registered;
        if let Some(modem) = self.modem.as_ref().filter(|_| status.registered != was_registered) {
            modem.set_ims_voice_available(status.registered);
        }
        let change = self.store.as_ref().map_or(0, Store::latest_change);
        let holds_events = self.set_up.as_ref().is_some_and(|set_up| set_up.holds_events);
        let due = if holds_events { 0 } else { self.events.len() };
        self.events
            .drain(..due)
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
        self.was_challenged = true;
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
