//! Things that will happen, in order. Every time in the simulation counts from the start of the run.

use std::collections::BTreeMap;
use std::time::Duration;

pub(crate) struct Agenda<T> {
    /// The second part of the key keeps things that are due together in the order of their adding.
    items: BTreeMap<(Duration, usize), T>,
    added: usize,
}

impl<T> Agenda<T> {
    pub(crate) fn new() -> Self {
        Self { items: BTreeMap::new(), added: 0 }
    }

    pub(crate) fn add(&mut self, at: Duration, item: T) {
        self.added += 1;
        self.items.insert((at, self.added), item);
    }

    pub(crate) fn next_at(&self) -> Option<Duration> {
        self.items.first_key_value().map(|((at, _), _)| *at)
    }

    /// Takes the first item, if it is due by `limit`.
    pub(crate) fn pop_until(&mut self, limit: Duration) -> Option<(Duration, T)> {
        let first = self.items.first_entry().filter(|first| first.key().0 <= limit)?;
        Some((first.key().0, first.remove()))
    }

    pub(crate) fn cancel(&mut self, is_cancelled: impl Fn(&T) -> bool) {
        self.items.retain(|_, item| !is_cancelled(item));
    }
}

pub(crate) const fn seconds(seconds: u64) -> Duration {
    Duration::from_secs(seconds)
}
