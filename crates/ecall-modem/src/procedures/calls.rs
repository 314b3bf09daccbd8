//! The command sequences that place, follow and end a call.

use std::time::Duration;

use tokio::time::Instant;

use crate::at::{Command, Outcome, Reply};
use crate::call::job::{HangUp, Job, Order, SetUpResult};
use crate::call::lines;
use crate::call_type::CallType;
use crate::channel::{Channel, Stream};
use crate::error::Error;
use crate::shared::Shared;

/// An emergency call without the eCall flag, for a module that refuses to dial an eCall.
const PLAIN_EMERGENCY_CALL: &str = "ATD112;";

/// Some modules give the result of a dial only when the far end answers.
const DIAL_TIMEOUT: Duration = Duration::from_secs(30);
const ANSWER_TIMEOUT: Duration = Duration::from_secs(10);
const HANG_UP_TIMEOUT: Duration = Duration::from_secs(5);
/// How long a call that was hung up is given to leave `+CLCC`, and how often that is asked.
const CLEARING_LIMIT: Duration = Duration::from_secs(2);
const CLEARING_POLL: Duration = Duration::from_millis(100);

/// The longest MSD (EN 15722).
const MAX_MSD: usize = 140;

/// Does the next job of call control. Returns false if there was none for this port.
pub(crate) async fn serve_one_job<S: Stream>(channel: &mut Channel<S>) -> Result<bool, Error> {
    let (shared, role) = (channel.shared(), channel.role());
    let Some((serial, job)) = shared.with(|state| state.calls.take_job(role, Instant::now()))
    else {
        return Ok(false);
    };
    let mut procedure = Procedure { channel, shared: &shared, serial };
    match job {
        Job::HangUp(hang_up) => procedure.hang_up(hang_up).await?,
        Job::SetUp(order, msd) => procedure.set_up(order, msd).await?,
        Job::LoadMsd(msd) => procedure.load_msd(&msd).await?,
        Job::ListCalls => _ = procedure.list_calls().await?,
        Job::ReadCause => procedure.read_cause().await?,
    }
    shared.change(|state| state.calls.finish_job());
    Ok(true)
}

/// Lets the jobs of call control go first, and then sends `command`. Any other procedure sends its
/// commands through this, so that it delays a call by one command at most.
pub(crate) async fn execute_after_jobs<S: Stream>(
    channel: &mut Channel<S>,
    command: Command,
) -> Result<Reply, Error> {
    while serve_one_job(channel).await? {}
    channel.execute(command).await
}

/// The port that runs a job, and the serial number of the call that the job is for.
struct Procedure<'a, S> {
    channel: &'a mut Channel<S>,
    shared: &'a Shared,
    serial: u64,
}

