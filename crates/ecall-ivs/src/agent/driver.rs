//! The loop that feeds the core and carries out what it returns. It decides nothing of a call.

use std::time::{Duration, SystemTime};

use ecall_aka::{Challenge, SoftSim};
use ecall_core::{CsCommand, CsEvent, Event, Input, Output, Purpose, Ue, VoiceCommand};
use ecall_modem::{Modem, Report};
use tokio::sync::{broadcast, mpsc};
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep_until, timeout};

use super::bearers::Bearers;
use super::endpoints::{Endpoints, Route};
use super::surroundings::Surroundings;
use super::{Command, Options, translate};
use crate::Config;
use crate::position::Positions;
use crate::voice::Voice;

/// The longest that a trigger waits for the modem's first report.
const MODEM_SET_UP: Duration = Duration::from_secs(10);
/// How long each step of stopping may take.
const FAREWELL: Duration = Duration::from_secs(1);

pub(super) struct Driver {
    config: Config,
    stay_registered: bool,
    ue: Ue,
    endpoints: Endpoints,
    bearers: Bearers,
    modem: Option<Modem>,
    surroundings: Surroundings,
    soft_sim: Option<SoftSim>,
    /// Challenges that the modem's card is working on.
    challenges: JoinSet<Input>,
    positions: Positions,
    voice: Voice,
    events: broadcast::Sender<Event>,
}

impl Driver {
    pub(super) fn new(config: Config, options: Options, events: broadcast::Sender<Event>) -> Self {
        let mut endpoints = Endpoints::new(&config.ims, options.capture);
        endpoints.sockets.rewrite = options.rewrite;
        Self {
            stay_registered: options.stay_registered,
            ue: Ue::new(translate::settings(&config, options.await_callback), crate::seed::fresh()),
            endpoints,
            bearers: Bearers::new(&config),
            modem: config.modem_settings().map(Modem::start),
            surroundings: Surroundings::default(),
            soft_sim: config.sim.soft(),
            challenges: JoinSet::new(),
            positions: Positions::start(config.position.as_ref()),
            voice: Voice::start(&config),
            config,
            events,
        }
    }

    pub(super) async fn run(mut self, mut commands: mpsc::Receiver<Command>) {
        self.set_up().await;
        loop {
            tokio::select! {
                biased;
                command = commands.recv() => match command {
                    Some(command) => self.obey(command).await,
                    None => break,
                },
                () = self.step() => {}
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
        self.feed(Input::StayRegistered(self.stay_registered));
    }

    async fn obey(&mut self, command: Command) {
        match command {
            Command::Trigger(kind, time) => {
                // A position that is there is taken; none is waited for.
                tokio::select! {
                    biased;
                    reading = self.positions.next() => self.feed(translate::fix(reading)),
                    () = std::future::ready(()) => {}
                }
                // The incident happened when the trigger was given, however long that had to wait.
                self.feed_all([
                    Input::Clock(time),
                    Input::Trigger(kind),
                    Input::Clock(SystemTime::now()),
                ]);
            }
            Command::EcallFlag(flag) => {
                let network = self.surroundings.tell_ecall_flag(&self.config, flag);
                self.feed(network);
            }
            Command::Core(input) => self.feed(input),
        }
    }

    /// Waits for one thing to happen, and deals with it. Cancel-safe.
    async fn step(&mut self) {
        let wake = self.ue.poll_timeout().map(Instant::from_std);
        tokio::select! {
            biased;
            () = maybe(wake.map(sleep_until)) => self.feed(Input::Timeout),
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
            while !self.ue.is_quiet() {
                self.step().await;
            }
        })
        .await;
        let _ = timeout(FAREWELL, self.voice.close()).await;
        let _ = timeout(FAREWELL, self.endpoints.close()).await;
        let _ = timeout(FAREWELL, self.bearers.shut_down()).await;
        if let Some(modem) = self.modem {
            modem.close().await;
        }
    }

    fn on_report(&mut self, report: Report) {
        let inputs = match report {
            Report::Status(status) => self.surroundings.update(&self.config, status),
            Report::Unavailable(error) => {
                tracing::warn!(%error, "the modem is unavailable");
                vec![self.surroundings.lose_modem(&self.config)]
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
        self.ue.handle(Instant::now().into_std(), input);
        while let Some(output) = self.ue.poll_output() {
            if let Some(result) = self.carry_out(output) {
                self.ue.handle(Instant::now().into_std(), result);
            }
        }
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
            // With no one listening the call still goes on.
            Output::Event(event) => drop(self.events.send(event)),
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
