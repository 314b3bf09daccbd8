//! Triggers with a bad value in them. Each places its call with all that is good.

use ecall_msd::Msd;
use serde_json::json;

use super::*;

/// Triggers with `fields` before the command, and with two occupants after it.
fn trigger_with(fields: &[u8]) -> (Value, Msd) {
    let mut bench = Bench::start(Caller::Daemon, folder(), "");
    let rest = br#", "command": "trigger", "kind": "automatic", "occupants": 2}"#;
    let reply = bench.ask(&[b"{", fields, rest].concat());
    assert_eq!(reply["accepted"], true, "{reply}");
    let msd = msd_in(&bench.pcscf.request(&Method::Invite)).unwrap();
    assert_eq!(msd.occupants, Some(2), "{reply}");
    (reply, msd)
}

fn bad_values() -> Vec<Vec<u8>> {
    let short: [&[u8]; 11] = [
        b"NaN",
        b"-Infinity",
        b"1e999",
        b"1e300",
        b"None",
        b"",
        br#"[1, {"a": "}"}]"#,
        br#"{"kind": "test"}"#,
        br#""\"}, \\""#,
        br#""\ud800""#,
        b"\"\xff\xc3\"",
    ];
    let deep = "[".repeat(100_000) + &"]".repeat(100_000);
    let long = format!("\"{}\"", "x".repeat(1 << 20));
    short.into_iter().map(Vec::from).chain([deep.into(), long.into()]).collect()
}

#[test]
fn a_bad_value_in_each_optional_field_is_left_out_alone() {
    let template = r#""ecall_over_ims": @, "note": @,
        "position": {"heading": @, "latitude": 48.5, "speed": @, "longitude": 2.25, "accuracy": @},
        "euro_ncap": {"rollover": @, "impact": "front", "range_limit": 125, "delta_v_x": -45,
        "delta_v_y": 10}"#
        .replace('\n', "");
    let pieces: Vec<&[u8]> = template.split('@').map(str::as_bytes).collect();
    for value in bad_values() {
        let (reply, msd) = trigger_with(&pieces.join(&value[..]));
        let left_out = json!([
            "position.heading",
            "position.speed",
            "position.accuracy",
            "euro_ncap.rollover",
            "ecall_over_ims",
            "note"
        ]);
        assert_eq!(reply["left_out"], left_out, "{reply}");
        assert_eq!((msd.position.degrees(), msd.direction.degrees()), (Some((48.5, 2.25)), None));
        assert_eq!(msd.position_can_be_trusted, !value.starts_with(b"1e"), "{reply}");
        assert_eq!(hex::encode(msd.additional_data.unwrap().data), "0832d28480");
    }
}

#[test]
fn a_position_with_a_bad_latitude_is_left_out_whole() {
    for value in bad_values() {
        let fields = [br#""position": {"longitude": 2.25, "latitude": "#, &value[..], b"}"];
        let (reply, msd) = trigger_with(&fields.concat());
        assert_eq!((&reply["left_out"], msd.position.degrees()), (&json!(["position"]), None));
        assert!(reply["warning"].as_str().unwrap().contains("latitude"), "{reply}");
    }
}

#[test]
fn repeated_keys_and_thousands_of_unknown_ones_are_named_briefly() {
    let unknown: String = (0..10_000).map(|number| format!(r#""key{number}": 0, "#)).collect();
    let (reply, _) = trigger_with(format!(r#"{unknown} "\ud800": 0, "occupants": 9"#).as_bytes());
    let names = reply["left_out"].as_array().unwrap();
    assert_eq!((names.len(), &names[0], &names[8]), (9, &json!("key0"), &json!("occupants")));
}

#[test]
fn a_trigger_that_is_cut_short_calls_without_its_last_number() {
    let mut bench = Bench::start(Caller::Daemon, folder(), "");
    let line = br#"{"command":"trigger","kind":"manual","position":{"latitude":48.5,"longitude":2"#;
    assert_eq!(bench.ask(line)["left_out"], json!(["position"]));
    assert_eq!(msd_in(&bench.pcscf.request(&Method::Invite)).unwrap().position.degrees(), None);
}

#[test]
fn a_position_is_trusted_only_if_it_is_clearly_not_simulated() {
    for (value, is_trusted) in [("false", true), ("null", true), ("true", false), ("1", false)] {
        let place = r#""latitude": 48.5, "longitude": 2.25, "accuracy": 1"#;
        let fields = format!(r#""position": {{{place}, "simulated": {value}}}"#);
        let (reply, msd) = trigger_with(fields.as_bytes());
        assert_eq!(msd.position.degrees(), Some((48.5, 2.25)));
        assert_eq!(msd.position_can_be_trusted, is_trusted, "{value}: {reply}");
    }
}