impl<S: Stream> Procedure<'_, S> {
    /// Loads the MSD, and tries each command that dials or answers until one is not refused.
    ///
    /// If the port is out of step, the call does not wait: the MSD is loaded after the dial.
    async fn set_up(&mut self, order: Order, mut msd: Option<Vec<u8>>) -> Result<(), Error> {
        let is_in_step = self.channel.try_to_get_in_step().await?;
        if let Some(msd) = msd.take_if(|_| is_in_step) {
            self.load_msd(&msd).await?;
        }
        let (commands, timeout) = match order {
            Order::Answer => (vec!["ATA"], ANSWER_TIMEOUT),
            Order::Dial(call_type) => {
                let last_resort = (call_type != CallType::Test).then_some(PLAIN_EMERGENCY_CALL);
                let commands = self.shared.settings.profile.dial(call_type).chain(last_resort);
                (commands.collect(), DIAL_TIMEOUT)
            }
        };
        let mut result = SetUpResult::Refused;
        for text in commands {
            if result != SetUpResult::Refused
                || !self.shared.with(|state| state.calls.begin_set_up(self.serial))
            {
                break;
            }
            result = if is_in_step {
                self.try_command(Command::new(text).setting_up_a_call().within(timeout)).await?
            } else {
                // A module that is still busy may yet take the command from its input buffer.
                self.channel.send_without_waiting(text).await?;
                SetUpResult::Unknown
            };
        }
        self.shared
            .with(|state| state.calls.handle_set_up_result(self.serial, result, Instant::now()));
        match msd {
            Some(msd) => self.load_msd(&msd).await,
            None => Ok(()),
        }
    }

    /// Sends a command that dials or answers, and aborts it if the call is ended meanwhile.
    async fn try_command(&mut self, command: Command) -> Result<SetUpResult, Error> {
        let name = command.name().to_owned();
        let (role, serial) = (self.channel.role(), self.serial);
        let call_ended = self.shared.until(role, |state| !state.calls.is_current(serial));
        let reply = self.channel.execute_unless(command, call_ended).await?;
        Ok(match reply.map(|reply| reply.outcome) {
            Some(Outcome::Ok) => SetUpResult::Accepted,
            None | Some(Outcome::TimedOut) => SetUpResult::Unknown,
            Some(Outcome::CallFailed) => {
                // If the line was about another call, this command's result is still to come.
                self.channel.mark_out_of_step();
                SetUpResult::Failed
            }
            Some(outcome) => {
                tracing::warn!(command = name, ?outcome, "the modem refused to set the call up");
                SetUpResult::Refused
            }
        })
    }

    async fn load_msd(&mut self, msd: &[u8]) -> Result<(), Error> {
        let steps = self.shared.settings.profile.msd_steps();
        if steps.is_empty() {
            return Ok(());
        }
        let mut is_loaded = msd.len() <= MAX_MSD;
        for step in steps {
            is_loaded = is_loaded && self.channel.execute(step.command(msd)).await?.is_ok();
        }
        if !is_loaded {
            tracing::warn!(bytes = msd.len(), "cannot load the MSD into the modem");
        }
        self.shared
            .with(|state| state.calls.handle_load_result(self.serial, is_loaded, Instant::now()));
        Ok(())
    }

    async fn hang_up(&mut self, hang_up: HangUp) -> Result<(), Error> {
        self.send_hang_up().await?;
        if hang_up == HangUp::Established {
            let deadline = Instant::now() + CLEARING_LIMIT;
            while self.list_calls().await? && Instant::now() < deadline {
                self.channel.pause(CLEARING_POLL).await?;
            }
        }
        self.shared.with(|state| state.calls.handle_hang_up_result(hang_up, Instant::now()));
        Ok(())
    }

    async fn send_hang_up(&mut self) -> Result<(), Error> {
        let is_in_step = self.channel.try_to_get_in_step().await?;
        for text in self.shared.settings.profile.hang_up() {
            if !is_in_step {
                return self.channel.send_without_waiting(text).await;
            }
            if self.channel.execute(Command::new(text).within(HANG_UP_TIMEOUT)).await?.is_ok() {
                return Ok(());
            }
        }
        tracing::warn!("the modem refused to hang up");
        Ok(())
    }

    /// Returns whether the module lists a call that was dialled or answered.
    async fn list_calls(&mut self) -> Result<bool, Error> {
        let reply = self.channel.execute(Command::new("AT+CLCC")).await?;
        let list = reply.is_ok().then(|| lines::voice_calls(&reply));
        self.shared
            .with(|state| state.calls.handle_list(self.serial, list.as_deref(), Instant::now()));
        Ok(list.into_iter().flatten().any(|entry| !entry.is_ringing()))
    }

    async fn read_cause(&mut self) -> Result<(), Error> {
        let reply = self.channel.execute(Command::new("AT+CEER")).await?;
        let cause = lines::cause(&reply, &self.shared.settings.profile);
        self.shared.with(|state| state.calls.handle_cause(self.serial, cause, Instant::now()));
        Ok(())
    }
}
