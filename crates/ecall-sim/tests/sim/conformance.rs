//! `ecall-sim conformance` and `ecall-sim ue`: a right UE passes, and a wrong one fails as listed.

use std::collections::BTreeSet;
use std::process::Command;

use ecall_ivs::Config;
use ecall_sim::conformance::{self, TestCase};
use ecall_sim::deviation::Deviation;
use ecall_sim::findings::Packet;
use ecall_sim::modem::Radio;
use ecall_sim::network::Access;

use crate::agreement::{assert_agrees, cases};
use crate::serve::BINARY;

const LAB: &str =
    concat!(env!("CARGO_MANIFEST_DIR"), "/../../firmware-config/conformance-lab.toml");

/// The exit status, and both outputs.
pub(crate) fn sim(arguments: &[&str]) -> (Option<i32>, String) {
    let output = Command::new(BINARY).args(arguments).output().unwrap();
    (output.status.code(), String::from_utf8([output.stdout, output.stderr].concat()).unwrap())
}

#[test]
fn our_agent_passes_every_case_in_every_variant_without_ipsec_live_and_from_the_capture() {
    let report = tempfile::tempdir().unwrap();
    for access in ["giba", "aka"] {
        let folder = report.path().to_str().unwrap();
        let arguments = ["conformance", "--only", access, "--strict-network", "--report", folder];
        let (status, live) = cases(&arguments);
        let others: Vec<_> = live.iter().filter(|case| case["outcome"] != "pass").collect();
        assert_eq!((status, live.len(), others), (Some(0), 51, Vec::new()));
        assert_agrees(report.path(), &live);
    }
    assert_eq!(report.path().read_dir().unwrap().count(), 3);
}

#[tokio::test]
async fn each_variant_shows_on_the_wire() {
    let case = TestCase::named("21.1").unwrap();
    for variant in case.variants().into_iter().take(2) {
        let run = conformance::run(case, variant, Vec::new()).await;
        let is_invite = |(_, it): &&(_, Packet)| it.bytes.starts_with(b"INVITE ");
        let (_, invite) = run.messages.iter().find(is_invite).unwrap();
        let text = String::from_utf8_lossy(&invite.bytes);
        assert_eq!(invite.transport == ecall_sip::Transport::Tcp, variant.tcp);
        assert_eq!(invite.from.is_ipv6(), variant.ipv6);
        assert_eq!(text.contains("3GPP-NR"), variant.radio == Radio::Nr, "{text}");
        let has = |start: &[u8]| run.messages.iter().any(|(_, it)| it.bytes.starts_with(start));
        assert_eq!(has(b"SIP/2.0 401"), variant.access == Access::Aka);
        assert_eq!(text.contains("sip:car@"), variant.isim, "{text}");
    }
}

#[test]
fn every_deviation_fails_exactly_its_checks_live_and_from_the_capture() {
    let run = |deviation: &Deviation| {
        let report = tempfile::tempdir().unwrap();
        let (plain, folder) = ("udp,ipv4,aka,isim,e-utran", report.path().to_str().unwrap());
        let options = ["--only", plain, "--deviate", deviation.name, "--report", folder];
        let (status, live) = cases(&[&["conformance", deviation.case][..], &options].concat());
        let failures = live[0]["failures"].as_array().unwrap();
        let failed: BTreeSet<_> = failures.iter().map(|it| it["check"].as_str().unwrap()).collect();
        assert_eq!(failed, deviation.fails.iter().copied().collect(), "{}", deviation.name);
        assert_eq!((status, &live[0]["departures"]), (Some(1), &serde_json::json!([])));
        assert_agrees(report.path(), &live);
    };
    std::thread::scope(|scope| {
        for deviation in Deviation::ALL {
            let thread = std::thread::Builder::new().name(deviation.name.into());
            thread.spawn_scoped(scope, move || run(deviation)).unwrap();
        }
    });
}

#[test]
fn the_manual_lists_every_case_and_every_deviation_with_its_verdict() {
    let manual = include_str!("../../../../docs/lab/test-cases.md");
    let (cases, deviations) = (sim(&["conformance", "--list"]).1, sim(&["ue", "--list"]).1);
    for TestCase { name, .. } in TestCase::load(&[]).unwrap() {
        assert!(manual.contains(&format!("`{name}`")) && cases.contains(name), "{name}");
    }
    for Deviation { name, summary, case, fails, .. } in Deviation::ALL {
        let row = format!("| `{name}` | {summary} | {case} | `{}` |", fails.join("`, `"));
        assert!(manual.contains(&row) && deviations.contains(name), "{row}");
    }
}

#[test]
fn the_exit_status_tells_failure_from_wrong_usage() {
    let live = ["--set", "modem.live=true", "--set", "modem.port=/no/such/port"];
    for (arguments, status, hint) in [
        (
            &["conformance", "21.1", "--only", "aka", "--deviate", "dangling-cid"][..],
            1,
            "Call-Info",
        ),
        (&["conformance", "21.1", "--only", "udp,tcp"], 1, "no case ran"),
        (&["conformance", "manual-updat"], 2, "did you mean manual-update?"),
        (&["conformance", "--no-ipsec"], 2, "need --listen"),
        (&["ue", "--config", LAB, "--deviate", "no-akc"], 2, "did you mean no-ack?"),
        (&["ue", "--config", "/no/such/file"], 2, "/no/such/file"),
        (&[&["ue", "--config", LAB, "--deviate", "no-ack"][..], &live].concat(), 2, "modem.live"),
    ] {
        let (actual, text) = sim(arguments);
        assert!(actual == Some(status) && text.contains(hint), "{arguments:?}: {text}");
    }
}

#[test]
fn the_labs_configuration_loads_and_is_not_live() {
    assert!(!Config::load(LAB, &[]).unwrap().is_live());
}
