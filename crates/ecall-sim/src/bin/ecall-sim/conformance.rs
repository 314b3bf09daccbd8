//! `ecall-sim conformance`: runs test cases, and reports on them.

use std::future::pending;
use std::net::SocketAddr;
use std::process::ExitCode;
use std::sync::Arc;

use clap::Args;
use ecall_inband::Tables;
use ecall_ivs::program::write_stderr;
use ecall_sim::cases;
use ecall_sim::checks::Conditions;
use ecall_sim::conformance::{Bench, INTERRUPTED, Listener, TestCase};
use ecall_sim::deviation::{Deviation, Rewriter};
use ecall_sim::modem::Card;
use ecall_sim::report::Report;
use ecall_sim::scenario::Scenario;
use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::sync::{Semaphore, watch};

use crate::failure::{Failure, Usage};
use crate::hooks::Unattended;
use crate::judging::{INCONCLUSIVE, Judging};
use crate::listen::listen;
use crate::subscriber::{Protection, Subscriber};
use crate::terminal::{print, printable};
use crate::ue;
use crate::values::{address, tables};

/// How many runs go side by side. Each carries audio in real time.
const SIDE_BY_SIDE: usize = 8;

#[derive(Args)]
#[command(
    after_help = "Exit status: 0 passed, 1 failed or nothing ran, 2 wrong usage, 3 inconclusive."
)]
pub(crate) struct Command {
    /// The cases to run [default: all]
    #[arg(value_name = "CASE")]
    names: Vec<String>,
    #[command(flatten)]
    judging: Judging,
    /// Test the UE that calls this IP address and port, in place of our agent
    #[arg(long, value_name = "ADDRESS", value_parser = address)]
    listen: Option<SocketAddr>,
    /// Give our agent this fault; `ecall-sim ue --list` gives the names
    #[arg(long = "deviate", value_name = "NAME", value_parser = ue::deviation)]
    #[arg(conflicts_with_all = ["listen", "Subscriber", "Protection", "tables"])]
    deviations: Vec<Deviation>,
    /// Run our agent only in the variants that have all these words, such as tcp,ipv6,aka
    #[arg(long, value_name = "WORDS", value_delimiter = ',', ignore_case = true)]
    #[arg(conflicts_with = "listen", value_parser = [
        "udp", "tcp", "ipv4", "ipv6", "giba", "aka", "ipsec", "usim", "isim", "e-utran", "nr",
    ])]
    only: Vec<String>,
    /// List the cases
    #[arg(long, conflicts_with_all = ["names", "listen", "report", "json"])]
    list: bool,
    /// With --listen, the in-band modem's tables [default: lab tables]
    #[arg(long, value_name = "FILE", value_parser = tables, requires = "listen")]
    tables: Option<Box<Tables>>,
    #[command(flatten)]
    unattended: Unattended,
    #[command(flatten)]
    subscriber: Subscriber,
    #[command(flatten)]
    protection: Protection,
}

/// SIGINT and SIGTERM, which cut the cases short and complete the report.
struct Stop {
    signals: [Signal; 2],
    has_come: bool,
}

impl Stop {
    async fn unless<T>(&mut self, work: impl Future<Output = T>) -> Option<T> {
        let [interrupt, terminate] = &mut self.signals;
        if !self.has_come {
            tokio::select! {
                result = work => return Some(result),
                _ = interrupt.recv() => self.has_come = true,
                _ = terminate.recv() => self.has_come = true,
            }
        }
        None
    }
}

impl Command {
    pub(crate) async fn run(self) -> Result<ExitCode, Failure> {
        let known = self.judging.cases()?;
        if self.list {
            known.iter().try_for_each(|case| print(format!("{:<23} {}", case.name, case.title)))?;
            return Ok(ExitCode::SUCCESS);
        }
        let (protection, keys) = (&self.protection, self.subscriber.algorithm());
        if self.listen.is_none()
            && (keys.is_some() || protection.no_ipsec || protection.suite.is_some())
        {
            return Err(Usage::from_error("keys, --suite and --no-ipsec need --listen"));
        }
        let named = self.names.iter().map(|name| cases::find(&known, name));
        let named = named.collect::<Result<Vec<_>, _>>().map_err(Usage::from_error)?;
        let chosen = if named.is_empty() { known } else { named };
        let subscriber = Some(keys.unwrap_or(Card::default().algorithm));
        let conditions = Conditions { subscriber, ..self.judging.conditions()? };
        let signals = [signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?];
        let mut stop = Stop { signals, has_come: false };
        let report = self.judging.report("eCall conformance", &conditions, &chosen);
        let mut report = report.map_err(Usage::from_error)?;
        let cases: Vec<_> = chosen.into_iter().map(TestCase::from).collect();
        let bench = Bench::new(self.deviations.clone(), conditions.clone());
        let mut has_faltered = false;
        match self.listen {
            Some(address) => {
                has_faltered =
                    self.test_any_ue(address, &cases, conditions, &mut report, &mut stop).await?;
            }
            None => self.test_our_agent(&cases, &bench, &mut report, &mut stop).await?,
        }
        let totals = report.finish()?;
        if let Some(deviation) = bench.never_happened().filter(|_| !stop.has_come) {
            return Err(Usage::from_error(deviation.absence()));
        }
        match (totals.failed, totals.inconclusive, totals.passed) {
            (0, 0, 0) => Err("no case ran to its end".into()),
            (0, 0, _) if !has_faltered => Ok(ExitCode::SUCCESS),
            (0, ..) => Ok(ExitCode::from(INCONCLUSIVE)),
            _ => Err("a case failed".into()),
        }
    }

