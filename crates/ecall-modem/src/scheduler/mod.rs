//! Decides what the main port does next. From the most urgent to the least:
//!
//! 1. jobs of call control;
//! 2. switching the radio on for an eCall, and opening the emergency bearer;
//! 3. the program's queued requests, such as AKA;
//! 4. a self-test, the normal bearer, deactivations and the periodic check of the bearers;
//! 5. background reads of the status.
//!
//! The challenge of the emergency registration follows soon after the emergency bearer is up. The
//! port is therefore reserved for a short time, in which 4 and 5 wait. Only the operator is still
//! read, since the program may not place the call without knowing the network.

pub(crate) mod card_port;

use tokio::sync::mpsc;
use tokio::time::Instant;

use crate::agenda::Topic;
use crate::at::Command;
use crate::channel::{Channel, Stream};
use crate::error::Error;
use crate::procedures::{bearers, calls, radio, self_test};
use crate::requests::Request;
use crate::role::Role;
use crate::uicc::access::CardAccess;
use crate::uicc::{authentication, port};

/// The open main port and the work that waits for it. The borrowed parts survive a reopening.
pub(crate) struct Scheduler<'a, S> {
    pub(crate) channel: Channel<S>,
    pub(crate) card: &'a mut CardAccess,
    requests: &'a mut mpsc::Receiver<Request>,
    /// The path argument that `+CRSM` needs for the file last described. Empty if it needs none.
    crsm_path: &'static str,
    /// The background read that is under way.
    pub(crate) current_read: Option<Topic>,
    /// Whether the IMEI and the IMSI have been read ahead of the rest of the set-up.
    pub(crate) has_early_identities: bool,
    /// The availability of IMS voice that the module has been told, or is about to be.
    pub(crate) ims_voice_available: Option<bool>,
}

impl<'a, S: Stream> Scheduler<'a, S> {
    pub(crate) fn new(
        channel: Channel<S>,
        card: &'a mut CardAccess,
        requests: &'a mut mpsc::Receiver<Request>,
    ) -> Self {
        Self {
            channel,
            card,
            requests,
            crsm_path: "",
            current_read: None,
            has_early_identities: false,
            ims_voice_available: None,
        }
    }

    /// Does all the work that outranks a background read, and returns when a read may go on.
    /// Background reads call this between their commands.
    pub(crate) async fn serve_urgent_work(&mut self) -> Result<(), Error> {
        loop {
            if self.serve_one_job().await? {
                continue;
            }
            self.note_ims_voice();
            let needs_operator = self.current_read == Some(Topic::Operator)
                || self.channel.tracker.agenda.is_due(Topic::Operator);
            match self.reserved_until() {
                Some(until) if !needs_operator => self.wait_for_work(Some(until)).await?,
                _ => return Ok(()),
            }
        }
    }

    /// The background read to start now.
    pub(crate) fn next_read(&self) -> Option<Topic> {
        let agenda = &self.channel.tracker.agenda;
        if self.reserved_until().is_some() && agenda.is_due(Topic::Operator) {
            return Some(Topic::Operator);
        }
        agenda.next(Instant::now())
    }

    /// Waits until there may be something to do, or until `wake_at`. Serves a request that arrives.
    pub(crate) async fn wait_for_work(&mut self, wake_at: Option<Instant>) -> Result<(), Error> {
        let shared = self.channel.shared();
        let is_reserved = self.reserved_until().is_some();
        let timers = shared.with(|state| {
            let check_at = state.bearers.next_check_at().filter(|_| !is_reserved);
            [wake_at, state.calls.next_job_at(Role::Main), check_at]
        });
        tokio::select! {
            biased;
            Some(request) = self.requests.recv() => self.serve_request(request).await,
            () = shared.changed(Role::Main) => Ok(()),
            result = self.channel.listen(timers.into_iter().flatten().min()) => result,
        }
    }

    /// Does the most urgent job. Returns false if there was none.
    async fn serve_one_job(&mut self) -> Result<bool, Error> {
        let shared = self.channel.shared();
        // After an aborted command, only a call may use the port before it is back in step.
        tokio::select! {
            biased;
            () = shared.until(Role::Main, |state| state.calls.has_urgent_job(Role::Main)) => {}
            result = self.channel.ensure_in_step() => result?,
        }
        if calls::serve_one_job(&mut self.channel).await? {
            return Ok(true);
        }
        self.channel.tracker.follow_radio();
        if radio::switch_on_if_due(&mut self.channel).await? {
            return Ok(true);
        }
        let is_set_up = self.channel.tracker.is_set_up();
        if is_set_up {
            shared.with(|state| state.radio.note_set_up(Instant::now()));
        }
        // The port is in step, so the module has answered whatever it is being used for.
        if !self.is_free_for_self_test() {
            shared.answer_self_tests(&Ok(()));
        }
        // During set-up, only an emergency registration with the early identities is served.
        if !(is_set_up || self.has_early_identities && self.channel.tracker.is_publishing()) {
            return Ok(false);
        }
        if bearers::serve_emergency_request(&mut self.channel).await? {
            return Ok(true);
        }
        if let Ok(request) = self.requests.try_recv() {
            return self.serve_request(request).await.map(|()| true);
        }
        if shared.has_self_test() && self.is_free_for_self_test() {
            return self_test::run(&mut self.channel).await.map(|()| true);
        }
        Ok(is_set_up
            && self.reserved_until().is_none()
            && bearers::serve_routine_job(&mut self.channel).await?)
    }

    /// A self-test sends no command near a call, or while the card is being read anyway.
    fn is_free_for_self_test(&self) -> bool {
        self.channel.tracker.is_set_up()
            && self.current_read != Some(Topic::Sim)
            && self.reserved_until().is_none()
            && !self.channel.shared().with(|state| state.calls.has_call())
    }

    /// Puts a change in the availability of IMS voice on the agenda. It waits a moment there, so
    /// that it never delays a call that was waiting for the registration.
    fn note_ims_voice(&mut self) {
        let available = self.channel.shared().with(|state| state.ims_voice_available);
        if std::mem::replace(&mut self.ims_voice_available, available) != available {
            self.channel.tracker.agenda.add_soon(Topic::ImsVoiceAvailable, Instant::now());
        }
    }

    fn reserved_until(&self) -> Option<Instant> {
        self.channel.shared().with(|state| state.bearers.reserved_until(Instant::now()))
    }

    /// Returns an error only if the port has failed. The request's caller gets that error too.
    async fn serve_request(&mut self, request: Request) -> Result<(), Error> {
        match request {
            // A challenge that no one waits for must not use up one of the card's sequence numbers.
            Request::Authenticate(_, responder) if !responder.caller_is_waiting() => {
                let limit = responder.limit();
                responder.send(Err(Error::TimedOut { limit }));
                Ok(())
            }
            Request::Authenticate(challenge, responder) => {
                let result = authentication::authenticate(self, &challenge).await;
                self.channel.shared().with(|state| state.bearers.end_reservation());
                responder.send(result.clone().flatten());
                result.map(drop)
            }
            Request::Close(responder) => {
                let mut result = port::release(self).await;
                if result.is_ok() {
                    result = bearers::deactivate_unwanted(&mut self.channel).await;
                }
                if result.is_ok() && self.ims_voice_available.is_some() {
                    result = self.channel.execute(Command::new("AT+CAVIMS=0")).await.map(drop);
                }
                responder.send(result.clone());
                result
            }
        }
    }
}
