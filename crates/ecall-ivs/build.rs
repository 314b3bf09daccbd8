//! Has the linker lay out the program's code as `layout.ld` says, if it takes that script.

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::{env, fs};

fn main() {
    println!("cargo::rerun-if-changed=layout.ld");
    let Some(package) = env::var_os("CARGO_MANIFEST_DIR") else { return };
    let argument = format!("-T{}", Path::new(&package).join("layout.ld").display());
    if env::var("PROFILE").is_ok_and(|profile| profile == "release") && links(&argument).is_some() {
        println!("cargo::rustc-link-arg-bins={argument}");
    }
}

/// Links an empty program with this argument. GNU ld and LLD take the script; gold and mold do not.
fn links(argument: &str) -> Option<()> {
    let directory = PathBuf::from(env::var_os("OUT_DIR")?);
    let source = directory.join("empty.rs");
    fs::write(&source, "fn main() {}").ok()?;
    let mut rustc = Command::new(env::var_os("RUSTC")?);
    rustc.arg(source).arg("--out-dir").arg(directory).arg("--target").arg(env::var_os("TARGET")?);
    rustc.args(env::var("RUSTC_LINKER").map(|linker| format!("-Clinker={linker}")));
    rustc.args(env::var("CARGO_ENCODED_RUSTFLAGS").ok()?.split_terminator('\x1f'));
    rustc.arg(format!("-Clink-arg={argument}")).stderr(Stdio::null());
    rustc.status().ok()?.success().then_some(())
}
