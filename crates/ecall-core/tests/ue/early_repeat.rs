//! Early copies of a request, `timers.sip_t1`, and the connection that is opened ahead.

use ecall_core::*;
use ecall_sip::{Method, Request};

use crate::lab::{Lab, seconds};
use crate::psap::{Psap, SEND_MSD};
use crate::registrar::{accept, challenge};

/// Lets `time` pass. Returns after how many milliseconds each message was sent.
fn sent_within(lab: &mut Lab, time: f64) -> Vec<u128> {
    let began = lab.now - lab.start;
    lab.wait(time);
    lab.sent.drain(..).map(|(at, _)| (at - began).as_millis()).collect()
}

/// Triggers, and registers over a link with this round trip. Returns the INVITE.
fn invite_after(lab: &mut Lab, round_trip: f64) -> Request {
    lab.input(Input::Trigger(Kind::Automatic));
    let first = lab.expect_request(Method::Register);
    lab.wait(round_trip);
    lab.respond(challenge(&first, 1));
    let second = lab.expect_request(Method::Register);
    lab.wait(round_trip);
    lab.respond(accept(&second, 600));
    lab.events();
    lab.expect_request(Method::Invite)
}

fn over_udp() -> Lab {
    Lab::hurried(|settings| settings.transport = TransportChoice::Udp)
}

/// The INVITE over TCP, and its first copy.
fn raced(lab: &mut Lab) -> [(Psap, Flow); 2] {
    let original = (Psap::new(invite_after(lab, 0.1)), lab.flow);
    lab.wait(0.3);
    [original, (Psap::new(lab.expect_request(Method::Invite)), lab.flow)]
}

#[test]
fn five_copies_go_beside_the_standards_retransmissions() {
    let mut lab = Lab::hurried(|settings| settings.timers.emergency_registration = seconds(60.0));
    lab.input(Input::Trigger(Kind::Automatic));
    let copies = [500, 1000, 3000, 4000, 8000];
    let standard = [0, 2000, 6000, 14_000, 30_000, 46_000];
    let mut expected = [&copies[..], &standard].concat();
    expected.sort_unstable();
    assert_eq!(sent_within(&mut lab, 59.0), expected);
}

#[test]
fn the_first_copy_waits_three_round_trips_within_limits() {
    for (round_trip, wait) in [(0.01, 200), (0.1, 300), (0.4, 500)] {
        let mut lab = over_udp();
        invite_after(&mut lab, round_trip);
        assert_eq!(sent_within(&mut lab, 0.51)[0], wait);
    }
}

#[test]
fn a_repeated_request_is_not_measured_and_its_second_401_is_not_put_to_the_card() {
    let mut lab = over_udp();
    lab.input(Input::Trigger(Kind::Automatic));
    let register = lab.expect_request(Method::Register);
    assert_eq!(sent_within(&mut lab, 0.51), [500]);
    lab.respond(challenge(&register, 1));
    lab.respond(challenge(&register, 2));
    assert_eq!(lab.challenges, 1);
    assert_eq!(sent_within(&mut lab, 0.6), [0, 500]);
}

#[test]
fn a_100_stops_the_copies_of_an_invite_and_slows_those_of_a_register() {
    let mut lab = over_udp();
    let invite = invite_after(&mut lab, 0.1);
    lab.respond(invite.response(100));
    assert_eq!(sent_within(&mut lab, 9.0), [0; 0]);

    let mut lab = over_udp();
    lab.input(Input::Trigger(Kind::Automatic));
    let register = lab.expect_request(Method::Register);
    lab.respond(register.response(100));
    assert_eq!(sent_within(&mut lab, 3.5), [1000, 2000, 3000]);
}

#[test]
fn an_info_is_repeated_early_but_a_bye_is_not() {
    let mut lab = over_udp();
    let mut psap = Psap::new(invite_after(&mut lab, 0.1));
    lab.respond(psap.answer(200, Some(true)));
    lab.expect_request(Method::Ack);
    lab.ask(&psap.info(SEND_MSD), 200);
    let info = lab.expect_request(Method::Info);
    assert_eq!(sent_within(&mut lab, 0.7), [300, 600]);
    lab.respond(info.response(200));
    lab.input(Input::HangUp);
    assert_eq!(sent_within(&mut lab, 2.0), [0, 2000]);
}

