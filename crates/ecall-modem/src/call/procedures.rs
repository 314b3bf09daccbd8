//! The command sequences that place, follow and end a call.

use std::time::Duration;

use tokio::time::Instant;

use super::lines;
use super::state::{Job, Order, Placing};
use crate::at::{Command, Outcome};
use crate::channel::{Channel, Stream};
use crate::shared::Shared;
use crate::{CallType, Error};

/// An emergency call without the eCall flag, for a module that refuses to dial an eCall.
const PLAIN_EMERGENCY_CALL: &str = "ATD112;";

/// Some modules give the result only when the far end answers.
const DIAL_TIMEOUT: Duration = Duration::from_secs(30);
const ANSWER_TIMEOUT: Duration = Duration::from_secs(10);
const HANG_UP_TIMEOUT: Duration = Duration::from_secs(5);

/// The longest MSD (EN 15722).
const MAX_MSD: usize = 140;

/// Does one job if this port has one, and says whether it had.
pub(crate) async fn serve_next<S: Stream>(channel: &mut Channel<S>) -> Result<bool, Error> {
    let (shared, role) = (channel.tracker.shared.clone(), channel.tracker.role);
    let Some((serial, job)) = shared.with(|it| it.calls.take_job(role, Instant::now())) else {
        return Ok(false);
    };
    let mut procedure = Procedure { channel, shared: &shared, serial };
    match job {
        Job::HangUp => procedure.hang_up().await?,
        Job::Place(order, msd) => procedure.place(order, msd).await?,
        Job::Load(msd) => procedure.load(&msd).await?,
        Job::List => procedure.list().await?,
        Job::ReadCause => procedure.read_cause().await?,
    }
    shared.change(|it| it.calls.finish_job());
    Ok(true)
}

struct Procedure<'a, S> {
    channel: &'a mut Channel<S>,
    shared: &'a Shared,
    serial: u64,
}

impl<S: Stream> Procedure<'_, S> {
    async fn place(&mut self, order: Order, mut msd: Option<Vec<u8>>) -> Result<(), Error> {
        let is_in_step = self.channel.catch_up_briefly().await?;
        if let Some(msd) = msd.take_if(|_| is_in_step) {
            self.load(&msd).await?;
        }
        let (commands, timeout) = match order {
            Order::Answer => (vec!["ATA"], ANSWER_TIMEOUT),
            Order::Dial(call_type) => {
                let last_resort = (call_type != CallType::Test).then_some(PLAIN_EMERGENCY_CALL);
                let commands = self.shared.settings.profile.dial(call_type).chain(last_resort);
                (commands.collect(), DIAL_TIMEOUT)
            }
        };
        let mut placing = Placing::Refused;
        for text in commands {
            if placing != Placing::Refused
                || !self.shared.with(|it| it.calls.begin_placing(self.serial))
            {
                break;
            }
            placing = if is_in_step {
                self.try_command(Command::new(text).setting_up_a_call().within(timeout)).await?
            } else {
                // A module that is still busy may yet take the command from its input buffer.
                self.channel.send_unanswered(text).await?;
                Placing::Unknown
            };
        }
        self.shared.with(|it| it.calls.placed(self.serial, placing, Instant::now()));
        match msd {
            Some(msd) => self.load(&msd).await,
            None => Ok(()),
        }
    }

    async fn try_command(&mut self, command: Command) -> Result<Placing, Error> {
        let name = command.name().to_owned();
        let (role, serial) = (self.channel.tracker.role, self.serial);
        let unwanted = self.shared.until(role, |it| !it.calls.is_current(serial));
        let reply = self.channel.execute_unless(command, unwanted).await?;
        Ok(match reply.map(|reply| reply.outcome) {
            Some(Outcome::Ok) => Placing::Accepted,
            None | Some(Outcome::TimedOut) => Placing::Unknown,
            Some(Outcome::CallFailed) => {
                // If that was about another call, this command's result is still to come.
                self.channel.doubt_step();
                Placing::Failed
            }
            Some(outcome) => {
                tracing::warn!(command = name, ?outcome, "the modem refused to set the call up");
                Placing::Refused
            }
        })
    }

    async fn load(&mut self, msd: &[u8]) -> Result<(), Error> {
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
        self.shared.with(|it| it.calls.loaded(self.serial, is_loaded));
        Ok(())
    }

    async fn hang_up(&mut self) -> Result<(), Error> {
        let is_in_step = self.channel.catch_up_briefly().await?;
        for text in self.shared.settings.profile.hang_up() {
            if !is_in_step {
                return self.channel.send_unanswered(text).await;
            }
            if self.channel.execute(Command::new(text).within(HANG_UP_TIMEOUT)).await?.is_ok() {
                return Ok(());
            }
        }
        tracing::warn!("the modem refused to hang up");
        Ok(())
    }

    async fn list(&mut self) -> Result<(), Error> {
        let reply = self.channel.execute(Command::new("AT+CLCC")).await?;
        let listed = reply.is_ok().then(|| lines::voice_calls(&reply));
        self.shared.with(|it| it.calls.listed(self.serial, listed.as_deref(), Instant::now()));
        Ok(())
    }

    async fn read_cause(&mut self) -> Result<(), Error> {
        let cause = lines::cause(&self.channel.execute(Command::new("AT+CEER")).await?);
        self.shared.with(|it| it.calls.cause_read(self.serial, cause, Instant::now()));
        Ok(())
    }
}
