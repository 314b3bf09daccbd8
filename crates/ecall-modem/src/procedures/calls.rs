//! The command sequences that place, follow and end a call.

use std::time::Duration;

use tokio::time::Instant;

use super::radio;
use crate::at::{Command, Outcome, Reply};
use crate::call::job::{HangUp, Job, Order, SetUpResult};
use crate::call::lines::{self, EMERGENCY_NUMBER};
use crate::call_type::CallType;
use crate::channel::{Channel, Stream};
use crate::error::Error;
use crate::shared::Shared;

/// An emergency call without the eCall flag, for a module that refuses to dial an eCall.
const PLAIN_EMERGENCY_CALL: &str = "ATD112;";

/// Codes of `+CME ERROR` (TS 27.007 9.2.1).
const SIM_BUSY: u16 = 14;
const NO_NETWORK: u16 = 30;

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
        Job::OnConnect => procedure.on_connect().await?,
        Job::OnRelease => procedure.on_release().await?,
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
        if is_in_step && order != Order::Answer {
            radio::ensure_on(self.channel).await?;
        }
        let loaded = msd.take_if(|_| is_in_step);
        if let Some(msd) = &loaded {
            self.load_msd(msd).await?;
        }
        let (commands, timeout) = match order {
            Order::Answer => (vec!["ATA".to_owned()], ANSWER_TIMEOUT),
            Order::Dial(call_type) => (self.dial_commands(call_type), DIAL_TIMEOUT),
        };
        let mut may_blame_radio = order != Order::Answer && !radio::is_warming_up(self.channel);
        let mut result = SetUpResult::Refused;
        let mut commands = commands.iter().peekable();
        while let Some(text) = commands.peek()
            && result == SetUpResult::Refused
            && self.shared.with(|state| state.calls.begin_set_up(self.serial))
        {
            if !is_in_step {
                // A module that is still busy may yet take the command from its input buffer.
                self.channel.send_without_waiting(text).await?;
                result = SetUpResult::Unknown;
                break;
            }
            let command = Command::new(*text).setting_up_a_call().within(timeout);
            result = self.try_command(command).await?;
            // The next command may lack the eCall flag, so this one is not given up for the radio.
            if result == SetUpResult::Refused
                && std::mem::take(&mut may_blame_radio)
                && radio::recover(self.channel).await?
            {
                if let Some(msd) = &loaded {
                    self.load_msd(msd).await?;
                }
            } else {
                commands.next();
            }
        }
        self.shared
            .with(|state| state.calls.handle_set_up_result(self.serial, result, Instant::now()));
        match msd {
            Some(msd) => self.load_msd(&msd).await,
            None => Ok(()),
        }
    }

    /// The commands to try. One that needs the card's test number is left out if there is none.
    fn dial_commands(&self, call_type: CallType) -> Vec<String> {
        let profile = &self.shared.settings.profile;
        if call_type != CallType::Test {
            let last_resort = PLAIN_EMERGENCY_CALL.to_owned();
            return profile.dial(call_type, Some(EMERGENCY_NUMBER)).chain([last_resort]).collect();
        }
        // A test call must never reach the emergency services, whatever the card holds.
        let number = self.shared.with(|state| state.test_number.clone());
        let number = number.filter(|number| !lines::is_emergency_number(number));
        let commands: Vec<_> = profile.dial(call_type, number.as_deref()).collect();
        if commands.is_empty() {
            tracing::warn!("the profile dials a test call by number, and the SIM gives none");
        }
        commands
    }

    /// Sends a command that dials or answers, and aborts it if the call is ended meanwhile. It is
    /// repeated while a radio that we have just switched on has no card or network yet.
    async fn try_command(&mut self, command: Command) -> Result<SetUpResult, Error> {
        let name = command.name().to_owned();
        let (role, serial) = (self.channel.role(), self.serial);
        let outcome = loop {
            let call_ended = self.shared.until(role, |state| !state.calls.is_current(serial));
            let reply = self.channel.execute_unless(command.clone(), call_ended).await?;
            let outcome = reply.map(|reply| reply.outcome);
            let is_too_early = matches!(outcome, Some(Outcome::CmeCode(SIM_BUSY | NO_NETWORK)));
            if !(is_too_early && radio::is_warming_up(self.channel)) {
                break outcome;
            }
            self.channel.pause(crate::radio::WARM_UP_PAUSE).await?;
        };
        Ok(match outcome {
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
        self.shared.change(|state| {
            // A module whose radio is off may accept a dial, and only then fail it.
            if state.calls.has_unanswered_dial(self.serial) {
                state.radio.doubt(Instant::now());
            }
            state.calls.handle_cause(self.serial, cause, Instant::now());
        });
        Ok(())
    }

    async fn on_connect(&mut self) -> Result<(), Error> {
        for text in self.shared.settings.profile.on_connect() {
            if !self.shared.with(|state| state.calls.is_current(self.serial)) {
                break;
            }
            let reply = self.channel.execute(Command::new(text)).await?;
            warn_of_failure("call.on_connect", text, &reply);
        }
        Ok(())
    }

    /// The next call waits for these commands, but not for a module that is slow to take them.
    async fn on_release(&mut self) -> Result<(), Error> {
        let mut is_slow = !self.channel.is_in_step();
        for text in self.shared.settings.profile.on_release() {
            if is_slow && self.shared.with(|state| state.calls.has_call()) {
                tracing::warn!("call.on_release is cut short, since the next call is waiting");
                break;
            }
            let reply = self.channel.execute(Command::new(text)).await?;
            warn_of_failure("call.on_release", text, &reply);
            is_slow = reply.timed_out();
        }
        Ok(())
    }
}

fn warn_of_failure(key: &str, command: &str, reply: &Reply) {
    if !reply.is_ok() {
        tracing::warn!(key, command, outcome = ?reply.outcome, "a command of the profile failed");
    }
}
