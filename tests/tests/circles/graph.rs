//! Finds the circles among imports.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

/// The names that the first file imports from the second.
pub(crate) type Imports = BTreeMap<(PathBuf, PathBuf), BTreeSet<String>>;

/// Describes each group of files that all reach each other, with paths relative to `base`.
pub(crate) fn circles(imports: &Imports, base: &Path) -> Vec<String> {
    let files: BTreeSet<&Path> = imports.keys().flat_map(|(from, to)| [&**from, &**to]).collect();
    let reach: BTreeMap<_, _> = files.iter().map(|&file| (file, reached(imports, file))).collect();
    let mut circles: BTreeMap<&Path, Vec<String>> = BTreeMap::new();
    for ((from, to), names) in imports {
        let (from, to) = (from.as_path(), to.as_path());
        if reach[to].contains(from) {
            let first_member = reach[from].iter().find(|&other| reach[other].contains(from));
            let [from, to] = [from, to].map(|file| file.strip_prefix(base).unwrap().display());
            let names = Vec::from_iter(names.iter().cloned()).join(", ");
            let line = format!("{from} imports {names} from {to}");
            circles.entry(first_member.unwrap()).or_default().push(line);
        }
    }
    circles.into_values().map(|lines| lines.join("\n")).collect()
}

/// The files that `start` imports, directly or through others.
fn reached<'a>(imports: &'a Imports, start: &'a Path) -> BTreeSet<&'a Path> {
    let (mut reached, mut pending) = (BTreeSet::new(), vec![start]);
    while let Some(file) = pending.pop() {
        for (_, to) in imports.keys().filter(|(from, _)| from == file) {
            if reached.insert(to.as_path()) {
                pending.push(to);
            }
        }
    }
    reached
}
