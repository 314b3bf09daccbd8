//! The driver on streams from `Modem::start_on`, in a runtime that has only a paused clock.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use tokio::time::{Instant, sleep};

use super::bench::Bench;
use crate::{CallEvent, CallType, Error, Report};

/// Unplugs the main port for an hour, and then dials. Returns the time taken and the commands sent.
async fn lose_the_port_and_then_call() -> (Duration, Vec<String>) {
    let start = Instant::now();
    let mut bench =
        Bench::ready_with("generic", |it| it.control_port = Some("second".into())).await;

    bench.unplug();
    sleep(Duration::from_secs(3600)).await;
    let cannot_open = Error::Open { port: "main".into(), cause: "unplugged".into() };
    assert_eq!(bench.report().await, Report::Unavailable(cannot_open));

    bench.script().unplugged = false;
    assert_eq!(bench.status().await.operator.as_deref(), Some("00101"));
    bench.answer("AT+CLCC", "+CLCC: 1,0,0,0,0\r\nOK");
    bench.modem.dial(CallType::Test, Vec::new());
    assert_eq!(bench.report().await, Report::Call(CallEvent::Connected));

    bench.modem.hang_up();
    let commands = bench.close().await;
    (start.elapsed(), commands)
}

#[test]
fn the_driver_needs_no_io_driver_or_thread_and_repeats_itself_exactly() {
    let threads = Arc::new(AtomicUsize::new(0));
    let run = || {
        let threads = threads.clone();
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_time()
            .start_paused(true)
            .on_thread_start(move || _ = threads.fetch_add(1, Ordering::SeqCst))
            .build();
        runtime.unwrap().block_on(lose_the_port_and_then_call())
    };
    let first = run();
    for _ in 0..8 {
        assert_eq!(run(), first);
    }
    assert_eq!(threads.load(Ordering::SeqCst), 0);
}
