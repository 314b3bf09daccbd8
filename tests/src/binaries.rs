//! Our own programs. Cargo gives a test only its own package's binaries, so they are built here.

use std::env;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;

use serde_json::Value;

static BINARIES: LazyLock<Vec<PathBuf>> = LazyLock::new(|| {
    if cfg!(debug_assertions) {
        // With any test among its targets, cargo gives each crate the features that it has under
        // `cargo test --workspace`. Without one, it would compile some fifty crates a second time.
        build("--workspace --bins --lib --test circles")
    } else {
        build("--release --bins --lib -p ecall-ffi -p ecall-ivs -p ecall-sim")
    }
});

/// The programs that `cargo build` makes with these arguments.
fn build(arguments: &str) -> Vec<PathBuf> {
    let output = Command::new(env!("CARGO"))
        .current_dir(workspace())
        .args(["build", "--message-format=json-render-diagnostics"])
        .args(arguments.split_whitespace())
        .output()
        .expect("cargo runs");
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let messages = serde_json::Deserializer::from_slice(&output.stdout).into_iter::<Value>();
    messages.filter_map(|message| Some(message.ok()?["executable"].as_str()?.into())).collect()
}

/// `ecall-ivs` as it goes into a package: the release build, with no other crate's features.
pub fn shipped_agent() -> PathBuf {
    build("--release -p ecall-ivs").pop().expect("cargo built the agent")
}

/// The root of the workspace.
pub fn workspace() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().expect("tests/ has a parent")
}

/// An up-to-date `ecall-ivs`, with no arguments yet.
pub fn ivs() -> Command {
    binary("ecall-ivs")
}

/// An up-to-date `ecall-sim`, with no arguments yet.
pub fn sim() -> Command {
    binary("ecall-sim")
}

/// The folder that holds an up-to-date `libecall_ffi.a` and `libecall_ffi.so`.
pub fn c_libraries() -> &'static Path {
    path_of("ecall-ivs").parent().expect("a program is in a folder")
}

/// Where the links to our programs are, if this process is in user-mode Linux.
pub(crate) fn guest_directory() -> Option<PathBuf> {
    env::var_os("ECALL_TESTS_GUEST").map(PathBuf::from)
}

fn binary(name: &str) -> Command {
    if let Some(directory) = guest_directory() {
        return Command::new(directory.join(name));
    }
    Command::new(path_of(name))
}

fn path_of(name: &str) -> &'static Path {
    let path = BINARIES.iter().find(|path| path.ends_with(name));
    path.unwrap_or_else(|| panic!("cargo built no {name}"))
}
