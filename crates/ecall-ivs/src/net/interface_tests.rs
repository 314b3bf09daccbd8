//! Bearers on real devices in a network namespace of the test's own, as ip(8) sees them.

use std::net::{IpAddr, UdpSocket};
use std::process::Command;

use ecall_core::Purpose;

use super::interface::{Interface, stall};
use super::{Interfaces, Outcome};
use crate::modem::Bearer;

/// Whether this process is inside the namespace. If not, it first runs the same test inside one.
pub(super) fn is_inside() -> bool {
    const MARK: &str = "ECALL_TEST_NAMESPACE";
    if std::env::var_os(MARK).is_some() {
        ip("link set lo up");
        return true;
    }
    let unshare = || {
        let mut command = Command::new("unshare");
        command.args(["--map-root-user", "--net", "--mount"]).env(MARK, "1");
        command
    };
    let probe = unshare().args("ip link add name wwan0 type veth".split(' ')).output();
    if !probe.is_ok_and(|probe| probe.status.success()) {
        assert!(!std::env::var("CI").is_ok_and(|ci| ci == "true"), "no network namespace");
        eprintln!("SKIPPED: the bearer's interface, because there is no namespace with veth");
        return false;
    }
    let test = std::thread::current().name().unwrap().to_owned();
    let run = unshare().arg(std::env::current_exe().unwrap()).args(["--exact", &test]).output();
    let report = String::from_utf8(run.unwrap().stdout).unwrap();
    assert!(report.contains("ok. 1 passed"), "{report}");
    false
}

pub(super) fn ip(arguments: &str) -> String {
    let output = Command::new("ip").args(arguments.split(' ')).output().unwrap();
    String::from_utf8([output.stdout, output.stderr].concat()).unwrap()
}

fn state() -> String {
    let lists = ["-4 rule", "-6 rule", "route show table all type unicast", "-o address"];
    let link = ip("link show wwan0");
    lists.map(ip).concat() + link.split("qdisc").next().unwrap()
}

fn address(text: &str) -> IpAddr {
    text.parse().unwrap()
}

fn bearer(host: u8) -> Interface {
    let addresses = [
        (address(&format!("192.0.2.{host}")), Some(24)),
        (address(&format!("2001:db8::{host}")), Some(64)),
    ];
    let gateways = [address("198.51.100.1"), address("fe80::1")];
    Interface::configure("wwan0", &addresses, &gateways, Some(1400)).unwrap()
}

#[test]
fn only_the_bearers_traffic_is_routed_and_all_is_undone() {
    if !is_inside() {
        return;
    }
    ip("link add name wwan0 type veth");
    ip("address add 192.0.2.20/32 dev wwan0");
    let before = state();
    let (first, twin, second) = (bearer(10), bearer(10), bearer(20));
    UdpSocket::bind("[2001:db8::10]:0").unwrap();
    drop(first);
    let route = ip("route get 203.0.113.1 from 192.0.2.10");
    assert!(route.contains("via 198.51.100.1 dev wwan0") && route.contains("mtu 1400"), "{route}");
    assert!(ip("route get 2001:db8:1::1 from 2001:db8::10").contains("via fe80::1 dev wwan0"));
    assert!(ip("route get 192.0.2.1").contains("unreachable"));
    assert!(ip("route get 2001:db8::1").contains("unreachable"));
    drop(twin);
    assert!(!state().contains("192.0.2.10"));
    assert!(ip("route get 203.0.113.1 from 192.0.2.20").contains("dev wwan0"));
    drop(second);
    assert_eq!(state(), before);
}

#[test]
fn a_raw_ip_device_needs_no_gateway_and_leftovers_go() {
    if !is_inside() {
        return;
    }
    ip("link add name wwan0 type veth");
    ip("link set wwan0 arp off up");
    let before = state();
    let table = 0x7000_0000 | nix::net::if_::if_nametoindex("wwan0").unwrap() << 4;
    for (slot, host) in [(0, "192.0.2.9"), (1, "192.0.2.10")] {
        ip(&format!("address add {host}/32 dev wwan0"));
        ip(&format!("rule add from {host} priority 112 table {}", table + slot));
        ip(&format!("route add 203.0.113.0/24 dev lo table {}", table + slot));
    }
    let interface = bearer(10);
    assert!(!state().contains("192.0.2.9"));
    let route = ip("route get 203.0.113.1 from 192.0.2.10");
    assert!(route.contains("dev wwan0") && !route.contains("via"), "{route}");
    drop(interface);
    assert_eq!(state(), before);
}

#[test]
fn the_device_under_a_link_comes_up_with_it_and_stays_up() {
    if !is_inside() {
        return;
    }
    // Only a sysfs that is mounted here shows this namespace's devices.
    assert!(
        Command::new("mount").args(["-t", "sysfs", "sysfs", "/sys"]).status().unwrap().success()
    );
    ip("link add name carrier type veth");
    ip("link add link carrier name wwan0 type macvlan");
    let is_up = |name| ip("link show up").contains(&format!(": {name}@"));
    let interface = bearer(10);
    assert!(is_up("wwan0") && is_up("carrier"));
    drop(interface);
    assert!(!is_up("wwan0") && is_up("carrier"));
}

#[tokio::test]
async fn a_slow_kernel_holds_up_neither_the_caller_nor_the_order_of_changes() {
    if !is_inside() {
        return;
    }
    ip("link add name wwan0 type veth");
    let before = state();
    let interfaces = Interfaces::start(|_| Some("wwan0"));
    let with = |host| {
        let mut bearer = Bearer::default();
        bearer.addresses = vec![(IpAddr::from([192, 0, 2, host]), Some(24))];
        Some(bearer)
    };
    let stalled = stall();
    // This gives up at its time limit, which it can only do if its own thread is free.
    interfaces.set(Purpose::Emergency, with(10)).await;
    drop(interfaces.set(Purpose::Emergency, None));
    let last = interfaces.set(Purpose::Emergency, with(20));
    assert_eq!(state(), before);
    drop(stalled);
    last.await;
    assert!(state().contains("192.0.2.20") && !state().contains("192.0.2.10"));
}

#[tokio::test]
async fn each_setting_tells_its_outcome_and_mends_what_was_done_to_the_interface() {
    if !is_inside() {
        return;
    }
    let mut interfaces = Interfaces::start(|_| Some("wwan0"));
    let mut bearer = Bearer::default();
    bearer.addresses = vec![(address("192.0.2.10"), Some(24))];
    let result = interfaces.set(Purpose::Emergency, Some(bearer.clone())).await;
    assert!(matches!(result, (Outcome::Missing, None)));
    ip("link add name wwan0 type veth");
    let [index, _] = *interfaces.indices.wait_for(|it| it[0].is_some()).await.unwrap();
    for damage in
        ["address flush dev wwan0", "link set wwan0 down", "rule del priority 112", "link"]
    {
        let result = interfaces.set(Purpose::Emergency, Some(bearer.clone())).await;
        assert!(matches!(result, (Outcome::Configured, tried) if tried == index));
        assert!(ip("route get 203.0.113.1 from 192.0.2.10").contains("dev wwan0"));
        ip(damage);
    }
}
