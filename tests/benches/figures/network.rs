//! The simulator's P-CSCF, PSAP and modem, on a thread of their own.

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread;

use ecall_sim::modem::{ModemSettings, VirtualModem};
use ecall_sim::network::{Event, Network};
use ecall_sim::scenario::Scenario;
use ecall_sim::server::Server;
use tokio::runtime::{Builder, Handle};
use tokio::sync::oneshot;

pub(crate) struct Simulator {
    pub(crate) address: SocketAddr,
    calls: Arc<AtomicUsize>,
    runtime: Handle,
    /// Dropping it ends the thread.
    _running: oneshot::Sender<()>,
}

impl Simulator {
    /// It listens in the calling thread's network namespace.
    pub(crate) fn start(address: SocketAddr, scenario: Scenario) -> Self {
        let runtime = Builder::new_current_thread().enable_all().build().unwrap();
        let network = Network::new(scenario, [0; 32]);
        let mut server = runtime.block_on(Server::bind(address, network)).unwrap();
        let (address, handle) = (server.address(), runtime.handle().clone());
        let calls = Arc::new(AtomicUsize::new(0));
        let counted = calls.clone();
        runtime.spawn(async move {
            loop {
                if let Event::Called { .. } = server.next_event().await {
                    counted.fetch_add(1, Ordering::Relaxed);
                }
            }
        });
        let (running, stopped) = oneshot::channel();
        thread::spawn(move || runtime.block_on(stopped));
        Self { address, calls, runtime: handle, _running: running }
    }

    /// How many emergency calls have reached the PSAP.
    pub(crate) fn calls(&self) -> usize {
        self.calls.load(Ordering::Relaxed)
    }

    pub(crate) fn modem(&self, settings: ModemSettings) -> VirtualModem {
        let _context = self.runtime.enter();
        VirtualModem::start(settings).unwrap()
    }
}
