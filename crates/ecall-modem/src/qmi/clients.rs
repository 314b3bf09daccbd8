//! Which of the module's clients are ours. No I/O.
//!
//! A client is only a number. The module keeps it through a hang, through the death of `qmi-proxy`
//! and through our own, so one that we forget is leaked, and a module has only a few. But a restart
//! or a sync frees them all, and the same number may then be another program's, which we must
//! neither use nor release.
//!
//! So whenever we lose touch with the module, our clients are *in doubt*. The module has either
//! kept them all or freed them all, and one of them, the *witness*, is asked which. Its number may
//! have been given to another program, so a *roll call* also asks one client of each other service.
//! Only if others have taken every one of those numbers is a restart missed.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use ecall_qmi::ctl::ClientId;
use ecall_qmi::{Message, Service};
use tokio::sync::Notify;
use tokio::time::Instant;

/// The most indications that wait for one client. A further one displaces the oldest.
const MAX_INDICATIONS: usize = 64;
/// The most allocations whose answers are still looked for after their callers have given up.
const MAX_ABANDONED: usize = 16;

/// Names a client for as long as the driver runs, which its number does not.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Key(u64);

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    /// Its allocation was sent with this transaction number, and is not answered yet.
    Asked(u16),
    Ours(u8),
    InDoubt(u8),
}

struct Entry {
    key: Key,
    service: Service,
    state: State,
    /// Wakes the client's user. `None` once it has no user, and is to be released.
    user: Option<Arc<Notify>>,
    indications: VecDeque<Message>,
    /// Whether an indication may have been lost since the user last asked.
    has_missed: bool,
    asked_at: Instant,
}

impl Entry {
    fn id(&self) -> Option<ClientId> {
        let (State::Ours(client) | State::InDoubt(client)) = self.state else { return None };
        Some(ClientId { service: self.service, client })
    }

    fn is_ours(&self) -> bool {
        matches!(self.state, State::Ours(_))
    }

    fn is_in_doubt(&self) -> bool {
        matches!(self.state, State::InDoubt(_))
    }
}

#[derive(Default)]
pub(super) struct Clients {
    entries: Vec<Entry>,
    last_key: u64,
}

impl Clients {
    /// An allocation is being sent.
    pub(super) fn ask(&mut self, service: Service, transaction: u16, user: Arc<Notify>) -> Key {
        let is_abandoned = |it: &Entry| it.id().is_none() && it.user.is_none();
        if self.entries.iter().filter(|it| is_abandoned(it)).count() >= MAX_ABANDONED
            && let Some(oldest) = self.entries.iter().position(is_abandoned)
        {
            self.entries.remove(oldest);
        }
        self.add(service, State::Asked(transaction), Some(user))
    }

    /// Takes a client that an earlier run left behind.
    pub(super) fn inherit(&mut self, id: ClientId) {
        self.add(id.service, State::InDoubt(id.client), None);
    }

    fn add(&mut self, service: Service, state: State, user: Option<Arc<Notify>>) -> Key {
        self.last_key += 1;
        let key = Key(self.last_key);
        self.entries.push(Entry {
            key,
            service,
            state,
            user,
            indications: VecDeque::new(),
            has_missed: false,
            asked_at: Instant::now(),
        });
        key
    }

    /// The service of the unanswered allocation that has this transaction number.
    pub(super) fn asked_with(&self, transaction: u16) -> Option<Service> {
        self.entries.iter().find(|it| it.state == State::Asked(transaction)).map(|it| it.service)
    }

    /// Whether an allocation is unanswered that was sent less than `patience` ago.
    pub(super) fn awaits_allocation(&self, patience: Duration) -> bool {
        self.entries.iter().any(|it| it.id().is_none() && it.asked_at.elapsed() < patience)
    }

    /// Takes the answer to an allocation, however late: the client's number, or `None` if refused.
    pub(super) fn handle_allocation(&mut self, transaction: u16, client: Option<u8>) {
        self.entries.retain_mut(|entry| {
            if entry.state != State::Asked(transaction) {
                return true;
            }
            client.inspect(|&client| entry.state = State::Ours(client)).is_some()
        });
    }

    /// The client has no user any more.
    pub(super) fn give_up(&mut self, key: Key) {
        if let Some(entry) = self.entry_mut(key) {
            entry.user = None;
            entry.indications.clear();
        }
    }

    /// Every client loses its user, since the driver is stopping.
    pub(super) fn give_up_all(&mut self) {
        self.entries.iter_mut().for_each(|entry| entry.user = None);
    }

    /// Removes a client that is due for release, the newest first, so that the witness goes last.
    /// A release is never repeated: if the first one worked, the number may be another's by then.
    pub(super) fn take_unused(&mut self) -> Option<ClientId> {
        let index = self.entries.iter().rposition(|it| it.is_ours() && it.user.is_none())?;
        self.entries.remove(index).id()
    }

