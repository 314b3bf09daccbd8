//! The network's SIP timers, and the bounds on what it holds.

use std::collections::VecDeque;

use ecall_sip::transaction::Timers;

/// The most calls at once. One more gets 503.
pub(super) const MAX_CALLS: usize = 32;
/// The most events, messages or media packets that wait to be polled. The oldest makes room.
pub(super) const MAX_QUEUED: usize = 512;
pub(super) const TIMERS: Timers = Timers::INTERNET;

/// Adds to a queue of at most [`MAX_QUEUED`] items.
pub(super) fn enqueue<T>(queue: &mut VecDeque<T>, item: T) {
    if queue.len() == MAX_QUEUED {
        queue.pop_front();
    }
    queue.push_back(item);
}
