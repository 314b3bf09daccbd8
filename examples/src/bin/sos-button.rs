//! The agent wired into a vehicle: a crash sensor, an SOS button with its lamp, the radio's mute,
//! the malfunction warning and the power manager. `docs/guide/vehicle.md` explains each.
//!
//! Lines stand in for the pins. The inputs come on standard input, and each output is printed when
//! it changes.

use std::collections::HashMap;
use std::error::Error;
use std::io;

use ecall_ivs::msd::{EuroNcap, Impact};
use ecall_ivs::{Agent, Cause, Config, Control, Domain, Event, Fault, Kind, State, Status};
use tokio::sync::oneshot;

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn Error>> {
    let path = std::env::args_os().nth(1).ok_or("usage: sos-button CONFIG")?;
    // A broken optional part lights the malfunction warning, but the vehicle can still call.
    let config = Config::load_degraded(path, &[]).map_err(|error| error.to_string())?;
    let mut agent = Agent::start(config)?;

    // A control never waits, so a plain thread can drive it.
    let (control, (quit, mut has_quit)) = (agent.control().clone(), oneshot::channel());
    std::thread::spawn(move || {
        watch_inputs(&control);
        quit.send(())
    });

    let (mut outputs, mut status, mut has_failed) = (HashMap::new(), Status::default(), false);
    loop {
        let event = tokio::select! {
            event = agent.next_event() => event.ok_or("the agent has failed")?,
            _ = &mut has_quit => break,
        };
        match event {
            Event::StateChanged(new) => status = new,
            Event::Triggered { .. } => has_failed = false,
            // The occupants must learn that help has not been reached.
            Event::Ended { cause, msd_delivered, .. } => {
                has_failed = !msd_delivered && !matches!(cause, Cause::Cancelled | Cause::HungUp);
            }
            _ => continue,
        }
        for (pin, value) in output_pins(&status, has_failed) {
            if outputs.insert(pin, value) != Some(value) {
                println!("{pin}: {value}");
            }
        }
    }
    agent.shutdown().await;
    Ok(())
}

/// The outputs follow the status, so that none is left wrong by a missed event.
fn output_pins(status: &Status, has_failed: bool) -> [(&'static str, &'static str); 4] {
    let lamp = match status.state {
        State::Calling => "blinking",
        State::Connected => "on",
        _ if has_failed => "failed",
        _ => "off",
    };
    let is_in_call = matches!(status.state, State::Calling | State::Connected);
    let audio = match status.domain {
        Some(Domain::Ims) => "agent",
        Some(Domain::Cs) => "module",
        _ => "none",
    };
    [
        ("lamp", lamp),
        ("radio", if is_in_call { "muted" } else { "playing" }),
        ("audio", audio),
        ("malfunction", if status.faults.is_empty() { "off" } else { "on" }),
    ]
}

fn watch_inputs(agent: &Control) {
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
            "battery low" => report_faults(agent, &[Fault::Battery]),
            "battery good" => report_faults(agent, &[]),
            "ignition off" => println!("suspend: {}", suspend_plan(&agent.status())),
            "quit" => return,
            _ => eprintln!("type crash, press, battery low, battery good, ignition off or quit"),
        }
    }
}

fn report_impact(agent: &Control) -> Result<(), Box<dyn Error>> {
    let impact = EuroNcap::new(Impact::Front, 125, -45, 10);
    Ok(agent.set_crash_data(Some(impact.try_into()?))?)
}

/// `faults` is the vehicle's whole list.
fn report_faults(agent: &Control, faults: &[Fault]) {
    if let Err(error) = agent.set_vehicle_faults(faults.iter().copied().collect()) {
        eprintln!("{error}");
    }
}

/// A real power manager would set the real-time clock's alarm, and then suspend.
fn suspend_plan(status: &Status) -> String {
    match (status.may_suspend, status.suspend_until_unix_ms) {
        (false, _) => "not now".into(),
        (true, Some(unix_ms)) => format!("until {} s after 1970", unix_ms / 1000),
        (true, None) => "until the next trigger".into(),
    }
}
