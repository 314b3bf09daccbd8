//! A P-CSCF that is silent is raced by the next, and not left.

use std::net::SocketAddr;

use ecall_core::*;
use ecall_sip::{Method, Request, Response};

use crate::lab::{Lab, address};
use crate::registrar::{accept, challenge};

const PCSCFS: [&str; 3] = ["192.0.2.1:5060", "192.0.2.2:5060", "192.0.2.3:5060"];

fn triggered(count: usize, security: Security) -> Lab {
    let mut lab = Lab::hurried(|settings| settings.security = security);
    PCSCFS[1..count].iter().for_each(|pcscf| lab.add_pcscf(pcscf));
    lab.change_network(|network| network.cs = Some(false));
    lab.input(Input::Trigger(Kind::Automatic));
    lab
}

/// The first request that waits for that P-CSCF. Its copies are dropped.
#[track_caller]
fn take(lab: &mut Lab, pcscf: usize, method: Method) -> Request {
    let is_for_it = |to: SocketAddr| to.ip() == address(PCSCFS[pcscf]).ip();
    let (meant, others) = lab.sent.drain(..).partition(|(_, sent)| is_for_it(sent.flow.remote));
    lab.sent = meant;
    let request = lab.expect_request(method);
    lab.sent = others;
    request
}

fn respond_from(lab: &mut Lab, pcscf: usize, response: Response) {
    lab.back.remote = address(PCSCFS[pcscf]);
    lab.respond(response);
}

/// Challenges `register`, and accepts the next. Returns the INVITE.
#[track_caller]
fn finish(lab: &mut Lab, pcscf: usize, register: &Request, sqn: u64) -> Request {
    respond_from(lab, pcscf, challenge(register, sqn));
    let second = take(lab, pcscf, Method::Register);
    lab.respond(accept(&second, 600));
    take(lab, pcscf, Method::Invite)
}

/// Both P-CSCFs' first REGISTERs, a second after the trigger.
fn both_asked(security: Security) -> (Lab, [Request; 2]) {
    let mut lab = triggered(2, security);
    lab.wait(0.99);
    let first = take(&mut lab, 0, Method::Register);
    lab.expect_silence();
    lab.wait(0.01);
    let second = take(&mut lab, 1, Method::Register);
    lab.sent.clear();
    (lab, [first, second])
}

#[test]
fn whichever_answers_first_goes_on_and_the_card_runs_once() {
    for (security, winner) in [Security::Aka, Security::Ipsec].map(|it| [(it, 0), (it, 1)]).concat()
    {
        let (mut lab, registers) = both_asked(security);
        let invite = finish(&mut lab, winner, &registers[winner], 1);
        lab.respond(invite.response(100));
        respond_from(&mut lab, 1 - winner, challenge(&registers[1 - winner], 2));
        lab.wait(5.0);
        lab.expect_silence();
        assert_eq!(lab.challenges, 1);
    }
}

#[test]
fn a_third_joins_a_second_later() {
    let mut lab = triggered(3, Security::Aka);
    lab.wait(2.0);
    let register = take(&mut lab, 2, Method::Register);
    finish(&mut lab, 2, &register, 1);
}

#[test]
fn a_rival_that_refuses_does_not_displace_a_slow_pcscf() {
    for status in [403, 503] {
        let (mut lab, [first, second]) = both_asked(Security::Aka);
        respond_from(&mut lab, 1, second.response(status));
        lab.wait(1.5);
        lab.sent.clear();
        finish(&mut lab, 0, &first, 1);
    }
}

#[test]
fn a_rival_that_wants_giba_gets_it() {
    let (mut lab, [_, second]) = both_asked(Security::Ipsec);
    respond_from(&mut lab, 1, second.response(420));
    lab.register();
    take(&mut lab, 1, Method::Invite);
}

#[test]
fn a_challenge_that_the_race_has_spoilt_is_fetched_again_without_a_race() {
    let (mut lab, [first, _]) = both_asked(Security::Aka);
    respond_from(&mut lab, 0, challenge(&first, 1));
    let answer = take(&mut lab, 0, Method::Register);
    lab.respond(answer.response(403));
    lab.wait(2.0);
    let again = take(&mut lab, 0, Method::Register);
    lab.expect_silence();
    finish(&mut lab, 0, &again, 2);
}

#[test]
fn a_winner_that_carries_no_call_gives_the_turn_back_and_races_no_more() {
    for status in [500, 503] {
        let (mut lab, [_, second]) = both_asked(Security::Aka);
        let invite = finish(&mut lab, 1, &second, 1);
        lab.respond(invite.response(status).tagged("pcscf"));
        lab.expect_request(Method::Ack);
        while lab.sent.is_empty() {
            lab.wait(0.5);
        }
        lab.wait(2.0);
        let register = take(&mut lab, 0, Method::Register);
        lab.expect_silence();
        finish(&mut lab, 0, &register, 2);
    }
}

#[test]
fn a_call_without_registration_goes_to_one_pcscf_at_a_time() {
    let mut lab = triggered(2, Security::Unregistered);
    lab.wait(9.0);
    take(&mut lab, 0, Method::Invite);
    lab.expect_silence();
}

#[test]
fn a_link_known_to_be_slower_than_t1_gets_its_round_trip_before_a_rival_joins() {
    let mut lab = Lab::hurried(|settings| settings.security = Security::Giba);
    lab.add_pcscf(PCSCFS[1]);
    lab.input(Input::StayRegistered(true));
    let normal = lab.expect_request(Method::Register);
    lab.wait(3.0);
    lab.respond(accept(&normal, 600));
    lab.input(Input::Trigger(Kind::Automatic));
    let has_rival =
        |lab: &Lab| lab.sent.iter().any(|(_, sent)| sent.flow.remote == address(PCSCFS[1]));
    lab.wait(4.4);
    assert!(!has_rival(&lab));
    lab.wait(0.2);
    assert!(has_rival(&lab));
}

#[test]
fn a_spoilt_challenge_is_not_fetched_again_if_the_time_left_is_too_short() {
    let mut lab = triggered(2, Security::Aka);
    let first = take(&mut lab, 0, Method::Register);
    lab.wait(3.0);
    lab.sent.clear();
    respond_from(&mut lab, 0, challenge(&first, 1));
    let answer = take(&mut lab, 0, Method::Register);
    lab.wait(3.0);
    lab.sent.clear();
    lab.respond(answer.response(403));
    take(&mut lab, 0, Method::Invite);
}
