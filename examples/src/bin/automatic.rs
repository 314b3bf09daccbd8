//! Places one automatic eCall, and prints what happens.

use std::error::Error;

use ecall_ivs::{Agent, Config, Event, Kind};

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn Error>> {
    let path = std::env::args_os().nth(1).ok_or("usage: automatic CONFIG")?;
    let config = Config::load(path, &[]).map_err(|error| error.to_string())?;
    let mut agent = Agent::start(config)?;

    agent.control().set_occupants(Some(2));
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
