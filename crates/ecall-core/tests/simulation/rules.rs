//! What must hold, whatever goes wrong.

use std::time::Duration;

use ecall_core::*;
use ecall_msd::Msd;

/// So that the rules are not kept merely because nothing happens.
pub(crate) const MUST_BE_SEEN: [&str; 10] = [
    "invite",
    "info",
    "inband",
    "modem",
    "reattempt",
    "dropped",
    "cancelled",
    "second crash",
    "t2",
    "callback",
];

#[derive(Default)]
pub(crate) struct Rules {
    pub(crate) seen: Vec<&'static str>,
    /// The trigger that the PSAP must hear of: when, and whether it was a crash.
    pub(crate) owed: Option<(Duration, bool)>,
    /// How many MSDs the far end had before the current incident.
    earlier: usize,
    in_call: bool,

    pub(crate) connected: bool,
}

impl Rules {
    pub(crate) fn on_event(&mut self, now: Duration, event: &Event, received: &[Msd]) {
        if matches!(event, Event::Triggered { .. }) && !std::mem::replace(&mut self.in_call, true) {
            self.earlier = received.len();
        }
        let received = &received[self.earlier..];
        let mut see = |thing| self.seen.push(thing);
        match *event {
            Event::MsdDelivered { via, message_identifier, .. } => {
                assert!(
                    received.iter().any(|msd| msd.message_identifier == message_identifier),
                    "MSD {message_identifier} is reported delivered, but the far end lacks it"
                );
                see(match via {
                    Via::Invite => "invite",
                    Via::Info => "info",
                    Via::Inband => "inband",
                    _ => "modem",
                });
            }
            Event::Triggered { kind: Kind::Test, .. } => {}
            Event::Triggered { kind, .. } => {
                if self.connected {
                    see("second crash");
                }
                self.owed = Some((
                    now,
                    kind == Kind::Automatic || self.owed.is_some_and(|(_, crash)| crash),
                ));
            }
            Event::Connected { .. } => self.connected = true,
            Event::Callback { .. } => see("callback"),
            Event::Reattempt { .. } => {
                see(if std::mem::take(&mut self.connected) { "dropped" } else { "reattempt" });
            }
            Event::Ended { cause, .. } => {
                (self.connected, self.in_call) = (false, false);
                match cause {
                    Cause::T2Expired => see("t2"),
                    Cause::Cancelled => {
                        see("cancelled");
                        self.owed.take_if(|(_, crash)| !*crash);
                    }
                    _ => {}
                }
            }
            _ => {}
        }
    }

    /// Once a route works for good, the MSD arrives within the redial window.
    pub(crate) fn check_arrival(
        &mut self,
        now: Duration,
        calm: Duration,
        timers: &Timers,
        received: &[Msd],
    ) {
        self.owed.take_if(|(_, crash)| {
            received[self.earlier..]
                .iter()
                .any(|msd| !msd.test_call && (msd.automatic_activation || !*crash))
        });

        if let Some((since, _)) = self.owed {
            assert!(
                now <= since.max(calm) + timers.redial,
                "a route works, but the MSD has not arrived in the redial window"
            );
        }
    }

    pub(crate) fn check_end(&self) {
        assert_eq!(self.owed, None, "the UE has given up although a route works");
    }
}
