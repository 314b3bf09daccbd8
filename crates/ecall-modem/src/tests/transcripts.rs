//! Replies of real modules, each fed whole and a byte at a time.

use std::path::Path;

use serde_json::{Value, json};

use super::lines::exchange;
use crate::at::{Outcome, Reply};
use crate::call;
use crate::call::lines::CallUrc;
use crate::network::{EmergencySupport, Operator};
use crate::status_line::StatusLine;
use crate::uicc::apdu::{self, Response};
use crate::uicc::contents::{self, Layout};
use crate::{CallEvent, Profile, SimState, bearer, identity};

#[test]
fn real_replies_give_their_meaning() {
    let file = "../../../shared/data/modem/transcripts.json";
    let Ok(text) = std::fs::read_to_string(Path::new(env!("CARGO_MANIFEST_DIR")).join(file)) else {
        assert!(!std::env::var("CI").is_ok_and(|ci| ci == "true"), "{file} is absent");
        eprintln!("SKIPPED: modem transcripts, because ../shared/data/modem is absent");
        return;
    };
    let entries: Vec<Value> = serde_json::from_str(&text).unwrap();
    let understood = entries.iter().filter(|entry| check(entry)).count();
    let sentences = entries.iter().filter(|entry| entry["means"]["type"] == "nmea").count();
    assert_eq!(understood, entries.len() - sentences);
}

/// Checks the framing of any entry, and says whether its meaning was checked too.
fn check(entry: &Value) -> bool {
    let (command, means) = (entry["command"].as_str(), &entry["means"]);
    // Many sources leave the final result code out; a surplus one belongs to no command.
    let (reply, urcs) = exchange(command, &format!("{}\r\nOK", entry["reply"].as_str().unwrap()));
    assert_eq!(reply.is_some(), command.is_some(), "{entry}");
    if means["urcs"].is_array() {
        assert_eq!(json!(urcs), means["urcs"], "{entry}");
    }
    if means["final"] == "OK" {
        assert!(reply.as_ref().unwrap().is_ok(), "{entry}");
    }
    let notice =
        || StatusLine::parse(reply.as_ref().map_or_else(|| &*urcs[0], |it| &it.lines[0])).unwrap();
    let answer = || reply.as_ref().unwrap();
    let supported = means["supported"].as_bool();
    match means["type"].as_str().unwrap() {
        "registration" => {
            let StatusLine::Registration(it) = notice() else { panic!("{entry}") };
            let read = json!([it.domain.command(), it.stat, it.area, it.cell, it.act]);
            assert_eq!(read, json!(["name", "stat", "area", "cell", "act"].map(|key| &means[key])));
            assert_eq!(it.cell().is_some(), it.cell.is_some_and(|id| id != 0), "{entry}");
            if means["unsolicited"] == true {
                let read = format!("AT{}?", it.domain.command());
                assert_eq!(exchange(Some(&read), &urcs[0]), (None, urcs.clone()));
            }
        }
        "operator" => {
            let digits = means["mcc"].as_str().zip(means["mnc"].as_str());
            let expected = digits.map(|(mcc, mnc)| Operator::Numeric(format!("{mcc}{mnc}")));
            assert_eq!(Operator::parse(answer()), expected.unwrap_or(Operator::Named));
        }
        "error" => match &answer().outcome {
            Outcome::CmeCode(code) => assert_eq!(json!(code), means["code"]),
            Outcome::CmeText(text) => assert_eq!(json!(text), means["text"]),
            other => panic!("{other:?} for {entry}"),
        },
        "imei" => assert_eq!(json!(identity::imei(answer())), means["imei"]),
        "imsi" => assert_eq!(json!(identity::imsi(answer())), means["imsi"]),
        "pin" => assert_eq!(identity::sim_state(answer()), SimState::Ready),
        "functionality" => {
            assert_eq!(notice(), StatusLine::Functionality(means["fun"].as_u64().unwrap() as u8));
        }
        "ims_voice_support" => assert_eq!(notice(), StatusLine::ImsVoice(supported.unwrap())),
        "emergency_bearer_support" => {
            let expected = EmergencySupport { iu: supported, ..EmergencySupport::default() };
            assert_eq!(notice(), StatusLine::Emergency(expected));
        }
        "sim" => check_card_response(command.unwrap(), answer(), means),
        "channel" => assert_eq!(json!(apdu::session(answer()).unwrap()), means["session"]),
        "ok" => assert!(answer().is_ok() && urcs.is_empty(), "{entry}"),
        "applications" => {
            let found = contents::listed_applications(answer());
            let found: Vec<_> = found.iter().map(hex::encode_upper).collect();
            let listed = means["applications"].as_array().unwrap().iter();
            assert_eq!(found, listed.map(|it| it["aid"].as_str().unwrap()).collect::<Vec<_>>());
        }
        "context_definitions" => {
            let found = bearer::lines::definitions(answer());
            let found: Vec<_> =
                found.iter().map(|it| json!([it.cid, it.apn, it.is_emergency])).collect();
            assert_eq!(found, columns(&means["contexts"], &["cid", "apn", "emergency"]));
        }
        "context_parameters" => check_bearer(answer(), means["contexts"].as_array().unwrap()),
        "calls" => {
            let found = call::lines::voice_calls(answer());
            let found =
                found.iter().map(|it| json!([it.id, u8::from(it.is_incoming), it.stat, true]));
            let mut listed = columns(&means["calls"], &["id", "dir", "stat", "voice"]);
            listed.retain(|call| call[3] == true);
            assert_eq!(found.collect::<Vec<_>>(), listed);
        }
        "call_end_report" => {
            assert_eq!(json!(call::lines::cause(answer(), &Profile::default())), means["cause"]);
        }
        // The driver asks +CIREG instead, so this reply only has to be split rightly.
        "module_ims" => {
            let fields = answer().fields().unwrap();
            assert_eq!(json!(fields.decimal::<u8>(1)), means["setting"]);
            assert_eq!(json!(fields.flag(2)), means["volte_ready"]);
        }
        "urcs" if urcs[0].starts_with("#ECALLEV") => {
            let telit = Profile::built_in("telit").unwrap();
            let signals: Vec<_> = urcs.iter().map(|urc| CallUrc::parse(urc, &telit)).collect();
            assert_eq!(signals, [Some(CallUrc::Msd(CallEvent::MsdFailed)), None]);
        }
        "urcs" => {}
        _ => return false,
    }
    true
}

