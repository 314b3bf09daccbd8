//! Which AT port controls calls.

use std::time::Duration;

use tokio::time::Instant;

use super::Signal;
use crate::shared::Role;

/// Within this time, the same URC on the other port is taken for a copy.
const COPY_WINDOW: Duration = Duration::from_millis(500);
const MAX_REMEMBERED: usize = 16;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Health {
    /// Being opened for the first time. Orders wait for it.
    Starting,
    Ready,
    Down,
}

pub(super) struct Ports {
    health: [Health; 2],
    /// The port that is in the middle of a job.
    busy: Option<Role>,
    heard: Vec<(Role, Signal, Instant)>,
}

impl Ports {
    pub(super) fn new(has_control: bool) -> Self {
        let control = if has_control { Health::Starting } else { Health::Down };
        Self { health: [Health::Starting, control], busy: None, heard: Vec::new() }
    }

    pub(super) fn set_ready(&mut self, role: Role) {
        self.health[role as usize] = Health::Ready;
    }

    /// Says whether the port was in the middle of a job.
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

    pub(super) fn is_in_charge(&self, role: Role) -> bool {
        let is_ready = |role: &Role| self.health[*role as usize] == Health::Ready;
        self.busy.or_else(|| [Role::Control, Role::Main].into_iter().find(is_ready)) == Some(role)
    }

    /// Whether the other port has just brought the same news.
    pub(super) fn is_copy(&mut self, role: Role, signal: Signal, now: Instant) -> bool {
        self.heard.retain(|&(_, _, at)| now < at + COPY_WINDOW);
        let original = self.heard.iter().position(|&(on, it, _)| on != role && it == signal);
        match original {
            Some(index) => drop(self.heard.remove(index)),
            None if self.heard.len() < MAX_REMEMBERED => self.heard.push((role, signal, now)),
            None => {}
        }
        original.is_some()
    }
}