    async fn test_our_agent(
        &self,
        cases: &[TestCase],
        bench: &Bench,
        report: &mut Report,
        stop: &mut Stop,
    ) -> Result<(), Failure> {
        let (room, mut runs) = (Arc::new(Semaphore::new(SIDE_BY_SIDE)), Vec::new());
        let (interrupt, interrupted) = watch::channel(false);
        let (mut has_nr, mut has_evs, mut has_covering_set) = (false, false, false);
        for &case in cases {
            has_covering_set |= !case.definition.all_variants;
            for variant in case.variants() {
                let name = variant.to_string();
                let has = |word: &str| name.split(", ").any(|it| it.eq_ignore_ascii_case(word));
                if !self.only.iter().all(|word| has(word)) {
                    continue;
                }
                has_evs |= case.definition.offers_evs;
                has_nr |= has("nr") && case.definition.radio.is_none();
                let (room, bench, mut interrupted) =
                    (room.clone(), bench.clone(), interrupted.clone());
                runs.push(tokio::spawn(async move {
                    let _place = room.acquire().await;
                    if *interrupted.borrow() {
                        return case.not_run(name, INTERRUPTED.into());
                    }
                    bench.run(case, variant, async { drop(interrupted.changed().await) }).await
                }));
            }
        }
        for mut run in runs {
            // A run that is over keeps its verdict, and one under way is judged as far as it came.
            let result = match stop.unless(&mut run).await {
                Some(result) => result,
                None => {
                    interrupt.send_replace(true);
                    run.await
                }
            };
            report.add(&result?)?;
        }
        report
            .note("The UE is our agent on the virtual modem; both in-band modems use lab tables.");
        for deviation in &self.deviations {
            report.note(&format!("It deviates on purpose. {}.", deviation.summary));
        }
        if has_covering_set {
            report.note("A case runs in a covering set of variants, unless its file asks for all.");
        }
        if has_nr {
            report.note("NR is judged as E-UTRAN is. Only a case of TS 34.229-5 asks for EVS.");
        }
        if has_evs {
            report.note(Rewriter::EVS_NOTE);
        }
        Ok(())
    }

    /// Returns whether a hook failed, or a case could not begin in time.
    async fn test_any_ue(
        self,
        address: SocketAddr,
        cases: &[TestCase],
        conditions: Conditions,
        report: &mut Report,
        stop: &mut Stop,
    ) -> Result<bool, Failure> {
        let (keys, tables) = (self.subscriber.algorithm(), self.tables.map(|tables| *tables));
        let has_lab_tables = tables.as_ref().is_none_or(Tables::is_lab);
        let mut server = listen(address, Scenario::DEFAULT, keys, tables).await?;
        let ipsec = self.protection.apply(&mut server).await?;
        // With --json, standard output has nothing but the report.
        let say = |text: String| match self.judging.json {
            true => {
                write_stderr(format!("{}\n", printable(&text)).as_bytes());
                Ok(())
            }
            false => print(text),
        };
        say(format!("listening on {} (UDP and TCP)", server.address()))?;
        say(format!("IPsec is {ipsec}"))?;
        let mut listener =
            Listener::new(server, self.unattended.operator(), conditions, has_lab_tables);
        for &case in cases {
            // A broken standard output shows at the report.
            let tell = |text: &str| drop(say(format!("{}: {text}", case.name)));
            let stopped = async { stop.unless(pending()).await.unwrap_or(()) };
            report.add(&listener.run(case, tell, stopped).await)?;
        }
        Ok(listener.has_faltered())
    }
}
