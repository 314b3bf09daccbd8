//! `ecall-ivs call`: one eCall, from trigger to end.

use clap::Args;
use ecall_ivs::{Agent, Config, Event, Options, Timer};

use crate::failure::Failure;
use crate::report::Report;
use crate::setup::{self, Setup, Trigger};
use crate::signals::Stop;

#[derive(Args)]
pub(crate) struct Command {
    #[command(flatten)]
    setup: Setup,
    #[command(flatten)]
    trigger: Trigger,
    /// Register normally first, as test cases 21.5 and 21.6 begin
    #[arg(long)]
    registered: bool,
    /// Stay until T9 runs out, and answer the PSAP's callbacks
    #[arg(long)]
    callback: bool,
}

impl Command {
    pub(crate) fn run(self) -> Result<(), Failure> {
        let config = self.setup.config()?;
        let mut options = Options::default();
        options.stay_registered = self.registered;
        options.await_callback = self.callback;
        options.capture = self.setup.capture()?;
        let mut report = Report::new(self.setup.json);
        let delivered = setup::runtime()?.block_on(self.call(config, options, &mut report));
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
        let mut progress =
            Progress { waiting: self.registered, in_call: !self.registered, ..Progress::default() };
        if !progress.waiting {
            agent.trigger(self.trigger.kind());
        }
        let mut stopping = false;
        while progress.is_busy() && (progress.in_call || !stopping) {
            tokio::select! {
                event = agent.next_event() => {
                    let Some(event) = event else { break };
                    // What the same step has brought, such as T9 after the end, counts with it.
                    for event in std::iter::once(event).chain(std::iter::from_fn(|| agent.try_next_event())) {
                        report.print(&event);
                        progress.note(&event);
                    }
                    if progress.waiting && progress.registered {
                        (progress.waiting, progress.in_call) = (false, true);
                        agent.trigger(self.trigger.kind());
                    }
                }
                () = stop.requested() => {
                    stopping = true;
                    agent.control().hang_up();
                }
            }
        }
        agent.shutdown().await;
        Ok(progress.delivered)
    }
}

/// What keeps the command running.
#[derive(Default)]
struct Progress {
    /// The trigger waits for the normal registration.
    waiting: bool,
    /// That has had its outcome, good or bad.
    registered: bool,
    in_call: bool,
    t9: bool,
    delivered: bool,
}

impl Progress {
    fn is_busy(&self) -> bool {
        self.waiting || self.in_call || self.t9
    }

    fn note(&mut self, event: &Event) {
        match event {
            Event::Registered { .. } | Event::RegistrationFailed { .. } => self.registered = true,
            Event::Triggered { .. } | Event::Callback { .. } => self.in_call = true,
            Event::MsdDelivered { .. } => self.delivered = true,
            Event::Ended { .. } => self.in_call = false,
            Event::TimerStarted { timer: Timer::T9, .. } => self.t9 = true,
            Event::TimerExpired { timer: Timer::T9, .. } => self.t9 = false,
            _ => {}
        }
    }
}
