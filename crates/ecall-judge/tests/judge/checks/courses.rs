//! How a call goes: unfinished, ignored or late messages, the steps of a case, and whose call it is.

use std::collections::BTreeSet;
use std::fs::File;
use std::net::SocketAddr;
use std::time::Duration;

use ecall_judge::capture::{self, Reader};
use ecall_judge::cases;
use ecall_judge::checks::{Calls, Conditions, Kind, TestCase, judge_run};
use ecall_judge::findings::{Case, Outcome, Packet, Side};
use ecall_judge::log::{Event, Log};

use super::script::{Script, failed, sound_msd};

fn built_in(name: &str) -> &'static TestCase {
    cases::find(&cases::load(&[]).unwrap(), name).unwrap()
}

fn packets(script: &Script) -> Vec<Packet> {
    script.case().messages.into_iter().map(|(_, packet)| packet).collect()
}

fn all(mut calls: Calls, packets: Vec<Packet>) -> Vec<Case> {
    let mut cases: Vec<_> = packets.into_iter().flat_map(|packet| calls.push(packet)).collect();
    cases.extend(calls.finish());
    cases
}

fn one(test: Option<&'static TestCase>, packets: Vec<Packet>) -> Case {
    let [case] = all(Calls::default().by_case(test, Vec::new()), packets).try_into().unwrap();
    case
}

/// The script's packets, with that message and all after it later by so many milliseconds.
fn delayed(script: &Script, label: &str, ms: u64) -> Vec<Packet> {
    let mut packets = packets(script);
    packets[script.place(label)..].iter_mut().for_each(|it| it.time += Duration::from_millis(ms));
    packets
}

/// The script up to that message, which is sent again after so many milliseconds.
fn repeated(label: &str, ms: u64) -> Vec<Packet> {
    let mut packets = packets(&Script::update().up_to(label));
    let last = packets.last().unwrap().clone();
    packets.push(Packet { time: last.time + Duration::from_millis(ms), ..last });
    packets
}

fn of(case: &Case, side: Side) -> BTreeSet<&'static str> {
    case.failures(side).map(|verdict| verdict.check).collect()
}

#[test]
fn a_capture_that_ends_before_the_call_does_is_inconclusive() {
    let (script, whole) = (Script::update(), packets(&Script::update()));
    for test in [None, Some(built_in("21.5"))] {
        let first = if test.is_some() { 1 } else { script.place("invite") + 1 };
        for end in first..whole.len() {
            let case = one(test, whole[..end].to_vec());
            assert_eq!(
                (case.outcome(), failed(&case)),
                (Outcome::Inconclusive, [].into()),
                "{end}"
            );
        }
        assert_eq!(one(test, whole.clone()).outcome(), Outcome::Pass);
        let hurried = one(test, packets(&script.clone().without(&["info", "thanks"])));
        assert_eq!(hurried.outcome(), Outcome::Inconclusive);
    }
    let wrong = script.clone().edit("invite", "100rel", "timer").up_to("invite");
    assert_eq!(one(None, packets(&wrong)).outcome(), Outcome::Fail);
    let late_start = one(Some(built_in("21.5")), whole[script.place("invite")..].to_vec());
    assert!(late_start.inconclusive.unwrap().contains("the registration is not in the capture"));
}

#[test]
fn a_message_that_is_repeated_overtaken_or_answered_far_too_late_fails() {
    let script = Script::update();
    for (cause, reaction, check, step) in [
        ("final", "ack", "C.47/ack", "sequence/ack"),
        ("request", "taken", "C.47/info-answered", "sequence/info-response"),
        ("bye", "released", "21.5/bye-answered", "sequence/bye-response"),
    ] {
        let mut wrong = vec![repeated(cause, 1500), delayed(&script, reaction, 33_000)];
        wrong.extend((cause != "bye").then(|| packets(&script.clone().without(&[reaction]))));
        for packets in wrong {
            assert!(of(&one(None, packets.clone()), Side::Ue).contains(check), "{check}");
            assert!(of(&one(Some(built_in("21.5")), packets), Side::Ue).contains(step), "{step}");
        }
        assert_eq!(one(None, repeated(cause, 500)).outcome(), Outcome::Inconclusive);
        assert_eq!(one(None, delayed(&script, reaction, 31_000)).outcome(), Outcome::Pass);
    }
    assert_eq!(failed(&one(None, delayed(&script, "info", 33_000))), ["C.47/info-sent"].into());
}

