//! Opens the device by the route that the settings ask for: directly, or through `qmi-proxy`.

use std::io;
use std::os::unix::ffi::OsStrExt;
use std::sync::Arc;
use std::time::Duration;

use ecall_qmi::ctl;
use tokio::sync::{Notify, watch};
use tokio::time::Instant;

use super::context::Context;
use super::device::{Host, Node};
use super::pump::{PROBE_LIMIT, Pump};
use super::settings::Route;
use crate::error::Error;

/// How long a proxy that has gone is given to be started again, before the device is opened directly.
const PROXY_PATIENCE: Duration = Duration::from_secs(1);

/// What the handle shares with the opener.
#[derive(Default)]
pub(super) struct Routing {
    /// Whether the device was last opened through the proxy.
    pub(super) is_proxied: watch::Sender<bool>,
    /// Has the opener look whether a proxy has started since it opened the device directly.
    pub(super) proxy_check: Notify,
}

pub(super) struct Opener {
    context: Arc<Context>,
    host: Arc<dyn Host>,
    routing: Arc<Routing>,
    has_warned_of_proxy: bool,
    /// Whether the device was opened directly only because no proxy was running.
    lacks_proxy: bool,
    /// When the proxy that we last used was first found to be gone.
    proxy_gone_at: Option<Instant>,
}

impl Opener {
    pub(super) fn new(context: Arc<Context>, host: Arc<dyn Host>, routing: Arc<Routing>) -> Self {
        Self {
            context,
            host,
            routing,
            has_warned_of_proxy: false,
            lacks_proxy: false,
            proxy_gone_at: None,
        }
    }

    /// Gives the open device, and its node.
    pub(super) async fn open(&mut self) -> Result<(Pump, Node), Error> {
        let context = self.context.clone();
        let device = &context.settings.device;
        let cannot_open = |cause| Error::Open { port: device.clone(), cause };
        self.lacks_proxy = false;
        let proxied = match context.settings.route {
            Route::Direct => None,
            Route::Proxy => Some(self.open_through_proxy().await.map_err(|error| {
                cannot_open(match error.kind() {
                    io::ErrorKind::ConnectionRefused => "qmi-proxy is not running".into(),
                    _ => format!("qmi-proxy: {error}"),
                })
            })?),
            Route::Auto => self.try_proxy().await.map_err(cannot_open)?,
        };
        self.proxy_gone_at = None;
        self.routing.is_proxied.send_replace(proxied.is_some());
        let pump = match proxied {
            Some(pump) => pump,
            None => {
                let stream = self.host.open_device(device);
                Pump::new(stream.map_err(|it| cannot_open(it.to_string()))?, context.link.clone())
            }
        };
        Ok((pump, self.host.node(device)))
    }

    /// Ends if a check finds that a proxy has started after us. It would be a second reader of the
    /// device, and take some of our responses.
    pub(super) fn watch_for_proxy(&self) -> impl Future<Output = Error> + use<> {
        let (routing, host) = (self.routing.clone(), self.host.clone());
        let lacks_proxy = self.lacks_proxy;
        async move {
            loop {
                routing.proxy_check.notified().await;
                if lacks_proxy && host.connect_to_proxy().is_ok() {
                    return Error::Rerouted;
                }
            }
        }
    }

    /// `None` if the device is to be opened directly. An error if that is not to be done yet.
    async fn try_proxy(&mut self) -> Result<Option<Pump>, String> {
        match self.open_through_proxy().await {
            Ok(pump) => return Ok(Some(pump)),
            Err(error) if error.kind() == io::ErrorKind::ConnectionRefused => {
                let gone_at = *self.proxy_gone_at.get_or_insert_with(Instant::now);
                if *self.routing.is_proxied.borrow() && gone_at.elapsed() < PROXY_PATIENCE {
                    return Err("qmi-proxy has stopped".into());
                }
                self.lacks_proxy = true;
            }
            Err(error) if !std::mem::replace(&mut self.has_warned_of_proxy, true) => {
                tracing::warn!(
                    "cannot use qmi-proxy: {error}. Opening the device directly, which works only \
                     while the proxy does not read it too"
                );
            }
            Err(_) => {}
        }
        Ok(None)
    }

    async fn open_through_proxy(&self) -> io::Result<Pump> {
        let Context { link, settings, .. } = &*self.context;
        let mut pump = Pump::new(self.host.connect_to_proxy()?, link.clone());
        // The proxy has another working directory. It also tells devices apart by their paths, and
        // would open ours a second time under the name of a link.
        let resolved = std::fs::canonicalize(&settings.device);
        let device = resolved.as_ref().unwrap_or(&settings.device);
        let request = ctl::open_through_proxy(device.as_os_str().as_bytes());
        link.exchange().change(|exchange| exchange.begin());
        let cause = tokio::select! {
            biased;
            result = link.request_as(0, request, PROBE_LIMIT) => match result {
                Ok(()) => return Ok(pump),
                Err(failure) => failure.to_string(),
            },
            _ = pump.run() => match &resolved {
                Err(error) if error.kind() == io::ErrorKind::NotFound => error.to_string(),
                _ => "it closed the connection, as it does if it cannot open the device, or does \
                      not serve our user (by default it serves only root)".into(),
            },
        };
        link.exchange().change(|exchange| exchange.fail(Error::lost(&cause)));
        Err(io::Error::other(cause))
    }
}
