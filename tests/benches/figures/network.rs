//! The simulator's P-CSCF, PSAP and modem, on a thread of their own.

use std::net::SocketAddr;
use std::thread;

use ecall_sim::modem::{ModemSettings, VirtualModem};
use ecall_sim::network::Network;
use ecall_sim::scenario::Scenario;
use ecall_sim::server::Server;
use tokio::runtime::{Builder, Handle};
use tokio::sync::oneshot;

pub(crate) struct Simulator {
    pub(crate) address: SocketAddr,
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
        runtime.spawn(async move {
            loop {
                server.next_event().await;
            }
        });
        let (running, stopped) = oneshot::channel();
        thread::spawn(move || runtime.block_on(stopped));
        Self { address, runtime: handle, _running: running }
    }

    pub(crate) fn modem(&self, settings: ModemSettings) -> VirtualModem {
        let _context = self.runtime.enter();
        VirtualModem::start(settings).unwrap()
    }
}
