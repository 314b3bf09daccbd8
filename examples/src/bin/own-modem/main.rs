//! Places one automatic eCall through a vendor's SDK, with no AT port.
//!
//! `backend.rs` is the part that an integrator writes. `sdk.rs` stands in for the vendor's library.

mod backend;
mod sdk;

use std::error::Error;

use ecall_ivs::{Agent, Config, Event, Kind, Options};

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn Error>> {
    let path = std::env::args_os().nth(1).ok_or("usage: own-modem CONFIG")?;
    let config = Config::load(path, &[]).map_err(|error| error.to_string())?;
    let mut options = Options::vehicle(&config)?;
    options.modem = Some(Box::new(backend::SdkBackend::new(sdk::Module::open())));
    let mut agent = Agent::start_with(config, options);

    agent.trigger(Kind::Automatic);

    let mut delivered = false;
    while let Some(event) = agent.next_event().await {
        println!("{event}");
        if let Event::Ended { msd_delivered, .. } = event {
            delivered = msd_delivered;
            break;
        }
    }
    // A vehicle would keep the agent running, so that the PSAP can call back.
    agent.shutdown().await;
    if delivered { Ok(()) } else { Err("the MSD was not delivered".into()) }
}
