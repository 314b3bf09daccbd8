//! Tests that need root and a kernel with ESP, which run in user-mode Linux.
//!
//! The first of them to start boots it, once. There this same test program runs each chosen test
//! that has `::guest::` in its name, and on the host each then reports what became of its namesake.

use std::collections::HashMap;
use std::fs::{self, File};
use std::os::unix::fs::symlink;
use std::path::Path;
use std::process::{Command, Stdio};
use std::sync::LazyLock;
use std::{env, thread};

use tempfile::TempDir;

use crate::binaries::guest_directory;
use crate::{has_tools, ivs, sim, workspace};

/// The longest that the guest may live, in seconds. It lets a test reach its own deadline first.
const LIFETIME: &str = "480";

/// Where Debian's `user-mode-linux` keeps its modules.
const MODULES: &str = "/usr/lib/uml/modules";

const TOOLS: [&str; 6] =
    ["linux.uml", "/sbin/modprobe", "ip", "openssl", "osmo-auc-gen", "timeout"];

/// The text of each file that the guest left, by name.
static RESULTS: LazyLock<HashMap<String, String>> = LazyLock::new(boot);

/// Runs `test` in the guest. `path` is the test's whole path, from its crate on.
pub fn in_guest(path: &str, test: fn()) {
    if guest_directory().is_some() {
        // A thread of its own may change its network namespace.
        return thread::spawn(test).join().expect("the test passes");
    }
    if !has_tools("IPsec in user-mode Linux", &TOOLS) {
        return;
    }
    let (_, name) = path.split_once("::").expect("a path that starts with a crate");
    let file = |name: &str| RESULTS.get(name).map_or("", String::as_str);
    let log = file(&format!("{name}.log"));
    match file(&format!("{name}.status")).trim() {
        "0" => assert!(log.contains("1 passed"), "it did not run in the guest:\n{log}"),
        "" => panic!("the guest ended before the test did:\n{log}\n{}", file("console")),
        _ => panic!("in the guest:\n{log}"),
    }
}

fn boot() -> HashMap<String, String> {
    let scratch = TempDir::new().expect("a temporary directory");
    let at = |name: &str| scratch.path().join(name);
    for name in ["lib", "results", "tmp"] {
        fs::create_dir(at(name)).expect("a directory");
    }
    let link = |target: &Path, name| symlink(target, at(name)).expect("a link");
    link(&env::current_exe().expect("the test program"), "test");
    link(ivs().get_program().as_ref(), "ecall-ivs");
    link(sim().get_program().as_ref(), "ecall-sim");
    link(MODULES.as_ref(), "lib/modules");
    let arguments: String = env::args().skip(1).map(|argument| argument + "\n").collect();
    fs::write(at("arguments"), arguments).expect("a file");
    fs::copy(workspace().join("tests/uml/init"), at("init")).expect("the script is copied");

    let console = File::create(at("results/console")).expect("a file");
    Command::new("timeout")
        .args(["--kill-after=5", LIFETIME, "linux.uml", "mem=512M", "rootfstype=hostfs", "ro"])
        .args(["con=null", "con0=null,fd:1", "quiet"])
        .arg(format!("uml_dir={}", scratch.path().display()))
        .arg(format!("init=\"{}\"", at("init").display()))
        .stdin(Stdio::null())
        .stdout(console.try_clone().expect("a second handle"))
        .stderr(console)
        .status()
        .expect("user-mode Linux starts");

    let read = |entry: fs::DirEntry| {
        let text = String::from_utf8_lossy(&fs::read(entry.path()).ok()?).into_owned();
        Some((entry.file_name().into_string().ok()?, text))
    };
    fs::read_dir(at("results")).expect("the results").flatten().filter_map(read).collect()
}
