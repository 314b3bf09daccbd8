//! The examples in Rust.

use std::process::Command;

use ecall_tests::{Agent, Process, ivs};

use crate::desk::{Desk, assert_holds, run};

#[test]
fn automatic_delivers_its_msd() {
    let desk = Desk::new();
    run(desk.command(env!("CARGO_BIN_EXE_automatic")).arg("desk.toml"));
    desk.assert_received(&["Activation automatic", "Occupants 2", "52.221230° N"]);
}

#[test]
fn the_msd_by_hand_is_what_the_decoder_reads() {
    let output = run(&mut Command::new(env!("CARGO_BIN_EXE_msd-by-hand")));
    let (hex, words) = output.split_once('\n').unwrap();
    assert_holds(&run(ivs().args(["msd", "decode", hex])), &["VIN ECALLEXAMPLE02020", "front"]);
    // A recent location goes in steps of 100 milliarcseconds.
    assert_holds(words, &["Occupants 2", "5.238089° E"]);
}

#[test]
fn the_outputs_follow_a_press_a_crash_and_a_fault() {
    let desk = Desk::new();
    let mut unit = Process::spawn(desk.command(env!("CARGO_BIN_EXE_sos-button")).arg("desk.toml"));
    let at_rest = [(); 4].map(|()| unit.next_line().unwrap());
    assert_eq!(at_rest, ["lamp: off", "radio: playing", "audio: none", "malfunction: off"]);
    let call = [
        "lamp: blinking",
        "radio: muted",
        "audio: agent",
        "lamp: on",
        "lamp: off",
        "radio: playing",
        "audio: none",
    ];
    for (input, outputs) in [
        ("press", &call[..]),
        ("battery low", &["malfunction: on"]),
        ("crash", &call),
        ("battery good", &["malfunction: off"]),
    ] {
        unit.type_line(input);
        outputs.iter().for_each(|output| assert_eq!(unit.next_line().unwrap(), *output));
    }
    ecall_tests::wait_until("the host may suspend until a timer is due", || {
        unit.type_line("ignition off");
        unit.next_line().unwrap().ends_with("s after 1970")
    });
    unit.type_line("quit");
    assert_eq!(unit.wait(), Some(0));
    desk.assert_received(&["Activation manual", "Activation automatic", "front"]);
}

#[test]
fn the_core_delivers_both_msds_under_a_loop_of_its_own() {
    let desk = Desk::new();
    run(desk.command(env!("CARGO_BIN_EXE_own-loop")).arg("desk.toml"));
    desk.assert_received(&["VIN ECALLEXAMPLE02020", "Message 1", "Message 2"]);
}

#[test]
fn a_back_end_of_its_own_places_an_ecall_with_no_at_port() {
    let desk = Desk::new();
    let (_, port) = desk.address.split_once(':').unwrap();
    let config = include_str!("../../own-modem.toml").replace("5060", port);
    assert!(config.contains(&format!("pcscf_port = {port}")));
    std::fs::write(desk.folder.path().join("own-modem.toml"), config).unwrap();
    let output = run(desk.command(env!("CARGO_BIN_EXE_own-modem")).arg("own-modem.toml"));
    assert_holds(&output, &["sdk: starting the data call on sos", "sdk: running AKA on the card"]);
    // The identity, the keys and the position all come from the SDK.
    desk.assert_received(&[
        "registered sip:001010123456789@",
        "for emergency, with AKA",
        "Activation automatic",
        "33.500000° S",
    ]);
}

#[test]
fn the_socket_client_has_the_daemon_call() {
    let desk = Desk::new();
    let arguments = ["run", "--config", "desk.toml", "--socket", "socket"];
    let mut daemon = Agent::spawn(ivs().current_dir(&desk.folder).args(arguments));
    daemon.wait_for("ready");
    run(desk.command(env!("CARGO_BIN_EXE_socket-client")).arg("socket"));
    desk.assert_received(&["Activation manual", "Occupants 3"]);
}
