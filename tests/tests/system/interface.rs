//! A call over `modem.interface`: a veth pair, which only the agent configures at its end.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::process::Command;
use std::time::Duration;

use ecall_sim::modem::{ModemSettings, VirtualModem};
use ecall_tests::{Agent, Namespace, Process, has_tools, ivs, sim, skip, wait_until};

const CONFIG: &str = r#"
    vehicle = { vin = "ECALLEXAMPLE02020", type = "M1", propulsion = ["electric"] }
    modem = { live = false, ecall_over_ims = "yes", interface = "wwan0" }
    ims = { security = "aka" }
"#;

/// Runs the simulator, `$0`, in a second namespace at the far end of wwan0.
const NETWORK: &str = r#"
    exec 3</proc/self/ns/net
    exec unshare --net sh -ec '
        ip link add name far type veth peer name wwan0 netns /proc/self/fd/3
        ip address add 192.0.2.1/24 dev far
        ip link set far up
        exec "$0" serve --listen 192.0.2.1:5060' "$0"
"#;

const HOOK: &str = r#"#!/bin/sh
echo "this is not an event"
echo 1 >/proc/sys/net/ipv4/conf/wwan0/rp_filter
echo "$1 $ECALL_BEARER $ECALL_INTERFACE $ECALL_ADDRESSES $ECALL_PCSCFS" >>"$0.log"
"#;

#[test]
fn the_call_crosses_the_interface_and_leaves_it_as_it_was() {
    const WHAT: &str = "a call over modem.interface";
    if !has_tools(WHAT, &["ip"]) {
        return;
    }
    let Some(vehicle) = Namespace::create() else {
        return skip(WHAT, "the host allows no network namespace");
    };
    let directory = tempfile::tempdir().unwrap();
    let [config, hook, log] = ["ivs.toml", "hook", "hook.log"].map(|it| directory.path().join(it));
    fs::write(&config, CONFIG).unwrap();
    fs::write(&hook, HOOK).unwrap();
    fs::set_permissions(&hook, fs::Permissions::from_mode(0o700)).unwrap();

    let shell = |script| {
        let mut command = Command::new("sh");
        Process::spawn(&mut vehicle.enter(command.args(["-c", script]).arg(sim().get_program())))
    };
    let mut network = shell(NETWORK);
    assert!(network.next_line().unwrap().starts_with("listening"));
    let state =
        || shell("ip rule; ip route show table all; ip -o address; ip -o link show up").stdout();
    let before = state();

    let mut settings = ModemSettings::default();
    settings.bearers.emergency.address = [192, 0, 2, 10].into();
    settings.bearers.emergency.pcscfs = vec![[192, 0, 2, 1].into()];
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    let modem = runtime.block_on(async { VirtualModem::start(settings) }).unwrap();
    let mut call = ivs();
    call.args(["call", "--automatic", "--config"]).arg(&config);
    call.arg(format!("--set=modem.port={}", modem.path().display()));
    call.arg(format!("--set=modem.hook={}", hook.display()));
    let mut agent = Agent::spawn(&mut vehicle.enter(&call));
    wait_until("the call ends", || {
        // The module answers only while its runtime runs.
        runtime.block_on(async { tokio::time::sleep(Duration::from_millis(20)).await });
        !agent.process.is_running()
    });

    assert_eq!(agent.finish(), Some(0));
    assert_eq!(agent.fields("connected", "domain"), ["ims"]);
    assert!(std::iter::from_fn(|| network.next_line()).any(|it| it.contains("from 192.0.2.10:")));
    let told = ["up", "down"].map(|it| format!("{it} emergency wwan0 192.0.2.10 192.0.2.1\n"));
    assert_eq!(fs::read_to_string(log).unwrap(), told.concat());
    assert_eq!(state(), before);
}
