//! The loop that feeds the core and carries out what it returns. It decides nothing of a call.

use std::time::{Duration, SystemTime};

use ecall_aka::{Challenge, SoftSim};
use ecall_core::{Event, Input, Output, Security, Ue};
use ecall_modem::{Modem, Report};
use tokio::sync::{broadcast, mpsc};
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep_until, timeout};

use super::bearers::Bearers;
use super::ipsec::Ipsec;
use super::{Options, translate};
use crate::Config;
use crate::net::Sockets;

/// The longest that a trigger waits for the modem's first report.
const MODEM_SET_UP: Duration = Duration::from_secs(10);
/// How long a last BYE or CANCEL may take when stopping.
const FAREWELL: Duration = Duration::from_secs(1);

pub(super) struct Driver {
    config: Config,
    ue: Ue,
    sockets: Sockets,
    bearers: Bearers,
    modem: Option<Modem>,
    soft_sim: Option<SoftSim>,
    ipsec: Option<Ipsec>,
    stay_registered: bool,
    /// Requests to the modem, each of which ends in an input.
    pending: JoinSet<Input>,
    events: broadcast::Sender<Event>,
}

impl Driver {
    pub(super) fn new(config: Config, options: Options, events: broadcast::Sender<Event>) -> Self {
        Self {
            ue: Ue::new(translate::settings(&config), seed()),
            sockets: Sockets::new(options.capture),
            bearers: Bearers::new(&config.ims),
            modem: config
                .modem
                .as_ref()
                .map(|modem| Modem::start(translate::modem_settings(modem))),
            soft_sim: config.sim.soft(),
            ipsec: (config.ims.security == Security::Ipsec).then(Ipsec::open).flatten(),
            stay_registered: options.stay_registered,
            pending: JoinSet::new(),
            config,
            events,
        }
    }

    pub(super) async fn run(mut self, mut commands: mpsc::Receiver<Input>) {
        translate::configured(&self.config).into_iter().for_each(|input| self.feed(input));
        if let Some(modem) = &mut self.modem
            && let Ok(report) = timeout(MODEM_SET_UP, modem.next_report()).await
        {
            self.on_report(&report);
        }
        self.feed(Input::Suites(self.ipsec.as_ref().map(Ipsec::suites).unwrap_or_default()));
        self.feed(Input::StayRegistered(self.stay_registered));
        loop {
            tokio::select! {
                biased;
                command = commands.recv() => {
                    let Some(command) = command else { break };
                    self.feed(Input::Clock(SystemTime::now()));
                    self.feed(command);
                }
                () = self.step() => {}
            }
        }
        self.feed(Input::HangUp);
        self.feed(Input::StayRegistered(false));
        let _ = timeout(FAREWELL, async {
            while !self.ue.is_quiet() {
                self.step().await;
            }
        })
        .await;
        let _ = timeout(FAREWELL, self.sockets.close()).await;
    }

    /// Waits for one thing to happen, and deals with it. Cancel-safe.
    async fn step(&mut self) {
        let wake = self.ue.poll_timeout().map(Instant::from_std);
        tokio::select! {
            biased;
            () = maybe(wake.map(sleep_until)) => self.feed(Input::Timeout),
            report = maybe(self.modem.as_mut().map(Modem::next_report)) => self.on_report(&report),
            Some(Ok(input)) = self.pending.join_next() => self.feed(input),
            input = self.sockets.next_input(|host| self.bearers.is_pcscf(host)) => self.feed(input),
        }
    }

    fn on_report(&mut self, report: &Report) {
        translate::reported(&self.config, report).into_iter().for_each(|input| self.feed(input));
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
                Some(self.bearers.open(purpose, &mut self.sockets, self.ipsec.as_mut()))
            }
            Output::Authenticate(challenge) => self.authenticate(challenge),
            Output::InstallSecurity(set) => {
                let installed = self.ipsec.as_mut().is_some_and(|ipsec| ipsec.install(&set));
                Some(Input::SecurityInstalled(set.local, installed))
            }
            Output::RemoveSecurity(set) => {
                self.ipsec.as_mut()?.remove(&set, &mut self.sockets);
                None
            }
            Output::Send(transmit) => {
                let flow = transmit.flow;
                (!self.sockets.send(transmit)).then_some(Input::TransportFailed(flow))
            }
            Output::Event(event) => {
                // With no one listening the call still goes on.
                let _ = self.events.send(event);
                None
            }
            _ => None,
        }
    }

    fn authenticate(&mut self, challenge: Challenge) -> Option<Input> {
        let (None, Some(modem)) = (&self.soft_sim, &self.modem) else {
            return Some(Input::Authenticated(
                challenge,
                self.soft_sim.as_mut().map(|sim| sim.authenticate(&challenge)),
            ));
        };
        let answer = modem.authenticate(challenge);
        self.pending.spawn(async move {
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

/// Without the kernel's randomness, tags that can be guessed are still better than no call.
fn seed() -> [u8; 32] {
    let mut seed = [0; 32];
    if let Err(error) = getrandom::fill(&mut seed) {
        tracing::error!(%error, "no randomness; seeding from the clock");
        let nanos = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_nanos();
        seed[..16].copy_from_slice(&nanos.to_le_bytes());
        seed[16..20].copy_from_slice(&std::process::id().to_le_bytes());
    }
    seed
}
