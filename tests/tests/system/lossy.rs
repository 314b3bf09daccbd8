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
/// Any packet but TCP's handshake and acknowledgements.
const WITH_SIP: &str = "ip length > 100";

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

    /// An automatic eCall with AKA and the default timers.
    fn call(&self, pcscfs: &[&str], transport: &str) -> Agent {
        self.call_with(pcscfs, transport, "aka")
    }

    fn call_with(&self, pcscfs: &[&str], transport: &str, security: &str) -> Agent {
        let ims = format!("pcscf = {pcscfs:?}\nsecurity = '{security}'\ntransport = '{transport}'");
        let config = self.directory.path().join("ivs.toml");
        fs::write(&config, format!("{CONFIG}k = '{K}'\nopc = '{OPC}'\n[ims]\n{ims}")).unwrap();
        let mut command = ivs();
        command.args(["call", "--automatic", "--config"]).arg(config);
        command.arg("--pcap").arg(self.directory.path().join("call.pcap"));
        Agent::spawn(&mut self.vehicle.enter(&command))
    }

    /// Checks that the judge finds no fault in the capture of a call that is over.
    fn check_capture(&self) {
        let mut command = sim();
        let mut judge =
            Process::spawn(command.arg("judge").arg(self.directory.path().join("call.pcap")));
        let verdict = judge.stdout() + &judge.stderr();
        assert_eq!(judge.wait(), Some(0), "{verdict}");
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
    counted(side, "loss")
}

/// Counts, in a table of that name, the packets with SIP in them that get through to `side` by
/// `protocol`.
fn count_arrivals(side: &Namespace, protocol: &str) {
    side.run(&format!(
        "nft 'table netdev by_{protocol} {{ chain wire {{ type filter hook ingress device wire \
         priority 1; ip protocol {protocol} {WITH_SIP} counter; }}; }}'"
    ));
}

fn counted(side: &Namespace, table: &str) -> u32 {
    let table = side.run(&format!("nft list table netdev {table}"));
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

/// Returns the agent and its bench, once the second P-CSCF's PSAP has its MSD.
fn first_pcscf_vanishes_at(last: &str) -> Option<(Agent, Bench)> {
    let bench = Bench::new()?;
    let [first, second] = PCSCFS.map(|address| bench.serve(address, "ack"));
    bench.vanish_at(last);
    let mut agent = bench.call(&PCSCFS, "auto");
    assert_eq!(agent.finish(), Some(0));
    assert!(dropped(&bench.network) > 0);
    assert_eq!((msds(first), msds(second)), (0, 1));
    Some((agent, bench))
}

#[test]
fn a_pcscf_that_is_gone_at_the_trigger_gives_way_to_the_next() {
    let Some((agent, bench)) = first_pcscf_vanishes_at("") else { return };
    bench.check_capture();
    assert_eq!(agent.fields("registered", "security"), ["aka"]);
}

#[test]
fn a_pcscf_that_vanishes_after_the_registration_gives_way_to_the_next() {
    // The REGISTERs go by UDP, and the SYN of the INVITE's connection follows the last of them.
    let Some((agent, _)) = first_pcscf_vanishes_at("meta l4proto tcp") else { return };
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

#[test]
fn a_stalled_handshake_is_raced_from_another_port() {
    let Some(bench) = Bench::new() else { return };
    let server = bench.serve(PCSCFS[0], "ack");
    nft(&bench.network, &["tcp sport 5060"]);
    assert_eq!(bench.call(&PCSCFS[..1], "tcp").finish(), Some(0));
    assert!(dropped(&bench.network) > 0);
    assert_eq!(msds(server), 1);
    bench.check_capture();
}

#[test]
fn a_connection_that_opens_and_then_carries_nothing_is_overtaken_by_udp() {
    let Some(bench) = Bench::new() else { return };
    let server = bench.serve(PCSCFS[0], "ack");
    nft(&bench.network, &[&format!("ip protocol tcp {WITH_SIP}")]);
    let mut agent = bench.call(&PCSCFS[..1], "auto");
    assert_eq!(agent.finish(), Some(0));
    assert_eq!(agent.fields("invite_sent", "with_msd").len(), 1);
    assert!(dropped(&bench.network) > 0);
    assert_eq!(msds(server), 1);
    bench.check_capture();
}

/// Kamailio gets the INVITE by both transports, `late` second, before the agent hears anything.
fn two_copies_reach_kamailio(late: &str) {
    let Some(bench) = Bench::new().filter(|_| has_tools(WHAT, &["kamailio"])) else { return };
    let psap = bench.serve(PCSCFS[1], "operator");
    let [proxy, behind] = PCSCFS.map(|address| format!("{address}:5060").parse().unwrap());
    let _kamailio = Kamailio::on_both_transports(&bench.network, proxy, behind);
    nft(&bench.vehicle, &[WITH_SIP]);
    nft(&bench.network, &[&format!("ip protocol {late} {WITH_SIP}")]);
    let early = if late == "tcp" { "udp" } else { "tcp" };
    count_arrivals(&bench.network, early);
    count_arrivals(&bench.network, late);
    // The INVITE takes two packets.
    let has_come = |protocol| counted(&bench.network, &format!("by_{protocol}")) >= 2;

    let mut agent = bench.call_with(&PCSCFS[..1], "auto", "unregistered");
    wait_until("the first copy has come", || has_come(early));
    bench.network.run("nft delete table netdev loss");
    wait_until("the second copy has come", || has_come(late));
    bench.vehicle.run("nft delete table netdev loss");
    assert_eq!(agent.wait_for("msd_delivered")["via"], "invite");
    assert_eq!(msds(psap), 1);
}

#[test]
fn kamailio_makes_one_call_of_an_invite_by_tcp_and_then_by_udp() {
    two_copies_reach_kamailio("udp");
}

#[test]
fn kamailio_makes_one_call_of_an_invite_by_udp_and_then_by_tcp() {
    two_copies_reach_kamailio("tcp");
}
