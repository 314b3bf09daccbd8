//! `ecall-ivs call`: one eCall, from trigger to end.

use clap::Args;
use ecall_ivs::program::Program;
use ecall_ivs::{Agent, Config, Event, Options, Timer};

use crate::failure::Failure;
use crate::report::Report;
use crate::setup::{Setup, Trigger};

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
    pub(crate) async fn run(self, program: &mut Program) -> Result<(), Failure> {
        let config = self.setup.config(Config::load)?;
        let mut options = Options::default();
        options.stay_registered = self.registered;
        options.await_callback = self.callback;
        options.capture = self.setup.capture(program)?;
        program.catch_stop()?;
        match self.call(config, options, program).await {
            true => Ok(()),
            false => Err(Failure::Failed("the MSD was not delivered".into())),
        }
    }

    /// Returns whether the PSAP had an MSD at the end.
    async fn call(&self, config: Config, options: Options, program: &mut Program) -> bool {
        let report = Report::new(self.setup.json);
        let mut agent = Agent::start_with(config, options);
        let mut progress = Progress {
            trigger_pending: self.registered,
            in_call: !self.registered,
            ..Progress::default()
        };
        if !progress.trigger_pending {
            agent.trigger(self.trigger.kind());
        }
        let mut stopping = false;
        while progress.is_busy() && (progress.in_call || !stopping) {
            tokio::select! {
                event = agent.events_mut().next_timed() => {
                    let Some(event) = event else { break };
                    // Take the events that came with this one too. Otherwise the loop would stop at
                    // `Ended`, and miss the start of T9 that follows it.
                    for event in std::iter::once(event).chain(std::iter::from_fn(|| agent.events_mut().try_next_timed())) {
                        // The status is for a vehicle's lamp and audio, and repeats the other events.
                        if !matches!(event.event, Event::StateChanged(_)) {
                            report.print(&event);
                        }
                        progress.note(&event.event);
                    }
                    if progress.trigger_pending && progress.registration_finished {
                        progress.trigger_pending = false;
                        progress.in_call = true;
                        agent.trigger(self.trigger.kind());
                    }
                }
                () = program.stop_requested() => {
                    stopping = true;
                    agent.control().hang_up();
                }
            }
        }
        agent.shutdown().await;
        progress.delivered
    }
}

/// How far the call has come, which decides whether the command keeps running.
#[derive(Default)]
struct Progress {
    /// The trigger waits for the normal registration.
    trigger_pending: bool,
    /// The normal registration has succeeded or failed.
    registration_finished: bool,
    in_call: bool,
    t9_running: bool,
    /// What the latest `Ended` said. `MsdDelivered` is no proof: the PSAP may yet refuse that MSD.
    delivered: bool,
}

impl Progress {
    fn is_busy(&self) -> bool {
        self.trigger_pending || self.in_call || self.t9_running
    }

    fn note(&mut self, event: &Event) {
        match event {
            Event::Registered { .. } | Event::RegistrationFailed { .. } => {
                self.registration_finished = true
            }
            Event::Triggered { .. } | Event::Callback { .. } => self.in_call = true,
            Event::Ended { msd_delivered, .. } => {
                self.in_call = false;
                self.delivered = *msd_delivered;
            }
            Event::TimerStarted { timer: Timer::T9, .. } => self.t9_running = true,
            Event::TimerExpired { timer: Timer::T9, .. } => self.t9_running = false,
            _ => {}
        }
    }
}
