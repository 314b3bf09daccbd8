//! Man pages and shell completions, from the definitions of the arguments.
//!
//! This is a test so that the generators stay out of the program. `packaging/deb` runs it with
//! `ECALL_MANUALS` naming the folder in which to keep what it makes.

use std::path::PathBuf;
use std::{env, fs};

use clap::CommandFactory;
use clap_complete::Shell;

#[test]
fn every_subcommand_has_a_page_and_completions() {
    let scratch = tempfile::tempdir().unwrap();
    let folder = env::var_os("ECALL_MANUALS").map_or(scratch.path().into(), PathBuf::from);
    let mut command = crate::Arguments::command();
    let program = command.get_name().to_owned();
    clap_mangen::generate_to(command.clone(), &folder).unwrap();
    let scripts = [Shell::Bash, Shell::Fish, Shell::Zsh].map(|shell| {
        let path = clap_complete::generate_to(shell, &mut command, &program, &folder).unwrap();
        fs::read_to_string(path).unwrap()
    });

    for subcommand in crate::Arguments::command().get_subcommands() {
        let name = subcommand.get_name();
        assert!(subcommand.get_about().is_some(), "{name} does not say what it does");
        assert!(folder.join(format!("{program}-{name}.1")).is_file(), "{name} has no page");
        assert!(scripts.iter().all(|script| script.contains(name)), "{name} is not completed");
    }
}
