//! `ecall-ivs run`: the agent as a service, with its control socket.

mod clients;
mod protocol;
mod request;
mod socket;
mod systemd;
mod vehicle;

use std::path::PathBuf;

use clap::Args;
use ecall_ivs::program::Program;
use ecall_ivs::{Agent, Config, Event, Options};

use self::clients::Clients;
use self::socket::Socket;
use self::systemd::Systemd;
use crate::failure::Failure;
use crate::report::Report;
use crate::setup::Setup;

pub(crate) const DEFAULT_SOCKET: &str = "/run/ecall-ivs/control.sock";

#[derive(Args)]
pub(crate) struct Command {
    #[command(flatten)]
    setup: Setup,
    /// The control socket, open to its owner and group
    #[arg(long, value_name = "PATH", default_value = DEFAULT_SOCKET)]
    socket: PathBuf,
}

impl Command {
    pub(crate) async fn run(self, program: &mut Program) -> Result<(), Failure> {
        let report = Report::new(self.setup.json);
        let config = self.setup.config(Config::load_degraded)?;
        program.catch_stop()?;
        let mut hangups = program.take_hangups()?;
        let socket = Socket::bind(&self.socket)?;
        let mut options =
            Options::vehicle(&config).map_err(|error| Failure::Failed(error.to_string()))?;
        options.expects_restart = true;
        options.capture = self.setup.capture(program)?;
        let mut agent = Agent::start_with(config, options);
        let control = agent.control().clone();
        let (mut clients, systemd) =
            (Clients::new(control.clone(), report.start()), Systemd::from_environment());
        let mut watchdog = std::pin::pin!(systemd.watchdog(control.clone()));
        let mut must_announce = false;
        let outcome = loop {
            tokio::select! {
                biased;
                () = program.stop_requested() => break Ok(()),
                () = systemd.announce_ready(), if must_announce => must_announce = false,
                event = agent.events_mut().next_timed() => {
                    // Exit, so that the service manager restarts us and the stored call is resumed.
                    let Some(event) = event else { break Err(Failure::Failed("the agent has failed".into())) };
                    must_announce |= event.event == Event::Ready;
                    report.print(&event);
                }
                () = &mut watchdog => {}
                Some(()) = hangups.recv() => {
                    tracing::info!("SIGHUP: reading the configuration again");
                    // The agent logs the outcome.
                    control.reload();
                }
                stream = socket.accept() => {
                    clients.add(stream);
                    // Let the new client's task read its request before later clients displace it.
                    tokio::task::yield_now().await;
                }
            }
        };
        systemd.notify("STOPPING=1");
        agent.shutdown_timed().await.iter().for_each(|event| report.print(event));
        outcome
    }
}
