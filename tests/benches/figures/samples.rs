//! A series of times.

use std::fmt;
use std::time::Duration;

#[derive(Default)]
pub(crate) struct Samples(pub(crate) Vec<Duration>);

impl Samples {
    /// In milliseconds, by nearest rank.
    pub(crate) fn percentile(&self, percent: usize) -> f64 {
        let mut sorted = self.0.clone();
        sorted.sort();
        sorted[(sorted.len() * percent).div_ceil(100) - 1].as_secs_f64() * 1e3
    }
}

impl fmt::Display for Samples {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let digits = f.precision().unwrap_or(3);
        for (name, percent) in [("median", 50), ("90th", 90), ("99th", 99), ("worst", 100)] {
            write!(f, "{name} {:.digits$} ms, ", self.percentile(percent))?;
        }
        write!(f, "of {}", self.0.len())
    }
}
