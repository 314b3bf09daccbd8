//! Logs on standard error.

use std::io::{self, Write};
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use ecall_ivs::program;
use tracing::callsite::Identifier;
use tracing::{Event, Level, Subscriber};
use tracing_subscriber::filter::Targets;
use tracing_subscriber::layer::{Context, Layer};
use tracing_subscriber::prelude::*;

/// The most lines that one statement logs in a [`PERIOD`], at the default level.
const MAX_LINES: u32 = 20;
const PERIOD: Duration = Duration::from_secs(600);

/// `RUST_LOG`, such as `info,ecall_modem=trace`, decides unless `-v` is given.
pub(crate) fn start(verbosity: u8) {
    let level = |level| Targets::new().with_default(level);
    let targets = match verbosity {
        0 => std::env::var("RUST_LOG")
            .ok()
            .and_then(|filter| filter.parse().ok().filter(|_| !filter.is_empty()))
            .unwrap_or_else(|| level(Level::INFO)),
        1 => level(Level::DEBUG),
        _ => level(Level::TRACE),
    };
    let format = tracing_subscriber::fmt::layer().with_writer(|| Stderr).log_internal_errors(false);
    let format = format.with_ansi(false);
    tracing_subscriber::registry().with(format).with(RateLimit::default()).with(targets).init();
}

/// Limits how often each log statement prints, so that a peer cannot fill the vehicle's flash with
/// a line for each packet. Each entry is a statement, the start of its period, and its lines since.
#[derive(Default)]
struct RateLimit(Mutex<Vec<(Identifier, Instant, u32)>>);

impl RateLimit {
    /// Counts one more line, and gives its number in the period.
    fn count(&self, statement: Identifier, now: Instant) -> u32 {
        let mut periods = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        periods.retain(|(_, start, _)| now.saturating_duration_since(*start) < PERIOD);
        let Some((.., lines)) = periods.iter_mut().find(|(known, ..)| *known == statement) else {
            periods.push((statement, now, 1));
            return 1;
        };
        *lines = lines.saturating_add(1);
        *lines
    }
}

impl<S: Subscriber> Layer<S> for RateLimit {
    fn event_enabled(&self, event: &Event<'_>, _: Context<'_, S>) -> bool {
        let about = event.metadata();
        if *about.level() > Level::INFO {
            return true;
        }
        let number = self.count(about.callsite(), Instant::now());
        if number == MAX_LINES + 1 {
            let (source, minutes) = (about.target(), PERIOD.as_secs() / 60);
            let notice =
                format!("a line that {source} repeats is left out for up to {minutes} minutes\n");
            program::write_stderr(notice.as_bytes());
        }
        number <= MAX_LINES
    }
}

/// Standard error. Each write is one whole message.
struct Stderr;

impl Write for Stderr {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        program::write_stderr(bytes);
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_statement_has_its_own_limit_in_each_period() {
        let _default = tracing::subscriber::set_default(tracing_subscriber::registry());
        let spans = [tracing::info_span!("one"), tracing::info_span!("other")];
        let [one, other] = spans.map(|span| span.metadata().unwrap().callsite());
        let (limit, now) = (RateLimit::default(), Instant::now());
        assert!((1..=200).all(|number| limit.count(one.clone(), now) == number));
        assert_eq!(limit.count(other, now), 1);
        assert_eq!(limit.count(one.clone(), now + PERIOD / 2), 201);
        assert_eq!(limit.count(one, now + PERIOD), 1);
    }
}
