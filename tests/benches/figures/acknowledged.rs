//! From the trigger to an acknowledged MSD, with AKA on the modem's card, over a slow link.

use std::sync::Mutex;
use std::thread;
use std::time::{Duration, Instant};

use ecall_sim::modem::ModemSettings;
use ecall_sim::scenario::Scenario;

use crate::daemon::Daemon;
use crate::link::{Link, NETWORK, VEHICLE};
use crate::network::Simulator;
use crate::samples::Samples;
use crate::verdict;

const ROUND_TRIP: Duration = Duration::from_millis(100);
const COMMAND: Duration = Duration::from_millis(50);
/// The exchanges that the standards force, each of which needs the result of the one before.
const FLOOR: [(&str, Duration); 8] = [
    ("AT+CGACT", COMMAND),
    ("AT+CGCONTRDP", COMMAND),
    ("REGISTER, 401", ROUND_TRIP),
    ("AUTHENTICATE", COMMAND),
    ("GET RESPONSE", COMMAND),
    ("REGISTER, 200", ROUND_TRIP),
    ("SYN, SYN-ACK", ROUND_TRIP),
    ("INVITE, 200", ROUND_TRIP),
];
/// The loss in percent, the number of calls, and how many run at once, each on its own link.
const SERIES: [(u32, usize, usize); 3] = [(0, 20, 4), (10, 300, 30), (30, 300, 50)];

pub(crate) fn run() -> bool {
    let floor: Duration = FLOOR.iter().map(|(_, time)| *time).sum();
    let steps = FLOOR.map(|(step, time)| format!("{step} {time:?}"));
    println!("floor {floor:?}: {}", steps.join("; "));
    let mut all_met = true;
    for (loss, calls, at_once) in SERIES {
        let outcomes = series(loss, calls, at_once);
        let times = Samples(outcomes.iter().flatten().copied().collect());
        let ratio = times.percentile(50) / (floor.as_secs_f64() * 1e3);
        let lost = calls - times.0.len();
        println!("{loss}% loss: {times:.0}; {ratio:.2} times the floor; {lost} never acknowledged");
        all_met &= lost == 0 && (loss > 0 || verdict("median to floor", ratio, 1.05));
    }
    all_met
}

fn series(loss: u32, calls: usize, at_once: usize) -> Vec<Option<Duration>> {
    let (to_do, outcomes) = (Mutex::new(0..calls), Mutex::new(Vec::new()));
    thread::scope(|scope| {
        for _ in 0..at_once {
            scope.spawn(|| {
                while to_do.lock().map(|mut left| left.next()).unwrap().is_some() {
                    let outcome = call(loss);
                    outcomes.lock().unwrap().push(outcome);
                }
            });
            // Staggered, so that their bursts of work do not meet.
            thread::sleep(Duration::from_millis(170));
        }
    });
    outcomes.into_inner().unwrap()
}

/// One call by a fresh, registered agent. There is no CS domain to fall back on.
fn call(loss: u32) -> Option<Duration> {
    let link = Link::new(ROUND_TRIP);
    link.network.enter();
    let simulator = Simulator::start((NETWORK, 5060).into(), Scenario::named("operator").unwrap());
    let mut settings = ModemSettings::default();
    (settings.quirks.latency, settings.network.cs) = (Some(COMMAND), false);
    for bearer in [&mut settings.bearers.emergency, &mut settings.bearers.normal] {
        (bearer.address, bearer.pcscfs) = (VEHICLE, vec![NETWORK]);
    }
    let modem = simulator.modem(settings);
    link.vehicle.enter();
    let mut agent = Daemon::start(&format!(
        "modem = {{ port = {:?}, profile = 'simulator', live = false }}\nims.security = 'aka'",
        modem.path()
    ));
    agent.wait_for_status("registered", true);
    agent.follow_events();
    // The subscription that follows the registration.
    thread::sleep(ROUND_TRIP * 5);
    link.lose(loss);

    let triggered = Instant::now();
    agent.trigger();
    let event = agent.wait_for(&["msd_delivered", "ended"]);
    (event["event"] == "msd_delivered").then(|| triggered.elapsed())
}
