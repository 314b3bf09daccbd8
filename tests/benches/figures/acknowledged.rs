//! From the trigger to an acknowledged MSD, with AKA on the modem's card, over a slow link.

use std::net::IpAddr;
use std::sync::Mutex;
use std::thread;
use std::time::{Duration, Instant};

use ecall_sim::modem::ModemSettings;
use ecall_sim::scenario::Scenario;

use crate::daemon::Daemon;
use crate::link::{Link, NETWORK, NOBODY, VEHICLE};
use crate::network::Simulator;
use crate::samples::Samples;
use crate::verdict;

const ROUND_TRIP: Duration = Duration::from_millis(100);
const COMMAND: Duration = Duration::from_millis(50);
/// The exchanges that the standards force, each of which needs the result of the one before.
const FLOOR: [(&str, Duration); 7] = [
    ("AT+CGACT", COMMAND),
    ("AT+CGCONTRDP", COMMAND),
    ("REGISTER, 401", ROUND_TRIP),
    ("AUTHENTICATE", COMMAND),
    ("GET RESPONSE", COMMAND),
    ("REGISTER, 200, beside the TCP handshake", ROUND_TRIP),
    ("INVITE, 200", ROUND_TRIP),
];
/// What a call must send of the packets that the link counts: two REGISTERs and a SYN.
const NEEDED_OPENERS: usize = 3;
/// How long the PSAP is watched after the ack, for a late copy that makes a second call.
const AFTERMATH: Duration = Duration::from_millis(1500);

/// One row of the table.
struct Series {
    /// Percent of packets, in each direction.
    loss: u32,
    /// The emergency bearer's.
    pcscfs: &'static [IpAddr],
    calls: usize,
    /// How many calls run at once, each on its own link.
    at_once: usize,
    /// Percentiles, each with the most seconds that it may be.
    targets: &'static [(usize, f64)],
}

const SERIES: [Series; 4] = [
    Series { loss: 0, pcscfs: &[NETWORK], calls: 20, at_once: 4, targets: &[] },
    Series { loss: 10, pcscfs: &[NETWORK], calls: 300, at_once: 30, targets: &[(90, 2.0)] },
    Series {
        loss: 30,
        pcscfs: &[NETWORK],
        calls: 300,
        at_once: 40,
        targets: &[(50, 2.5), (99, 15.0)],
    },
    Series { loss: 0, pcscfs: &[NOBODY, NETWORK], calls: 20, at_once: 4, targets: &[(100, 2.0)] },
];

struct Outcome {
    /// `None` if the MSD was never acknowledged.
    time: Option<Duration>,
    /// The INVITEs that the agent reports, one for each attempt, and the calls that the PSAP had.
    attempts: usize,
    calls: usize,
    /// The SYNs, REGISTERs and INVITEs by UDP that a call on a clean link does without.
    extra_packets: usize,
}

pub(crate) fn run() -> bool {
    let floor: Duration = FLOOR.iter().map(|(_, time)| *time).sum();
    let steps = FLOOR.map(|(step, time)| format!("{step} {time:?}"));
    println!("floor {floor:?}: {}", steps.join("; "));
    let mut all_met = true;
    for series in &SERIES {
        all_met &= report(series, &measure(series), floor);
    }
    all_met
}

/// Returns whether the targets of `series` are met.
fn report(series: &Series, outcomes: &[Outcome], floor: Duration) -> bool {
    let is_first_silent = series.pcscfs[0] == NOBODY;
    let times = Samples(outcomes.iter().filter_map(|outcome| outcome.time).collect());
    let count = |is_meant: fn(&&Outcome) -> bool| outcomes.iter().filter(is_meant).count() as f64;
    let extra = || outcomes.iter().map(|outcome| outcome.extra_packets);
    let most_extra = extra().max().unwrap_or(0);
    let silent = if is_first_silent { ", first P-CSCF silent" } else { "" };
    println!("\n{}% loss{silent}: {times:.0}", series.loss);
    println!(
        "extra SYNs and requests in a call: mean {:.1}, most {most_extra}; eCalls that took a \
         second INVITE: {}",
        extra().sum::<usize>() as f64 / outcomes.len() as f64,
        count(|outcome| outcome.attempts > 1),
    );
    let mut met = verdict("never acknowledged", count(|outcome| outcome.time.is_none()), 0.0);
    let doubled = count(|outcome| outcome.calls > outcome.attempts);
    met &= verdict("eCalls with two calls at the PSAP for one attempt", doubled, 0.0);
    for &(percent, most) in series.targets {
        let seconds = times.percentile(percent) / 1e3;
        met &= verdict(&format!("percentile {percent}, in seconds"), seconds, most);
    }
    if series.loss == 0 && !is_first_silent {
        met &= verdict("median to floor", times.percentile(50) / 1e3 / floor.as_secs_f64(), 1.03);
        met &= verdict("most extra packets", most_extra as f64, 0.0);
    }
    met
}

fn measure(series @ &Series { calls, at_once, .. }: &Series) -> Vec<Outcome> {
    let (to_do, outcomes) = (Mutex::new(0..calls), Mutex::new(Vec::new()));
    thread::scope(|scope| {
        for _ in 0..at_once {
            scope.spawn(|| {
                while to_do.lock().map(|mut left| left.next()).unwrap().is_some() {
                    let outcome = call(series);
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
fn call(series: &Series) -> Outcome {
    let link = Link::new(ROUND_TRIP);
    link.network.enter();
    let simulator = Simulator::start((NETWORK, 5060).into(), Scenario::named("operator").unwrap());
    let mut settings = ModemSettings::default();
    (settings.quirks.latency, settings.network.cs) = (Some(COMMAND), false);
    for bearer in [&mut settings.bearers.emergency, &mut settings.bearers.normal] {
        (bearer.address, bearer.pcscfs) = (VEHICLE, vec![NETWORK]);
    }
    settings.bearers.emergency.pcscfs = series.pcscfs.to_vec();
    let modem = simulator.modem(settings);
    link.vehicle.enter();
    // G.711 comes first, so that a call's voice leaves the processor to the calls being timed.
    let mut agent = Daemon::start(&format!(
        "modem = {{ port = {:?}, profile = 'simulator', live = false }}\nims.security = 'aka'\n\
         audio.codecs = ['pcma', 'amr-wb', 'amr']",
        modem.path()
    ));
    agent.wait_for_status("registered", true);
    agent.follow_events();
    // The subscription that follows the registration.
    thread::sleep(ROUND_TRIP * 5);
    link.lose(series.loss);

    let (openers, triggered) = (link.vehicle.openers(), Instant::now());
    agent.trigger();
    let mut attempts = 0;
    let time = loop {
        let event = agent.wait_for(&["invite_sent", "msd_delivered", "ended"]);
        if event["event"] != "invite_sent" {
            break (event["event"] == "msd_delivered").then(|| triggered.elapsed());
        }
        attempts += 1;
    };
    let extra_packets = (link.vehicle.openers() - openers).saturating_sub(NEEDED_OPENERS);
    thread::sleep(AFTERMATH);
    Outcome { time, attempts, calls: simulator.calls(), extra_packets }
}
