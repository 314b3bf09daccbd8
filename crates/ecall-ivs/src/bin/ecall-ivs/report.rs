//! Events on standard output, as JSON lines or as sentences.

use std::time::Instant;

use ecall_ivs::Event;
use serde::Serialize;

use crate::output;

pub(crate) struct Report {
    json: bool,
    start: Instant,
}

#[derive(Serialize)]
struct Line<'a> {
    #[serde(flatten)]
    event: &'a Event,
    t_ms: u128,
}

impl Report {
    pub(crate) fn new(json: bool) -> Self {
        Self { json, start: Instant::now() }
    }

    pub(crate) fn start(&self) -> Instant {
        self.start
    }

    pub(crate) fn print(&self, event: &Event) {
        // A full disk is no reason to end an emergency call, nor to change its outcome.
        let _ = output::print_line(line(event, self.start, self.json));
    }
}

/// The event as JSON or as a sentence, with the time since `start`.
pub(crate) fn line(event: &Event, start: Instant, json: bool) -> String {
    let elapsed = start.elapsed();
    if json {
        serde_json::to_string(&Line { event, t_ms: elapsed.as_millis() }).unwrap_or_default()
    } else {
        format!("{:8.3} s  {event}", elapsed.as_secs_f64())
    }
}
