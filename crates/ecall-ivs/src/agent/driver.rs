//! The loop that feeds the core and carries out what it returns. It decides nothing of a call.

use std::time::{Duration, SystemTime};

use ecall_aka::{Challenge, SoftSim};
use ecall_core::{CsCommand, CsEvent, Event, Input, Output, Purpose, Status, Ue, VoiceCommand};
use ecall_modem::{Modem, Report};
use tokio::sync::{oneshot, watch};
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep_until, timeout};

use super::bearers::Bearers;
use super::clock::Clock;
use super::control::{Command, Confirmation, Inbox, Publishers, VehicleData};
use super::endpoints::{Endpoints, Route};
use super::outlet::{News, Outlet};
use super::surroundings::Surroundings;
use super::{Options, translate};
use crate::Config;
use crate::position::Positions;
use crate::store::Store;
use crate::voice::Voice;

/// The longest that a trigger waits for the modem's first report.
const MODEM_SET_UP: Duration = Duration::from_secs(10);
/// How long each step of stopping may take.
const FAREWELL: Duration = Duration::from_secs(1);

pub(super) struct Driver {
    config: Config,
    stay_registered: bool,
    ue: Ue,
    clock: Clock,
    endpoints: Endpoints,
    bearers: Bearers,
    modem: Option<Modem>,
    surroundings: Surroundings,
    soft_sim: Option<SoftSim>,
    /// Challenges that the modem's card is working on.
    challenges: JoinSet<Input>,
    positions: Positions,
    voice: Voice,
    announce: bool,
    store: Option<Store>,
    outlet: Outlet,
    status: watch::Sender<Status>,
    /// The events of the input being handled.
    events: Vec<Event>,
}

