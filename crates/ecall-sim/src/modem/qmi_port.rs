//! The task that serves the virtual module's QMI port.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use tokio::task::yield_now;
use tokio::time::{Instant, sleep_until};

use super::line::Line;
use super::qmi::QmiRequest;
use super::server::{Module, State};

/// A request that is still incomplete after this long was cut short, and is dropped. A real
/// device needs no such rule, since it takes a whole message in each write.
const PATIENCE: Duration = Duration::from_secs(1);

/// Serves QMI on `line`, or nowhere, and closes the line that was served before.
pub(super) fn connect(module: &Arc<Module>, line: Option<Line>) {
    let mut state = module.state();
    if let Some(task) = state.qmi_task.take() {
        task.abort();
    }
    state.qmi.discard_output();
    state.qmi_task = line.map(|line| {
        let module = module.clone();
        tokio::spawn(async move {
            if let Err(error) = run(&line, &module).await {
                tracing::debug!(%error, "the virtual modem's QMI port has closed");
            }
        })
    });
}

async fn run(line: &Line, module: &Module) -> io::Result<()> {
    let is_bytewise = module.state().interpreter.settings.quirks.byte_at_a_time;
    let mut input = Vec::new();
    let mut buffer = [0; 1024];
    let mut last_read_at = Instant::now();
    loop {
        let changed = module.changed.notified();
        let output = module.state().qmi.next_output();
        if let Some(output) = output {
            for piece in output.chunks(if is_bytewise { 1 } else { usize::MAX }) {
                line.write_all(piece).await?;
                // Lets a client on the same thread read each piece by itself.
                yield_now().await;
            }
            continue;
        }
        if let Some(request) = QmiRequest::take(&mut input) {
            act(module, |state| state.qmi.receive(request, &mut state.interpreter));
            last_read_at = Instant::now();
            continue;
        }
        let wake_at = {
            let state = module.state();
            state.qmi.wake_at(&state.interpreter)
        };
        tokio::select! {
            biased;
            () = sleep_until(wake_at.unwrap_or_else(Instant::now)), if wake_at.is_some() => {
                let is_host_reading = !line.has_unread_output();
                act(module, |state| state.qmi.advance(&mut state.interpreter, is_host_reading));
            }
            count = line.read(&mut buffer) => {
                if std::mem::replace(&mut last_read_at, Instant::now()).elapsed() > PATIENCE {
                    input.clear();
                }
                input.extend(&buffer[..count?]);
            }
            () = changed => {}
        }
    }
}

/// Serves requests, and then restarts the module if one of them asked for that.
fn act(module: &Module, action: impl FnOnce(&mut State)) {
    module.update(action);
    let is_reset_due = module.state().qmi.is_reset_due();
    if is_reset_due {
        module.state().resets += 1;
        module.restart();
    }
}
