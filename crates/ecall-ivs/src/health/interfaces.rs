//! Whether the bearers' interfaces exist. The kernel announces that, so nothing is polled.

use std::time::Duration;

use ecall_core::Purpose;
use tokio::sync::watch;
use tokio::time::{Instant, sleep_until};

use crate::config::Modem;
use crate::future::{next_value, or_never};
use crate::net::Indices;

/// How long an interface may be missing. `ecall-ivs-links.service` takes 2 s to make one.
const GRACE: Duration = Duration::from_secs(8);

pub(super) struct InterfaceWatch {
    /// By [`Purpose`], as is `due`.
    names: [Option<String>; 2],
    indices: watch::Receiver<Indices>,
    /// When the absence of each missing interface becomes a fault, or became one.
    due: [Option<Instant>; 2],
    verdict: Option<String>,
}

impl InterfaceWatch {
    pub(super) fn new(modem: &Modem, indices: watch::Receiver<Indices>) -> Self {
        let names = [Purpose::Emergency, Purpose::Normal]
            .map(|purpose| modem.interface_for(purpose).map(str::to_owned));
        Self { names, indices, due: [None; 2], verdict: None }
    }

    /// Waits until what is wrong has changed, and returns it. Cancel-safe.
    pub(super) async fn next_verdict(&mut self) -> Option<String> {
        loop {
            let (now, indices) = (Instant::now(), *self.indices.borrow_and_update());
            let mut missing = Vec::new();
            for ((name, index), due) in self.names.iter().zip(indices).zip(&mut self.due) {
                let name = name.as_deref().filter(|_| index.is_none());
                *due = name.map(|_| due.unwrap_or(now + GRACE));
                missing.extend(name.filter(|_| due.is_some_and(|due| due <= now)));
            }
            missing.dedup();
            let verdict = (!missing.is_empty())
                .then(|| format!("there is no network interface {}", missing.join(" or ")));
            if verdict != self.verdict {
                self.verdict.clone_from(&verdict);
                return verdict;
            }
            let next_due = self.due.into_iter().flatten().filter(|due| *due > now).min();
            tokio::select! {
                biased;
                _ = next_value(&mut self.indices) => {}
                () = or_never(next_due.map(sleep_until)) => {}
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use tokio::time::timeout;

    use super::*;

    #[tokio::test(start_paused = true)]
    async fn only_an_interface_that_stays_missing_is_a_fault() {
        let (interface, normal_interface) = (Some("sos".into()), Some("ims".into()));
        let modem = Modem { interface, normal_interface, ..Modem::not_live() };
        let (kernel, indices) = watch::channel([None, None]);
        let mut watch = InterfaceWatch::new(&modem, indices);
        let mut verdict_after = async |indices, seconds| {
            kernel.send_replace(indices);
            timeout(Duration::from_secs(seconds), watch.next_verdict()).await.ok()
        };
        let fault = |names| Some(Some(format!("there is no network interface {names}")));
        assert_eq!(verdict_after([None, None], 7).await, None);
        assert_eq!(verdict_after([Some(2), Some(3)], 60).await, None);
        assert_eq!(verdict_after([Some(2), None], 7).await, None);
        assert_eq!(verdict_after([None, None], 2).await, fault("ims"));
        assert_eq!(verdict_after([None, None], 8).await, fault("sos or ims"));
        assert_eq!(verdict_after([Some(4), Some(5)], 1).await, Some(None));
    }
}
