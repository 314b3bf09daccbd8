//! The agent's AT back end and the real AT driver, against the virtual modem of `ecall-sim`. They
//! run on a tokio clock that is paused, and that moves only in [`Module::run_until`].

use std::io;
use std::path::Path;
use std::sync::{Arc, LazyLock, Mutex};
use std::time::Duration;

use ecall_core::{CsCommand, Purpose};
use ecall_ivs::modem::{Challenge, Modem};
use ecall_modem::{Profile, Settings};
use ecall_sim::modem::{Activation, Breakage, CsOutcome, ModemSettings, Service, VirtualModem};
use tokio::runtime::{Builder, Runtime};
use tokio::task::{AbortHandle, JoinSet};
use tokio::time::{Instant, sleep, sleep_until};

use super::cable::Cable;
use super::{Module, News};
use crate::agenda::seconds;
use crate::dice::Dice;
use crate::far_end::registrar;
use crate::plan::{Plan, PortFault};

static PROFILE: LazyLock<Profile> = LazyLock::new(|| Profile::built_in("simulator").unwrap());
const NEVER: Duration = seconds(1_000_000);

pub(crate) struct AtModule {
    modem: Arc<VirtualModem>,
    /// The main port's first.
    cables: Vec<Cable>,
    back_end: Option<BackEnd>,
    start: Instant,
    runtime: Runtime,
}

struct BackEnd {
    handle: Modem,
    /// For each port, the time before which this back end cannot open it.
    gone_until: Arc<Mutex<[Instant; 2]>>,
    requests: JoinSet<News>,
    bearer_requests: Vec<(Purpose, AbortHandle)>,
}

impl AtModule {
    pub(crate) fn new(plan: &Plan, mut dice: Dice, prints_ladder: bool) -> Self {
        let mut settings = ModemSettings::default();
        settings.card.algorithm = registrar::algorithm();
        settings.network.cs = plan.cs_works;
        settings.network.ecall_over_ims = Some(plan.ecall_flag);
        settings.cs_psap.talk_time = seconds(5);
        settings.control_port = dice.chance(25);
        settings.quirks.echo_stays_on = dice.chance(10);
        settings.quirks.urcs_inside_replies = dice.chance(10);
        let latency = dice.pick(&[0, 5, 5, 30, 150, 1000]);
        settings.quirks.latency = (latency > 0).then(|| Duration::from_millis(latency));

        let runtime =
            Builder::new_current_thread().enable_time().start_paused(true).build().unwrap();
        let _clock = runtime.enter();
        let (modem, ports) = VirtualModem::start_in_memory(settings);
        let cables = ports
            .into_iter()
            .map(|port| Cable::to(port, prints_ladder.then(Instant::now)))
            .collect();
        Self { modem: Arc::new(modem), cables, back_end: None, start: Instant::now(), runtime }
    }

    /// Acts on the virtual modem, which reads the runtime's clock.
    fn with_modem<T>(&self, action: impl FnOnce(&VirtualModem) -> T) -> T {
        let _clock = self.runtime.enter();
        action(&self.modem)
    }

    fn with_back_end(&mut self, action: impl FnOnce(&mut BackEnd)) {
        let _clock = self.runtime.enter();
        action(self.back_end.as_mut().expect("the host has stopped"));
    }

    /// Takes the first `count` ports away for so long.
    fn pull_cables(&mut self, count: usize, length: Duration) {
        let _clock = self.runtime.enter();
        self.cables.iter().take(count).for_each(Cable::pull);
        if let Some(back_end) = &self.back_end {
            for until in &mut back_end.gone_until.lock().unwrap()[..count] {
                *until = (*until).max(Instant::now() + length);
            }
        }
    }
}

impl BackEnd {
    async fn next_news(&mut self) -> News {
        loop {
            tokio::select! {
                biased;
                Some(result) = self.requests.join_next() => match result {
                    Ok(news) => return news,
                    Err(error) => assert!(error.is_cancelled(), "{error}"),
                },
                report = self.handle.next_report() => return News::Report(report),
            }
        }
    }
}

