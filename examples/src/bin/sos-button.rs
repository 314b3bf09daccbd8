//! A crash sensor, and an SOS button with its lamp.
//!
//! Lines stand in for the pins: `crash`, `press` and `quit` on standard input, and the lamp on
//! standard output.

use std::error::Error;
use std::io;

use ecall_ivs::msd::{EuroNcap, Impact};
use ecall_ivs::{Agent, Config, Control, Event, Kind, State};
use tokio::sync::oneshot;

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn Error>> {
    let path = std::env::args_os().nth(1).ok_or("usage: sos-button CONFIG")?;
    let config = Config::load(path, &[]).map_err(|error| error.to_string())?;
    let mut agent = Agent::start(config)?;

    // A control never waits, so a plain thread can drive it.
    let (control, (quit, mut has_quit)) = (agent.control().clone(), oneshot::channel());
    std::thread::spawn(move || {
        watch_pins(&control);
        quit.send(())
    });

    let mut has_triggered = false;
    loop {
        let event = tokio::select! {
            event = agent.next_event() => event.ok_or("the agent has failed")?,
            _ = &mut has_quit => break,
        };
        // A trigger during the modem's set-up comes before `Ready`, and its lamp must stay lit.
        has_triggered |= matches!(event, Event::Triggered { .. });
        if let Some(lamp) = lamp(&event).filter(|_| !has_triggered || event != Event::Ready) {
            println!("lamp: {lamp}");
        }
    }
    agent.shutdown().await;
    Ok(())
}

fn watch_pins(agent: &Control) {
    for line in io::stdin().lines().map_while(Result::ok) {
        match line.trim() {
            "crash" => {
                // Bad data from the sensor must not cost the call.
                if let Err(error) = report_impact(agent) {
                    eprintln!("no crash data: {error}");
                }
                agent.trigger(Kind::Automatic);
            }
            // A second press takes a manual call back, until the PSAP answers.
            "press" => {
                let status = agent.status();
                match (status.state, status.kind) {
                    (State::Calling, Some(Kind::Manual)) => agent.cancel(),
                    _ => agent.trigger(Kind::Manual),
                };
            }
            "quit" => return,
            _ => eprintln!("type crash, press or quit"),
        }
    }
}

fn report_impact(agent: &Control) -> Result<(), Box<dyn Error>> {
    let impact = EuroNcap::new(Impact::Front, 125, -45, 10);
    Ok(agent.set_crash_data(Some(impact.try_into()?))?)
}

fn lamp(event: &Event) -> Option<&'static str> {
    use ecall_ivs::Cause::Cancelled;
    Some(match event {
        Event::Triggered { .. } | Event::Reattempt { .. } | Event::Callback { .. } => "blinking",
        Event::Connected { .. } => "on",
        Event::Ended { cause, msd_delivered: false, .. } if *cause != Cancelled => "fault",
        Event::Ready | Event::Ended { .. } => "off",
        _ => return None,
    })
}
