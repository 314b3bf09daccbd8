//! `ecall-sim ue`: the real agent as a reference UE, wrong on purpose if asked.

mod at_port;
mod own_calls;
mod station;

use std::path::PathBuf;

use clap::Args;
use ecall_ivs::program::Program;
use ecall_ivs::{Config, Event, Kind};
use ecall_sim::deviation::{Deviation, Rewriter};

use self::at_port::AtPort;
use self::own_calls::OwnCalls;
use self::station::{Setup, Station};
use crate::failure::{Failure, Usage};
use crate::terminal::print;
use crate::values::{capture, hint};

#[derive(Args)]
pub(crate) struct Command {
    /// The agent's configuration, in TOML
    #[arg(long, value_name = "FILE", required_unless_present = "list")]
    config: Option<PathBuf>,
    /// Commit this fault; --list gives the names
    #[arg(long = "deviate", value_name = "NAME", value_parser = deviation)]
    deviations: Vec<Deviation>,
    /// As a crash sensor would (the default)
    #[arg(long, group = "kind")]
    automatic: bool,
    /// As the SOS button would
    #[arg(long, group = "kind")]
    manual: bool,
    /// A test call, which gets no emergency treatment
    #[arg(long, group = "kind")]
    test: bool,
    /// Stay up and registered, and take AT+CECALL and AT+CFUN on a pseudo-terminal linked at PATH
    #[arg(long, value_name = "PATH", group = "kind")]
    at_port: Option<PathBuf>,
    /// Offer EVS as TS 34.229-5 A.23 asks, in signalling only: there is no EVS audio
    #[arg(long)]
    offer_evs: bool,
    /// Override a configuration key, as in ims.transport=tcp
    #[arg(long = "set", value_name = "KEY=VALUE")]
    overrides: Vec<String>,
    /// Register normally first, as test cases 21.5 and 21.6 begin
    #[arg(long)]
    registered: bool,
    /// Record the SIP messages, faults included
    #[arg(long, value_name = "FILE")]
    pcap: Option<PathBuf>,
    /// At the end, print the verdicts on both sides' messages
    #[arg(long)]
    judge: bool,
    /// As --judge, and the network's departures from the tables fail the run
    #[arg(long)]
    strict_network: bool,
    /// List the faults, each with the verdict that it must get
    #[arg(long, exclusive = true)]
    list: bool,
}

pub(crate) fn deviation(name: &str) -> Result<Deviation, String> {
    let names = Deviation::ALL.iter().map(|deviation| deviation.name);
    Deviation::named(name)
        .ok_or_else(|| format!("`ecall-sim ue --list` has no such deviation{}", hint(name, names)))
}

fn verdict(deviation: &Deviation) -> String {
    format!("{} must fail: {}", deviation.case, deviation.fails.join(", "))
}

impl Command {
    pub(crate) async fn run(self, program: &mut Program) -> Result<(), Failure> {
        let Some(path) = &self.config else {
            return Deviation::ALL.iter().try_for_each(|deviation| {
                print(format!("{:<24}{}", deviation.name, deviation.summary))?;
                print(format!("{:<24}{}", "", verdict(deviation)))
            });
        };
        // The reference keeps to the standard's timers, unless --set says otherwise.
        let overrides = [&["ims.early_repeat=false".to_owned()], &self.overrides[..]].concat();
        let config = Config::load(path, &overrides).map_err(Usage::from_error)?;
        if config.is_live() && (self.offer_evs || !self.deviations.is_empty()) {
            let what = if self.offer_evs { "offers a codec that it lacks" } else { "deviates" };
            return Err(Usage::from_error(format!(
                "a UE that {what} must not reach the emergency services: set modem.live = false"
            )));
        }
        // Caught first, so that a signal cannot leave the port's link behind.
        program.catch_stop()?;
        let port = self.at_port.as_deref().map(AtPort::open).transpose()?;
        let pcap = self.pcap.as_deref();
        let own_calls =
            (self.judge || self.strict_network).then(|| OwnCalls::new(pcap)).transpose()?;
        let capture =
            own_calls.as_ref().map(|it| it.path.as_path()).or(pcap).map(capture).transpose()?;
        program.wait_for(capture.as_ref());
        for deviation in &self.deviations {
            print(format!("{}: {}; {}", deviation.name, deviation.summary, verdict(deviation)))?;
        }
        if self.offer_evs {
            print(Rewriter::EVS_NOTE)?;
        }
        if let Some(path) = &self.at_port {
            print(format!("the AT port is at {}", path.display()))?;
        }
        let rewriter = Rewriter::new(self.deviations.clone(), self.offer_evs);
        let mut station = Station::start(Setup {
            config,
            rewriter: rewriter.clone(),
            capture,
            registers: self.registered || port.is_some(),
            awaits_callback: port.is_some(),
        });
        let served = match port {
            Some(port) => serve(&mut station, port, program).await,
            None => {
                self.call(&mut station, program).await;
                Ok(())
            }
        };
        station.switch_off().await;
        served?;
        let judged = own_calls.map_or(Ok(()), |calls| calls.judge(self.strict_network));
        match (self.at_port.is_none() && !station.has_delivered, never_happened(&rewriter)) {
            (true, Some(why)) => Err(format!("the MSD was not delivered, and {why}").into()),
            (true, None) => Err("the MSD was not delivered".into()),
            (false, Some(why)) => Err(Usage::from_error(why)),
            (false, None) => judged,
        }
    }

    /// Returns when the call ends, or when a signal asks to stop.
    async fn call(&self, station: &mut Station, program: &mut Program) {
        station.trigger(match (self.manual, self.test) {
            (true, _) => Kind::Manual,
            (_, true) => Kind::Test,
            _ => Kind::Automatic,
        });
        loop {
            let event = tokio::select! {
                event = station.next_event() => event,
                () = program.stop_requested() => None,
            };
            if matches!(event, None | Some(Event::Ended { .. })) {
                return;
            }
        }
    }
}

/// Obeys the AT port until a signal asks to stop.
async fn serve(
    station: &mut Station,
    mut port: AtPort,
    program: &mut Program,
) -> Result<(), Failure> {
    let broken = |error| format!("the AT port has failed: {error}");
    loop {
        tokio::select! {
            biased;
            () = program.stop_requested() => return Ok(()),
            event = station.next_event() => drop(event.ok_or("the agent has stopped")?),
            line = port.next_line() => {
                let line = line.map_err(broken)?;
                station.log(&line);
                port.answer(&line, async |it| station.obey(it).await).await.map_err(broken)?;
            }
        }
    }
}

/// A test system that passes such a UE has not been tested, so the run must not look like a success.
fn never_happened(rewriter: &Rewriter) -> Option<String> {
    let reasons: Vec<_> = rewriter.never_happened().iter().map(Deviation::absence).collect();
    (!reasons.is_empty()).then(|| reasons.join("; "))
}
