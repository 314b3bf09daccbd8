//! Whether the module's radio is on, and whether the driver may switch it on. No I/O.
//!
//! Someone may have switched the radio off for a reason, so the driver overrules that only around
//! an eCall.

use std::time::Duration;

use tokio::time::Instant;

use crate::role::Role;

/// The levels of `+CFUN` at which everything works, and at which a module may also switch its card
/// off (TS 27.007 8.2).
pub(crate) const FULL: u8 = 1;
pub(crate) const MINIMUM: u8 = 0;

/// How long after the program's request, or an attempt to call, the radio is still switched on.
const WANTED_FOR: Duration = Duration::from_secs(60);
/// How often that is tried in this time, so that a module that refuses is not asked without end.
const TRIES: u8 = 2;
/// How long a radio that has been switched on is given to start its card and find a network.
const WARM_UP: Duration = Duration::from_secs(10);

/// The wait before a command is repeated that was refused while the radio was warming up.
pub(crate) const WARM_UP_PAUSE: Duration = Duration::from_millis(500);

#[derive(Clone, Copy, Default)]
enum Demand {
    /// The program has never asked for the radio.
    #[default]
    Never,
    /// The program has asked. Its request does not age before the module has been set up.
    Fresh,
    Until(Instant),
}

#[derive(Default)]
pub(crate) struct Radio {
    /// What `+CFUN` last said on either port. `None` if that is unknown.
    pub(crate) level: Option<u8>,
    demand: Demand,
    tries_left: u8,
    /// Whether an attempt has failed in a way that a radio that is off would explain.
    is_in_doubt: bool,
    /// The port on which `AT+CFUN=1` is under way.
    switching_port: Option<Role>,
    switched_on_at: Option<Instant>,
}

impl Radio {
    /// The program wants the radio on for an eCall.
    pub(crate) fn request(&mut self) {
        self.demand = Demand::Fresh;
        self.tries_left = TRIES;
    }

    /// Another attempt to call begins, which may come long after the program's request.
    pub(crate) fn renew_request(&mut self) {
        if !matches!(self.demand, Demand::Never) {
            self.request();
        }
    }

    /// The module is set up, so the radio's state has been read and a request starts to age.
    pub(crate) fn note_set_up(&mut self, now: Instant) {
        if matches!(self.demand, Demand::Fresh) {
            self.demand = Demand::Until(now + WANTED_FOR);
        }
    }

    /// A dial or a bearer has failed. Has the radio's state read again, if an eCall needs it on.
    pub(crate) fn doubt(&mut self, now: Instant) {
        self.is_in_doubt = self.is_wanted(now);
    }

    /// Whether `+CFUN?` is due. The caller must then send it.
    pub(crate) fn take_doubt(&mut self) -> bool {
        std::mem::take(&mut self.is_in_doubt)
    }

    /// Whether `AT+CFUN=1` is due. The caller must then send it on the port of `role`.
    pub(crate) fn begin_switching(&mut self, role: Role, now: Instant) -> bool {
        let is_off = self.level.is_some_and(|level| level != FULL);
        let is_due = is_off && self.is_wanted(now) && !self.is_switching();
        if is_due {
            self.tries_left -= 1;
            self.switching_port = Some(role);
        }
        is_due
    }

    pub(crate) fn finish_switching(&mut self, is_on: bool, now: Instant) {
        self.switching_port = None;
        if is_on {
            self.level = Some(FULL);
            self.switched_on_at = Some(now);
        }
    }

    pub(crate) fn is_switching(&self) -> bool {
        self.switching_port.is_some()
    }

    /// Whether we switched the radio on so lately that it may not have found a network yet.
    pub(crate) fn is_warming_up(&self, now: Instant) -> bool {
        self.switched_on_at.is_some_and(|at| now < at + WARM_UP)
    }

    pub(crate) fn handle_port_failure(&mut self, role: Role, now: Instant) {
        self.switching_port.take_if(|port| *port == role);
        if role == Role::Main {
            // The module may restart, and come back with its radio in either state.
            self.level = None;
            if self.is_wanted(now) {
                self.demand = Demand::Fresh;
            }
        }
    }

    fn is_wanted(&self, now: Instant) -> bool {
        self.tries_left > 0
            && match self.demand {
                Demand::Never => false,
                Demand::Fresh => true,
                Demand::Until(end) => now < end,
            }
    }
}
