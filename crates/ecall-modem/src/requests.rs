//! The requests that the program queues for the main port, and how their results get back to it.
//!
//! A new kind of request needs a variant of [`Request`], an arm in [`Request::fail`], an arm in
//! `Scheduler::serve_request`, and a method of `Modem` that calls [`submit`].

use std::time::Duration;

use ecall_aka::{Challenge, Outcome};
use tokio::sync::{mpsc, oneshot};
use tokio::time::{Instant, timeout_at};

use crate::error::Error;

/// The most requests that may wait in the queue.
pub(crate) const MAX_WAITING: usize = 8;

pub(crate) enum Request {
    Authenticate(Challenge, Responder<Outcome>),
    /// Close the card's logical channel, deactivate the contexts that we activated, and tell the
    /// module that IMS voice has gone.
    Close(Responder<()>),
}

impl Request {
    pub(crate) fn fail(self, error: Error) {
        match self {
            Self::Authenticate(_, responder) => responder.send(Err(error)),
            Self::Close(responder) => responder.send(Err(error)),
        }
    }
}

/// The driver's end of a request, through which it sends the result to the caller.
pub(crate) struct Responder<T> {
    sender: oneshot::Sender<Result<T, Error>>,
    deadline: Instant,
    limit: Duration,
}

impl<T> Responder<T> {
    /// Waits until the caller drops its future or runs out of time.
    pub(crate) async fn caller_gives_up(&mut self) {
        timeout_at(self.deadline, self.sender.closed()).await.unwrap_or(());
    }

    pub(crate) fn caller_is_waiting(&self) -> bool {
        !self.sender.is_closed() && Instant::now() < self.deadline
    }

    /// The time that the request was given when it was submitted.
    pub(crate) fn limit(&self) -> Duration {
        self.limit
    }

    pub(crate) fn send(self, result: Result<T, Error>) {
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

/// Makes the two ends of a request, and calls `queue` at once to hand the driver its end.
///
/// The request has `limit` from now to finish. An error from `queue` becomes its result.
pub(crate) fn submit<T>(
    limit: Duration,
    queue: impl FnOnce(Responder<T>) -> Result<(), Error>,
) -> Submitted<T> {
    let (sender, receiver) = oneshot::channel();
    let deadline = Instant::now() + limit;
    let receiver = queue(Responder { sender, deadline, limit }).map(|()| receiver);
    Submitted { receiver, deadline, limit }
}

/// The caller's end of a request.
pub(crate) struct Submitted<T> {
    /// An error if the request could not be queued.
    receiver: Result<oneshot::Receiver<Result<T, Error>>, Error>,
    deadline: Instant,
    limit: Duration,
}

impl<T> Submitted<T> {
    pub(crate) async fn result(self) -> Result<T, Error> {
        match timeout_at(self.deadline, self.receiver?).await {
            Ok(Ok(result)) => result,
            Ok(Err(_)) => Err(Error::Stopped),
            Err(_) => Err(Error::TimedOut { limit: self.limit }),
        }
    }
}