#[test]
fn the_networks_silence_is_a_departure_that_fails_only_on_request() {
    let silent = Script::update().without(&["thanks"]);
    let late = delayed(&Script::update(), "thanks", 33_000);
    for packets in [packets(&silent), repeated("info", 1500), late] {
        let case = one(None, packets.clone());
        assert_eq!(of(&case, Side::Network), ["RFC3261/network-answered"].into());
        assert_ne!(case.outcome(), Outcome::Fail);
        let strict = Calls::with(Conditions { judges_network: true, ..Conditions::default() });
        assert_eq!(all(strict, packets)[0].outcome(), Outcome::Fail);
    }
}

#[test]
fn the_network_is_not_blamed_for_what_the_ue_prevented() {
    let test = Some(built_in("21.5"));
    let unasked = Script::update().without(&["request", "taken", "info", "thanks"]);
    let case = one(test, packets(&unasked));
    assert_eq!(
        (case.outcome(), failed(&case)),
        (Outcome::Inconclusive, ["sequence/network"].into())
    );

    let unoffered = unasked.edit("invite", "Recv-Info", "Subject");
    let unroutable =
        Script::update().without(&["thanks"]).edit("info", "Info-Package:", "Subject:");
    for script in [unoffered, unroutable] {
        let case = one(test, packets(&script));
        assert_eq!((case.outcome(), of(&case, Side::Network)), (Outcome::Fail, [].into()));
    }
}

#[test]
fn a_case_adds_its_checks_and_shows_what_it_waives() {
    let judged = |rest: &str| {
        let text = format!("name = \"own\"\ntitle = \"t\"\nextends = \"21.5\"\n{rest}");
        let test = crate::cases::load(&[("own.toml", text.as_bytes())]).unwrap();
        move |script: &Script| one(Some(test), packets(script))
    };
    for (step, subject, right, wrong) in [
        ("invite", "header = 'supported'", "present = true", "present = false"),
        ("invite", "header = 'Accept'", "equals = 'Application/SDP'", "equals = 'application'"),
        ("invite", "header = 'Max-Forwards'", "at_least = 70", "at_least = 1\nat_most = 69"),
        ("invite", "header = 'Subject'", "lacks = 'x'", "at_most = 1"),
        ("invite", "field = 'request-uri'", "contains = 'automatic'", "lacks = 'SOS'"),
        ("invite", "field = 'body'", "contains = 'm=audio'", "contains = 'Recv-Info'"),
        ("invite", "field = 'codecs'", "equals = ['AMR', 'AMR-WB']", "equals = 'EVS'"),
        ("update", "msd = 'message_identifier'", "equals = 2", "equals = 1"),
        ("update", "msd = 'latitude'", "at_least = 47.9", "at_least = 48.1"),
        ("bye-response", "header = 'CSeq'", "contains = 'BYE'", "contains = 'INFO'"),
    ] {
        let check = |test| format!("[[check]]\nname = 'x'\nstep = '{step}'\n{subject}\n{test}\n");
        assert_eq!(judged(&check(right))(&Script::update()).outcome(), Outcome::Pass, "{right}");
        let case = judged(&check(wrong))(&Script::update());
        assert_eq!((case.outcome(), failed(&case)), (Outcome::Fail, ["own/x"].into()), "{wrong}");
        let case = judged(&(check(wrong) + "warning = true"))(&Script::update());
        assert_eq!((case.outcome(), case.warnings().count()), (Outcome::Pass, 1));
    }

    let lenient = judged("[waive]\n'A.2.1/supported' = 'fault 117'");
    let wrong = Script::update().edit("invite", "100rel", "timer");
    let case = lenient(&wrong);
    assert_eq!((case.outcome(), case.waived().count()), (Outcome::Pass, 1));
    assert_eq!(lenient(&wrong.without(&["ack"])).outcome(), Outcome::Fail);

    let case = one(Some(built_in("11.1")), packets(&Script::update()));
    assert!(of(&case, Side::Ue).is_superset(&["11.1/evs", "A.2.1/access-network"].into()));
}

/// The packets as a proxy at `from` sends them on to `to`, and as the responses come back.
fn onward(script: &Script, from: SocketAddr, to: SocketAddr) -> Vec<Packet> {
    let moved = script.case().messages.into_iter().map(|(side, packet)| match side {
        Side::Ue => Packet { from, to, ..packet },
        Side::Network => Packet { from: to, to: from, ..packet },
    });
    moved.collect()
}

