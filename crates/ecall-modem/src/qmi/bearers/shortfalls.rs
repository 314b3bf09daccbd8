//! What the module has refused while the bearers were prepared, which may keep them from working.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

/// The most that are kept. Further ones are only logged.
const MAX_KEPT: usize = 16;

#[derive(Clone, Default)]
pub(super) struct Shortfalls(Arc<Mutex<Vec<String>>>);

impl Shortfalls {
    /// Logs and keeps `shortfall`, unless it is known already.
    pub(super) fn note(&self, shortfall: String) {
        let mut known = self.known();
        if !known.contains(&shortfall) {
            tracing::warn!("{shortfall}");
            known.push(shortfall);
            known.truncate(MAX_KEPT);
        }
    }

    pub(super) fn list(&self) -> Vec<String> {
        self.known().clone()
    }

    pub(super) fn clear(&self) {
        self.known().clear();
    }

    fn known(&self) -> MutexGuard<'_, Vec<String>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
