//! Keeps a fault in a library from ending the call.

use std::panic::{AssertUnwindSafe, catch_unwind};

/// Runs library code on input from the network. A panic gives `None`, and the caller must then
/// discard whatever `work` could change.
pub(crate) fn contain<T>(work: impl FnOnce() -> Option<T>) -> Option<T> {
    catch_unwind(AssertUnwindSafe(work)).ok().flatten()
}
