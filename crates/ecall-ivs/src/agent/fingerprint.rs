//! The hash of the file that the agent's code was loaded from, for a roadworthiness test.

use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use sha2::{Digest, Sha256};

const PROGRAM: &str = "/proc/self/exe";

/// SHA-256 of the program, or of the shared library if the agent is in one. The first call that
/// succeeds reads the whole file.
pub(super) fn of_code() -> io::Result<[u8; 32]> {
    static HASH: OnceLock<[u8; 32]> = OnceLock::new();
    if let Some(hash) = HASH.get() {
        return Ok(*hash);
    }
    let (mut file, mut hash, mut block) = (File::open(code_file()?)?, Sha256::new(), [0; 8192]);
    while let length @ 1.. = file.read(&mut block)? {
        hash.update(&block[..length]);
    }
    Ok(*HASH.get_or_init(|| hash.finalize().into()))
}

/// The file that is mapped where this function lies.
fn code_file() -> io::Result<PathBuf> {
    let here = (code_file as *const ()).addr();
    let maps = fs::read_to_string("/proc/self/maps")?;
    let mapped = maps.lines().find_map(|line| {
        let (start, end) = line.split_once(' ')?.0.split_once('-')?;
        let range = usize::from_str_radix(start, 16).ok()?..usize::from_str_radix(end, 16).ok()?;
        range.contains(&here).then_some(Path::new(&line[line.find('/')?..]))
    });
    // The link still opens the program that runs, after an update has replaced its file.
    let library =
        mapped.filter(|path| fs::read_link(PROGRAM).is_ok_and(|program| program != *path));
    Ok(library.unwrap_or(Path::new(PROGRAM)).to_owned())
}