impl Driver {
    pub(super) fn new(config: Config, options: Options, publishers: Publishers) -> Self {
        let mut endpoints = Endpoints::new(&config.ims, options.capture);
        endpoints.sockets.rewrite = options.rewrite;
        Self {
            stay_registered: options.stay_registered,
            ue: Ue::new(translate::settings(&config, options.await_callback), crate::seed::fresh()),
            endpoints,
            bearers: Bearers::new(&config),
            clock: Clock::new(),
            modem: config.modem_settings().map(Modem::start),
            surroundings: Surroundings::default(),
            soft_sim: config.sim.soft(),
            challenges: JoinSet::new(),
            positions: Positions::start(config.position.as_ref()),
            voice: Voice::start(&config),
            config,
            announce: options.announce,
            outlet: Outlet::new(publishers.events, options.store.as_ref().map(Store::progress)),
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
                    self.update(inbox.data.take());
                    self.obey(command, receipt).await;
                }
                _ = &mut stopped => break,
                () = self.step() => {}
                () = inbox.data.filled() => self.update(inbox.data.take()),
            }
        }
        self.stop().await;
    }

    async fn set_up(&mut self) {
        let network = self.surroundings.network(&self.config);
        let suites = Input::Suites(self.endpoints.suites());
        self.feed_all(translate::identities(&self.config).into_iter().chain([network, suites]));
        let deadline = Instant::now() + MODEM_SET_UP;
        while let Some(modem) = &mut self.modem
            && let Ok(report) = tokio::time::timeout_at(deadline, modem.next_report()).await
        {
            let is_set_up = matches!(report, Report::Status(_) | Report::Unavailable(_));
            self.on_report(report);
            if is_set_up {
                break;
            }
        }
        // A call that is owed goes before all else.
        if self.announce {
            self.events.push(Event::Ready);
        }
        if let Some(record) = self.store.as_mut().and_then(Store::take_found) {
            self.feed(Input::Resume(record));
        }
        self.feed(Input::StayRegistered(self.stay_registered));
    }

    fn update(
        &mut self,
        VehicleData { position, occupants, crash_data, ecall_over_ims }: VehicleData,
    ) {
        let network =
            ecall_over_ims.map(|flag| self.surroundings.tell_ecall_flag(&self.config, flag));
        self.feed_all(
            [
                position.map(Input::Fix),
                occupants.map(Input::Occupants),
                crash_data.map(Input::CrashData),
                network,
            ]
            .into_iter()
            .flatten(),
        );
    }

    async fn obey(&mut self, command: Command, to: oneshot::Sender<Confirmation>) {
        match command {
            Command::Trigger(kind, time) => {
                // A position that is there is taken; none is waited for.
                tokio::select! {
                    biased;
                    reading = self.positions.next() => self.feed(translate::fix(reading)),
                    () = std::future::ready(()) => {}
                }
                // The incident happened when the trigger was given, however long that had to wait.
                for input in
                    [Input::Clock(time), Input::Trigger(kind), Input::Clock(SystemTime::now())]
                {
                    self.handle(input);
                }
            }
            Command::Cancel => self.handle(Input::Cancel),
            Command::HangUp => self.handle(Input::HangUp),
            // After a suspend this is what runs the timers that fell due in it.
            Command::Ping => self.handle(Input::Timeout),
        }
        let is_refusal =
            |event: &Event| matches!(event, Event::TriggerIgnored { .. } | Event::CancelIgnored);
        let accepted = !self.events.iter().any(is_refusal);
        self.publish(Some(News::Receipt { accepted, to }));
    }

    /// Waits for one thing to happen, and deals with it. Cancel-safe.
    async fn step(&mut self) {
        let wake = self.ue.poll_timeout().map(|due| self.clock.alarm(due));
        tokio::select! {
            biased;
            () = maybe(wake.map(sleep_until)) => self.feed(Input::Timeout),
            () = self.outlet.step() => {}
            record = maybe(self.store.as_mut().map(Store::found_later)) => self.feed(Input::Resume(record)),
            Some(Ok(input)) = self.challenges.join_next() => self.feed(input),
            (purpose, routes) = self.bearers.next() => {
                let input = self.bind(purpose, routes);
                self.feed(input);
            }
            report = maybe(self.modem.as_mut().map(Modem::next_report)) => self.on_report(report),
            event = self.voice.next_event() => self.feed(Input::Voice(event)),
            reading = self.positions.next() => self.feed(translate::fix(reading)),
            input = self.endpoints.next_input() => self.feed(input),
        }
    }

    async fn stop(mut self) {
        self.feed(Input::Shutdown);
        let _ = timeout(FAREWELL, async {
            while !self.ue.is_quiet() || !self.outlet.is_empty() {
                self.step().await;
            }
        })
        .await;
        let _ = timeout(FAREWELL, self.voice.close()).await;
        let _ = timeout(FAREWELL, self.endpoints.close()).await;
        let _ = timeout(FAREWELL, self.bearers.shut_down()).await;
        if let Some(store) = self.store {
            let _ = timeout(FAREWELL, store.close()).await;
        }
        if let Some(modem) = self.modem {
            modem.close().await;
        }
    }

    fn on_report(&mut self, report: Report) {
        let inputs = match report {
            Report::Status(status) => self.surroundings.update(&self.config, status),
            Report::Unavailable(error) => {
                tracing::warn!(%error, "the modem is unavailable");
                vec![self.surroundings.lose_modem(&self.config), Input::Cs(CsEvent::ModuleLost)]
            }
            Report::Call(event) => translate::call_event(event).into_iter().collect(),
            Report::BearerLost(purpose) => {
                let purpose = translate::purpose(purpose);
                self.bearers.tear_down(purpose);
                vec![self.bind(purpose, Vec::new())]
            }
            Report::BearerInDoubt(purpose) => {
                let purpose = translate::purpose(purpose);
                self.bearers.doubt(purpose);
                vec![Input::BearerInDoubt(purpose)]
            }
            Report::Nmea(line) => return self.positions.feed_line(&line),
            _ => return,
        };
        self.feed_all(inputs);
    }

    fn bind(&mut self, purpose: Purpose, routes: Vec<Route>) -> Input {
        match self.endpoints.bind(purpose, routes) {
            paths if paths.is_empty() => Input::BearerDown(purpose),
            paths => Input::BearerUp(purpose, paths),
        }
    }

    fn feed_all(&mut self, inputs: impl IntoIterator<Item = Input>) {
        inputs.into_iter().for_each(|input| self.feed(input));
    }

    fn feed(&mut self, input: Input) {
        self.handle(input);
        self.publish(None);
    }

    /// What is to be stored waits until all that is to be sent has gone.
    fn handle(&mut self, input: Input) {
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

    fn publish(&mut self, receipt: Option<News>) {
        self.status.send_replace(self.ue.status());
        let change = self.store.as_ref().map_or(0, Store::latest);
        self.events
            .drain(..)
            .map(News::Event)
            .chain(receipt)
            .for_each(|news| self.outlet.tell(change, news));
    }

    /// Returns the result, where it is known at once.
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
            Output::Cs(command) => match (&self.modem, command) {
                (Some(modem), command) => translate::command(modem, command),
                (None, CsCommand::Dial(..)) => return Some(Input::Cs(CsEvent::Ended(None))),
                (None, _) => {}
            },
            Output::Event(event) => self.events.push(event),
            _ => {}
        }
        None
    }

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

/// The future's result, or never.
async fn maybe<F: Future>(future: Option<F>) -> F::Output {
    match future {
        Some(future) => future.await,
        None => std::future::pending().await,
    }
}