#[test]
fn a_normal_registration_keeps_to_t1_which_is_a_setting() {
    for (t1, expected) in [(2.0, &[0, 2000, 6000][..]), (0.25, &[0, 250, 750, 1750, 3750, 5750])] {
        let mut lab = Lab::hurried(|settings| settings.timers.sip_t1 = seconds(t1));
        lab.input(Input::StayRegistered(true));
        assert_eq!(sent_within(&mut lab, 7.0), expected);
        lab.wait(120.0);
        assert_eq!(lab.events(), [""; 0], "timer F ran out before 128 s");
    }
}

#[test]
fn a_long_t1_leaves_a_silent_pcscf_time_for_one_retransmission() {
    let mut lab = Lab::with(|settings| settings.timers.sip_t1 = seconds(5.0));
    lab.add_pcscf("192.0.2.2:5060");
    lab.input(Input::Trigger(Kind::Automatic));
    assert_eq!(sent_within(&mut lab, 6.5), [0, 5000, 6000]);
}

#[test]
fn the_connection_opens_with_the_last_register() {
    for (security, early) in
        [(Security::Aka, true), (Security::Ipsec, true), (Security::Ipsec, false)]
    {
        let mut lab = Lab::hurried(|settings| {
            settings.security = security;
            settings.early_repeat = early;
        });
        lab.input(Input::Trigger(Kind::Automatic));
        let first = lab.expect_request(Method::Register);
        assert!(lab.connects.is_empty());
        lab.wait(0.1);
        lab.respond(challenge(&first, 1));
        let plan = lab.connects[0];
        assert_eq!(plan.is_protected, security == Security::Ipsec);
        assert_eq!(plan.retry_after, early.then_some(seconds(0.3)));
        let second = lab.expect_request(Method::Register);
        lab.respond(accept(&second, 600));
        lab.expect_request(Method::Invite);
        assert_eq!(lab.flow, plan.flow);
    }
}

#[test]
fn a_protected_handshake_is_not_started_again_on_a_slow_link() {
    let mut lab = Lab::hurried(|settings| settings.security = Security::Ipsec);
    lab.input(Input::Trigger(Kind::Automatic));
    let first = lab.expect_request(Method::Register);
    lab.wait(2.0);
    lab.respond(challenge(&first, 1));
    assert_eq!(lab.connects[0].retry_after, None);
}

#[test]
fn a_connection_that_fails_before_the_invite_does_no_harm() {
    let mut lab = Lab::hurried(|settings| settings.security = Security::Giba);
    lab.input(Input::Trigger(Kind::Automatic));
    let flow = lab.connects[0].flow;
    lab.input(Input::TransportFailed(flow));
    lab.register();
    lab.expect_request(Method::Invite);
    assert_eq!(lab.flow, flow);
}

#[test]
fn a_copy_that_overtakes_the_invite_carries_the_call_and_resets_the_connection() {
    let mut lab = Lab::hurried(|_| {});
    let [(original, tcp), (copy, udp)] = raced(&mut lab);
    assert_eq!((tcp.transport, udp.transport), (Transport::Tcp, Transport::Udp));
    let [first, second] = [&original, &copy].map(|psap| psap.invite.headers.via().unwrap());
    assert_eq!(first.params.get("branch"), second.params.get("branch"));
    assert_eq!(first.sent_by.address(), second.sent_by.address());
    lab.respond(copy.invite.response(100));
    assert_eq!(lab.resets, []);
    lab.respond(copy.answer(200, Some(true)));
    lab.expect_request(Method::Ack);
    assert_eq!((lab.flow, &lab.resets[..]), (udp, &[tcp][..]));
}

#[test]
fn an_invite_that_arrived_first_keeps_its_connection_whichever_way_the_answer_comes() {
    let mut lab = Lab::hurried(|_| {});
    let [(original, tcp), _] = raced(&mut lab);
    lab.respond(original.answer(200, Some(true)));
    lab.expect_request(Method::Ack);
    assert_eq!((lab.flow, lab.resets.len()), (tcp, 0));
}

