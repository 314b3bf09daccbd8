//! Futures for a `select!` whose sources may be absent or gone.

use tokio::sync::watch;

/// Awaits the future, or waits for ever if there is none.
pub(crate) async fn or_never<F: Future>(future: Option<F>) -> F::Output {
    match future {
        Some(future) => future.await,
        None => std::future::pending().await,
    }
}

/// The next value that has not been seen. Once the sender has gone, it waits for ever. Cancel-safe.
pub(crate) async fn next_value<T: Clone>(values: &mut watch::Receiver<T>) -> T {
    if values.changed().await.is_err() {
        std::future::pending::<()>().await;
    }
    values.borrow_and_update().clone()
}
