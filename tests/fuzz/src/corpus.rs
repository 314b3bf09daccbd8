//! Fills a target's corpus before libFuzzer reads it.

use std::fs;
use std::path::{Path, PathBuf};

const PACKAGE: &str = env!("CARGO_MANIFEST_DIR");

/// Writes `inputs` to where `cargo fuzz` keeps the corpus of `target`.
pub fn fill(target: &str, inputs: impl IntoIterator<Item = Vec<u8>>) {
    let directory = Path::new(PACKAGE).join("corpus").join(target);
    fs::create_dir_all(&directory).unwrap();
    for (index, input) in inputs.into_iter().enumerate() {
        fs::write(directory.join(format!("start-{index}")), input).unwrap();
    }
}

/// The files with this extension in a directory of `../shared/data`.
pub fn shared(directory: &str, extension: &str) -> Vec<Vec<u8>> {
    let Ok(entries) = Path::new(PACKAGE).join("../../../shared/data").join(directory).read_dir()
    else {
        eprintln!("SKIPPED: the inputs of ../shared/data/{directory}, which is absent");
        return Vec::new();
    };
    let mut paths: Vec<PathBuf> = entries.map(|entry| entry.unwrap().path()).collect();
    paths.retain(|path| path.extension().is_some_and(|it| it == extension));
    paths.sort();
    paths.iter().map(|path| fs::read(path).unwrap()).collect()
}

/// The entries of the JSON arrays in a directory of `../shared/data`.
pub fn shared_entries(directory: &str) -> Vec<serde_json::Value> {
    let entries = |file: Vec<u8>| serde_json::from_slice::<Vec<_>>(&file).unwrap();
    shared(directory, "json").into_iter().flat_map(entries).collect()
}
