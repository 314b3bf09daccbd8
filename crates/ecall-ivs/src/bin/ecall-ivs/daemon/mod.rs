//! `ecall-ivs run`: the agent as a service, with its control socket.

mod clients;
mod protocol;
mod socket;
mod systemd;

use std::path::PathBuf;

use clap::Args;
use ecall_ivs::{Agent, Event, Options};

use self::clients::Clients;
use self::socket::Socket;
use self::systemd::Systemd;
use crate::failure::Failure;
use crate::report::Report;
use crate::setup::{self, Setup};
use crate::signals::Stop;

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
    pub(crate) fn run(self) -> Result<(), Failure> {
        let mut report = Report::new(self.setup.json);
        let outcome = setup::runtime()?.block_on(self.serve(&mut report));
        report.finish();
        outcome
    }

    async fn serve(&self, report: &mut Report) -> Result<(), Failure> {
        let config = self.setup.config()?;
        let mut stop = Stop::watch()?;
        let socket = Socket::bind(&self.socket)?;
        let mut options =
            Options::vehicle(&config).map_err(|error| Failure::Failed(error.to_string()))?;
        options.expects_restart = true;
        options.capture = self.setup.capture()?;
        let mut agent = Agent::start_with(config, options);
        let (mut clients, systemd) =
            (Clients::new(agent.control().clone(), report.start()), Systemd::from_environment());
        let mut watchdog = std::pin::pin!(systemd.watchdog(agent.control().clone()));
        let outcome = loop {
            tokio::select! {
                biased;
                () = stop.requested() => break Ok(()),
                event = agent.next_event() => {
                    // Exit, so that the service manager restarts us and the stored call is resumed.
                    let Some(event) = event else { break Err(Failure::Failed("the agent has failed".into())) };
                    if event == Event::Ready {
                        systemd.notify("READY=1");
                    }
                    report.print(&event);
                }
                () = &mut watchdog => {}
                stream = socket.accept() => {
                    clients.add(stream);
                    // Let the new client's task read its request before later clients displace it.
                    tokio::task::yield_now().await;
                }
            }
        };
        systemd.notify("STOPPING=1");
        agent.shutdown().await.iter().for_each(|event| report.print(event));
        outcome
    }
}
