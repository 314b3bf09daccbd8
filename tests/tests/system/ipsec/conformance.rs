//! The IPsec variants of `ecall-sim conformance`, which need a kernel with ESP.

use std::fs;

use ecall_tests::{Process, sim};
use nix::sched::{CloneFlags, unshare};

use super::link::{ip, kernel_entries};

super::in_guest!(our_agent_passes_with_ipsec);

fn run(arguments: &[&str], totals: &str) -> String {
    let mut system = Process::spawn(sim().arg("conformance").args(arguments));
    let text = system.stdout();
    assert!(text.contains(totals), "{text}");
    assert_eq!(system.wait(), Some(if totals.starts_with('0') { 1 } else { 0 }));
    assert_eq!(kernel_entries(), "");
    text
}

fn our_agent_passes_with_ipsec() {
    unshare(CloneFlags::CLONE_NEWNET).unwrap();
    ip("link set lo up");
    let text = run(&["21.1", "21.5", "--only", "ipsec,ipv4"], "0 passed, 0 failed, 8 not run");
    assert!(text.contains("lo.disable_xfrm"), "{text}");
    for setting in ["disable_xfrm", "disable_policy"] {
        fs::write(format!("/proc/sys/net/ipv4/conf/lo/{setting}"), "0").unwrap();
    }
    // Each transport on each family. The guest is too slow for the whole matrix.
    run(
        &["21.5", "21.6", "manual-486", "--only", "ipsec,isim,e-utran"],
        "9 passed, 0 failed, 0 not run",
    );
}
