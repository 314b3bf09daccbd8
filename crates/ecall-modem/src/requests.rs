//! What a program asks of the module: the queue, and how each request is served.
//!
//! A new kind of request needs a variant of [`Request`], an arm in [`Request::fail`] and one in
//! [`Module::serve`], and a method of `Modem` that calls [`submit`].

use std::time::Duration;

use ecall_aka::{Challenge, Outcome};
use tokio::sync::{mpsc, oneshot};
use tokio::time::{Instant, timeout_at};

use crate::agenda::Topic;
use crate::channel::{Channel, Stream};
use crate::shared::Role;
use crate::uicc::Uicc;
use crate::{Error, bearer, call};

/// The requests that may wait.
pub(crate) const MAX_WAITING: usize = 8;

pub(crate) enum Request {
    Authenticate(Challenge, Answer<Outcome>),
    /// Gives back the card's channel and the contexts.
    Close(Answer<()>),
}

impl Request {
    pub(crate) fn fail(self, error: Error) {
        match self {
            Self::Authenticate(_, answer) => answer.give(Err(error)),
            Self::Close(answer) => answer.give(Err(error)),
        }
    }
}

/// The way back to the caller.
pub(crate) struct Answer<T> {
    sender: oneshot::Sender<Result<T, Error>>,
    deadline: Instant,
}

impl<T> Answer<T> {
    /// Ends when the caller drops its future or runs out of time.
    pub(crate) async fn abandoned(&mut self) {
        timeout_at(self.deadline, self.sender.closed()).await.unwrap_or(());
    }

    pub(crate) fn is_awaited(&self) -> bool {
        !self.sender.is_closed() && Instant::now() < self.deadline
    }

    pub(crate) fn give(self, result: Result<T, Error>) {
        if self.sender.send(result).is_err() {
            tracing::debug!("the caller no longer waits for the modem's answer");
        }
    }
}

pub(crate) fn enqueue(queue: &mpsc::Sender<Request>, request: Request) -> Result<(), Error> {
    queue.try_send(request).map_err(|error| match error {
        mpsc::error::TrySendError::Full(_) => Error::Overloaded,
        mpsc::error::TrySendError::Closed(_) => Error::Stopped,
    })
}

/// Lets `queue` queue a request now. The future ends within `limit` of this call.
pub(crate) fn submit<T>(
    limit: Duration,
    queue: impl FnOnce(Answer<T>) -> Result<(), Error>,
) -> Submitted<T> {
    let (sender, receiver) = oneshot::channel();
    let deadline = Instant::now() + limit;
    let queued = queue(Answer { sender, deadline }).map(|()| receiver);
    Submitted { queued, deadline, limit }
}

/// The caller's end of a request.
pub(crate) struct Submitted<T> {
    queued: Result<oneshot::Receiver<Result<T, Error>>, Error>,
    deadline: Instant,
    limit: Duration,
}

impl<T> Submitted<T> {
    pub(crate) async fn answer(self) -> Result<T, Error> {
        let answer = timeout_at(self.deadline, self.queued?).await;
        answer.map_err(|_| Error::TimedOut { limit: self.limit })?.map_err(|_| Error::Stopped)?
    }
}

/// An open port, with what outlives it.
pub(crate) struct Module<'a, S> {
    pub(crate) channel: Channel<S>,
    pub(crate) uicc: &'a mut Uicc,
    pub(crate) requests: &'a mut mpsc::Receiver<Request>,
    /// The background read that is under way.
    pub(crate) topic: Option<Topic>,
}

impl<S: Stream> Module<'_, S> {
    /// Lets calls and requests go first. Background reads call this between their commands.
    ///
    /// From the emergency bearer's activation to the challenge that follows it, this returns only
    /// so that the operator can be read: without it the call may not go on.
    pub(crate) async fn serve_waiting(&mut self) -> Result<(), Error> {
        loop {
            if self.serve_next().await? {
                continue;
            }
            let needs_operator = self.topic == Some(Topic::Operator)
                || self.channel.tracker.agenda.is_due(Topic::Operator);
            match self.reserved_until() {
                Some(until) if !needs_operator => self.idle(Some(until)).await?,
                _ => return Ok(()),
            }
        }
    }

    /// The background read to start now.
    pub(crate) fn next_topic(&self) -> Option<Topic> {
        let agenda = &self.channel.tracker.agenda;
        if self.reserved_until().is_some() && agenda.is_due(Topic::Operator) {
            return Some(Topic::Operator);
        }
        agenda.next(Instant::now())
    }

    /// Waits until there may be something to do, or until `wake_at`.
    pub(crate) async fn idle(&mut self, wake_at: Option<Instant>) -> Result<(), Error> {
        let shared = self.channel.tracker.shared.clone();
        let is_reserved = self.reserved_until().is_some();
        let timers = shared.with(|it| {
            [wake_at, it.calls.wake_at(Role::Main), it.bearers.check_at().filter(|_| !is_reserved)]
        });
        tokio::select! {
            biased;
            Some(request) = self.requests.recv() => self.serve(request).await,
            () = shared.changed(Role::Main) => Ok(()),
            result = self.channel.listen(timers.into_iter().flatten().min()) => result,
        }
    }

    /// Does the most urgent job, and says whether there was one.
    async fn serve_next(&mut self) -> Result<bool, Error> {
        let shared = self.channel.tracker.shared.clone();
        // After an aborted command, only a call may use the port before it is back in step.
        tokio::select! {
            biased;
            () = shared.until(Role::Main, |it| it.calls.is_urgent(Role::Main)) => {}
            result = self.channel.catch_up() => result?,
        }
        if call::serve_next(&mut self.channel).await? {
            return Ok(true);
        }
        if !self.channel.tracker.is_set_up() {
            return Ok(false);
        }
        if bearer::serve_emergency(&mut self.channel).await? {
            return Ok(true);
        }
        if let Ok(request) = self.requests.try_recv() {
            return self.serve(request).await.map(|()| true);
        }
        Ok(self.reserved_until().is_none() && bearer::serve_rest(&mut self.channel).await?)
    }

    fn reserved_until(&self) -> Option<Instant> {
        self.channel.tracker.shared.with(|it| it.bearers.reserved_until(Instant::now()))
    }

    /// An `Err` is a fault of the port. The caller learns of it too.
    async fn serve(&mut self, request: Request) -> Result<(), Error> {
        match request {
            // A challenge that no one waits for must not use up a sequence number.
            Request::Authenticate(_, answer) if !answer.is_awaited() => {
                answer.give(Err(Error::TimedOut { limit: crate::Modem::AUTHENTICATE_LIMIT }));
                Ok(())
            }
            Request::Authenticate(challenge, answer) => {
                let result = self.uicc.authenticate(&mut self.channel, &challenge).await;
                self.channel.tracker.shared.with(|it| it.bearers.end_reservation());
                answer.give(result.clone().flatten());
                result.map(drop)
            }
            Request::Close(answer) => {
                let mut result = self.uicc.release(&mut self.channel).await;
                if result.is_ok() {
                    result = bearer::deactivate_all(&mut self.channel).await;
                }
                answer.give(result.clone());
                result
            }
        }
    }
}
