//! An incident owns its data: none of it gets into another's MSD, and a test does not displace it.

use ecall_core::*;
use ecall_msd::{AdditionalData, Msd, Position};
use ecall_sip::{Message, Method, Request};

use crate::lab::{Lab, START};
use crate::psap::{Psap, msd_in};

fn vehicle() -> Lab {
    Lab::without_a_fix(|settings| settings.await_callback = true)
}

fn impact(strength: u8) -> Option<AdditionalData> {
    Some(AdditionalData { oid: "99.1".parse().unwrap(), data: vec![strength] })
}

fn place() -> Position {
    Position::from_degrees(1.0, 2.0).unwrap()
}

/// Accepts every request but the INVITE, and returns that if one comes.
fn serve(lab: &mut Lab) -> Option<Request> {
    while let Some((_, sent)) = lab.sent.pop_front() {
        match Message::parse(&sent.bytes).unwrap() {
            Message::Request(request) if request.method == Method::Invite => return Some(request),
            Message::Request(request) => lab.respond(request.response(200)),
            Message::Response(_) => {}
        }
    }
    None
}

fn call(lab: &mut Lab, kind: Kind) -> Request {
    lab.input(Input::Trigger(kind));
    serve(lab).unwrap()
}

fn answer(lab: &mut Lab, invite: Request) -> Psap {
    let psap = Psap::new(invite);
    lab.respond(psap.answer(200, Some(true)));
    lab.expect_request(Method::Ack);
    psap
}

fn hang_up(lab: &mut Lab, mut psap: Psap) {
    lab.ask(&psap.request(Method::Bye), 200);
    assert_eq!(serve(lab), None);
}

/// A vehicle whose crash was reported with a position and `impact(1)`, and whose T9 has begun.
fn after_a_crash() -> Lab {
    let mut lab = vehicle();
    lab.input(Input::Fix(Fix::new(place())));
    lab.wait(20.0);
    lab.input(Input::Occupants(Some(3)));
    lab.input(Input::CrashData(impact(1)));
    let invite = call(&mut lab, Kind::Automatic);
    assert_eq!(msd_in(&invite).additional_data, impact(1));
    let psap = answer(&mut lab, invite);
    hang_up(&mut lab, psap);
    lab
}

/// A new UE with no fix, started `outage` seconds after `old` was killed.
fn restart(old: &Lab, outage: f64) -> Lab {
    let mut lab = vehicle();
    lab.wait((old.now - old.start).as_secs_f64() + outage);
    lab.input(Input::Resume(old.record_after(outage)));
    lab
}

fn msd_of_a_callback(lab: &mut Lab) -> Msd {
    lab.module_says(&[CsEvent::Ringing]);
    let msd = lab.loaded_msd();
    lab.module_says(&[CsEvent::Ended(Some(16))]);
    msd
}

fn pidf(invite: &Request) -> Option<String> {
    let part = invite.parts().unwrap().into_iter().find(|part| part.is("application/pidf+xml"))?;
    Some(String::from_utf8(part.content).unwrap())
}

#[test]
fn a_trigger_during_t9_does_not_inherit_the_crash_data() {
    for kind in [Kind::Automatic, Kind::Manual, Kind::Test] {
        assert_eq!(msd_in(&call(&mut after_a_crash(), kind)).additional_data, None, "{kind}");
    }
}

#[test]
fn nor_does_it_after_a_restart_and_neither_does_it_inherit_the_occupants() {
    let mut lab = restart(&after_a_crash(), 5.0);
    let old = msd_of_a_callback(&mut lab);
    assert_eq!((old.additional_data, old.occupants), (impact(1), Some(3)));
    let new = msd_in(&call(&mut lab, Kind::Manual));
    assert_eq!((new.additional_data, new.occupants), (None, None));
}

#[test]
fn crash_data_that_comes_during_the_call_or_t9_stays_with_that_incident() {
    let mut lab = vehicle();
    let invite = call(&mut lab, Kind::Automatic);
    let psap = answer(&mut lab, invite);
    lab.input(Input::CrashData(impact(1)));
    hang_up(&mut lab, psap);
    assert_eq!(msd_in(&call(&mut lab, Kind::Manual)).additional_data, None);
    lab.input(Input::Cancel);
    assert_eq!(msd_of_a_callback(&mut lab).additional_data, impact(1));

    lab.input(Input::CrashData(impact(2)));
    lab.wait(2.0);
    assert_eq!(msd_in(&call(&mut lab, Kind::Manual)).additional_data, None);
    lab.input(Input::Cancel);
    assert_eq!(msd_of_a_callback(&mut lab).additional_data, impact(2));
}