#[test]
fn the_refusal_of_a_copy_does_not_end_the_invite() {
    for status in [None, Some(400), Some(482), Some(513)] {
        let mut lab = Lab::hurried(|_| {});
        let [(original, tcp), (copy, udp)] = raced(&mut lab);
        match status {
            Some(status) => lab.respond(copy.answer(status, None)),
            None => lab.input(Input::TransportFailed(udp)),
        }
        assert_eq!(sent_within(&mut lab, 5.0), [0; 0]);
        lab.back = tcp;
        lab.respond(original.answer(200, Some(true)));
        assert_eq!(lab.events(), ["connected ims", "msd_delivered 1 invite"]);
    }
}

#[test]
fn with_tcp_alone_nothing_is_repeated() {
    let mut lab = Lab::hurried(|settings| settings.transport = TransportChoice::Tcp);
    invite_after(&mut lab, 1.0);
    assert_eq!(sent_within(&mut lab, 9.0), [0; 0]);
}

/// Lets a round trip pass, and returns the REGISTER that began it with the number of its copies.
fn register_over(lab: &mut Lab, round_trip: f64) -> (Request, usize) {
    let register = lab.expect_request(Method::Register);
    (register, sent_within(lab, round_trip).len())
}

#[test]
fn an_invite_gets_no_copy_before_a_slow_link_could_have_answered() {
    for transport in [TransportChoice::Auto, TransportChoice::Udp] {
        for (round_trip, wait) in [(0.6, 750), (1.2, 1500)] {
            let mut lab = Lab::hurried(|settings| settings.transport = transport);
            lab.input(Input::Trigger(Kind::Automatic));
            let (first, _) = register_over(&mut lab, round_trip);
            lab.respond(challenge(&first, 1));
            let (second, _) = register_over(&mut lab, round_trip);
            lab.respond(accept(&second, 600));
            lab.expect_request(Method::Invite);
            assert_eq!(sent_within(&mut lab, 1.9)[0], wait);
        }
    }
}

#[test]
fn one_lost_register_does_not_hold_back_the_copies_of_the_invite() {
    for times in [[1.1, 0.1], [0.1, 1.1]] {
        let mut lab = over_udp();
        lab.input(Input::Trigger(Kind::Automatic));
        let (first, _) = register_over(&mut lab, times[0]);
        lab.respond(challenge(&first, 1));
        let (second, _) = register_over(&mut lab, times[1]);
        lab.respond(accept(&second, 600));
        lab.expect_request(Method::Invite);
        assert_eq!(sent_within(&mut lab, 0.7), [300, 600]);
    }
}

#[test]
fn a_challenge_that_a_copy_has_voided_is_fetched_again_with_no_copy_to_void_it() {
    for status in [401, 403] {
        let mut lab = over_udp();
        lab.input(Input::Trigger(Kind::Automatic));
        let (first, copies) = register_over(&mut lab, 0.6);
        assert_eq!(copies, 1);
        lab.respond(challenge(&first, 1));
        let (answer, _) = register_over(&mut lab, 0.6);
        lab.respond(if status == 401 { challenge(&answer, 2) } else { answer.response(status) });
        let (again, copies) = register_over(&mut lab, 0.6);
        assert_eq!(copies, 0);
        lab.respond(challenge(&again, 3));
        let (last, _) = register_over(&mut lab, 0.6);
        lab.respond(accept(&last, 600));
        lab.expect_request(Method::Invite);
    }
}

#[test]
fn a_refused_answer_is_final_if_no_copy_went_or_no_time_is_left_for_another_try() {
    for round_trip in [0.1, 3.0] {
        let mut lab = over_udp();
        lab.input(Input::Trigger(Kind::Automatic));
        let (first, _) = register_over(&mut lab, round_trip);
        lab.respond(challenge(&first, 1));
        let (answer, _) = register_over(&mut lab, round_trip);
        lab.respond(answer.response(403));
        lab.expect_request(Method::Invite);
    }
}

#[test]
fn an_invite_that_falls_back_to_udp_on_a_slow_link_holds_its_copies_anew() {
    let mut lab = Lab::hurried(|settings| settings.security = Security::Giba);
    lab.input(Input::Trigger(Kind::Automatic));
    let (register, _) = register_over(&mut lab, 3.0);
    lab.respond(accept(&register, 600));
    lab.expect_request(Method::Invite);
    lab.wait(2.5);
    lab.input(Input::TransportFailed(lab.flow));
    assert_eq!(sent_within(&mut lab, 4.0), [0, 2000, 3750]);
}
