//! The Voice requests that place, follow and end a call.

use std::convert::Infallible;
use std::time::Duration;

use ecall_qmi::voice::{self, Call, CallState, Dial};
use ecall_qmi::{ErrorCode, Message, Request};
use tokio::time::{Instant, sleep, sleep_until, timeout_at};

use super::shared::Shared;
use super::state::{self, Ours};
use crate::call::job::{HangUp, Job, Order, SetUpResult};
use crate::call::lines::{EMERGENCY_NUMBER, is_emergency_number};
use crate::call_type::CallType;
use crate::error::Error;
use crate::qmi::board::Part;
use crate::qmi::link::{Client, Failure, QUICK};
use crate::radio::WARM_UP_PAUSE;
use crate::role::Role;

/// How long after a call has left the list its cause is waited for.
const CAUSE_LIMIT: Duration = Duration::from_millis(500);
/// After a hang-up the calls are listed at this pace, this many times at most, until they have gone.
const CLEARING_POLL: Duration = Duration::from_millis(100);
const CLEARING_POLLS: usize = 20;
/// At every so many of those lists, a call that is still up is ended again.
const POLLS_PER_END: usize = 5;
/// How many lists a hang-up waits for in vain. By then the driver has noticed a module that has
/// hung, and the hang-up is repeated when it is back.
const SILENT_POLLS: usize = 3;

/// The outer error is a loss of the module.
type Answer<T> = Result<Result<T, Failure>, Error>;

pub(super) struct Worker<'a> {
    pub(super) shared: &'a Shared,
    pub(super) client: Client,
}