#[test]
fn a_proxy_is_not_taken_for_a_ue_unless_it_is_named() {
    let near = packets(&Script::update());
    let (ue, pcscf) = (near[4].from, near[4].to);
    let via = "Via: SIP/2.0/UDP 192.0.2.9;branch=z9hG4bKp\nVia: SIP/2.0/UDP 192.0.2.1";
    let proxied = Script::update().everywhere("Via: SIP/2.0/UDP 192.0.2.1", via);
    let back_to_back = Script::update().everywhere("Call-ID: ", "Call-ID: far");
    let psap = "192.0.2.77:5060".parse().unwrap();
    for (far, to) in [(&proxied, psap), (&back_to_back, psap), (&proxied, (ue.ip(), 7000).into())] {
        let both = near.iter().cloned().zip(onward(far, pcscf, to)).flat_map(<[_; 2]>::from);
        let case = one(None, both.collect());
        assert_eq!((case.messages.len(), case.outcome()), (near.len(), Outcome::Pass));
    }

    let far = onward(&proxied, pcscf, psap);
    let mut calls = Calls::default();
    assert!(far.iter().all(|packet| calls.push(packet.clone()).is_empty()));
    assert!(calls.notes()[0].contains("--ue") && calls.finish().is_empty());
    let named = |address: &str| Calls::default().of_ue(Some(address.parse().unwrap()));
    assert_eq!(all(named("192.0.2.9"), far)[0].outcome(), Outcome::Fail);
    assert_eq!(all(named("192.0.2.1"), near.clone())[0].outcome(), Outcome::Pass);
    assert!(
        all(named("192.0.2.2"), near.clone()).is_empty()
            && all(named("192.0.2.9"), near).is_empty()
    );
}

#[test]
fn a_ue_that_was_switched_off_after_a_failure_makes_a_new_call() {
    let run = |number: u8, script: Script| {
        let normal = script.clone().up_to("registered").everywhere(";sos", "");
        let normal = normal.everywhere("Call-ID: ", "Call-ID: normal").everywhere("bKr", "bKq");
        packets(
            &Script([normal.0, script.0].concat())
                .everywhere("Call-ID: ", &format!("Call-ID: {number}")),
        )
    };
    let cases =
        all(Calls::default(), [run(1, Script::answered(486)), run(2, Script::update())].concat());
    assert_eq!(cases.iter().map(|case| case.messages.len()).collect::<Vec<_>>(), [11, 17]);
}

#[test]
fn what_happened_outside_sip_passes_only_by_the_whole_log() {
    let (test, messages) = (built_in("automatic-486"), Script::answered(486).case().messages);
    let events =
        [Event::CsCall(Some(Kind::Automatic)), Event::CsMsd(sound_msd(1).encode().unwrap())];
    let events = events.map(|event| (Duration::from_secs(1), event)).into();
    let log =
        Log { case: test.name.into(), sees_cs: true, sees_cs_msd: true, events, ..Log::default() };
    let live = judge_run(test, messages, log, &Conditions::default());

    let sip: Vec<_> = live.messages.iter().map(|(_, packet)| packet.clone()).collect();
    let file = tempfile::NamedTempFile::new().unwrap();
    capture::write(&file, live.log[..1].iter().chain(&sip).chain(&live.log[1..])).unwrap();
    let whole: Vec<_> = Reader::new(File::open(&file).unwrap(), None).collect();
    assert_eq!(one(Some(test), whole.clone()).verdicts, live.verdicts);
    assert!(live.verdicts.iter().any(|it| it.check == "sequence/cs-msd" && it.passed));

    let steps = |packets| {
        let case = one(Some(test), packets);
        assert!(case.inconclusive.is_some());
        case.verdicts.iter().filter(|it| it.check.starts_with("sequence/cs")).count()
    };
    let from_the_ue = whole.iter().map(|packet| match packet.from.ip().is_unspecified() {
        true => Packet { from: sip[0].from, ..packet.clone() },
        false => packet.clone(),
    });
    assert_eq!((steps(sip.clone()), steps(from_the_ue.collect())), (0, 0));
    assert_eq!(steps(whole[..whole.len() - 1].to_vec()), 2);
    assert_eq!(steps([&whole[..1], &whole[2..]].concat()), 2);
    let other = one(Some(built_in("automatic-ack")), whole.clone());
    assert_eq!(
        (other.outcome(), failed(&other)),
        (Outcome::Inconclusive, ["sequence/network"].into())
    );
    assert!(one(None, whole).inconclusive.unwrap().contains("--cases must give"));
}

#[test]
fn the_network_is_not_blamed_for_a_step_that_the_ue_forestalled() {
    let (test, script) = (Some(built_in("21.5")), Script::update());
    let mut late = packets(&script);
    late[script.place("info")..=script.place("thanks")]
        .iter_mut()
        .for_each(|it| it.time += Duration::from_secs(5));
    late.sort_by_key(|it| it.time);
    let case = one(test, late);
    assert_eq!(of(&case, Side::Ue), ["RFC3261/after-release"].into());
    assert_eq!(of(&case, Side::Network), [].into());

    let why = one(test, packets(&Script::hung_up())).inconclusive.unwrap();
    assert!(why.contains("the UE hung up"), "{why}");
}
