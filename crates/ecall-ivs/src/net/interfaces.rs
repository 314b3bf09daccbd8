//! Configures the bearers' Linux interfaces, and follows them as they come and go. That is done on
//! a thread, because it can block: netlink waits for a lock that any driver may hold, and a new
//! address may take a moment to become usable.
//!
//! One thread takes every change in order, so a bearer's removal cannot overtake its set-up.

use std::sync::{Arc, mpsc};
use std::time::Duration;

use ecall_core::Purpose;
use ecall_modem::Bearer;
use nix::libc::RTMGRP_LINK;
use nix::net::if_::if_nametoindex;
use tokio::sync::{oneshot, watch};
use tokio::task::JoinSet;
use tokio::time::timeout;

use super::announcements::{next_change, subscribe};
use super::interface::Interface;
use crate::thread;

/// The longest wait for one change. The call then goes on with the interface as it is.
const CHANGE_LIMIT: Duration = Duration::from_secs(2);

/// The kernel's index of each bearer's interface, by [`Purpose`], or `None` if it does not exist.
/// An interface that is deleted and made again gets a new index.
pub(crate) type Indices = [Option<u32>; 2];

/// What has come of putting a bearer on its interface.
#[derive(Clone, Copy)]
pub(crate) enum Outcome {
    /// It is done, or the configuration names no interface.
    Configured,
    /// The interface does not exist.
    Missing,
    /// The kernel has refused, or is slow.
    Failed,
}

struct Request {
    /// The bearer to put on its interface, or `None` to take it off. Without a change, the thread
    /// only looks at which interfaces exist.
    change: Option<(Purpose, Option<Bearer>)>,
    done: oneshot::Sender<(Outcome, Option<u32>)>,
}

/// Dropping the last clone undoes all that was configured.
#[derive(Clone)]
pub(crate) struct Interfaces {
    /// `None` if there is no interface.
    requests: Option<mpsc::Sender<Request>>,
    pub(crate) indices: watch::Receiver<Indices>,
    _follower: Arc<JoinSet<()>>,
}

impl Interfaces {
    /// `name_for` gives each bearer's interface, if it has one.
    pub(crate) fn start<'a>(name_for: impl Fn(Purpose) -> Option<&'a str>) -> Self {
        let names = [Purpose::Emergency, Purpose::Normal].map(|it| name_for(it).map(str::to_owned));
        let (publisher, indices) = watch::channel(Indices::default());
        let mut follower = JoinSet::new();
        let mut requests = None;
        if names.iter().any(Option::is_some) {
            let (sender, queue) = mpsc::channel();
            match thread::spawn("interfaces", move || serve(&names, &queue, &publisher)) {
                Ok(()) => {
                    follower.spawn(follow(sender.clone()));
                    requests = Some(sender);
                }
                Err(error) => tracing::error!(%error, "no thread to configure the interface"),
            }
        }
        Self { requests, indices, _follower: Arc::new(follower) }
    }

    /// Puts the bearer's addresses on its interface afresh, or with `None` takes them off. Gives the
    /// outcome, and the index that the interface had. The change is queued at once, whether or not
    /// the future is awaited.
    pub(crate) fn set(
        &self,
        purpose: Purpose,
        bearer: Option<Bearer>,
    ) -> impl Future<Output = (Outcome, Option<u32>)> + use<> {
        let (done, outcome) = oneshot::channel();
        if let Some(requests) = &self.requests {
            let _ = requests.send(Request { change: Some((purpose, bearer)), done });
        }
        async {
            let Ok(outcome) = timeout(CHANGE_LIMIT, outcome).await else {
                tracing::warn!("the kernel is slow to configure the interface; going on");
                return (Outcome::Failed, None);
            };
            outcome.unwrap_or((Outcome::Configured, None))
        }
    }
}

/// Has the thread look at the interfaces now, and again whenever a link has changed.
async fn follow(requests: mpsc::Sender<Request>) {
    let changes = subscribe(RTMGRP_LINK)
        .inspect_err(|error| tracing::warn!(%error, "cannot follow the interfaces"));
    loop {
        let (done, has_looked) = oneshot::channel();
        let _ = requests.send(Request { change: None, done });
        let _ = has_looked.await;
        match &changes {
            Ok(changes) if next_change(changes).await.is_ok() => {}
            _ => return,
        }
    }
}

fn serve(
    names: &[Option<String>; 2],
    requests: &mpsc::Receiver<Request>,
    publisher: &watch::Sender<Indices>,
) {
    let mut configured: [Option<Interface>; 2] = [None, None];
    for Request { change, done } in requests {
        let indices = names.each_ref().map(|name| if_nametoindex(name.as_deref()?).ok());
        publisher.send_if_modified(|last| std::mem::replace(last, indices) != indices);
        let Some((purpose, bearer)) = change else { continue };
        let (interface, index) = (&mut configured[purpose as usize], indices[purpose as usize]);
        let link = interface.take().map(Interface::keep_only_link);
        let mut outcome = Outcome::Configured;
        if let (Some(name), Some(bearer)) = (&names[purpose as usize], &bearer) {
            match Interface::configure(name, &bearer.addresses, &bearer.gateways, bearer.mtu) {
                Ok(new) => *interface = Some(new),
                Err(error) => {
                    tracing::warn!(%error, name, "cannot configure the interface");
                    outcome = if index.is_some() { Outcome::Failed } else { Outcome::Missing };
                }
            }
        }
        drop(link);
        let _ = done.send((outcome, index));
    }
}
