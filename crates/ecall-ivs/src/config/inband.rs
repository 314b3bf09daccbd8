//! `[inband]`: the in-band modem's tables and timers.

use std::sync::Arc;

use ecall_inband::{Tables, TablesError, Timers};

use super::entry::Entry;

#[derive(Clone, Debug)]
pub(crate) struct Inband {
    /// The tables from `inband.tables`. Without them only the built-in lab tables are available.
    pub(crate) tables: Option<Arc<Tables>>,
    pub(crate) timers: Timers,
}

impl Inband {
    pub(super) fn read(table: &Entry) -> Self {
        let [tables, t3, t5, t6, t7] = table.keys(["tables", "t3", "t5", "t6", "t7"]);
        let mut timers = Timers::default();
        for (entry, timer) in
            [(t3, &mut timers.t3), (t5, &mut timers.t5), (t6, &mut timers.t6), (t7, &mut timers.t7)]
        {
            *timer = entry.or(*timer, |entry| entry.seconds(0.1..=60.0));
        }
        Self { tables: tables.optional(|entry| entry.parse_file(parse_tables)), timers }
    }
}

/// The tables take 25 kB. Passed by value, their copies would take 150 kB of stack at every start,
/// even where no tables are configured.
#[inline(never)]
fn parse_tables(text: &str) -> Result<Arc<Tables>, TablesError> {
    Tables::parse(text).map(Arc::new)
}
