//! `inband import`: picks the three tables out of the user's C source by their shapes.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

use ecall_inband::Tables;

use super::output::{Stop, print, warn_if_lab};
use super::{c_arrays, files};

const WORD_BITS: usize = 1148;
const VERSION_BITS: usize = 1380;
const VERSIONS: usize = 8;
const CODED_BITS: u16 = 3456;
/// How many levels of folders are searched.
const MAX_DEPTH: usize = 8;

struct Found {
    /// The file and line.
    place: String,
    values: Vec<u16>,
}

pub(super) fn run(sources: &[PathBuf], output: &Path) -> Result<(), Stop> {
    let mut paths = BTreeSet::new();
    sources.iter().try_for_each(|source| collect(source, MAX_DEPTH, &mut paths))?;
    let mut arrays = Vec::new();
    for path in &paths {
        arrays.extend(arrays_in(path)?);
    }

    let scrambler = only(&arrays, "scrambler (1148 numbers, each 0 or 1)", |values| {
        values.len() == WORD_BITS && values.iter().all(|&value| value <= 1)
    })?;
    let interleaver = only(&arrays, "interleaver (each of 0 to 1147 once)", |values| {
        let different: BTreeSet<_> = values.iter().map(|&value| usize::from(value)).collect();
        values.len() == WORD_BITS && different.into_iter().eq(0..WORD_BITS)
    })?;
    let versions = only(&arrays, "table of versions (8 x 1380 numbers below 3456)", |values| {
        values.len() == VERSIONS * VERSION_BITS && values.iter().all(|&value| value < CODED_BITS)
    })?;
    let tables = Tables::from_arrays(&scrambler.values, &interleaver.values, &versions.values)
        .map_err(|error| Stop::Input(format!("the arrays found cannot be the tables: {error}")))?;
    warn_if_lab(&tables);

    // `import *.c -o` with the name forgotten must not cost the user a source file.
    if fs::metadata(output).is_ok_and(|file| file.len() > 0) && files::tables(output).is_err() {
        let name = output.display();
        return Err(Stop::Input(format!("{name} exists and is not a tables file; choose another")));
    }
    let notice = "# Made from 3GPP TS 26.268, whose copyright applies. Do not redistribute.";
    files::write(output, format!("{notice}\n{tables}").as_bytes())?;
    print(&format!("scrambler    {}", scrambler.place))?;
    print(&format!("interleaver  {}", interleaver.place))?;
    print(&format!("versions     {}", versions.place))?;
    print(&format!("Wrote {}. Check it with `ecall-sim inband verify`.", output.display()))
}

/// Adds `path` if it is a file, or else the C files under it.
fn collect(path: &Path, depth: usize, paths: &mut BTreeSet<PathBuf>) -> Result<(), Stop> {
    if !path.is_dir() {
        paths.insert(path.to_owned());
        return Ok(());
    }
    for entry in fs::read_dir(path).map_err(|error| files::unreadable(path, error))? {
        let entry = entry.map_err(|error| files::unreadable(path, error))?;
        let (child, is_folder) = (entry.path(), entry.file_type().is_ok_and(|kind| kind.is_dir()));
        let ends_in = |end: &&str| child.extension().is_some_and(|e| e.eq_ignore_ascii_case(end));
        let is_c = child.is_file() && ["c", "h", "cpp", "inc", "tab"].iter().any(ends_in);
        if is_c || (is_folder && depth > 1) {
            collect(&child, depth - 1, paths)?;
        }
    }
    Ok(())
}

/// The long arrays of a file. Eight that each have the length of a version count as one.
fn arrays_in(path: &Path) -> Result<Vec<Found>, Stop> {
    let bytes = files::read(path)?;
    if bytes.starts_with(b"PK\x03\x04") {
        return Err(files::unreadable(path, "it is a ZIP archive; unpack it and give the folder"));
    }
    let arrays = c_arrays::find(&String::from_utf8_lossy(&bytes)).into_iter();
    let found = arrays.filter(|array| array.values.len() >= 1000).map(|array| Found {
        place: format!("{}:{}", path.display(), array.line),
        values: array.values,
    });
    let (mut rows, mut others): (Vec<_>, _) = found.partition(|f| f.values.len() == VERSION_BITS);
    if rows.len() == VERSIONS {
        let values = rows.iter().flat_map(|row| &row.values).copied().collect();
        rows = vec![Found { place: format!("{} and the next seven", rows[0].place), values }];
    }
    others.append(&mut rows);
    Ok(others)
}

/// The array that `fits`. Copies of it do no harm; a rival does.
fn only<'a>(
    arrays: &'a [Found],
    what: &str,
    fits: impl Fn(&[u16]) -> bool,
) -> Result<&'a Found, Stop> {
    let mut fitting = arrays.iter().filter(|array| fits(&array.values));
    let Some(first) = fitting.next() else {
        let describe = |array: &Found| format!("{} numbers at {}", array.values.len(), array.place);
        let seen = arrays.iter().take(10).map(describe).collect::<Vec<_>>().join(", ");
        let seen = if seen.is_empty() { "none" } else { &seen };
        return Err(Stop::Input(format!("found no {what}; long arrays in the source: {seen}")));
    };
    match fitting.find(|other| other.values != first.values) {
        None => Ok(first),
        Some(rival) => Err(Stop::Input(format!(
            "both {} and {} could be the {what}; give only the source that holds the right one",
            first.place, rival.place
        ))),
    }
}
