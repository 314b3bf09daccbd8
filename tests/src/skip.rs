//! What a test needs from outside the repository, and how it says that it went without.

use std::env;
use std::io::{self, Write};
use std::path::PathBuf;

/// Reports that something goes untested; under `CI=true`, fails instead.
pub fn skip(what: &str, why: &str) {
    let line = format!("SKIPPED: {what}, because {why}\n");
    assert!(!env::var("CI").is_ok_and(|ci| ci == "true"), "CI must not skip. {line}");
    // Unlike `eprintln!`, this is not captured by the test harness.
    let _ = io::stderr().write_all(line.as_bytes());
}

/// Whether all these programs are installed. If not, `what` is skipped.
pub fn has_tools(what: &str, tools: &[&str]) -> bool {
    let missing = tools.iter().find(|tool| !is_installed(tool));
    missing.inspect(|tool| skip(what, &format!("{tool} is not installed"))).is_none()
}

pub(crate) fn is_installed(tool: &str) -> bool {
    env::split_paths(&env::var_os("PATH").unwrap_or_default()).any(|dir| dir.join(tool).is_file())
}

/// A file under `../shared/data`. If it is absent, `what` is skipped.
pub fn shared_data(what: &str, name: &str) -> Option<PathBuf> {
    let path = crate::workspace().join("../shared/data").join(name);
    if !path.exists() {
        skip(what, &format!("../shared/data/{name} is absent"));
        return None;
    }
    Some(path)
}
