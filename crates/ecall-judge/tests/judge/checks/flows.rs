//! What a conformant UE may send, and what a verdict says.

use std::time::Duration;

use ecall_judge::checks::{Conditions, Kind, Radio, judge};
use ecall_judge::findings::{Outcome, Side};

use super::script::{AGREE, CLIENT, SERVER, Script, URN, failed};

fn complete() -> Conditions {
    Conditions { complete: true, from_the_start: true, ..Conditions::default() }
}

#[track_caller]
fn passes(script: &Script, conditions: Conditions) {
    let case = script.judged(conditions);
    assert_eq!(case.verdicts.iter().find(|it| !it.passed), None);
    assert_eq!(case.outcome(), Outcome::Pass);
}

#[test]
fn each_flow_passes_with_every_condition_stated() {
    let stated = Conditions {
        kind: Some(Kind::Automatic),
        ecall_flag: Some(true),
        position_known: Some(true),
        radio: Some(Radio::Eutran),
        ipsec: Some(true),
        can_update: Some(true),
        ..complete()
    };
    let negative = Script::update().edit("final", "\"true\"", "\"false\"");
    let others = [Script::update(), Script::refusal(), Script::anonymous(), Script::refreshed()];
    for script in [200, 486, 600, 603].map(Script::answered).iter().chain(&others) {
        passes(script, stated.clone());
    }
    passes(&negative, stated);
}

#[test]
fn manual_test_and_giba_calls_pass() {
    let flagged = |word: &str| {
        Script::update()
            .everywhere("{MSD 1", &format!("{{MSD 1 {word}"))
            .everywhere("{MSD 2", &format!("{{MSD 2 {word}"))
    };
    passes(&flagged("manual").everywhere("automatic", "manual"), complete());
    passes(
        &flagged("test").everywhere(URN, "sip:test@ims.example").everywhere(";sos", ""),
        complete(),
    );
    let giba = Script::update().without(&["register", "401"]).everywhere(AGREE, "");
    let giba = giba.everywhere(CLIENT, "").everywhere("Authorization", "Subject");
    passes(&giba.everywhere(&format!("Security-Verify: {SERVER}\n"), ""), complete());
}

#[test]
fn an_invite_with_none_of_the_additions_is_wrong_only_under_the_flag() {
    let bare = Script::update()
        .up_to("invite")
        .edit("invite", "Recv-Info", "Subject")
        .edit("invite", "Accept: application/Emergency", "Accept: text/")
        .edit("invite", "Type: application/Emergency", "Type: text/");
    let case = bare.judged(Conditions::default());
    assert_eq!((case.outcome(), failed(&case)), (Outcome::Pass, ["MSD/present"].into()));
    let case = bare.judged(Conditions { ecall_flag: Some(true), ..Conditions::default() });
    assert_eq!(failed(&case), ["A.2.1/accept-control", "A.2.1/msd-part", "A.2.1/recv-info"].into());
}

#[test]
fn every_allowed_spelling_passes() {
    for (from, to) in [
        ("\nVia:", "\nv:"),
        ("\nFrom:", "\nf :"),
        ("\nCall-ID: ", "\ni:\n "),
        ("Content-Length", "l"),
        ("EmergencyCallData.eCall.MSD", "emergencycalldata.ecall.msd"),
        ("application/EmergencyCallData.eCall.MSD", "application/emergencyCallData.eCall.MSD+per"),
        ("Type: application/EmergencyCallData.C", "Type: application/EmergencyCallData.eCall.C"),
        ("c@ue>;purpose=EmergencyCallData.Control", "c@ue>;purpose=EmergencyCallData.eCall.MSD"),
        ("Call-Info: ", "Call-Info: <https://example.org/a,b>;purpose=icon, "),
        ("<cid:m1@ue>", "<CID:m1%40ue>"),
        ("by-reference", "By-Reference"),
        ("success=\"false\"", "success='0'"),
        (
            "Verify: ipsec-3gpp;q=0.9;alg=hmac-sha-1-96",
            "Verify: ipsec-3gpp; alg=hmac-sha-1-96; q=0.9",
        ),
    ] {
        passes(&Script::refusal().everywhere(from, to), complete());
    }
}

#[test]
fn a_misprint_of_the_tables_is_only_a_warning() {
    for (from, to) in [
        ("--b--", "--b"),
        ("<psap@3gpp.org>", "< psap@3gpp.org>"),
        ("ref=\"m1@ue\"", "ref=\" m1@ue\u{201d}"),
        ("\"send-data\" success", "\u{201d}send-data\u{201d} success"),
        ("/>\n</EmergencyCallData.Control>", "/>\n</EmergencyCallData.control>"),
    ] {
        let case = Script::refusal().everywhere(from, to).judged(complete());
        assert_eq!(case.verdicts.iter().find(|it| it.is_failure()), None);
        assert!(case.warnings().next().is_some(), "{to}");
    }
}

#[test]
fn a_retransmission_is_judged_once() {
    let once = Script::update();
    let twice = Script(once.0.iter().flat_map(|it| [it.clone(), it.clone()]).collect());
    passes(&twice, complete());
    assert_eq!(twice.judged(complete()).verdicts.len(), once.judged(complete()).verdicts.len());
}

#[test]
fn a_capture_may_begin_and_end_anywhere() {
    let whole = Script::update().0;
    for start in 0..whole.len() {
        for end in start..=whole.len() {
            let case = Script(whole[start..end].to_vec()).judged(Conditions::default());
            assert_eq!(failed(&case), [].into(), "{start}..{end}");
        }
    }
}

#[test]
fn a_message_is_missing_once_the_ue_has_had_its_time() {
    let mut case = Script::update().without(&["info", "thanks"]).judged(Conditions::default());
    assert_eq!(case.outcome(), Outcome::Pass);
    case.messages[9..].iter_mut().for_each(|(_, packet)| packet.time += Duration::from_secs(2));
    judge(&mut case, &Conditions::default());
    let missing: Vec<_> = case.failures(Side::Ue).map(|it| (it.check, it.message)).collect();
    assert_eq!(missing, [("C.47/info-sent", Some(7))]);
}

#[test]
fn a_departure_of_the_network_is_listed_at_its_line_and_fails_nothing() {
    let script = Script::update().edit("request", "<cid:q@psap>", "q@psap");
    let case = script.edit("request", "<q@psap>", "q@psap").judged(complete());
    assert_eq!(case.outcome(), Outcome::Pass);
    let lines: Vec<_> = case
        .failures(Side::Network)
        .filter(|it| it.check.starts_with("A.2.20/"))
        .map(|it| {
            let rest = &case.messages[it.message.unwrap()].1.bytes[it.offset.unwrap()..];
            (it.got.as_str(), str::from_utf8(rest).unwrap().lines().next().unwrap())
        })
        .collect();
    let info = "Call-Info: q@psap;purpose=EmergencyCallData.Control";
    assert_eq!(lines, [(&info[11..], info), ("q@psap", "Content-ID: q@psap")]);
}

#[test]
fn a_damaged_message_is_judged_as_far_as_it_goes() {
    let sound = Script::refusal().case();
    for (index, (_, packet)) in sound.messages.iter().enumerate() {
        for at in (index..packet.bytes.len()).step_by(97) {
            let mut case = sound.clone();
            case.messages[index].1.bytes[at] = b"\xff\n:<\""[at % 5];
            judge(&mut case, &complete());
            assert!(
                case.verdicts.iter().all(|it| {
                    it.offset < Some(case.messages[it.message.unwrap()].1.bytes.len())
                })
            );
        }
    }
}
