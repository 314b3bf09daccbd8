//! The release build for 64-bit ARM, as it goes into the package, under qemu-user.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use ecall_tests::*;
use serde_json::Value;

use crate::call::Plan;

const WHAT: &str = "the ARM build";
const MAX_SIZE: u64 = 4_000_000;
/// How `packaging/cargo-arm64` says that it has no toolchain.
const NO_TOOLCHAIN: i32 = 77;

/// The program that `ECALL_ARM_BINARY` names, or else a fresh one.
fn binary() -> Option<PathBuf> {
    if let Some(path) = std::env::var_os("ECALL_ARM_BINARY") {
        return Some(workspace().join(path));
    }
    // The tests beside this one run on real time, and must not wait for a compiler.
    let output = Command::new("nice")
        .args(["-n", "19"])
        .arg(workspace().join("packaging/cargo-arm64"))
        .current_dir(workspace())
        .args(["build", "--release", "--locked", "-p", "ecall-ivs"])
        .arg("--message-format=json-render-diagnostics")
        .output()
        .unwrap();
    let complaint = String::from_utf8_lossy(&output.stderr);
    if output.status.code() == Some(NO_TOOLCHAIN) {
        skip(WHAT, &complaint.trim().replace("error: ", "there is "));
        return None;
    }
    assert!(output.status.success(), "{complaint}");
    let mut messages = serde_json::Deserializer::from_slice(&output.stdout).into_iter::<Value>();
    let path = messages.find_map(|message| Some(message.ok()?["executable"].as_str()?.into()));
    Some(path.expect("cargo built the agent"))
}

fn emulated(binary: &Path) -> Command {
    let mut command = Command::new("qemu-aarch64");
    command.args(["-L", "/usr/aarch64-linux-gnu"]).arg(binary);
    command
}

#[test]
fn is_under_4_mb_and_passes_case_21_5() {
    if !has_tools(WHAT, &["qemu-aarch64", "sipp"]) {
        return;
    }
    let Some(binary) = binary() else { return };
    let size = fs::metadata(&binary).unwrap().len();
    assert!(size < MAX_SIZE, "the stripped program has {size} bytes");

    for protocol in [Protocol::Udp, Protocol::Tcp] {
        let plan = Plan::new(protocol, &["answer", "request", "update", "bye"]);
        let call = Plan { program: &|| emulated(&binary), ..plan }.run(0).unwrap();
        assert_eq!(call.agent.fields("msd_delivered", "via"), ["invite", "info"]);
        if let Some(sent) = call.sent() {
            sent.check_msds(2, true);
        }
    }
}
