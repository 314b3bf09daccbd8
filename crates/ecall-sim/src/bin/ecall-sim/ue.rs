//! `ecall-sim ue`: the real agent as a reference UE, wrong on purpose if asked.

use std::path::PathBuf;
use std::time::Instant;

use clap::Args;
use ecall_ivs::program::Program;
use ecall_ivs::{Agent, Capture, Config, Event, Kind, Options};
use ecall_sim::deviation::{Deviation, Rewriter};

use crate::failure::{Failure, Usage};
use crate::terminal::print;
use crate::values::hint;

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
    /// Override a configuration key, as in ims.transport=tcp
    #[arg(long = "set", value_name = "KEY=VALUE")]
    overrides: Vec<String>,
    /// Register normally first, as test cases 21.5 and 21.6 begin
    #[arg(long)]
    registered: bool,
    /// Record the SIP messages, faults included
    #[arg(long, value_name = "FILE")]
    pcap: Option<PathBuf>,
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
        let config = Config::load(path, &self.overrides).map_err(Usage::from_error)?;
        if config.is_live() && !self.deviations.is_empty() {
            let why =
                "a deviating UE must not reach the emergency services: set modem.live = false";
            return Err(Usage::from_error(why));
        }
        let mut options = Options::default();
        options.stay_registered = self.registered;
        options.rewrite = Rewriter::new(self.deviations.clone(), false).hook();
        if let Some(path) = &self.pcap {
            options.capture = Some(Capture::create(path).map_err(|cause| {
                Usage::from_error(format!("cannot write {}: {cause}", path.display()))
            })?);
        }
        program.wait_for(options.capture.as_ref());
        for deviation in &self.deviations {
            print(format!("{}: {}; {}", deviation.name, deviation.summary, verdict(deviation)))?;
        }
        program.catch_stop()?;
        let (start, mut delivered) = (Instant::now(), false);
        let mut report = |event: &Event| {
            if matches!(event, Event::StateChanged(_)) {
                return;
            }
            // A full disk is no reason to end the call, nor to change its outcome.
            let _ = print(format!("{:8.3} s  {event}", start.elapsed().as_secs_f64()));
            // `MsdDelivered` is no proof: the PSAP may yet refuse that MSD.
            if let Event::Ended { msd_delivered, .. } = event {
                delivered = *msd_delivered;
            }
        };
        let mut agent = Agent::start_with(config, options);
        self.call(&mut agent, program, &mut report).await;
        agent.shutdown().await.iter().for_each(report);
        if delivered { Ok(()) } else { Err("the MSD was not delivered".into()) }
    }

    /// Returns when the call ends, or when a signal asks to stop.
    async fn call(&self, agent: &mut Agent, program: &mut Program, mut report: impl FnMut(&Event)) {
        let mut kind = Some(match (self.manual, self.test) {
            (true, _) => Kind::Manual,
            (_, true) => Kind::Test,
            _ => Kind::Automatic,
        });
        let mut is_ready = !self.registered;
        loop {
            if let Some(kind) = kind.take_if(|_| is_ready) {
                agent.trigger(kind);
            }
            let event = tokio::select! {
                event = agent.next_event() => event,
                () = program.stop_requested() => None,
            };
            let Some(event) = event else { return };
            report(&event);
            match event {
                Event::Registered { .. } | Event::RegistrationFailed { .. } => is_ready = true,
                Event::Ended { .. } => return,
                _ => {}
            }
        }
    }
}
