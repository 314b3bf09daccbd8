//! Test cases as files: the built-in ones, and a lab's own. `docs/lab/writing-cases.md` has the format.
//!
//! To add a built-in case, write its file in `builtin/` and name it in `BUILT_IN`.

mod case;
mod checks;
mod steps;
mod text;

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use crate::checks::TestCase;
use crate::toml_file::{self, FileError};

/// The most case files in a folder.
const MAX_FILES: usize = 256;

macro_rules! embedded {
    ($($name:literal),+) => {
        [$((concat!($name, ".toml"), include_str!(concat!("builtin/", $name, ".toml")))),+]
    };
}

/// In the order in which they run. A case may extend one that comes before it.
const BUILT_IN: &[(&str, &str)] = &embedded![
    "21.1",
    "21.5",
    "21.6",
    "automatic-ack",
    "manual-update",
    "manual-negative-ack",
    "automatic-negative-ack",
    "manual-no-ack",
    "automatic-no-ack",
    "manual-486",
    "automatic-486",
    "manual-600",
    "automatic-600",
    "manual-603",
    "automatic-603",
    "callback",
    "test-call",
    "no-answer",
    "automatic-380",
    "automatic-424",
    "11.1"
];

static CASES: LazyLock<Result<Vec<&'static TestCase>, FileError>> = LazyLock::new(|| {
    let mut cases = Vec::new();
    for (name, text) in BUILT_IN {
        let case = case::read(&toml_file::parse(name, text)?, None, &cases, &cases)?;
        cases.push(&*Box::leak(Box::new(case)));
    }
    Ok(cases)
});

/// The built-in cases, and then those of each folder in the order of the files' names. A path may
/// also name one file. The cases are never freed, so call this once.
///
/// # Errors
///
/// With the file, line and cause, at the first file that is wrong.
pub fn load(folders: &[PathBuf]) -> Result<Vec<&'static TestCase>, FileError> {
    let built_in = CASES.as_ref().map_err(FileError::clone)?;
    let mut cases = built_in.clone();
    for folder in folders {
        for path in files(folder)? {
            let name = text::kept(path.display());
            let case = case::read(&toml_file::read(&path)?, Some(name), built_in, &cases)?;
            cases.push(Box::leak(Box::new(case)));
        }
    }
    Ok(cases)
}

/// The case of that name, in any letter case.
///
/// # Errors
///
/// With the name that was probably meant.
pub fn find(cases: &[&'static TestCase], name: &str) -> Result<&'static TestCase, String> {
    cases.iter().find(|case| case.name.eq_ignore_ascii_case(name)).copied().ok_or_else(|| {
        let names: Vec<_> = cases.iter().map(|case| case.name).collect();
        format!("there is no case {name:.80}; {}", toml_file::suggestion(name, &names))
    })
}

fn files(folder: &Path) -> Result<Vec<PathBuf>, FileError> {
    if folder.is_file() {
        return Ok(vec![folder.into()]);
    }
    let unreadable =
        |cause| FileError::of(folder, format!("cannot read the folder of cases: {cause}"));
    let mut paths = Vec::new();
    for entry in fs::read_dir(folder).map_err(unreadable)? {
        let entry = entry.map_err(unreadable)?;
        let name = entry.file_name().to_string_lossy().to_lowercase();
        // Notepad adds .txt unasked. Editors and macOS leave hidden files beside the real ones.
        if name.starts_with('.') || !name.trim_end_matches(".txt").ends_with(".toml") {
            continue;
        }
        if !entry.path().is_file() {
            return Err(FileError::of(&entry.path(), "this is not an ordinary file".into()));
        }
        if paths.len() == MAX_FILES {
            return Err(FileError::of(
                folder,
                format!("the folder has over {MAX_FILES} case files"),
            ));
        }
        paths.push(entry.path());
    }
    if paths.is_empty() {
        return Err(FileError::of(
            folder,
            "the folder has no file whose name ends in .toml".into(),
        ));
    }
    paths.sort();
    Ok(paths)
}