fn columns(rows: &Value, keys: &[&str]) -> Vec<Value> {
    let pick = |row: &Value| keys.iter().map(|&key| row[key].clone()).collect();
    rows.as_array().unwrap().iter().map(pick).collect()
}

fn check_bearer(reply: &Reply, lines: &[Value]) {
    let bearer = bearer::lines::parameters(reply, lines[0]["cid"].as_u64().unwrap() as u8);
    let given = |key: &'static str| lines.iter().filter(move |line| !line[key].is_null());
    let addresses = given("address").map(|it| json!([it["address"], it["prefix_len"]]));
    let gateways = given("gateway").map(|it| it["gateway"].clone());
    let pcscfs = lines.iter().flat_map(|it| it["pcscf"].as_array().unwrap().clone());
    assert_eq!(json!(bearer.addresses), addresses.collect::<Value>());
    assert_eq!(json!(bearer.gateways), gateways.collect::<Value>());
    assert_eq!(json!(bearer.pcscfs), pcscfs.collect::<Value>());
    assert_eq!(json!(bearer.mtu), lines[0]["mtu"]);
}

fn check_card_response(command: &str, reply: &Reply, means: &Value) {
    let parse =
        if command.starts_with("AT+CRSM") { Response::restricted } else { Response::generic };
    let Response { data, status } = parse(reply).unwrap();
    assert_eq!(hex::encode_upper(status), means["sw"]);
    assert_eq!(hex::encode_upper(&data), means["data"]);
    let number = |key: &str| means[key].as_u64().unwrap();
    let layout = means["structure"].as_str().map(|structure| match structure {
        "transparent" => Layout::Transparent { size: number("size") as u16 },
        _ => Layout::Records {
            length: number("record_length") as u8,
            count: number("records") as u8,
        },
    });
    assert_eq!(Layout::parse(&data), layout, "{means}");
    if means["mnc_length"].is_number() {
        assert_eq!(json!(identity::mnc_length(reply)), means["mnc_length"]);
    }
    for (service, is_available) in means["services"].as_object().into_iter().flatten() {
        assert_eq!(contents::has_service(&data, service.parse().unwrap()), *is_available);
    }
    if let Some(is_enabled) = means["fdn_enabled"].as_bool() {
        assert_eq!(contents::has_service(&data, 1), is_enabled);
    }
}
