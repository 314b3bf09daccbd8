//! The time from the trigger to the INVITE, and the agent's memory, under each kind of flood.

use std::net::{Ipv4Addr, SocketAddr};
use std::thread;
use std::time::{Duration, SystemTime};

use ecall_tests::Flood;

use crate::daemon::{Daemon, SOFT_SIM};
use crate::plain_psap::Psap;
use crate::samples::Samples;
use crate::verdict;

const SIP: SocketAddr = SocketAddr::new(std::net::IpAddr::V4(Ipv4Addr::LOCALHOST), 5070);
const CALLS: usize = 200;
const REST: Duration = Duration::from_millis(10);
/// A flood runs this long before the first reading of memory, and as long again before the second.
const SOAK: Duration = Duration::from_secs(3);
const DIALOG: &str = "From: <sip:psap@ims>;tag=1\r\nTo: <sip:car@ims>;tag=2\r\nCall-ID: over\r\n";

type Start = fn(&Daemon) -> Flood;

const FLOODS: [(&str, Start); 7] = [
    ("SIP from a stranger", |_| Flood::sip_from_a_stranger(SIP)),
    ("SIP over UDP", |_| Flood::sip_over_udp(SIP)),
    ("SIP over TCP", |_| Flood::sip_over_tcp(SIP)),
    ("INFO requests", |_| Flood::info(SIP, DIALOG)),
    ("TCP connections", |_| Flood::connections(SIP)),
    ("socket clients", |agent| Flood::clients(&agent.socket)),
    ("socket requests", |agent| Flood::requests(&agent.socket)),
];

pub(crate) fn run() -> bool {
    let mut all_met = true;
    for (name, start) in FLOODS {
        let mut psap = Psap::new();
        let mut agent = Daemon::start(&format!(
            "[ims]\npcscf = '{}'\nlocal_port = {}\nsecurity = 'unregistered'\ntransport = 'udp'{SOFT_SIM}",
            psap.address(),
            SIP.port()
        ));
        agent.wait_for_status("state", "idle");
        let quiet = calls(&mut agent, &mut psap);
        let flood = start(&agent);
        let [early, late] = [(); 2].map(|()| {
            thread::sleep(SOAK);
            agent.program.kibibytes("RssAnon")
        });
        let rate = flood.sent() / (2 * SOAK.as_secs());
        let flooded = calls(&mut agent, &mut psap);
        println!("{name}, {rate} a second\n  without: {quiet}\n  with:    {flooded}");
        println!("  ratio of medians: {:.2}", flooded.percentile(50) / quiet.percentile(50));
        all_met &= verdict(&format!("  heap and stack, {late} to {early} KiB"), late / early, 1.1);
    }
    all_met
}

fn calls(agent: &mut Daemon, psap: &mut Psap) -> Samples {
    let call = |_| {
        thread::sleep(REST);
        let commanded = SystemTime::now();
        agent.trigger();
        let call = psap.next_call();
        psap.serve(&call, 0);
        agent.wait_for_status("state", "awaiting_callback");
        call.arrived.duration_since(commanded).unwrap()
    };
    Samples((0..CALLS).map(call).collect())
}
