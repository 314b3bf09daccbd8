//! What a program asks of the module: the queue, and how each request is served.
//!
//! A new kind of request needs a variant of [`Request`], an arm in [`Request::fail`] and one in
//! [`Module::serve`], and a method of `Modem` that calls [`submit`].

use std::time::Duration;

use ecall_aka::{Challenge, Outcome};
use tokio::sync::{mpsc, oneshot};
use tokio::time::{Instant, timeout_at};

use crate::Error;
use crate::channel::{Channel, Stream};
use crate::uicc::Uicc;

/// The requests that may wait.
pub(crate) const MAX_WAITING: usize = 8;

pub(crate) enum Request {
    Authenticate(Challenge, Answer<Outcome>),
    ReleaseCard(Answer<()>),
}

impl Request {
    pub(crate) fn fail(self, error: Error) {
        match self {
            Self::Authenticate(_, answer) => answer.give(Err(error)),
            Self::ReleaseCard(answer) => answer.give(Err(error)),
        }
    }
}

/// The way back to the caller.
pub(crate) struct Answer<T> {
    sender: oneshot::Sender<Result<T, Error>>,
    deadline: Instant,
}

impl<T> Answer<T> {
    fn is_awaited(&self) -> bool {
        !self.sender.is_closed() && Instant::now() < self.deadline
    }

    fn give(self, result: Result<T, Error>) {
        if self.sender.send(result).is_err() {
            tracing::debug!("the caller no longer waits for the modem's answer");
        }
    }
}

/// Queues a request now, unless `queue` is an error. The future ends within `limit` of this call.
pub(crate) fn submit<T, R: FnOnce(Answer<T>) -> Request>(
    queue: Result<&mpsc::Sender<Request>, Error>,
    limit: Duration,
    request: R,
) -> impl Future<Output = Result<T, Error>> + use<T, R> {
    let (sender, receiver) = oneshot::channel();
    let deadline = Instant::now() + limit;
    let queued = queue.and_then(|queue| {
        queue.try_send(request(Answer { sender, deadline })).map_err(|error| match error {
            mpsc::error::TrySendError::Full(_) => Error::Overloaded,
            mpsc::error::TrySendError::Closed(_) => Error::Stopped,
        })
    });
    async move {
        queued?;
        let answer = timeout_at(deadline, receiver).await;
        answer.map_err(|_| Error::TimedOut { limit })?.map_err(|_| Error::Stopped)?
    }
}

/// An open port, with what outlives it.
pub(crate) struct Module<'a, S> {
    pub(crate) channel: Channel<S>,
    pub(crate) uicc: &'a mut Uicc,
    pub(crate) requests: &'a mut mpsc::Receiver<Request>,
}

impl<S: Stream> Module<'_, S> {
    /// Lets requests go first. Background reads call this between their commands.
    pub(crate) async fn serve_waiting(&mut self) -> Result<(), Error> {
        while self.channel.tracker.is_set_up()
            && let Ok(request) = self.requests.try_recv()
        {
            self.serve(request).await?;
        }
        Ok(())
    }

    /// An `Err` is a fault of the port. The caller learns of it too.
    pub(crate) async fn serve(&mut self, request: Request) -> Result<(), Error> {
        match request {
            // A challenge that no one waits for must not use up a sequence number.
            Request::Authenticate(_, answer) if !answer.is_awaited() => {
                answer.give(Err(Error::TimedOut { limit: crate::Modem::AUTHENTICATE_LIMIT }));
                Ok(())
            }
            Request::Authenticate(challenge, answer) => {
                let result = self.uicc.authenticate(&mut self.channel, &challenge).await;
                answer.give(result.clone().flatten());
                result.map(drop)
            }
            Request::ReleaseCard(answer) => {
                let result = self.uicc.release(&mut self.channel).await;
                answer.give(result.clone());
                result
            }
        }
    }
}
