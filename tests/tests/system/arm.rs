//! The release builds for 64-bit and 32-bit ARM, as they go into the packages, under qemu-user.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use ecall_msd::Msd;
use ecall_tests::*;
use serde_json::Value;

use crate::call::{Plan, Sent};

const MAX_SIZE: u64 = 4_500_000;
/// How `packaging/cargo-cross` says that it has no toolchain.
const NO_TOOLCHAIN: i32 = 77;

struct Architecture {
    /// Debian's name for it.
    name: &'static str,
    rust_target: &'static str,
    /// The command that runs a program, up to the program's path.
    emulator: &'static [&'static str],
    /// The environment variable that names a program to test in place of a fresh one.
    variable: &'static str,
}

const ARM64: Architecture = Architecture {
    name: "arm64",
    rust_target: "aarch64-unknown-linux-gnu",
    emulator: &["qemu-aarch64", "-L", "/usr/aarch64-linux-gnu"],
    variable: "ECALL_ARM_BINARY",
};

const ARMHF: Architecture = Architecture {
    name: "armhf",
    rust_target: "armv7-unknown-linux-gnueabihf",
    emulator: &["qemu-arm", "-cpu", "cortex-a7", "-L", "/usr/arm-linux-gnueabihf"],
    variable: "ECALL_ARMHF_BINARY",
};

struct Build {
    program: PathBuf,
    /// The name and version of each crate that cargo compiled for the target.
    crates: BTreeSet<(String, String)>,
}

impl Architecture {
    fn what(&self) -> String {
        format!("the {} build", self.name)
    }

    fn build(&self) -> Option<Build> {
        // The tests beside this one run on real time, and must not wait for a compiler.
        let output = Command::new("nice")
            .args(["-n", "19"])
            .arg(workspace().join("packaging/cargo-cross"))
            .current_dir(workspace())
            .args([self.name, "build", "--release", "--locked", "-p", "ecall-ivs"])
            .arg("--message-format=json-render-diagnostics")
            .output()
            .unwrap();
        let complaint = String::from_utf8_lossy(&output.stderr);
        if output.status.code() == Some(NO_TOOLCHAIN) {
            skip(&self.what(), &complaint.trim().replace("error: ", "there is "));
            return None;
        }
        assert!(output.status.success(), "{complaint}");
        let messages = serde_json::Deserializer::from_slice(&output.stdout).into_iter::<Value>();
        // Macros, build scripts and what they use are compiled for the host, into another folder.
        let folder = format!("/{}/release/", self.rust_target);
        let artifacts: Vec<Value> = messages
            .map(Result::unwrap)
            .filter(|message| message["filenames"].to_string().contains(&folder))
            .collect();
        let program = artifacts.iter().find_map(|artifact| artifact["executable"].as_str());
        let ids = artifacts.iter().map(|artifact| artifact["package_id"].as_str().unwrap());
        Some(Build {
            program: program.expect("cargo built the agent").into(),
            crates: ids.map(name_and_version).collect(),
        })
    }

    fn program(&self) -> Option<PathBuf> {
        match std::env::var_os(self.variable) {
            Some(path) => Some(workspace().join(path)),
            None => Some(self.build()?.program),
        }
    }

    fn emulated(&self, program: &Path) -> Command {
        let mut command = Command::new(self.emulator[0]);
        command.args(&self.emulator[1..]).arg(program);
        command
    }

    fn is_small_and_passes_case_21_5(&self) {
        if !has_tools(&self.what(), &[self.emulator[0], "sipp"]) {
            return;
        }
        let Some(program) = self.program() else { return };
        let size = fs::metadata(&program).unwrap().len();
        assert!(size < MAX_SIZE, "the stripped program has {size} bytes");
        for protocol in [Protocol::Udp, Protocol::Tcp] {
            case_21_5(protocol, &|| self.emulated(&program));
        }
    }

