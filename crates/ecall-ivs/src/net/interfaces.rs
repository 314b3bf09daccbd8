//! Configures the bearers' Linux interfaces on a thread, because that can block: netlink waits for
//! a lock that any driver may hold, and a new address may take a moment to become usable.
//!
//! One thread takes every change in order, so a bearer's removal cannot overtake its set-up.

use std::collections::HashMap;
use std::sync::mpsc;
use std::time::Duration;

use ecall_core::Purpose;
use ecall_modem::Bearer;
use tokio::sync::oneshot;

use super::interface::Interface;
use crate::thread;

/// The longest wait for one change. The call then goes on with the interface as it is.
const CHANGE_LIMIT: Duration = Duration::from_secs(2);

struct Change {
    purpose: Purpose,
    /// The bearer to put on its interface, or `None` to take it off.
    bearer: Option<Bearer>,
    /// Dropped when the change is made.
    _done: oneshot::Sender<()>,
}

/// Dropping the last clone undoes all that was configured. `None` if there is no interface.
#[derive(Clone)]
pub(crate) struct Interfaces(Option<mpsc::Sender<Change>>);

impl Interfaces {
    /// `name_for` gives each bearer's interface, if it has one.
    pub(crate) fn start<'a>(name_for: impl Fn(Purpose) -> Option<&'a str>) -> Self {
        let names: HashMap<Purpose, String> = [Purpose::Emergency, Purpose::Normal]
            .into_iter()
            .filter_map(|purpose| Some((purpose, name_for(purpose)?.to_owned())))
            .collect();
        if names.is_empty() {
            return Self(None);
        }
        let (changes, queue) = mpsc::channel();
        let started = thread::spawn("interfaces", move || serve(&names, &queue))
            .inspect_err(|error| tracing::error!(%error, "no thread to configure the interface"));
        Self(started.ok().map(|()| changes))
    }

    /// Puts the bearer's addresses on its interface, or with `None` takes them off. The change is
    /// queued at once, whether or not the future is awaited.
    pub(crate) fn set(
        &self,
        purpose: Purpose,
        bearer: Option<Bearer>,
    ) -> impl Future<Output = ()> + use<> {
        let (_done, made) = oneshot::channel();
        if let Some(changes) = &self.0 {
            let _ = changes.send(Change { purpose, bearer, _done });
        }
        async {
            if tokio::time::timeout(CHANGE_LIMIT, made).await.is_err() {
                tracing::warn!("the kernel is slow to configure the interface; going on");
            }
        }
    }
}

/// A failure is only logged: another program may have configured the interface, and then binding
/// the sockets still works.
fn serve(names: &HashMap<Purpose, String>, changes: &mpsc::Receiver<Change>) {
    let mut configured = HashMap::new();
    for change in changes {
        configured.remove(&change.purpose);
        if let (Some(name), Some(bearer)) = (names.get(&change.purpose), &change.bearer) {
            match Interface::configure(name, &bearer.addresses, &bearer.gateways, bearer.mtu) {
                Ok(interface) => _ = configured.insert(change.purpose, interface),
                Err(error) => tracing::warn!(%error, name, "cannot configure the interface"),
            }
        }
    }
}
