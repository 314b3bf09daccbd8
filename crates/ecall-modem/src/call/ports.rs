//! Decides which AT port controls calls, and filters out URCs that arrive on both ports.

use std::time::Duration;

use tokio::time::Instant;

use super::lines::CallUrc;
use crate::role::Role;

/// Within this time, the same URC on the other port is taken for a duplicate.
const DUPLICATE_WINDOW: Duration = Duration::from_millis(500);
/// The most URCs that are remembered for that comparison.
const MAX_REMEMBERED: usize = 16;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Health {
    /// The port is being opened for the first time. A dial waits for it, and does not fail.
    Starting,
    Ready,
    Down,
}

pub(super) struct Ports {
    /// Indexed by [`Role`]. A control port that is not configured counts as down.
    health: [Health; 2],
    /// The port that is in the middle of a job.
    busy: Option<Role>,
    /// The URCs whose duplicates may still come, each with its port and its time.
    recent_urcs: Vec<(Role, CallUrc, Instant)>,
}

impl Ports {
    pub(super) fn new(has_control: bool) -> Self {
        let control = if has_control { Health::Starting } else { Health::Down };
        Self { health: [Health::Starting, control], busy: None, recent_urcs: Vec::new() }
    }

    pub(super) fn set_ready(&mut self, role: Role) {
        self.health[role as usize] = Health::Ready;
    }

    /// Marks the port as failed. Returns whether it was in the middle of a job.
    pub(super) fn set_down(&mut self, role: Role) -> bool {
        self.health[role as usize] = Health::Down;
        self.busy.take_if(|busy| *busy == role).is_some()
    }

    pub(super) fn set_busy(&mut self, role: Option<Role>) {
        self.busy = role;
    }

    pub(super) fn is_busy(&self) -> bool {
        self.busy.is_some()
    }

    pub(super) fn are_all_down(&self) -> bool {
        self.health == [Health::Down; 2]
    }

    /// A port keeps control until its job is done. Otherwise the control port is preferred.
    pub(super) fn controls_calls(&self, role: Role) -> bool {
        let is_ready = |role: &Role| self.health[*role as usize] == Health::Ready;
        self.busy.or_else(|| [Role::Control, Role::Main].into_iter().find(is_ready)) == Some(role)
    }

    /// Whether the other port has just delivered the same URC. If not, this URC is remembered.
    pub(super) fn is_duplicate(&mut self, role: Role, urc: CallUrc, now: Instant) -> bool {
        self.recent_urcs.retain(|&(_, _, at)| now < at + DUPLICATE_WINDOW);
        let original =
            self.recent_urcs.iter().position(|&(port, seen, _)| port != role && seen == urc);
        match original {
            Some(index) => drop(self.recent_urcs.remove(index)),
            None if self.recent_urcs.len() < MAX_REMEMBERED => {
                self.recent_urcs.push((role, urc, now))
            }
            None => {}
        }
        original.is_some()
    }
}
