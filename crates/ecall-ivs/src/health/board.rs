//! The faults that hold at present, and an event for each one that comes or goes.

use ecall_core::{Event, Fault, Faults};

use crate::events::Timed;

/// How a fault was seen. One that is seen in two ways is cleared only when both have ended.
#[derive(Clone, Copy, Eq, PartialEq)]
pub(super) enum Source {
    /// The configuration lacks the part, or has it wrong.
    Config,
    /// The part itself has reported trouble, or has failed in use.
    Report,
    /// The part has failed the self-test's probe.
    Probe,
    /// The probe has not returned.
    StuckProbe,
    /// The part's network interface is missing.
    Interface,
}

#[derive(Default)]
pub(super) struct Board {
    /// Oldest first, and at most one for each pair of fault and source.
    causes: Vec<(Fault, Source, String)>,
    events: Vec<Timed>,
}

impl Board {
    /// Takes the latest word of `source` on `fault`: what is wrong, or `None` if nothing is.
    pub(super) fn set(&mut self, fault: Fault, source: Source, cause: Option<String>) {
        let was_raised = self.faults().contains(fault);
        self.causes.retain(|(other, by, _)| (*other, *by) != (fault, source));
        match cause {
            Some(cause) => {
                if !was_raised {
                    tracing::warn!("fault {fault}: {cause}");
                    self.events.push(Timed::now(Event::fault_raised(fault, cause.clone())));
                }
                self.causes.push((fault, source, cause));
            }
            None if was_raised && !self.faults().contains(fault) => {
                tracing::info!("fault {fault} is cleared");
                self.events.push(Timed::now(Event::fault_cleared(fault)));
            }
            None => {}
        }
    }

    pub(super) fn faults(&self) -> Faults {
        self.causes.iter().map(|(fault, ..)| *fault).collect()
    }

    /// Each fault with all its causes.
    pub(super) fn details(&self) -> Vec<(Fault, String)> {
        self.faults().iter().map(|fault| (fault, self.detail(fault, None))).collect()
    }

    /// The causes of `fault`, but for that of one source.
    pub(super) fn detail(&self, fault: Fault, except: Option<Source>) -> String {
        let causes = self.causes.iter().filter(|(it, by, _)| *it == fault && Some(*by) != except);
        let mut causes: Vec<&str> = causes.map(|(.., cause)| cause.as_str()).collect();
        causes.dedup();
        causes.join("; ")
    }

    pub(super) fn take_events(&mut self) -> Vec<Timed> {
        std::mem::take(&mut self.events)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn events(board: &mut Board) -> Vec<Event> {
        board.take_events().into_iter().map(|timed| timed.event).collect()
    }

    #[test]
    fn a_fault_is_raised_by_its_first_cause_and_cleared_with_its_last() {
        let mut board = Board::default();
        board.set(Fault::Store, Source::Probe, None);
        board.set(Fault::Store, Source::Probe, Some("full".into()));
        board.set(Fault::Store, Source::Report, Some("cannot write".into()));
        assert_eq!(board.details(), [(Fault::Store, "full; cannot write".to_owned())]);
        board.set(Fault::Store, Source::Probe, None);
        assert_eq!(events(&mut board), [Event::fault_raised(Fault::Store, "full".into())]);
        board.set(Fault::Store, Source::Report, None);
        assert_eq!(events(&mut board), [Event::fault_cleared(Fault::Store)]);
        assert!(board.faults().is_empty());
    }
}