impl Worker<'_> {
    /// Does the jobs of call control until the module is lost.
    pub(super) async fn run(self) -> Result<Infallible, Error> {
        if let Err(failure) = self.client.set_up(voice::register_for_handovers()).await {
            tracing::debug!(%failure, "the modem will not announce SRVCC");
        }
        self.shared.with(|state| state.control.handle_port_ready(Role::Main));
        loop {
            let changed = self.shared.state.changed();
            let job = self.shared.with(|state| {
                if state.next_ring_at.is_some_and(|at| at <= Instant::now()) {
                    state.control.list_again();
                }
                state.control.take_job(Role::Main, Instant::now())
            });
            if let Some((serial, job)) = job {
                self.do_job(serial, job).await?;
                self.shared.change(|state| state.control.finish_job());
                // The first job lists the calls, so one that is up has been reported by now.
                self.shared.context.board.mark_ready(Part::Calls);
                continue;
            }
            let timers =
                self.shared.with(|it| [it.control.next_job_at(Role::Main), it.next_ring_at]);
            let wake_at = timers.into_iter().flatten().min();
            tokio::select! {
                biased;
                () = changed => {}
                message = self.client.next_indication() => self.handle_indication(&message),
                () = sleep_until(wake_at.unwrap_or_else(Instant::now)), if wake_at.is_some() => {}
            }
        }
    }

    async fn do_job(&self, serial: u64, job: Job) -> Result<(), Error> {
        match job {
            Job::ListCalls => {
                let calls = self.list_calls().await?.ok();
                self.shared.with(|it| it.handle_list(serial, calls.as_deref(), Instant::now()));
            }
            Job::SetUp(order, _) => {
                self.shared.with(|state| state.forget_ends());
                let result = match order {
                    Order::Dial(call_type) => self.dial(serial, call_type).await?,
                    Order::Answer => self.answer(serial).await?,
                };
                self.shared
                    .with(|it| it.control.handle_set_up_result(serial, result, Instant::now()));
                self.take_indications();
            }
            Job::HangUp(hang_up) => self.hang_up(hang_up).await?,
            Job::ReadCause => self.read_cause(serial).await?,
            // With no MSD and no profile, call control has none of these.
            Job::LoadMsd(_) | Job::OnConnect | Job::OnRelease => {}
        }
        Ok(())
    }

    /// Tries each way to dial until one is not refused.
    async fn dial(&self, serial: u64, call_type: CallType) -> Result<SetUpResult, Error> {
        let radio = &self.shared.context.radio;
        radio.ensure_on().await;
        let Some((kinds, number)) = self.ways_to_dial(call_type) else {
            tracing::warn!("the SIM's number for a test call is an emergency number");
            return Ok(SetUpResult::Refused);
        };
        let may_be_emergency = call_type != CallType::Test;
        let ours = Ours { serial, id: None, is_incoming: Some(false), may_be_emergency };
        let mut may_blame_radio = !radio.is_warming_up();
        let mut kinds = kinds.iter().peekable();
        while let Some(&&kind) = kinds.peek()
            && self.begin_set_up(ours)
        {
            let code = match self.request(voice::dial(kind, &number)).await? {
                Ok(id) => {
                    self.shared
                        .with(|state| state.ours = state.ours.map(|ours| Ours { id, ..ours }));
                    return Ok(SetUpResult::Accepted);
                }
                Err(Failure::Refused(code)) => code,
                // The call may have begun, so it is not dialled a second time.
                Err(_) => return Ok(SetUpResult::Unknown),
            };
            self.shared.with(|state| state.ours = None);
            tracing::warn!(?kind, %code, "the modem refused to dial");
            // The next way may lack the eCall flag, so this one is not given up for the radio.
            if std::mem::take(&mut may_blame_radio) && radio.recover().await {
                continue;
            }
            let may_be_too_early = matches!(
                code,
                ErrorCode::NO_NETWORK_FOUND | ErrorCode::DEVICE_NOT_READY | ErrorCode::CALL_FAILED
            );
            if may_be_too_early && radio.is_warming_up() {
                sleep(WARM_UP_PAUSE).await;
            } else {
                kinds.next();
            }
        }
        Ok(SetUpResult::Refused)
    }

    /// The kinds of dial to try, and the number. `None` for a test call that is not safe.
    fn ways_to_dial(&self, call_type: CallType) -> Option<(&'static [Dial], String)> {
        let kinds: &[_] = match call_type {
            CallType::Manual => &[Dial::ManualEcall, Dial::ManualEmergency, Dial::ByNumber],
            CallType::Automatic => {
                &[Dial::AutomaticEcall, Dial::AutomaticEmergency, Dial::ByNumber]
            }
            // A test call must never reach the emergency services, whatever the card holds.
            CallType::Test => {
                return match self.shared.context.board.test_number() {
                    Some(number) if is_emergency_number(&number) => None,
                    Some(number) => Some((&[Dial::TestEcall, Dial::ByNumber], number)),
                    // The module may have a number of its own, as it may for `+CECALL`.
                    None => Some((&[Dial::TestEcall], String::new())),
                };
            }
        };
        Some((kinds, EMERGENCY_NUMBER.to_owned()))
    }

    async fn answer(&self, serial: u64) -> Result<SetUpResult, Error> {
        // The caller may have gone, and left its id to another call.
        _ = self.list_calls().await?;
        let caller = |state: &mut state::State| {
            state.listed.iter().find(|call| state::can_be_answered(call)).map(|call| call.id)
        };
        let Some(id) = self.shared.with(caller) else { return Ok(SetUpResult::Refused) };
        let ours = Ours { serial, id: Some(id), is_incoming: Some(true), may_be_emergency: false };
        if !self.begin_set_up(ours) {
            return Ok(SetUpResult::Refused);
        }
        if let Err(Failure::Refused(code)) = self.request(voice::answer(id)).await? {
            tracing::warn!(%code, "the modem refused to answer");
            return Ok(SetUpResult::Refused);
        }
        // Success means only that the module has begun to answer. The list shows when it has.
        Ok(SetUpResult::Unknown)
    }

    /// Returns false if the call has been ended or replaced meanwhile, and must not be set up.
    fn begin_set_up(&self, ours: Ours) -> bool {
        self.shared.with(|state| {
            let is_wanted = state.control.begin_set_up(ours.serial);
            state.ours = Some(ours).filter(|_| is_wanted);
            is_wanted
        })
    }

    /// Ends the calls that are unwanted, and waits until the module no longer lists them.
    async fn hang_up(&self, hang_up: HangUp) -> Result<(), Error> {
        let (mut polls, mut silent_polls, mut is_cleared) = (0, 0, false);
        while !is_cleared && polls < CLEARING_POLLS && silent_polls < SILENT_POLLS {
            let calls = match self.list_calls().await? {
                Err(Failure::TimedOut(_)) => {
                    silent_polls += 1;
                    continue;
                }
                calls => calls.unwrap_or_default(),
            };
            let (mut ids, ours) = self.shared.with(|it| (it.unwanted(hang_up, &calls), it.ours));
            is_cleared = ids.is_empty();
            if polls == 0 {
                // A call that has just been dialled may not be listed yet.
                let is_unlisted = |id: &u8| calls.iter().all(|call| call.id != *id);
                ids.extend(ours.and_then(|ours| ours.id).filter(is_unlisted));
            } else if !is_cleared {
                sleep(CLEARING_POLL).await;
            }
            if polls % POLLS_PER_END == 0 {
                for id in ids {
                    self.end_call(id).await?;
                }
            }
            polls += 1;
        }
        if !is_cleared {
            tracing::warn!("the modem has not ended the call that was hung up");
        }
        self.shared.with(|state| {
            state.ours = None;
            state.next_ring_at = None;
            state.control.handle_hang_up_by_id(is_cleared);
        });
        Ok(())
    }

    async fn end_call(&self, id: u8) -> Result<(), Error> {
        if let Err(failure) = self.request(voice::end_call(id)).await? {
            tracing::debug!(id, %failure, "the modem did not take the order to end a call");
        }
        Ok(())
    }

    /// The cause comes in an indication, which may follow the list that lacked the call.
    async fn read_cause(&self, serial: u64) -> Result<(), Error> {
        let deadline = Instant::now() + CAUSE_LIMIT;
        while self.shared.with(|state| state.end_of_our_call().is_none())
            && let Ok(message) = timeout_at(deadline, self.client.next_indication()).await
        {
            self.handle_indication(&message);
        }
        let lingering = self.shared.with(|state| {
            let (ours, end) = (state.ours, state.end_of_our_call());
            state.control.handle_cause(serial, end.flatten(), Instant::now());
            let is_ours =
                |call: &&Call| ours.is_some_and(|it| it.id.is_some() && it.could_be(call));
            let call = state.listed.iter().find(is_ours)?;
            (end.is_none() && call.state == CallState::Releasing).then_some(call.id)
        });
        // A network may play a tone before it releases (TS 24.008 5.4.4.1.1), and so hold the line.
        match lingering {
            Some(id) => self.end_call(id).await,
            None => Ok(()),
        }
    }

    /// On a module that lacks the request, the last indication stands in for the answer.
    async fn list_calls(&self) -> Answer<Vec<Call>> {
        let answer = self.request(voice::list_calls()).await?;
        self.take_indications();
        Ok(self.shared.with(|state| {
            let calls = match answer {
                Err(Failure::Refused(ErrorCode::OUT_OF_CALL)) => Vec::new(),
                Err(
                    lack @ Failure::Refused(ErrorCode::INVALID_COMMAND | ErrorCode::NOT_SUPPORTED),
                ) => state.announced.clone().ok_or(lack)?,
                answer => answer?,
            };
            state.note_listed(&calls);
            Ok(calls)
        }))
    }

    async fn request<T>(&self, request: Request<T>) -> Answer<T> {
        match self.client.request(request, QUICK).await {
            Err(Failure::Lost(error)) => Err(error),
            result => Ok(result),
        }
    }

    fn take_indications(&self) {
        while let Some(message) = self.client.try_next_indication() {
            self.handle_indication(&message);
        }
    }

    fn handle_indication(&self, message: &Message) {
        if let Some(calls) = self.client.read(&voice::CALL_STATUS, message) {
            self.shared.with(|state| state.handle_announcement(calls, Instant::now()));
        } else if let Some(step) = self.client.read(&voice::HANDOVER, message) {
            self.shared.change(|state| state.handle_handover(step, Instant::now()));
        }
    }
}