    fn has_an_sbom_of_the_crates_compiled(&self) {
        if std::env::var_os(self.variable).is_some() {
            return skip("the SBOM", &format!("{} is set, so nothing is built", self.variable));
        }
        if !has_tools("the SBOM", &["jq"]) {
            return;
        }
        let Some(build) = self.build() else { return };
        let mut command = Command::new(workspace().join("packaging/sbom"));
        let sbom = output_of(command.args([self.name, "ecall-ivs"]).arg(&build.program));
        let sbom: Value = serde_json::from_str(&sbom).unwrap();
        let components = sbom["components"].as_array().unwrap().iter();
        let text = |value: &Value| value.as_str().unwrap().to_owned();
        let listed: BTreeSet<_> = components
            .chain([&sbom["metadata"]["component"]])
            .filter(|component| component["name"] != "rust-std")
            .map(|component| (text(&component["name"]), text(&component["version"])))
            .collect();
        assert_eq!(listed, build.crates);
    }
}

/// A package ID ends in `#NAME@VERSION`, or in `/NAME#VERSION`.
fn name_and_version(id: &str) -> (String, String) {
    let mut parts = id.rsplit(['/', '#', '@']).map(str::to_owned);
    let version = parts.next().unwrap();
    (parts.next().unwrap(), version)
}

fn output_of(command: &mut Command) -> String {
    let output = command.output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

/// Runs the test case, and gives what the agent sent if tshark is there to read it.
fn case_21_5(protocol: Protocol, program: &dyn Fn() -> Command) -> Option<Sent> {
    let plan = Plan::new(protocol, &["answer", "request", "update", "bye"]);
    let call = Plan { program, ..plan }.run(0).unwrap();
    assert_eq!(call.agent.fields("msd_delivered", "via"), ["invite", "info"]);
    call.sent().inspect(|sent| sent.check_msds(2, true))
}

#[test]
fn arm64_is_small_and_passes_case_21_5() {
    ARM64.is_small_and_passes_case_21_5();
}

#[test]
fn armhf_is_small_and_passes_case_21_5() {
    ARMHF.is_small_and_passes_case_21_5();
}

#[test]
fn arm64_has_an_sbom_of_the_crates_compiled() {
    ARM64.has_an_sbom_of_the_crates_compiled();
}

#[test]
fn armhf_has_an_sbom_of_the_crates_compiled() {
    ARMHF.has_an_sbom_of_the_crates_compiled();
}

#[test]
fn armhf_gives_the_msd_its_time_after_2038() {
    const START_OF_2040: u64 = 2_208_988_800;
    let (what, qemu) = ("armhf after 2038", ARMHF.emulator[0]);
    if !has_tools(what, &[qemu, "faketime", "sipp", "tshark"]) {
        return;
    }
    let Some(program) = ARMHF.program() else { return };
    // faketime sets the emulator's calendar, so to the agent it is the kernel that says 2040.
    let in_2040 = || {
        let mut command = Command::new("faketime");
        command.args(["-m", "--exclude-monotonic", "-f", "@2040-01-01 00:00:00"]);
        command.args(ARMHF.emulator).arg(&program);
        command.env("TZ", "UTC").env("QEMU_UNSET_ENV", "LD_PRELOAD");
        command
    };
    let sent = case_21_5(Protocol::Udp, &in_2040).unwrap();
    let msd = Msd::decode(&sent.contents("ecall.msd").next().unwrap()).unwrap();
    let time = serde_json::to_value(msd).unwrap()["timestamp"].as_u64().unwrap();
    assert!((START_OF_2040..START_OF_2040 + 600).contains(&time), "the MSD's time is {time}");
}

/// On armhf these functions of glibc fail, or wrap, on a date after January 2038 or on a file offset
/// or inode number beyond 32 bits. Rust's standard library avoids them, but other crates may not.
#[test]
fn armhf_calls_no_function_that_is_limited_to_32_bits() {
    const LIMITED: &str = "stat fstat lstat fstatat statfs fstatfs statvfs fstatvfs readdir lseek \
        pread pwrite truncate ftruncate time gettimeofday gmtime_r localtime_r mktime utimes \
        utimensat futimens";
    if !has_tools("armhf after 2038", &["readelf"]) {
        return;
    }
    let Some(program) = ARMHF.program() else { return };
    let symbols = output_of(Command::new("readelf").args(["--wide", "--dyn-syms"]).arg(program));
    let imports = |name: &str| symbols.contains(&format!(" UND {name}@"));
    assert!(imports("__clock_gettime64"), "the calendar is read with 32 bits");
    let limited: Vec<_> = LIMITED.split(' ').filter(|name| imports(name)).collect();
    assert_eq!(limited, [""; 0]);
}
