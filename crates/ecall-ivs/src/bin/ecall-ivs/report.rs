//! Events on standard output, as JSON lines or as sentences.

use std::collections::VecDeque;
use std::io;
use std::time::Instant;

use ecall_ivs::Event;
use serde::Serialize;

use crate::output;

/// The most lines kept for a reader that has stalled. The oldest go first.
const MAX_BACKLOG: usize = 1024;

pub(crate) struct Report {
    json: bool,
    start: Instant,
    backlog: VecDeque<String>,
}

#[derive(Serialize)]
struct Line<'a> {
    #[serde(flatten)]
    event: &'a Event,
    t_ms: u128,
}

impl Report {
    pub(crate) fn new(json: bool) -> Self {
        Self { json, start: Instant::now(), backlog: VecDeque::new() }
    }

    pub(crate) fn start(&self) -> Instant {
        self.start
    }

    /// Prints the event, or keeps it if that would block.
    pub(crate) fn print(&mut self, event: &Event) {
        if self.backlog.len() == MAX_BACKLOG {
            self.backlog.pop_front();
        }
        self.backlog.push_back(line(event, self.start, self.json));
        self.drain(|| output::has_room(io::stdout()));
    }

    /// Prints what is left, however long the reader takes.
    pub(crate) fn finish(mut self) {
        self.drain(|| true);
    }

    fn drain(&mut self, may_write: impl Fn() -> bool) {
        while let Some(line) = self.backlog.pop_front_if(|_| may_write()) {
            // A full disk is no reason to end an emergency call, nor to change its outcome.
            let _ = output::print_line(line);
        }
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
