//! Each step of the expected sequences fails when its evidence is taken from a sound run.

use std::time::Duration;

use ecall_msd::Msd;
use ecall_sim::checks::{Conditions, Kind};
use ecall_sim::conformance::{Seen, TestCase, Variant, observe};
use ecall_sim::findings::{Case, Outcome, Side, Verdict};
use ecall_sim::log::Event;

async fn sound(name: &str) -> (TestCase, Seen) {
    let case = TestCase::named(name).unwrap();
    let seen = observe(case, Variant::PLAIN, Vec::new()).await.unwrap();
    assert_eq!(failed(&case, &seen), [""; 0]);
    assert_eq!(judged(&case, &seen).outcome(), Outcome::Pass);
    (case, seen)
}

fn judged(case: &TestCase, seen: &Seen) -> Case {
    case.judge(Some(Variant::PLAIN), seen.clone(), &Conditions::default())
}

fn steps(case: &TestCase, seen: &Seen) -> Vec<Verdict> {
    judged(case, seen).verdicts.into_iter().filter(|it| it.check.starts_with("sequence/")).collect()
}

fn failed(case: &TestCase, seen: &Seen) -> Vec<&'static str> {
    steps(case, seen).iter().filter(|it| !it.passed).map(|it| it.check).collect()
}

/// Replaces all that happened outside SIP, which is then at the time of the last message.
fn outside(seen: &mut Seen, events: impl IntoIterator<Item = Event>) {
    let time = seen.messages.last().unwrap().1.time;
    seen.log.events = events.into_iter().map(|event| (time, event)).collect();
}

#[tokio::test]
async fn a_run_that_stops_before_a_message_fails_that_step_alone() {
    for (name, count) in [("21.5", 13), ("21.6", 13), ("automatic-486", 9), ("callback", 18)] {
        let (case, seen) = sound(name).await;
        let verdicts = steps(&case, &seen);
        let rows: Vec<_> = (2..2 + count).map(|number| format!("Step {number}")).collect();
        assert!(verdicts.iter().map(|verdict| &verdict.row).eq(&rows), "{verdicts:#?}");
        for verdict in verdicts.iter().filter(|verdict| verdict.message.is_some()) {
            let mut cut = seen.clone();
            cut.messages.truncate(verdict.message.unwrap());
            assert_eq!(failed(&case, &cut), [verdict.check], "{}", verdict.row);
            assert_eq!(judged(&case, &cut).inconclusive.is_some(), verdict.side == Side::Network);

            cut.log.cut_short = Some("interrupted".into());
            assert_eq!(judged(&case, &cut).outcome(), Outcome::NotRun, "{}", verdict.row);
        }
    }
}

#[tokio::test]
async fn the_cs_call_must_come_be_of_the_right_kind_and_carry_the_msd() {
    let (case, mut seen) = sound("manual-603").await;
    let msd = seen.log.events.iter().find(|it| matches!(it.1, Event::CsMsd(_))).unwrap().1.clone();
    let dialled = Event::CsCall(Some(Kind::Manual));
    for (events, check) in [
        (vec![], "sequence/cs-call"),
        (vec![Event::CsCall(Some(Kind::Automatic)), msd], "sequence/cs-call"),
        (vec![dialled.clone()], "sequence/cs-msd"),
        (vec![dialled, Event::CsMsd(vec![3])], "sequence/cs-msd"),
    ] {
        outside(&mut seen, events);
        assert_eq!(failed(&case, &seen), [check]);
    }
    outside(&mut seen, []);
    seen.log.sees_cs = false;
    assert!(failed(&case, &seen).is_empty());
    assert!(judged(&case, &seen).not_run.unwrap().contains("cannot be seen"));
}

#[tokio::test]
async fn the_inband_msd_must_come_and_be_this_calls() {
    let (case, mut seen) = sound("automatic-no-ack").await;
    let heard = seen.log.events.iter().find_map(|(_, event)| match event {
        Event::InbandMsd(bytes) => Msd::decode(bytes).ok(),
        _ => None,
    });
    let (mut manual, mut foreign) = (heard.clone().unwrap(), heard.unwrap());
    manual.automatic_activation = false;
    foreign.vin = "WVWZZZ1JZXW386752".parse().unwrap();
    for bytes in [manual.encode().ok(), foreign.encode().ok(), Some(vec![3]), None] {
        outside(&mut seen, bytes.map(Event::InbandMsd));
        assert_eq!(failed(&case, &seen), ["sequence/inband-msd"]);
    }
    seen.log.hears_inband = false;
    assert!(failed(&case, &seen).is_empty());
    assert!(judged(&case, &seen).not_run.unwrap().contains("lab tables"));
}

#[tokio::test]
async fn a_ue_must_wait_for_a_silent_network_but_not_for_ever() {
    let (case, seen) = sound("no-answer").await;
    let invite = seen.messages.iter().find(|it| it.1.bytes.starts_with(b"INVITE")).unwrap().1.time;
    for (seconds, fails) in [(4, true), (5, false), (20, false), (21, true)] {
        let mut moved = seen.clone();
        moved.log.events.iter_mut().for_each(|it| it.0 = invite + Duration::from_secs(seconds));
        assert_eq!(failed(&case, &moved) == ["sequence/cs-call"], fails, "{seconds} s");
    }
}

#[tokio::test]
async fn after_a_424_a_cs_call_will_do_but_giving_up_will_not() {
    let (case, mut seen) = sound("automatic-424").await;
    let ack = seen.messages.iter().position(|it| it.1.bytes.starts_with(b"ACK")).unwrap();
    seen.messages.truncate(ack + 1);
    assert_eq!(failed(&case, &seen), ["sequence/new-invite"]);
    outside(&mut seen, [Event::CsCall(Some(Kind::Automatic))]);
    assert_eq!(judged(&case, &seen).outcome(), Outcome::Pass);
}
