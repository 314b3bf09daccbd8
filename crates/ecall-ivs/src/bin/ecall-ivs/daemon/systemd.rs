//! Readiness and the watchdog, by the protocol of sd_notify(3). Sending never blocks.

use std::env;
use std::io::ErrorKind;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::time::Duration;

use ecall_ivs::Control;

/// How soon to try again when the service manager's queue is full.
const RETRY: Duration = Duration::from_millis(100);

pub(super) struct Systemd(Option<(UnixDatagram, SocketAddr)>);

impl Systemd {
    pub(super) fn from_environment() -> Self {
        Self(env::var_os("NOTIFY_SOCKET").and_then(|path| {
            let address = match path.as_bytes().strip_prefix(b"@") {
                Some(name) => SocketAddr::from_abstract_name(name),
                None => SocketAddr::from_pathname(&path),
            };
            let socket = UnixDatagram::unbound().ok()?;
            socket.set_nonblocking(true).ok()?;
            Some((socket, address.ok()?))
        }))
    }

    pub(super) fn notify(&self, state: &str) {
        if let Some((socket, address)) = &self.0
            && let Err(error) = socket.send_to_addr(state.as_bytes(), address)
        {
            tracing::warn!(%error, state, "cannot notify the service manager");
        }
    }

    /// Sends `READY=1`. Unlike the others it is said only once, and without it the service manager
    /// would kill us, so it waits for room. Cancel-safe.
    pub(super) async fn announce_ready(&self) {
        let Some((socket, address)) = &self.0 else { return };
        while let Err(error) = socket.send_to_addr(b"READY=1", address) {
            if error.kind() != ErrorKind::WouldBlock {
                return tracing::warn!(%error, "cannot tell the service manager that we are ready");
            }
            tokio::time::sleep(RETRY).await;
        }
    }

    /// Feeds the watchdog for as long as the agent's own loop answers. It never returns.
    pub(super) async fn watchdog(&self, agent: Control) {
        let number = |name| env::var(name).ok()?.parse::<u64>().ok();
        let is_ours = number("WATCHDOG_PID").is_none_or(|pid| pid == u64::from(std::process::id()));
        let Some(limit) = number("WATCHDOG_USEC").filter(|limit| is_ours && *limit > 0) else {
            return std::future::pending().await;
        };
        // sd_watchdog_enabled(3) recommends half of the limit.
        loop {
            if agent.ping().await.is_some() {
                self.notify("WATCHDOG=1");
            }
            tokio::time::sleep(Duration::from_micros(limit / 2)).await;
        }
    }
}
