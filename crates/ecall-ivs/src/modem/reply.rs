//! How a back end answers one request.

use std::fmt::{self, Display};
use std::time::Duration;

use tokio::sync::oneshot;
use tokio::time::timeout;

/// The way to answer one request, from any thread. Dropping it unanswered fails the request.
pub struct Reply<T>(oneshot::Sender<Result<T, String>>);

impl<T> Reply<T> {
    /// Says that the request has succeeded. It never blocks.
    pub fn send(self, value: T) {
        let _ = self.0.send(Ok(value));
    }

    /// Says that the request has failed. The agent logs `cause`. It never blocks.
    pub fn fail(self, cause: impl Display) {
        let _ = self.0.send(Err(cause.to_string()));
    }

    /// Whether the agent still waits for the answer. If not, the work may be given up.
    pub fn is_awaited(&self) -> bool {
        !self.0.is_closed()
    }

    /// Answers with the result of `work`, or drops `work` once the agent stops waiting.
    pub(super) async fn send_result_of<E: Display>(
        mut self,
        work: impl Future<Output = Result<T, E>>,
    ) {
        tokio::select! {
            biased;
            () = self.0.closed() => {}
            result = work => match result {
                Ok(value) => self.send(value),
                Err(error) => self.fail(error),
            },
        }
    }
}

impl<T> fmt::Debug for Reply<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Reply")
    }
}

/// The agent's end of a [`Reply`]. Dropping it tells the back end that the agent no longer waits.
pub(super) struct PendingReply<T>(oneshot::Receiver<Result<T, String>>);

impl<T> PendingReply<T> {
    pub(super) fn new() -> (Self, Reply<T>) {
        let (sender, receiver) = oneshot::channel();
        (Self(receiver), Reply(sender))
    }

    /// Waits for the answer. Cancel-safe, but it must not be called again once it has returned.
    pub(super) async fn answer(&mut self) -> Result<T, String> {
        (&mut self.0).await.unwrap_or_else(|_| Err("the modem's back end gave no answer".into()))
    }

    pub(super) async fn answer_within(mut self, limit: Duration) -> Result<T, String> {
        let answer = timeout(limit, self.answer()).await;
        answer.unwrap_or_else(|_| Err(format!("the modem's back end took over {limit:?}")))
    }

    /// Whether the back end still holds the [`Reply`]. An answer that has come is discarded.
    pub(super) fn is_unanswered(&mut self) -> bool {
        matches!(self.0.try_recv(), Err(oneshot::error::TryRecvError::Empty))
    }
}
