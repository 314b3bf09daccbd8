//! Where IPsec cannot be had, the call goes out unregistered and the log says why.

use std::process::Command;

use ecall_tests::{Agent, Namespace, Process, has_tools, sim, skip};
use tempfile::TempDir;

use super::call_command;

/// Calls the simulator through `wrapper`, and returns the agent's log.
fn calls_unregistered(wrapper: &[&str]) -> Option<String> {
    let Some(namespace) = Namespace::create() else {
        skip("the call without IPsec", "no network namespace can be made");
        return None;
    };
    let mut network = Process::spawn(&mut namespace.enter(sim().arg("serve")));
    assert!(network.next_line().unwrap().contains("127.0.0.1:5060"));

    let directory = TempDir::new().unwrap();
    let call = call_command(directory.path(), ([127, 0, 0, 1], 5060).into());
    let mut wrapped = Command::new("env");
    wrapped.current_dir(&directory).args(wrapper).arg(call.get_program()).args(call.get_args());
    let mut agent = Agent::spawn(&mut namespace.enter(&wrapped));
    assert_eq!(agent.finish(), Some(0));
    assert!(!agent.names().contains(&"registered"));
    assert_eq!(agent.fields("msd_delivered", "via"), ["invite", "info"]);
    assert!(std::iter::from_fn(|| network.next_line()).any(|line| line.ends_with("unregistered")));
    Some(agent.process.stderr())
}

#[test]
fn without_cap_net_admin_the_call_is_unregistered() {
    if has_tools("the call without privilege", &["setpriv"])
        && let Some(log) = calls_unregistered(&["setpriv", "--bounding-set=-net_admin"])
    {
        // A kernel with no XFRM netlink at all has no one to refuse.
        assert!(log.contains("needs CAP_NET_ADMIN") || log.contains("has no ESP"), "{log}");
    }
}

/// A kernel that does have ESP exempts loopback from it, which must have the same effect.
#[test]
fn without_esp_the_call_is_unregistered() {
    if let Some(log) = calls_unregistered(&[]) {
        assert!(log.contains("has no ESP") || log.contains("lo.disable_xfrm"), "{log}");
    }
}
