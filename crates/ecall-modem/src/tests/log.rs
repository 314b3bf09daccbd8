//! Captures what a test's own thread logs, at every level.

use std::cell::RefCell;
use std::io::{self, Write};
use std::sync::Once;

thread_local! {
    static CAPTURED: RefCell<Option<Vec<u8>>> = const { RefCell::new(None) };
}

struct Capture;

impl Write for Capture {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        CAPTURED.with_borrow_mut(|log| log.as_mut().map_or(Ok(bytes.len()), |it| it.write(bytes)))
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

pub(crate) fn start() {
    static INSTALL: Once = Once::new();
    // Global, since other tests' threads would race a scoped one for tracing's cache of interest.
    INSTALL.call_once(|| {
        let subscriber = tracing_subscriber::fmt().with_max_level(tracing::Level::TRACE);
        tracing::subscriber::set_global_default(subscriber.with_writer(|| Capture).finish())
            .unwrap();
    });
    CAPTURED.set(Some(Vec::new()));
}

/// What was logged since [`start`].
pub(crate) fn take() -> String {
    String::from_utf8(CAPTURED.take().unwrap()).unwrap()
}
