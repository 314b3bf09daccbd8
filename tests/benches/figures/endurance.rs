//! One daemon's memory and descriptors over many whole calls: bearer, AKA, TCP, an MSD update.

use std::time::Duration;

use ecall_sim::modem::ModemSettings;
use ecall_sim::scenario::Scenario;

use crate::daemon::Daemon;
use crate::network::Simulator;
use crate::verdict;

const CALLS: usize = 10_000;
/// The first reading comes after so many calls, when every bounded table has filled.
const STRIDE: usize = 1000;

pub(crate) fn run() -> bool {
    let mut scenario = Scenario::DEFAULT;
    scenario.talk = Duration::ZERO;
    let simulator = Simulator::start(([127, 0, 0, 1], 0).into(), scenario);
    let modem = simulator.modem(ModemSettings::default());
    let mut agent = Daemon::start(&format!(
        "modem = {{ port = {:?}, profile = 'simulator', live = false }}
         ims = {{ security = 'aka', pcscf_port = {} }}
         agent.state_dir = 'state'",
        modem.path(),
        simulator.address.port()
    ));
    agent.wait_for_status("registered", true);
    agent.follow_events();

    let mut readings = Vec::new();
    for call in 1..=CALLS {
        agent.trigger();
        for via in ["invite", "info"] {
            let event = agent.wait_for(&["msd_delivered", "reattempt", "ended"]);
            assert_eq!(event["via"], via, "call {call}: {event}");
        }
        agent.wait_for(&["ended"]);
        if call % STRIDE == 0 {
            // The voice path and the store close their descriptors just after the event.
            std::thread::sleep(Duration::from_millis(200));
            let [resident, own] = ["VmRSS", "RssAnon"].map(|key| agent.program.kibibytes(key));
            let open = agent.program.descriptors();
            println!(
                "{call:6} calls: {resident} KiB, {own} KiB of it heap and stack, {open} descriptors"
            );
            readings.push((own, open as f64));
        }
    }
    let (first, last) = (readings[0], readings[readings.len() - 1]);
    // One leaked allocation a call would be over this.
    verdict("heap and stack, last to first", last.0 / first.0, 1.05)
        & verdict("descriptors, last to first", last.1 / first.1, 1.0)
}
