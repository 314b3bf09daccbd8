//! The C interface, as a C programmer meets it: installed, found by pkg-config, and linked.

use std::process::Command;

use ecall_tests::{ModemBench, Process, c_libraries, has_tools, workspace};
use tempfile::TempDir;

use crate::desk::{Desk, assert_holds, run};

const STRICT: &str = "-Wall -Wextra -Werror -pedantic";
const SHARED: &str = "$(pkg-config --cflags --libs ecall)";
const STATIC: &str =
    "$(pkg-config --static --cflags --libs ecall | sed s/-lecall_ffi/-l:libecall_ffi.a/)";

/// Installs under a staging folder, and builds `program` from `source`.
fn build(source: &str, flags: &str) -> Option<Desk> {
    // The simulator starts only afterwards, so that a slow build takes none of its time.
    build_in_folder(source, flags).map(Desk::in_folder)
}

fn build_in_folder(source: &str, flags: &str) -> Option<TempDir> {
    if !has_tools("the C interface", &["cc", "pkg-config", "readelf"]) {
        return None;
    }
    let (built, folder) = (c_libraries(), TempDir::new().unwrap());
    let mut install = Command::new(workspace().join("crates/ecall-ffi/install.sh"));
    run(install
        .current_dir(&folder)
        .arg("/opt/ecall")
        .env("DESTDIR", "stage")
        .env("BUILD_DIR", built)
        .env("LIBDIR", ""));
    run(Command::new("sh")
        .current_dir(&folder)
        .args(["-c", &format!("cc -std=c99 {STRICT} -pthread \"$0\" {flags} -o program")])
        .arg(workspace().join("examples").join(source))
        .env("PKG_CONFIG_LIBDIR", "stage/opt/ecall/lib/pkgconfig")
        .env("PKG_CONFIG_SYSROOT_DIR", folder.path().join("stage")));
    Some(folder)
}

/// Under valgrind, if that is installed.
fn run_checked(desk: &Desk, argument: &str) {
    let mut command = desk.command("./program");
    if has_tools("the C interface's use of memory", &["valgrind"]) {
        command = desk.command("valgrind");
        command.args(["--error-exitcode=99", "--leak-check=full", "--fair-sched=yes"]);
        command.args(["--read-inline-info=no", "./program"]);
    }
    run(command.arg(argument).env("LD_LIBRARY_PATH", "stage/opt/ecall/lib"));
}

#[test]
fn the_example_calls_through_the_shared_library_and_is_clean_under_valgrind() {
    let Some(desk) = build("c/automatic.c", SHARED) else { return };
    assert_holds(&run(desk.command("readelf").args(["-d", "program"])), &["[libecall_ffi.so.0]"]);
    run_checked(&desk, "desk.toml");
    desk.assert_received(&["Activation automatic", "Occupants 2", "front"]);
}

#[test]
fn the_example_calls_through_the_static_library() {
    let Some(desk) = build("c/automatic.c", STATIC) else { return };
    assert!(!run(desk.command("readelf").args(["-d", "program"])).contains("libecall"));
    run(desk.command("./program").arg("desk.toml"));
    desk.assert_received(&["Activation automatic", "Occupants 2", "front"]);
}

#[test]
fn the_library_keeps_the_promises_of_its_header() {
    let Some(desk) = build("tests/examples/contract.c", SHARED) else { return };
    run_checked(&desk, &format!("ims.pcscf={}", desk.address));
    desk.assert_received(&[
        "Activation manual",
        "Occupants 4",
        "VIN WVWZZZ1JZXW000001",
        "33.500000° S, 151.250000° E",
        "Position trusted no",
    ]);
}

#[test]
fn the_lamp_follows_a_crash_a_callback_and_a_pulled_sim() {
    let Some(folder) = build_in_folder("c/lamp.c", STATIC) else { return };
    let mut bench = ModemBench::start(folder, &["--scenario", "ack"]);
    let mut lamp = Process::spawn(Command::new(bench.path("program")).arg(bench.path("ivs.toml")));
    let expect = |lamp: &mut Process, state: &str, malfunction: &str| {
        assert_eq!(lamp.next_line().unwrap(), format!("lamp {state}, malfunction {malfunction}"));
    };
    expect(&mut lamp, "off", "off");
    bench.wait_for("registered");
    lamp.type_line("");
    ["blinking", "on", "off"].iter().for_each(|state| expect(&mut lamp, state, "off"));
    bench.console.type_line("call back");
    ["on", "off"].iter().for_each(|state| expect(&mut lamp, state, "off"));
    bench.order("sim out");
    expect(&mut lamp, "off", "on");
    bench.order("sim in");
    expect(&mut lamp, "off", "off");
}

#[test]
fn a_program_whose_logs_nobody_reads_calls_and_ends() {
    let Some(desk) = build("tests/examples/stalled.c", SHARED) else { return };
    run(desk.command("./program").arg("desk.toml").env("LD_LIBRARY_PATH", "stage/opt/ecall/lib"));
    desk.assert_received(&["Activation automatic"]);
}

#[test]
fn the_header_compiles_alone_as_c99_and_as_cpp() {
    for (compiler, language, standard) in [("cc", "c", "-std=c99"), ("c++", "c++", "-std=c++11")] {
        if has_tools("the header", &[compiler]) {
            run(Command::new(compiler)
                .args(STRICT.split(' '))
                .args(["-fsyntax-only", standard, "-x", language])
                .current_dir(workspace().join("crates/ecall-ffi/include"))
                .args(["ecall.h", "ecall_evs.h"]));
        }
    }
}
