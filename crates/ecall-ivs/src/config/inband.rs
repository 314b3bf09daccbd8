//! `[inband]`: the in-band modem's tables and timers.

use std::sync::Arc;

use ecall_inband::{Tables, Timers};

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
        Self {
            tables: tables.optional(|entry| entry.parse_file(Tables::parse)).map(Arc::new),
            timers,
        }
    }
}
