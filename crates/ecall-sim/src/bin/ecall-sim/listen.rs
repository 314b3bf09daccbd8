//! Starts the simulated network for a command.

use std::net::SocketAddr;

use ecall_aka::Algorithm;
use ecall_inband::Tables;
use ecall_sim::network::Network;
use ecall_sim::scenario::Scenario;
use ecall_sim::server::Server;

use crate::failure::Failure;

/// A network at `address`, with a fresh random seed. `None` keeps the default keys or tables.
pub(crate) async fn listen(
    address: SocketAddr,
    scenario: Scenario,
    keys: Option<Algorithm>,
    tables: Option<Tables>,
) -> Result<Server, Failure> {
    let mut seed = [0; 32];
    getrandom::fill(&mut seed).map_err(|error| format!("cannot get random numbers: {error}"))?;
    let mut network = Network::new(scenario, seed);
    if let Some(algorithm) = keys {
        network.set_subscriber(algorithm);
    }
    if let Some(tables) = tables {
        network.set_tables(tables);
    }
    let server = Server::bind(address, network).await;
    Ok(server.map_err(|error| format!("cannot listen on {address}: {error}"))?)
}