#[test]
fn the_data_of_a_new_trigger_does_not_reach_the_incident_that_awaits_a_callback() {
    let mut lab = after_a_crash();
    lab.input(Input::CrashData(impact(2)));
    assert_eq!(msd_in(&call(&mut lab, Kind::Test)).additional_data, impact(2));
    lab.input(Input::Cancel);
    assert_eq!(msd_of_a_callback(&mut lab).additional_data, impact(1));
}

#[test]
fn a_second_crash_takes_the_data_that_came_in_the_ten_seconds_before_its_trigger() {
    for (wait, data) in [(9.0, impact(2)), (11.0, None)] {
        let mut lab = after_a_crash();
        lab.input(Input::CrashData(impact(2)));
        lab.wait(wait);
        assert_eq!(msd_in(&call(&mut lab, Kind::Automatic)).additional_data, data);
    }
}

#[test]
fn an_emergency_that_supersedes_a_test_has_its_own_data_or_none() {
    for data in [None, impact(2)] {
        let mut lab = vehicle();
        lab.input(Input::CrashData(impact(1)));
        call(&mut lab, Kind::Test);
        if data.is_some() {
            lab.input(Input::CrashData(data.clone()));
        }
        assert_eq!(msd_in(&call(&mut lab, Kind::Automatic)).additional_data, data);
    }
}

#[test]
fn the_data_of_an_ignored_test_does_not_reach_the_emergency_call() {
    let mut lab = vehicle();
    lab.input(Input::CrashData(impact(1)));
    lab.input(Input::Trigger(Kind::Automatic));
    lab.input(Input::CrashData(impact(2)));
    assert_eq!(msd_in(&call(&mut lab, Kind::Test)).additional_data, impact(1));
}

#[test]
fn a_restart_during_a_test_call_keeps_the_crash_and_its_t9() {
    for is_answered in [false, true] {
        let mut old = after_a_crash();
        old.wait(100.0);
        let invite = call(&mut old, Kind::Test);
        if is_answered {
            answer(&mut old, invite);
        }
        let mut lab = restart(&old, 50.0);
        assert_eq!(lab.events(), ["timer_started 3450 t9"]);
        let msd = msd_of_a_callback(&mut lab);
        assert_eq!(
            (msd.test_call, msd.timestamp, msd.additional_data),
            (false, START + 20, impact(1))
        );
    }
}

#[test]
fn a_stored_emergency_outranks_a_test_that_was_triggered_before_it_was_read() {
    let mut old = vehicle();
    call(&mut old, Kind::Automatic);
    let mut lab = vehicle();
    call(&mut lab, Kind::Test);
    lab.input(Input::Resume(old.saved.unwrap().1));
    assert_eq!(serve(&mut lab).unwrap().uri, "urn:service:sos.ecall.automatic");
}

#[test]
fn a_stored_position_keeps_its_own_time_and_ages() {
    let invite = call(&mut restart(&after_a_crash(), 100.0), Kind::Manual);
    let (pidf_lo, msd) = (pidf(&invite).unwrap(), msd_in(&invite));
    // The fix was taken at START, 20 s before the crash.
    assert!(pidf_lo.contains("<dm:timestamp>2027-01-15T08:00:00Z<"), "{pidf_lo}");
    assert_eq!((msd.position, msd.position_can_be_trusted), (place(), false));

    let invite = call(&mut restart(&after_a_crash(), 581.0), Kind::Manual);
    assert_eq!((pidf(&invite), msd_in(&invite).position), (None, Position::UNKNOWN));
}

#[test]
fn an_incident_keeps_its_position_when_the_receiver_is_gone() {
    let mut lab = after_a_crash();
    lab.wait(1800.0);
    for mut lab in [restart(&lab, 5.0), lab] {
        let msd = msd_of_a_callback(&mut lab);
        assert_eq!((msd.position, msd.position_can_be_trusted), (place(), false));
    }
}

#[test]
fn a_first_fix_that_comes_after_the_trigger_is_stored() {
    let mut lab = vehicle();
    call(&mut lab, Kind::Automatic);
    lab.input(Input::Fix(Fix::new(place())));
    assert_eq!(Msd::decode(&lab.saved.unwrap().1.msd).unwrap().position, place());
}
