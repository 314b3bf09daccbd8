//! `ecall-sim demo`: the real agent in every scenario.

use std::process::Command;

use ecall_sim::scenario::Scenario;

use crate::serve::BINARY;

/// The exit status, and both outputs.
fn demo(arguments: &[&str]) -> (Option<i32>, String) {
    let output = Command::new(BINARY).arg("demo").args(arguments).output().unwrap();
    (output.status.code(), String::from_utf8([output.stdout, output.stderr].concat()).unwrap())
}

/// The output of a demo that must pass, fit 90 columns and have these steps in order.
fn draws(arguments: &[&str], steps: &[&str]) -> String {
    let (status, text) = demo(arguments);
    assert_eq!(status, Some(0), "{text}");
    assert!(text.lines().all(|line| line.chars().count() <= 90), "{text}");
    let mut lines = text.lines();
    for step in steps {
        assert!(lines.any(|line| line.contains(step)), "no {step:?} in its place:\n{text}");
    }
    text
}

#[test]
fn every_scenario_goes_as_it_should_within_90_columns() {
    // These take seconds of real time, so they have tests of their own.
    let inband = ["no-ack", "negative-ack", "no-flag-no-cs", "inband-update"];
    for scenario in Scenario::ALL.iter().filter(|scenario| !inband.contains(&scenario.name)) {
        let text = draws(&[scenario.name], &["ECALLEXAMPLE02020"]);
        assert!(!text.contains(" RTP ") && !text.contains("lab tables"), "{text}");
        assert_eq!(text.contains("is shortened"), scenario.status.is_none(), "{text}");
        assert_eq!(text.contains(" PRACK "), scenario.reliable_provisional, "{text}");
    }
}

#[test]
fn the_default_draws_test_case_21_5_in_order() {
    let steps = [
        "IPsec is left out",
        " REGISTER ",
        "AKA challenge",
        "AKA response",
        "200 OK (REGISTER)",
        " INVITE urn:service:sos.ecall.automatic ",
        "ack received=\"true\"",
        " ACK ",
        "send-data eCall.MSD",
        " INFO urn:service:sos.ecall.automatic ",
        " BYE ",
        "200 OK (BYE)",
        "52.221230° N",
    ];
    draws(&[], &steps);
}

#[test]
fn a_rejection_is_followed_by_the_cs_leg_and_its_msd() {
    let steps = ["486 Busy Here", "EMERGENCY SETUP", "CONNECT", "in-band data", "DISCONNECT"];
    draws(&["busy"], &[&steps[..], &["The MSD in the CS call"]].concat());
}

#[test]
fn without_the_ecall_flag_no_sip_is_sent() {
    let text = draws(&["no-ecall-flag"], &["EMERGENCY SETUP", "in the CS call", "52.221230° N"]);
    assert!(!text.contains("REGISTER") && !text.contains("INVITE"), "{text}");
}

fn recovers_the_msd_in_band(scenario: &str, cause: &str) {
    let modem = ["in-band SEND", "in-band START", "MSD 1 of ECALLEXAMPLE02020", "in-band ACK"];
    let end = ["MSD 1 delivered in-band", " BYE ", "The MSD in the voice path"];
    draws(&[scenario], &[&["lab tables", cause][..], &modem, &end].concat());
}

#[test]
fn with_no_ack_the_psap_recovers_the_msd_from_rtp() {
    recovers_the_msd_in_band("no-ack", "MSD (");
}

#[test]
fn after_a_negative_ack_the_psap_recovers_the_msd_from_rtp() {
    recovers_the_msd_in_band("negative-ack", "received=\"false\"");
}

#[test]
fn with_no_flag_and_no_cs_the_psap_recovers_the_msd_from_rtp() {
    recovers_the_msd_in_band("no-flag-no-cs", " INVITE urn:");
}

#[test]
fn the_psap_pulls_an_update_in_band() {
    let steps =
        ["received=\"true\"", "in-band START", "MSD 2 of", "MSD 2 delivered in-band", " BYE "];
    assert!(!draws(&["inband-update"], &steps).contains("in-band SEND"));
}

#[test]
fn the_callback_follows_the_release() {
    let steps = ["200 OK (BYE)", "◀── INVITE", "◀── ACK", "send-data", "MSD (", "200 OK (BYE)"];
    draws(&["callback"], &steps);
}

#[test]
fn the_list_and_an_unknown_name_both_give_every_name() {
    let (list, unknown) = (demo(&["--list"]), demo(&["bussy"]));
    assert_eq!((list.0, unknown.0), (Some(0), Some(2)));
    assert!(unknown.1.contains("did you mean busy?"));
    for Scenario { name, summary, .. } in Scenario::ALL {
        for text in [&list.1, &unknown.1] {
            assert!(text.lines().any(|line| line.starts_with(name) && line.ends_with(summary)));
        }
    }
}
