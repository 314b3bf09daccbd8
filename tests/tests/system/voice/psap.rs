//! A PSAP that takes the MSD only in-band, which shows that audio passes both ways.

use ecall_sim::network::Network;
use ecall_sim::scenario::Scenario;
use ecall_sim::server::Server;

/// Starts it on the current runtime, and gives the `[ims]` table with which an agent reaches it.
pub(super) async fn start_legacy() -> String {
    let network = Network::new(Scenario::named("no-ack").unwrap(), [0; 32]);
    let mut server = Server::bind(([127, 0, 0, 1], 0).into(), network).await.unwrap();
    let ims = format!("ims={{pcscf='{}',security='giba',transport='udp'}}", server.address());
    tokio::spawn(async move {
        loop {
            server.next_event().await;
        }
    });
    ims
}
