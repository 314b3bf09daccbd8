//! The agent and the network in two namespaces, with nftables between them.

use std::fs;

use ecall_tests::*;
use tempfile::TempDir;

use crate::call::{CONFIG, K, OPC};

const WHAT: &str = "calls through nftables";
const PCSCFS: [&str; 2] = ["192.0.2.1", "192.0.2.2"];
/// Three of each ten IP packets, fragments and voice included. It is a pattern so that no run can
/// be unlucky; the `acknowledged` benchmark drops at random. Its gaps leave room for the three
/// fragments of an INVITE over UDP.
const THREE_IN_TEN: &str = "meta protocol ip numgen inc mod 10 { 0, 1, 5 }";

struct Bench {
    vehicle: Namespace,
    network: Namespace,
    directory: TempDir,
}

impl Bench {
    fn new() -> Option<Self> {
        if !has_tools(WHAT, &["/usr/sbin/nft"]) {
            return None;
        }
        let Some(vehicle) = Namespace::create() else {
            skip(WHAT, "no network namespace can be made");
            return None;
        };
        let network = vehicle.neighbour();
        for (side, addresses) in [(&vehicle, &["192.0.2.10"][..]), (&network, &PCSCFS)] {
            for address in addresses {
                side.run(&format!("ip address add {address}/24 dev wire"));
            }
            // One segment to a packet, as on a radio link.
            side.run("ip link set wire gso_max_segs 1 up");
        }
        let is_up = |side: &Namespace| side.run("ip link show wire").contains("state UP");
        wait_until("the link is up", || is_up(&vehicle) && is_up(&network));
        Some(Self { vehicle, network, directory: TempDir::new().unwrap() })
    }

    fn serve(&self, address: &str, scenario: &str) -> Process {
        let mut command = sim();
        command.args(["serve", "--no-ipsec", "--scenario", scenario, "--listen"]);
        let mut server =
            Process::spawn(&mut self.network.enter(command.arg(format!("{address}:5060"))));
        server.next_line().expect("the address");
        server
    }

    /// An automatic eCall with AKA and the standard's timers.
    fn call(&self, pcscfs: &[&str], transport: &str) -> Agent {
        let ims = format!("pcscf = {pcscfs:?}\nsecurity = 'aka'\ntransport = '{transport}'");
        let config = self.directory.path().join("ivs.toml");
        fs::write(&config, format!("{CONFIG}k = '{K}'\nopc = '{OPC}'\n[ims]\n{ims}")).unwrap();
        let mut command = ivs();
        command.args(["call", "--automatic", "--config"]).arg(config);
        Agent::spawn(&mut self.vehicle.enter(&command))
    }

    /// Has the first P-CSCF fall silent, with no reset and no ICMP, when its first packet that
    /// `last` matches arrives.
    fn vanish_at(&self, last: &str) {
        let to_it = format!("ip daddr {}", PCSCFS[0]);
        nft(
            &self.network,
            &[&format!("{to_it} {last} add @gone {{ ip daddr }}"), "ip daddr @gone"],
        );
    }
}

/// Drops what arrives at `side` and matches any of the rules.
fn nft(side: &Namespace, rules: &[&str]) {
    let rules: String = rules.iter().map(|rule| format!("{rule} counter drop; ")).collect();
    side.run(&format!(
        "nft 'table netdev loss {{ set gone {{ type ipv4_addr; flags dynamic; }}; \
         chain wire {{ type filter hook ingress device wire priority 0; {rules}}}; }}'"
    ));
}

fn dropped(side: &Namespace) -> u32 {
    let table = side.run("nft list table netdev loss");
    let count = |rest: &str| rest.split(' ').next().unwrap().parse::<u32>().unwrap();
    table.split("counter packets ").skip(1).map(count).sum()
}

/// How many MSDs the PSAP has decoded.
fn msds(mut server: Process) -> usize {
    server.interrupt();
    server.stdout().matches("ECALLEXAMPLE02020").count()
}

fn through_loss(transport: &str) {
    let Some(bench) = Bench::new() else { return };
    let server = bench.serve(PCSCFS[0], "operator");
    nft(&bench.vehicle, &[THREE_IN_TEN]);
    nft(&bench.network, &[THREE_IN_TEN]);
    let mut agent = bench.call(&PCSCFS[..1], transport);
    assert_eq!(agent.wait_for("msd_delivered")["via"], "invite");
    assert!(dropped(&bench.vehicle) > 0 && dropped(&bench.network) > 0);
    assert!(msds(server) > 0);
}

#[test]
fn the_msd_arrives_through_30_percent_loss() {
    through_loss("auto");
}

#[test]
fn the_msd_arrives_through_30_percent_loss_by_udp_alone() {
    through_loss("udp");
}

/// Returns the agent, once the second P-CSCF's PSAP has its MSD.
fn first_pcscf_vanishes_at(last: &str) -> Option<Agent> {
    let bench = Bench::new()?;
    let [first, second] = PCSCFS.map(|address| bench.serve(address, "ack"));
    bench.vanish_at(last);
    let mut agent = bench.call(&PCSCFS, "auto");
    assert_eq!(agent.finish(), Some(0));
    assert!(dropped(&bench.network) > 0);
    assert_eq!((msds(first), msds(second)), (0, 1));
    Some(agent)
}

#[test]
fn a_pcscf_that_is_gone_at_the_trigger_gives_way_to_the_next() {
    let Some(agent) = first_pcscf_vanishes_at("") else { return };
    assert_eq!(agent.fields("registered", "security"), ["aka"]);
}

#[test]
fn a_pcscf_that_vanishes_after_the_registration_gives_way_to_the_next() {
    // The REGISTERs go by UDP, and the INVITE opens a connection.
    let Some(agent) = first_pcscf_vanishes_at("meta l4proto tcp") else { return };
    assert_eq!(agent.fields("registered", "security"), ["aka", "aka"]);
}

#[test]
fn a_pcscf_that_vanishes_in_the_call_leads_to_a_redial_through_the_next() {
    let Some(bench) = Bench::new() else { return };
    let [first, second] = PCSCFS.map(|address| bench.serve(address, "operator"));
    let mut agent = bench.call(&PCSCFS, "auto");
    agent.wait_for("msd_delivered");
    bench.vanish_at("");
    nft(&bench.vehicle, &[&format!("ip saddr {}", PCSCFS[0])]);
    // The agent waits 20 s for voice, and 16 s for the answer to an OPTIONS.
    agent.process.extend_deadline();
    agent.wait_for("reattempt");
    agent.wait_for("msd_delivered");
    assert_eq!((msds(first), msds(second)), (1, 1));
}
