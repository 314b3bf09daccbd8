//! Imports between the files of a crate point one way.
//!
//! A file imports another if it names something that the other defines, by `use` or by a path, and
//! through any number of re-exports. Declaring a module is no import, and neither is re-exporting a
//! name that the file does not use itself. Code under `#[cfg(test)]` is left out. A call such as
//! `value.method()` is not followed, since that would need the value's type.

#![cfg(test)]

mod graph;
mod layers;
mod modules;
mod resolve;

use std::fs;
use std::path::{Path, PathBuf};

fn entries(dir: &Path) -> impl Iterator<Item = PathBuf> + use<> {
    fs::read_dir(dir).into_iter().flatten().map(|entry| entry.unwrap().path())
}

/// The first file of the package's library and of each of its programs.
fn roots(package: &Path) -> Vec<PathBuf> {
    let programs = entries(&package.join("src/bin"))
        .map(|path| if path.is_dir() { path.join("main.rs") } else { path });
    let usual = ["src/lib.rs", "src/main.rs"].map(|name| package.join(name));
    programs.chain(usual).filter(|path| path.exists()).collect()
}

/// Each circle of the package, as one line for each import in it. Paths are relative to `base`.
fn circles(package: &Path, base: &Path) -> Vec<String> {
    let roots = roots(package);
    assert!(!roots.is_empty(), "{} has no source", package.display());
    let imports = roots.iter().map(|root| resolve::imports(&modules::read(root)));
    imports.flat_map(|imports| graph::circles(&imports, base)).collect()
}

#[test]
fn no_files_of_the_workspace_import_each_other() {
    let workspace = Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap();
    let others =
        ["examples", "tests", "tests/fuzz", "tests/simulation"].map(|name| workspace.join(name));
    let packages = entries(&workspace.join("crates")).chain(others);
    let found: Vec<_> = packages.flat_map(|package| circles(&package, workspace)).collect();
    assert!(
        found.is_empty(),
        "These files import each other. Move what they share to a file below them.\n\n{}\n",
        found.join("\n\n")
    );
}

/// The circles of a package that has these files in `src`.
fn circles_among(files: &[(&str, &str)]) -> Vec<String> {
    let package = tempfile::tempdir().unwrap();
    let src = package.path().join("src");
    for (name, text) in files {
        fs::create_dir_all(src.join(name).parent().unwrap()).unwrap();
        fs::write(src.join(name), text).unwrap();
    }
    circles(package.path(), &src)
}

/// The circles of a package in which `b.rs` imports from `a.rs`, and `a.rs` also holds `code`.
fn circles_with(code: &str) -> Vec<String> {
    circles_among(&[
        ("lib.rs", "mod a; mod b; pub use a::A; pub use b::{B, B as Renamed};"),
        ("a.rs", &format!("pub struct A; {code}")),
        ("b.rs", "use crate::A; pub struct B(A);"),
    ])
}

#[test]
fn every_way_to_name_an_item_is_an_import() {
    for code in [
        "use crate::b::B;",
        "use crate::B;",
        "use super::{Renamed as Other};",
        "use crate::b::{self}; fn f(_: b::B) {}",
        "use crate::b::*; fn f(_: B) {}",
        "fn f() { use crate::B; }",
        "fn f() { crate::B::new(); }",
        "fn f() { println!(\"{}\", (super::b::B::NAME)); }",
        "mod inner { use super::super::B; }",
        "pub use crate::B; fn f(_: B) {}",
        "#[cfg(not(test))] use crate::B;",
    ] {
        assert_eq!(
            circles_with(code),
            ["a.rs imports B from b.rs\nb.rs imports A from a.rs"],
            "{code}"
        );
    }
}

#[test]
fn re_exports_tests_and_other_crates_are_no_imports() {
    for code in [
        "pub use crate::B;",
        "#[cfg(test)] mod tests { use crate::B; }",
        "#[cfg(test)] mod in_a_file_that_is_never_read;",
        "impl A { #[cfg(test)] fn f(_: crate::B) {} }",
        "use other::b::B;",
        "use crate::b; fn f(b: u8) -> u8 { b }",
    ] {
        assert_eq!(circles_with(code), [""; 0], "{code}");
    }
}

#[test]
fn a_circle_through_a_parent_is_named_without_the_files_outside_it() {
    let found = circles_among(&[
        ("bin/tool/main.rs", "mod parent; fn main() { parent::run() }"),
        ("bin/tool/parent/mod.rs", "mod x; mod y; struct Shared; pub fn run() { x::run() }"),
        ("bin/tool/parent/x.rs", "pub fn run() { super::y::help() }"),
        ("bin/tool/parent/y.rs", "use super::Shared; pub fn help() {}"),
    ]);
    let expected = "bin/tool/parent/mod.rs imports run from bin/tool/parent/x.rs\n\
                    bin/tool/parent/x.rs imports help from bin/tool/parent/y.rs\n\
                    bin/tool/parent/y.rs imports Shared from bin/tool/parent/mod.rs";
    assert_eq!(found, [expected]);
}
