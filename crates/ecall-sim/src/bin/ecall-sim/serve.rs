//! `ecall-sim serve`: a standing network that prints each call and its MSDs.

use std::net::SocketAddr;

use ecall_sim::network::Event;
use ecall_sim::scenario::Scenario;

use crate::Failure;
use crate::terminal::{print, print_msd};

pub(crate) async fn run(address: SocketAddr, scenario: Scenario) -> Result<(), Failure> {
    let mut server = crate::listen(address, scenario).await?;
    print(format!("listening on {} (UDP and TCP)", server.address()))?;
    print(format!("scenario {}: {}", scenario.name, scenario.summary))?;
    loop {
        show(server.next_event().await)?;
    }
}

fn show(event: Event) -> Result<(), Failure> {
    match event {
        Event::Registered { identity, emergency, .. } => {
            print(format!("registered {identity}{}", if emergency { " for emergency" } else { "" }))
        }
        Event::Called { call, service, source, registered, .. } => {
            let status = if registered { "registered" } else { "unregistered" };
            print(format!("call {call}: {service} from {source}, {status}"))
        }
        Event::Msd { call, method, msd: Ok(msd), .. } => {
            print(format!("call {call}: MSD in the {method}"))?;
            print_msd(&msd)
        }
        Event::Msd { call, method, msd: Err(cause), .. } => {
            print(format!("call {call}: the MSD in the {method} cannot be read: {cause}"))
        }
        Event::Refused { call, reason, .. } => {
            print(format!("call {call}: the vehicle refused the request: {reason}"))
        }
        Event::Ended { call, ending, .. } => print(format!("call {call}: {ending}")),
        _ => Ok(()),
    }
}
