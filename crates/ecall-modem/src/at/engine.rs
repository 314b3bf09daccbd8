//! Sorts the module's lines into echo, replies and unsolicited result codes (URCs).
//!
//! A final result code does not name its command, so after a time-out an `OK` may be the late one
//! or that of whatever was sent next. The engine therefore gets back in step with a probe, whose
//! reply does name it. A module answers in order: once that reply has come, so has every earlier
//! one. The reply to a surplus probe is recognised and dropped whenever it turns up. Rounds of
//! probing alternate between two forms, so that a surplus probe cannot end the next round early.
//! One from the round before that still can, on a slow module. The reply to the round in between
//! then follows, and shows it.

use std::collections::VecDeque;

use super::command::Command;
use super::fields::Fields;
use super::framing::Framer;
use super::line::Line;
use super::reply::{Outcome, Reply};

/// The two probes, which are answered with `+CMEE: 1` and `+CMEE: (0-2)`. Nothing else may send
/// these commands, because their replies are never passed on.
const READ_PROBE: &str = "AT+CMEE?";
const TEST_PROBE: &str = "AT+CMEE=?";
const PROBE_REPLY: &str = "+CMEE";

/// The most lines that one reply keeps.
const MAX_REPLY_LINES: usize = 64;

/// What modules print when they have started.
const BANNERS: [&str; 3] = ["RDY", "^SYSSTART", "+SYSSTART"];

/// After this many commands in a row without echo, an echo means that the module restarted.
const COMMANDS_TO_CONFIRM_ECHO_OFF: u8 = 2;

/// What the engine has recognised in the module's output. Events keep the order of the output.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Event {
    /// A line of the pending command's reply. [`Event::Finished`] repeats it.
    Information(Line),
    /// A line that answers no pending command.
    Unsolicited(Line),
    /// The module waits for the text of the pending command.
    Prompt,
    /// The pending command has ended.
    Finished(Reply),
    /// The module has answered a probe, so no earlier reply is outstanding.
    InStep,
    /// The module has answered a probe of the previous round, so later replies are outstanding.
    Behind,
    /// A final result code came while no command was pending.
    Stray(Outcome),
    /// The module has restarted.
    Restarted,
}

/// The command in flight, and the lines of its reply so far.
struct Pending {
    command: Command,
    lines: Vec<Line>,
    echoed: bool,
    prompted: bool,
}

/// The state of one AT port, with at most one command in flight.
#[derive(Default)]
pub(crate) struct Engine {
    framer: Framer,
    pending: Option<Pending>,
    /// The probe of the latest round.
    probe: Option<&'static str>,
    /// The probe whose `+CMEE` line has just come. The next final result code belongs to it.
    answered_probe: Option<&'static str>,
    /// The probes that have had their `+CMEE` line at least once.
    working_probes: Vec<&'static str>,
    /// How many commands in a row the module has not echoed.
    unechoed_commands: u8,
    events: VecDeque<Event>,
}

impl Engine {
    /// Notes that `command` is being sent.
    pub(crate) fn begin(&mut self, command: Command) {
        self.pending = Some(Pending { command, lines: Vec::new(), echoed: false, prompted: false });
    }

    /// Gives up on the pending command, whose result will then be a stray one.
    pub(crate) fn abandon(&mut self) {
        self.pending = None;
    }

    /// Gives up on the pending command. Send the returned probe until [`Event::InStep`] comes.
    pub(crate) fn begin_probing(&mut self) -> &'static str {
        self.pending = None;
        let probe = if self.probe == Some(READ_PROBE) { TEST_PROBE } else { READ_PROBE };
        self.probe = Some(probe);
        probe
    }

    /// Whether the module has ever answered the latest round's probe with a recognisable line.
    pub(crate) fn is_probe_known_to_work(&self) -> bool {
        self.probe.is_some_and(|probe| self.working_probes.contains(&probe))
    }

    /// Takes bytes from the module. Call [`Self::poll_event`] until it is empty afterwards.
    pub(crate) fn handle_bytes(&mut self, bytes: &[u8]) {
        for &byte in bytes {
            if let Some(line) = self.framer.push(byte) {
                tracing::trace!("<- {line:?}");
                let event = self.classify(line);
                self.events.extend(event);
            } else if let Some(pending) = self.pending.as_mut().filter(|it| !it.prompted)
                && pending.command.prompt().is_some_and(|it| self.framer.take_prompt(it))
            {
                pending.prompted = true;
                self.events.push_back(Event::Prompt);
            }
        }
    }

    pub(crate) fn poll_event(&mut self) -> Option<Event> {
        self.events.pop_front()
    }

    fn classify(&mut self, line: Line) -> Option<Event> {
        if BANNERS.contains(&&*line) {
            return Some(Event::Restarted);
        }
        let fields = Fields::of(&line);
        if fields.name == PROBE_REPLY {
            let is_one_value = fields.len() == 1 && fields.decimal::<u8>(0).is_some();
            self.answered_probe = Some(if is_one_value { READ_PROBE } else { TEST_PROBE });
            return None;
        }
        let dialling = self.pending.as_ref().is_some_and(|it| it.command.sets_up_a_call());
        if let Some(outcome) = Outcome::of(&line)
            && (dialling || outcome != Outcome::CallFailed)
        {
            return self.finish(outcome);
        }
        match &mut self.pending {
            Some(pending) if line.eq_ignore_ascii_case(pending.command.text()) => {
                pending.echoed = true;
                (self.unechoed_commands >= COMMANDS_TO_CONFIRM_ECHO_OFF).then_some(Event::Restarted)
            }
            Some(pending) if pending.command.is_answered_by(&line) => {
                if pending.lines.len() < MAX_REPLY_LINES {
                    pending.lines.push(line.clone());
                }
                Some(Event::Information(line))
            }
            _ => Some(Event::Unsolicited(line)),
        }
    }

    fn finish(&mut self, outcome: Outcome) -> Option<Event> {
        if let Some(probe) = self.answered_probe.take() {
            if !self.working_probes.contains(&probe) {
                self.working_probes.push(probe);
            }
            return Some(if self.probe == Some(probe) { Event::InStep } else { Event::Behind });
        }
        let Some(Pending { lines, echoed, .. }) = self.pending.take() else {
            return Some(Event::Stray(outcome));
        };
        self.unechoed_commands = if echoed { 0 } else { self.unechoed_commands.saturating_add(1) };
        Some(Event::Finished(Reply { lines, outcome }))
    }
}
