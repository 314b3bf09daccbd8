//! Each step of the expected sequences fails when its evidence is taken from a sound run.

use ecall_sim::conformance::{Seen, TestCase, Variant, follow, observe};
use ecall_sim::findings::Side;
use ecall_sim::modem::{CsCall, CsEvent};

async fn sound(name: &str) -> (TestCase, Seen) {
    let case = TestCase::named(name).unwrap();
    let seen = observe(case, Variant::PLAIN, Vec::new()).await.unwrap();
    assert_eq!(failed(&case, &seen), [""; 0]);
    (case, seen)
}

fn failed(case: &TestCase, seen: &Seen) -> Vec<&'static str> {
    follow(case, seen).verdicts.iter().filter(|it| !it.passed).map(|it| it.check).collect()
}

#[tokio::test]
async fn a_run_that_stops_before_a_message_fails_that_step_alone() {
    for (name, steps) in [("21.5", 13), ("21.6", 13), ("automatic-486", 9)] {
        let (case, seen) = sound(name).await;
        let verdicts = follow(&case, &seen).verdicts;
        let rows: Vec<_> = (2..2 + steps).map(|number| format!("Step {number}")).collect();
        assert!(verdicts.iter().map(|verdict| &verdict.row).eq(&rows), "{verdicts:#?}");
        for verdict in verdicts.iter().filter(|verdict| verdict.message.is_some()) {
            let mut cut = seen.clone();
            cut.messages.truncate(verdict.message.unwrap());
            assert_eq!(failed(&case, &cut), [verdict.check], "{}", verdict.row);
            assert_eq!(follow(&case, &cut).not_run.is_some(), verdict.side == Side::Network);
        }
    }
}

#[tokio::test]
async fn the_cs_call_must_come_be_of_the_right_kind_and_carry_the_msd() {
    let (case, mut seen) = sound("manual-603").await;
    let dialled = CsEvent::Dialled(CsCall::Manual);
    for (events, check) in [
        (vec![], "sequence/cs-call"),
        (vec![CsEvent::Dialled(CsCall::Automatic)], "sequence/cs-call"),
        (vec![dialled.clone()], "sequence/cs-msd"),
        (vec![dialled, CsEvent::MsdReceived(vec![3])], "sequence/cs-msd"),
    ] {
        seen.cs = Some(events);
        assert_eq!(failed(&case, &seen), [check]);
    }
    seen.cs = None;
    assert!(failed(&case, &seen).is_empty());
    assert!(follow(&case, &seen).not_run.unwrap().contains("cannot be seen"));
}

#[tokio::test]
async fn the_inband_msd_must_come_and_be_this_calls() {
    let (case, mut seen) = sound("automatic-no-ack").await;
    let mut manual = seen.inband.clone().unwrap().unwrap();
    manual.automatic_activation = false;
    for inband in [Some(Ok(manual)), Some(Err("cut short".into())), None] {
        seen.inband = inband;
        assert_eq!(failed(&case, &seen), ["sequence/inband-msd"]);
    }
    seen.inband_is_foreign = true;
    assert!(failed(&case, &seen).is_empty());
    assert!(follow(&case, &seen).not_run.unwrap().contains("lab tables"));
}
