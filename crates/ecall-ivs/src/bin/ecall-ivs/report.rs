//! Events on standard output, as JSON lines or as sentences.

use std::time::Instant;

use ecall_ivs::Timed;

use crate::output;

pub(crate) struct Report {
    json: bool,
    start: Instant,
}

impl Report {
    pub(crate) fn new(json: bool) -> Self {
        Self { json, start: Instant::now() }
    }

    pub(crate) fn start(&self) -> Instant {
        self.start
    }

    pub(crate) fn print(&self, event: &Timed) {
        // A full disk is no reason to end an emergency call, nor to change its outcome.
        let _ = output::print_line(line(event, self.start, self.json));
    }
}

/// The event as JSON or as a sentence, with the time since `start`.
pub(crate) fn line(event: &Timed, start: Instant, json: bool) -> String {
    if json {
        event.to_json(start)
    } else {
        let elapsed = event.instant.saturating_duration_since(start);
        format!("{:8.3} s  {}", elapsed.as_secs_f64(), event.event)
    }
}
