//! `ecall-sim judge` on captures that were made without any of our code, each of a kind of fault.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;
use std::process::Command;

use ecall_tests::{has_tools, shared_data, sim};
use serde_json::Value;

/// Each capture, its exit status, the list that must name the check, and that check.
const VERDICTS: &[(&str, i32, &str, &str)] = &[
    ("bad-esp-wrong-ik", 1, "failures", "IPsec/integrity"),
    ("bad-info-never-answered", 1, "failures", "C.47/info-answered"),
    ("bad-info-no-route", 1, "failures", "RFC3261/route"),
    ("bad-invite-after-403", 1, "failures", "C.20/registered"),
    ("bad-invite-malformed", 1, "failures", "RFC3261/syntax"),
    ("bad-msd-first-id-7", 1, "failures", "MSD/first-identifier"),
    ("bad-msd-lat-lon-swapped", 0, "warnings", "MSD/location"),
    ("bad-msd-vin-changes", 1, "failures", "MSD/vehicle"),
    ("bad-no-ack-for-32s", 1, "failures", "C.47/ack"),
    ("bad-no-closing-delimiter", 1, "failures", "RFC2046/multipart"),
    ("bad-no-msd-at-all", 0, "warnings", "MSD/present"),
    ("bad-pani-garbage", 1, "failures", "A.2.1/access-network"),
    ("bad-pidf-latitude-999", 1, "failures", "A.2.1/pidf"),
    ("bad-refuses-real-msd", 0, "warnings", "MSD/provided"),
    ("bad-responses-in-clear", 1, "failures", "C.20/protected"),
    ("bad-route-foreign-host", 1, "failures", "A.2.1/route"),
    ("bad-sdp-no-amr", 0, "warnings", "C.47/sdp-codec"),
    ("bad-sdp-no-bandwidth", 1, "failures", "C.47/sdp-bandwidth"),
    ("bad-silent-after-request", 1, "failures", "C.47/info-answered"),
    ("bad-tcp-length-long", 1, "failures", "A.2.1/content-length"),
    ("bad-two-to-headers", 1, "failures", "RFC3261/single-headers"),
    ("bad-wrong-digest", 1, "failures", "AKA/response"),
    ("bad-xml-wrong-namespace", 1, "failures", "A.2.19/control-block"),
    ("net-accepts-wrong-200-no-sdp", 0, "departures", "RFC3264/answer"),
    ("net-update-unanswered", 0, "departures", "RFC3261/network-answered"),
    ("ok-base", 0, "", ""),
    ("ok-media-type-spaces", 0, "", ""),
    ("ok-percent-in-content-id", 0, "", ""),
    ("open-invite-alone", 3, "", ""),
    ("wrap-exported-pdu", 0, "", ""),
    ("wrap-gtpu-s1u", 0, "", ""),
    ("wrap-gzip", 0, "", ""),
    ("wrap-ipip", 0, "", ""),
    ("wrap-vxlan", 0, "", ""),
];

/// The exit status, and all that went to standard output.
fn judge(file: &Path, options: &[&str]) -> (i32, String) {
    let output = sim().arg("judge").arg(file).args(options).output().unwrap();
    (output.status.code().unwrap(), String::from_utf8(output.stdout).unwrap())
}

fn event(text: &str, name: &str) -> Value {
    let events = text.lines().map(|line| serde_json::from_str::<Value>(line).unwrap());
    let [only] = events.filter(|it| it["event"] == name).collect::<Vec<_>>().try_into().unwrap();
    only
}

#[test]
fn every_capture_has_its_verdict() {
    let Some(folder) = shared_data("the verdicts on captures", "captures") else { return };
    for &(name, status, list, check) in VERDICTS {
        let suffix = if name == "wrap-gzip" { "pcap.gz" } else { "pcap" };
        let file = folder.join(format!("{name}.{suffix}"));
        let (actual, text) = judge(&file, &["--json"]);
        assert_eq!(actual, status, "{name}: {text}");
        let case = event(&text, "case");
        let checks = |list: &str| -> BTreeSet<_> {
            case[list].as_array().unwrap().iter().map(|it| it["check"].as_str().unwrap()).collect()
        };
        match list {
            "" => {
                assert!(["warnings", "departures"].map(checks) == [[].into(), [].into()], "{text}")
            }
            list => assert!(checks(list).contains(check), "{name}: {text}"),
        }

        let with_case = match name {
            "bad-no-msd-at-all" | "bad-refuses-real-msd" => 1,
            "net-update-unanswered" => 3,
            _ => status,
        };
        let (actual, text) = judge(&file, &["--case", "21.5"]);
        assert_eq!(actual, with_case, "{name}: {text}");
        if name.starts_with("net-") || name.starts_with("ok-") {
            assert_eq!(judge(&file, &["--strict-network"]).0, i32::from(list == "departures"));
        }
    }
}

#[test]
fn every_form_of_the_report_is_a_record() {
    let Some(folder) = shared_data("the record of a report", "captures") else { return };
    if !has_tools("the record of a report", &["xmllint"]) {
        return;
    }
    let out = tempfile::tempdir().unwrap();
    let (expect, report) = (out.path().join("expect.toml"), out.path().join("report"));
    fs::write(&expect, "[msd]\nautomatic = true\n").unwrap();
    let options = [
        "--note",
        "bench 4",
        "--expect",
        expect.to_str().unwrap(),
        "--report",
        report.to_str().unwrap(),
    ];
    for (name, shown) in [
        ("bad-sdp-no-amr", "C.47/sdp-codec"),
        ("open-invite-alone", "the INVITE has no final response"),
    ] {
        let file = folder.join(format!("{name}.pcap"));
        let forms = [
            judge(&file, &["--json", options[0], options[1], options[2], options[3]]).1,
            judge(&file, &options).1,
            fs::read_to_string(report.join("junit.xml")).unwrap(),
            fs::read_to_string(report.join("report.html")).unwrap(),
        ];
        for form in &forms {
            for text in [shown, "bench 4", "15.9.0", "ecall-sim 0.", "expect/automatic"] {
                assert!(form.contains(text), "no {text} in {form}");
            }
        }
        let is_open = name.starts_with("open");
        assert_eq!(event(&forms[0], "totals")["inconclusive"], u8::from(is_open));
        assert_eq!(forms[2].contains("<error type=\"inconclusive\""), is_open);
        assert!(is_open || event(&forms[0], "case")["warnings"][0]["frame"] == 3);
        assert!(is_open || forms[1..].iter().all(|form| form.contains("frame 3")));
        assert!(
            Command::new("xmllint")
                .arg("--noout")
                .arg(report.join("junit.xml"))
                .status()
                .unwrap()
                .success()
        );
    }
}