    pub(super) fn has_unused(&self) -> bool {
        self.entries.iter().any(|entry| entry.user.is_none() && !entry.is_in_doubt())
    }

    /// The client's number, if it is known to be ours.
    pub(super) fn number(&self, key: Key) -> Option<u8> {
        let entry = self.entries.iter().find(|entry| entry.key == key && entry.is_ours())?;
        Some(entry.id()?.client)
    }

    /// Whether the client is ours or may be.
    pub(super) fn has_key(&self, key: Key) -> bool {
        self.entries.iter().any(|entry| entry.key == key)
    }

    /// Every client that is ours or may be.
    pub(super) fn ids(&self) -> impl Iterator<Item = ClientId> {
        self.entries.iter().filter_map(Entry::id)
    }

    /// We have lost touch with the module.
    pub(super) fn doubt(&mut self) {
        for entry in &mut self.entries {
            if let State::Ours(client) = entry.state {
                entry.state = State::InDoubt(client);
            }
        }
    }

    /// The client by which to settle the doubt: our DMS client with the highest number.
    pub(super) fn witness(&self) -> Option<u8> {
        let in_doubt = self.entries.iter().filter(|it| it.is_in_doubt()).filter_map(Entry::id);
        in_doubt.filter(|id| id.service == Service::DMS).map(|id| id.client).max()
    }

    /// The same client while there is no doubt.
    pub(super) fn witness_in_use(&self) -> Option<u8> {
        self.ids().filter(|id| id.service == Service::DMS).map(|id| id.client).max()
    }

    /// The clients for a roll call: of each service but DMS, the one with the highest number, which
    /// is the last that the module would give out again.
    pub(super) fn roll(&self) -> Vec<ClientId> {
        let is_highest =
            |id: &ClientId| self.ids().all(|it| it.service != id.service || it.client <= id.client);
        self.ids().filter(|id| id.service != Service::DMS && is_highest(id)).collect()
    }

    /// Keeps all the clients that are in doubt, or forgets them all.
    pub(super) fn settle(&mut self, are_ours: bool) {
        self.entries.retain(|entry| are_ours || !entry.is_in_doubt());
        for entry in &mut self.entries {
            if let State::InDoubt(client) = entry.state {
                entry.state = State::Ours(client);
            }
        }
    }

    /// The module has freed every client. Returns whether one of ours was in use.
    pub(super) fn forget_all(&mut self) -> bool {
        let was_in_use = self.entries.iter().any(|entry| entry.is_ours() && entry.user.is_some());
        // An allocation that is answered after the restart was made after it.
        self.entries.retain(|entry| entry.id().is_none());
        was_in_use
    }

    /// The module has taken one client back. Returns whether it was ours.
    pub(super) fn forget(&mut self, id: ClientId) -> bool {
        let index = self.entries.iter().position(|entry| entry.id() == Some(id));
        index.map(|index| self.entries.remove(index)).is_some()
    }

    /// Queues an indication for each client that it is meant for. Returns how many older ones that
    /// displaced, or `None` if it is for no client of ours.
    pub(super) fn deliver(&mut self, indication: &Message) -> Option<usize> {
        let header = indication.header;
        let mut displaced = None;
        for entry in &mut self.entries {
            let is_for = |id: ClientId| {
                id.service == header.service
                    && (id.client == header.client || header.is_broadcast())
            };
            if !entry.id().is_some_and(is_for) {
                continue;
            }
            let displaced = displaced.get_or_insert(0);
            let Some(user) = &entry.user else { continue };
            if entry.indications.len() == MAX_INDICATIONS {
                entry.indications.pop_front();
                entry.has_missed = true;
                *displaced += 1;
            }
            entry.indications.push_back(indication.clone());
            user.notify_waiters();
        }
        displaced
    }

    /// A frame was dropped. It may have been an indication of `service`, or with `None` of any.
    pub(super) fn note_missed(&mut self, service: Option<Service>) {
        for entry in self.entries.iter_mut().filter(|it| service.is_none_or(|s| s == it.service)) {
            entry.has_missed = true;
        }
    }

    pub(super) fn take_missed(&mut self, key: Key) -> bool {
        self.entry_mut(key).is_some_and(|entry| std::mem::take(&mut entry.has_missed))
    }

    pub(super) fn pop_indication(&mut self, key: Key) -> Option<Message> {
        self.entry_mut(key).filter(|entry| entry.is_ours())?.indications.pop_front()
    }

    fn entry_mut(&mut self, key: Key) -> Option<&mut Entry> {
        self.entries.iter_mut().find(|entry| entry.key == key)
    }
}
