//! `ecall-sim conformance`: runs test cases, and reports on them.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;

use clap::Args;
use ecall_inband::Tables;
use ecall_sim::conformance::{self, Listener, TestCase};
use ecall_sim::deviation::Deviation;
use ecall_sim::findings::Case;
use ecall_sim::report::{Report, Style};
use ecall_sim::scenario::Scenario;
use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::sync::Semaphore;

use crate::failure::{Failure, Usage};
use crate::listen::listen;
use crate::subscriber::{Protection, Subscriber};
use crate::terminal::print;
use crate::ue;
use crate::values::{address, hint, tables};

/// How many runs go side by side. Each carries audio in real time.
const SIDE_BY_SIDE: usize = 8;
const INTERRUPTED: &str = "interrupted";

#[derive(Args)]
pub(crate) struct Command {
    /// The cases to run [default: all]
    #[arg(value_name = "CASE", value_parser = case)]
    cases: Vec<TestCase>,
    /// Write JUnit XML, a pcap and an HTML page into this folder
    #[arg(long, value_name = "DIR")]
    report: Option<PathBuf>,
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
    #[arg(long, exclusive = true)]
    list: bool,
    /// With --listen, the in-band modem's tables [default: lab tables]
    #[arg(long, value_name = "FILE", value_parser = tables, requires = "listen")]
    tables: Option<Box<Tables>>,
    #[command(flatten)]
    subscriber: Subscriber,
    #[command(flatten)]
    protection: Protection,
}

fn case(name: &str) -> Result<TestCase, String> {
    let names = TestCase::ALL.iter().map(|case| case.name);
    TestCase::named(name).ok_or_else(|| format!("--list has no such case{}", hint(name, names)))
}

/// SIGINT and SIGTERM, which leave the remaining cases not run and complete the report.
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
    pub(crate) async fn run(mut self) -> Result<(), Failure> {
        if self.list {
            let line = |case: &TestCase| print(format!("{:<24}{}", case.name, case.title));
            return TestCase::ALL.iter().try_for_each(line);
        }
        let (protection, has_keys) = (&self.protection, self.subscriber.algorithm().is_some());
        if self.listen.is_none() && (has_keys || protection.no_ipsec || protection.suite.is_some())
        {
            return Err(Usage::from_error("keys, --suite and --no-ipsec need --listen"));
        }
        if self.cases.is_empty() {
            self.cases = TestCase::ALL.to_vec();
        }
        let signals = [signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?];
        let mut stop = Stop { signals, has_come: false };
        let report = Report::new("eCall conformance", Style::Text, self.report.as_deref());
        let mut report = report.map_err(Usage::from_error)?;
        match self.listen {
            Some(address) => self.test_any_ue(address, &mut report, &mut stop).await?,
            None => self.test_our_agent(&mut report, &mut stop).await?,
        }
        let totals = report.finish()?;
        match (totals.failed, totals.passed) {
            (0, 0) => Err("no case ran to its end".into()),
            (0, _) => Ok(()),
            _ => Err("the UE failed".into()),
        }
    }

    async fn test_our_agent(&self, report: &mut Report, stop: &mut Stop) -> Result<(), Failure> {
        let (room, mut runs) = (Arc::new(Semaphore::new(SIDE_BY_SIDE)), Vec::new());
        let (mut has_nr, mut has_covering_set) = (false, false);
        for &case in &self.cases {
            has_covering_set |= !case.has_full_matrix();
            for variant in case.variants() {
                let name = variant.to_string();
                let has = |word: &str| name.split(", ").any(|it| it.eq_ignore_ascii_case(word));
                if !self.only.iter().all(|word| has(word)) {
                    continue;
                }
                has_nr |= has("nr");
                let (room, deviations) = (room.clone(), self.deviations.clone());
                let run = tokio::spawn(async move {
                    let _place = room.acquire().await;
                    conformance::run(case, variant, deviations).await
                });
                runs.push((case, name, run));
            }
        }
        for (case, variant, run) in runs {
            let result: Option<Case> = stop.unless(run).await.transpose()?;
            report.add(&result.unwrap_or_else(|| case.not_run(variant, INTERRUPTED.into())))?;
        }
        report
            .note("The UE is our agent on the virtual modem; both in-band modems use lab tables.");
        for deviation in &self.deviations {
            report.note(&format!("It deviates on purpose. {}.", deviation.summary));
        }
        if has_covering_set {
            report.note("Only 21.5 and 21.6 run in every variant; the others in a covering set.");
        }
        if has_nr {
            report
                .note("NR is judged as E-UTRAN is. TS 34.229-5 also asks for EVS, which we lack.");
        }
        Ok(())
    }

    async fn test_any_ue(
        self,
        address: SocketAddr,
        report: &mut Report,
        stop: &mut Stop,
    ) -> Result<(), Failure> {
        let (keys, tables) = (self.subscriber.algorithm(), self.tables.map(|tables| *tables));
        let has_lab_tables = tables.as_ref().is_none_or(Tables::is_lab);
        let mut server = listen(address, Scenario::DEFAULT, keys, tables).await?;
        let ipsec = self.protection.apply(&mut server).await?;
        print(format!("listening on {} (UDP and TCP)", server.address()))?;
        print(format!("IPsec is {ipsec}"))?;
        let mut listener = Listener { server, has_lab_tables };
        for case in self.cases {
            // A broken standard output shows at the report.
            let tell = |text: &str| drop(print(format!("{}: {text}", case.name)));
            let result = stop.unless(listener.run(case, tell)).await;
            let skipped = || case.not_run(Listener::VARIANT.into(), INTERRUPTED.into());
            report.add(&result.unwrap_or_else(skipped))?;
        }
        Ok(())
    }
}
