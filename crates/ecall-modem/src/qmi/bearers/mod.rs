//! The WDS part: the bearers.
//!
//! A bearer is two sessions, one for each IP version, and each session has a client of its own.
//! Those clients are made ready beforehand, so that opening a bearer takes two round trips: the
//! start, and the reading of its settings.

// The layers, from the top.
//
//   mod                 prepares for both bearers, and again when a link changes
//   opening             answers the program's requests for one bearer
//   session             starts, follows and stops one IP version of it
//   profiles, format    find or make the profiles; set the framing of packets
//   slot, shortfalls    what those tasks share
//   state               what is wanted and what is up. No I/O

mod format;
mod opening;
mod profiles;
mod session;
mod shortfalls;
mod slot;
mod state;

use std::convert::Infallible;
use std::future::pending;
use std::pin::Pin;
use std::sync::Arc;
use std::time::Duration;

use ecall_core::Purpose;
use ecall_qmi::wds::IpVersion;
use tokio::time::timeout;

use self::profiles::Profiles;
use self::shortfalls::Shortfalls;
use self::slot::Slot;
use super::board::Part;
use super::context::Context;
use super::data_link::DataLinkSource;
use crate::bearer::parameters::Bearer;
use crate::bearer::state::PURPOSES;
use crate::error::Error;
use crate::requests::Responder;

/// The longest wait for the program's first look at the links.
const LINKS_PATIENCE: Duration = Duration::from_secs(1);
/// The longest that the first status waits for the bearers to be prepared.
const READY_PATIENCE: Duration = Duration::from_secs(3);

type Task<'a> = Pin<Box<dyn Future<Output = Infallible> + Send + 'a>>;

pub(super) struct Bearers {
    context: Arc<Context>,
    shortfalls: Shortfalls,
    /// Indexed by [`Purpose`].
    slots: [Slot; 2],
}

impl Bearers {
    pub(super) fn new(context: Arc<Context>) -> Self {
        let shortfalls = Shortfalls::default();
        let slots = PURPOSES.map(|purpose| Slot::new(purpose, context.clone(), shortfalls.clone()));
        Self { context, shortfalls, slots }
    }

    pub(super) async fn serve(&self) -> Result<Infallible, Error> {
        let mut tasks: Vec<Task<'_>> = vec![Box::pin(self.prepare()), Box::pin(self.mark_ready())];
        // The emergency bearer comes first, in case the module has too few clients for both.
        for slot in &self.slots {
            slot.state.change(|state| state.is_served = true);
            tasks.push(Box::pin(opening::answer_requests(slot, &self.slots)));
            for version in [IpVersion::V4, IpVersion::V6] {
                tasks.push(Box::pin(session::run(slot, version)));
            }
        }
        std::future::poll_fn(|waker| {
            tasks.iter_mut().for_each(|task| _ = task.as_mut().poll(waker));
            std::task::Poll::Pending
        })
        .await
    }

    /// Finds the profiles, and then keeps the data format and the sessions in step with the links.
    async fn prepare(&self) -> Infallible {
        let profiles = Profiles::read(&self.context.link).await;
        let mut targets = Vec::new();
        for slot in &self.slots {
            targets.push(profiles.choose(slot).await);
        }
        drop(profiles);

        let mut source = self.context.settings.data_links.0.clone();
        let _ = timeout(LINKS_PATIENCE, source.wait_for(Option::is_some)).await;
        let mut formatted = None;
        loop {
            let links = source.borrow_and_update().unwrap_or_else(DataLinkSource::unknown_links);
            let is_formatted = formatted.is_some_and(|formatted: [_; 2]| {
                links.iter().zip(&formatted).all(|(link, earlier)| link.is_same_link(earlier))
            });
            if !is_formatted {
                let fits = format::make_fit(&self.context.link, &links, &self.shortfalls).await;
                formatted = fits.then_some(links);
            }
            for ((slot, link), target) in self.slots.iter().zip(links).zip(&targets) {
                slot.state.change(|state| {
                    state.link = Some(link);
                    state.target.get_or_insert_with(|| target.clone());
                });
            }
            if source.changed().await.is_err() {
                return pending().await;
            }
        }
    }

    async fn mark_ready(&self) -> Infallible {
        let _ = timeout(READY_PATIENCE, self.until_both(|state| state.is_prepared())).await;
        self.context.board.mark_ready(Part::Bearers);
        pending().await
    }

    pub(super) fn handle_loss(&self, error: &Error) {
        self.slots.iter().for_each(|slot| slot.handle_loss(error));
        self.shortfalls.clear();
    }

    pub(super) async fn close(&self) {
        PURPOSES.into_iter().for_each(|purpose| self.close_bearer(purpose));
        self.until_both(|state| !state.is_served || state.is_down()).await;
    }

    pub(super) fn open(&self, purpose: Purpose, responder: Responder<Bearer>) {
        match self.context.board.check_available() {
            Err(error) if !state::outlasts(purpose, &error) => responder.send(Err(error)),
            _ => self.slots[purpose as usize].state.change(|state| state.open(responder)),
        }
    }

    pub(super) fn close_bearer(&self, purpose: Purpose) {
        self.slots[purpose as usize].state.change(|state| state.close());
    }

    pub(super) fn shortfalls(&self) -> Vec<String> {
        self.shortfalls.list()
    }

    async fn until_both(&self, condition: fn(&state::State) -> bool) {
        for slot in &self.slots {
            slot.state.until(&condition).await;
        }
    }
}