impl Module for AtModule {
    fn run_until(&mut self, limit: Duration) -> Option<(Duration, News)> {
        let Self { modem, back_end, start, runtime, .. } = self;
        runtime.block_on(async {
            let news = tokio::select! {
                biased;
                event = modem.next_cs_event() => News::Network(event),
                Some(news) = async { Some(back_end.as_mut()?.next_news().await) } => news,
                () = sleep_until(*start + limit) => return None,
            };
            // The runtime's timers are rounded up to a millisecond.
            Some((start.elapsed().min(limit), news))
        })
    }

    fn start_back_end(&mut self) {
        let _clock = self.runtime.enter();
        let mut settings = Settings::new("main");
        settings.early_status = true;
        settings.profile = PROFILE.clone();
        settings.control_port = (self.cables.len() > 1).then(|| "control".into());
        let gone_until = Arc::new(Mutex::new([Instant::now(); 2]));
        let (cables, gone) = (self.cables.clone(), gone_until.clone());
        let driver = ecall_modem::Modem::start_on(settings, move |path| {
            let port = usize::from(path != Path::new("main"));
            if Instant::now() < gone.lock().unwrap()[port] {
                return Err(io::ErrorKind::NotFound.into());
            }
            Ok(cables[port].plug())
        });
        self.back_end = Some(BackEnd {
            handle: Modem::on_at_driver(driver),
            gone_until,
            requests: JoinSet::new(),
            bearer_requests: Vec::new(),
        });
    }

    fn stop_back_end(&mut self, is_orderly: bool) {
        if !is_orderly {
            self.pull_cables(2, NEVER);
        }
        let back_end = self.back_end.take().expect("the host has stopped");
        self.runtime.spawn(back_end.handle.stop());
    }

    fn command(&mut self, command: CsCommand) {
        self.with_back_end(|back_end| back_end.handle.control_call(command));
    }

    fn open_bearer(&mut self, purpose: Purpose, activation: Activation) {
        self.modem.change_bearers(|bearers| match purpose {
            Purpose::Emergency => bearers.emergency.activation = activation,
            Purpose::Normal => bearers.normal.activation = activation,
        });
        self.with_back_end(|back_end| {
            let answer = back_end.handle.open_bearer(purpose);
            let request = async move { News::BearerOpened(purpose, answer.await.is_ok()) };
            back_end.bearer_requests.push((purpose, back_end.requests.spawn(request)));
        });
    }

    fn close_bearer(&mut self, purpose: Purpose) {
        self.with_back_end(|back_end| {
            let given_up = back_end.bearer_requests.extract_if(.., |(which, _)| *which == purpose);
            given_up.for_each(|(_, request)| request.abort());
            back_end.handle.close_bearer(purpose);
        });
    }

    fn authenticate(&mut self, challenge: Challenge, card_fails: bool) {
        if card_fails {
            self.modem.break_next_keys(Breakage::Truncated);
        }
        self.with_back_end(|back_end| {
            let answer = back_end.handle.authenticate(challenge);
            back_end
                .requests
                .spawn(async move { News::Authenticated(challenge, answer.await.ok()) });
        });
    }

    fn restart(&mut self) {
        self.with_modem(VirtualModem::restart);
    }

    fn break_port(&mut self, fault: PortFault) {
        match fault {
            PortFault::Vanishes(length) => self.pull_cables(2, length),
            PortFault::MainVanishes(length) => self.pull_cables(1, length),
            PortFault::Noise => self.modem.send_noise(),
            PortFault::Hangs(length) => {
                let modem = self.modem.clone();
                modem.hang();
                self.runtime.spawn(async move {
                    sleep(length).await;
                    modem.resume();
                });
            }
        }
    }

    fn set_coverage(&mut self, has_coverage: bool) {
        let service = if has_coverage { Service::Registered } else { Service::Searching };
        self.modem.change_network(|network| network.service = service);
    }

    fn lose_emergency_bearer(&mut self) {
        self.modem.lose_emergency_bearer();
    }

    fn report_stale_ack(&mut self) {
        self.modem.send_line("+SIMECALL: DELIVERED");
    }

    fn set_outcome(&mut self, outcome: CsOutcome) {
        self.modem.set_cs_outcome(outcome);
    }

    fn ring(&mut self) {
        self.with_modem(VirtualModem::ring);
    }

    fn request_msd(&mut self) {
        self.with_modem(VirtualModem::request_msd);
    }

    fn release_call(&mut self, cause: u8) {
        self.with_modem(|modem| modem.release_call(cause));
    }
}
