//! `ecall-ivs call`: one eCall, from trigger to end.

use std::path::PathBuf;

use clap::Args;
use ecall_ivs::{Agent, Capture, Config, Event, Kind, Options};

use crate::failure::Failure;
use crate::report::Report;
use crate::signals::Stop;

#[derive(Args)]
pub(crate) struct Command {
    /// The configuration, in TOML
    #[arg(long, value_name = "FILE")]
    config: PathBuf,
    #[command(flatten)]
    trigger: Trigger,
    /// Register normally first, as test cases 21.5 and 21.6 begin
    #[arg(long)]
    registered: bool,
    /// Print each event as a line of JSON
    #[arg(long)]
    json: bool,
    /// Record the SIP messages for Wireshark
    #[arg(long, value_name = "FILE")]
    pcap: Option<PathBuf>,
    /// Override a configuration key, as in ims.transport=tcp
    #[arg(long = "set", value_name = "KEY=VALUE")]
    overrides: Vec<String>,
}

#[derive(Args)]
#[group(required = true, multiple = false)]
struct Trigger {
    /// As a crash sensor would
    #[arg(long)]
    automatic: bool,
    /// As the SOS button would
    #[arg(long)]
    manual: bool,
    /// A test call, which gets no emergency treatment
    #[arg(long)]
    test: bool,
}

impl Trigger {
    fn kind(&self) -> Kind {
        match (self.automatic, self.manual) {
            (true, _) => Kind::Automatic,
            (_, true) => Kind::Manual,
            _ => Kind::Test,
        }
    }
}

impl Command {
    pub(crate) fn run(self) -> Result<(), Failure> {
        let config = Config::load(&self.config, &self.overrides)?;
        let mut options = Options::default();
        options.stay_registered = self.registered;
        if let Some(path) = &self.pcap {
            options.capture = Some(Capture::create(path).map_err(|cause| {
                Failure::bad_input(format!("cannot write the --pcap file: {cause}"), path.display())
            })?);
        }
        let mut report = Report::new(self.json);
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let delivered = runtime.block_on(self.call(config, options, &mut report));
        report.finish();
        match delivered? {
            true => Ok(()),
            false => Err(Failure::Failed("the MSD was not delivered".into())),
        }
    }

    async fn call(
        &self,
        config: Config,
        options: Options,
        report: &mut Report,
    ) -> Result<bool, Failure> {
        let mut stop = Stop::watch()?;
        let mut agent = Agent::start_with(config, options);
        let mut waiting = self.registered;
        if !waiting {
            agent.trigger(self.trigger.kind());
        }
        let delivered = loop {
            tokio::select! {
                event = agent.next_event() => {
                    let Some(event) = event else { break false };
                    report.print(&event);
                    match event {
                        Event::Ended { msd_delivered, .. } => break msd_delivered,
                        Event::Registered { .. } | Event::RegistrationFailed { .. } if waiting => {
                            waiting = false;
                            agent.trigger(self.trigger.kind());
                        }
                        _ => {}
                    }
                }
                () = stop.requested() => match waiting {
                    true => break false,
                    false => agent.hang_up(),
                },
            }
        };
        agent.shutdown().await;
        Ok(delivered)
    }
}
