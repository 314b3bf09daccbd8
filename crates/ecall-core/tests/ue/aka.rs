//! Emergency registration with AKA and IPsec (TS 34.229-1 C.20, 9.1, 9.2).

use ecall_aka::{Algorithm, SoftSim};
use ecall_core::*;
use ecall_sip::{Method, Request};

use crate::lab::{Lab, address};
use crate::psap::{Psap, SEND_MSD};
use crate::registrar::*;
use crate::registration::expect_anonymous_invite;

fn offered(register: &Request) -> [&str; 4] {
    ["spi-c", "spi-s", "port-c", "port-s"]
        .map(|name| register.headers.field("Security-Client").unwrap().param(name).unwrap())
}

#[track_caller]
fn assert_renewed(old: &Request, new: &Request) {
    let same: Vec<bool> =
        offered(old).iter().zip(offered(new)).map(|(old, new)| *old == new).collect();
    assert_eq!(same, [false, false, false, true], "only the server port stays");
}

fn triggered() -> Lab {
    let mut lab = Lab::ipsec();
    lab.input(Input::Trigger(Kind::Automatic));
    lab
}

fn connected(seconds: u32) -> (Lab, Psap) {
    let mut lab = triggered();
    lab.authenticate(1, seconds);
    let psap = Psap::new(lab.expect_request(Method::Invite));
    lab.respond(psap.answer(200, Some(true)));
    lab.expect_request(Method::Ack);
    lab.events();
    (lab, psap)
}

#[test]
fn the_answer_and_the_invite_go_over_the_new_associations() {
    let mut lab = triggered();
    let [first, second] = lab.authenticate(1, 3600);
    assert_eq!((credential(&first, "nonce"), credential(&first, "response")), (Some(""), Some("")));
    assert_eq!(first.headers.list("Security-Client").count(), 7);
    assert_eq!(
        (first.headers.get("Security-Verify"), first.headers.get("P-Access-Network-Info")),
        (None, None)
    );
    for name in ["Call-ID", "Security-Client", "Require", "Proxy-Require"] {
        assert_eq!(first.headers.get(name).unwrap(), second.headers.get(name).unwrap());
    }
    assert_eq!(
        ["opaque", "qop", "nc"].map(|name| credential(&second, name).unwrap()),
        ["o", "auth", "00000001"]
    );
    assert_eq!(second.headers.field("Contact").unwrap().uri(), "sip:192.0.2.9:50100;sos");

    let [set] = lab.sets() else { panic!("one set") };
    assert_eq!(
        (set.suite.alg(), set.remote.spi_c, set.remote.spi_s),
        ("hmac-sha-1-96", 1001, 2001)
    );
    assert_eq!(set.keys, algorithm().vector([1; 16], 1, [0x80, 0]).1);
    let port_c = set.local.port_c;
    let invite = lab.expect_request(Method::Invite);
    assert_eq!((lab.flow.local.port(), lab.flow.remote.port()), (port_c, 6000));
    assert_eq!(invite.headers.get("Route"), Some("<sip:192.0.2.1:6000;lr>"));
    for request in [&second, &invite] {
        let via = request.headers.via().unwrap();
        assert_eq!((via.sent_by.port, via.params.get("rport")), (Some(50100), None));
        assert_eq!(request.headers.get("Security-Verify").unwrap(), security_server(1));
    }
    assert_eq!(lab.events()[1], "registered true ipsec");
}

#[test]
fn from_trigger_to_invite_there_are_two_round_trips_one_handshake_and_one_authenticate() {
    for (local, pcscf) in [
        ("100.100.100.100:50000", "192.0.2.1:5060"),
        ("[2001:db8:1111:2222:3333:4444:5555:6666]:50000", "[2001:db8::1]:5060"),
    ] {
        let mut lab = Lab::with(|settings| {
            (settings.security, settings.transport) = (Security::Ipsec, TransportChoice::Auto)
        });
        lab.paths = vec![Path::new(address(pcscf), address(local), 40000)];
        lab.input(Input::Trigger(Kind::Automatic));
        let (mut round_trips, mut connections) = (0, std::collections::HashSet::new());
        loop {
            let (_, transmit) = lab.sent.front().unwrap();
            connections.extend(Some(transmit.flow).filter(|flow| flow.transport == Transport::Tcp));
            if transmit.bytes.starts_with(b"INVITE") {
                break;
            }
            let register = lab.expect_request(Method::Register);
            round_trips += 1;
            lab.respond(if round_trips == 1 {
                challenge(&register, 1)
            } else {
                accept(&register, 3600)
            });
        }
        assert_eq!((round_trips, connections.len(), lab.challenges, lab.now), (2, 1, 1, lab.start));
    }
}

#[test]
fn a_pcscf_that_wants_a_suite_cut_from_the_offer_gets_them_all() {
    let mut lab = Lab::with(|settings| {
        (settings.security, settings.transport) = (Security::Ipsec, TransportChoice::Auto)
    });
    lab.input(Input::Trigger(Kind::Automatic));
    let mut call_ids = Vec::new();
    for _ in 0..2 {
        let register = lab.expect_request(Method::Register);
        let mut response = challenge(&register, 1);
        response.headers.set(
            "Security-Server",
            "ipsec-3gpp;alg=hmac-md5-96;ealg=des-ede3-cbc;spi-c=301;spi-s=302;port-c=3;port-s=4",
        );
        lab.respond(response);
        call_ids.push(register.headers.call_id().unwrap().to_owned());
    }
    assert_ne!(call_ids[0], call_ids[1]);
    assert_eq!(lab.sets()[0].suite.ealg(), "des-ede3-cbc");
}

#[test]
fn a_stale_sequence_number_is_resynchronised_with_no_associations() {
    let mut lab = triggered();
    lab.card = Some(SoftSim::new(algorithm()).with_sqn(40));
    let first = lab.expect_request(Method::Register);
    lab.respond(challenge(&first, 7));
    assert!(lab.sets().is_empty());
    let [second, _] = lab.authenticate(41, 3600);
    let auts = base64::Engine::decode(
        &base64::prelude::BASE64_STANDARD,
        credential(&second, "auts").unwrap(),
    )
    .unwrap();
    assert_eq!(algorithm().resynchronise([7; 16], &auts.try_into().unwrap()), Some(40));
    assert_eq!(
        (second.headers.call_id(), second.headers.get("CSeq")),
        (first.headers.call_id(), Some("2 REGISTER"))
    );
    assert_renewed(&first, &second);
    lab.expect_request(Method::Invite);
}

#[test]
fn two_wrong_macs_are_answered_and_a_third_is_not() {
    for third_is_good in [true, false] {
        let (mut lab, forger) = (triggered(), Algorithm::xor(&[9; 16]));
        let mut last = lab.expect_request(Method::Register);
        for sqn in [1, 2] {
            lab.respond(challenge_by(&forger, &last, sqn));
            let next = lab.expect_request(Method::Register);
            assert_eq!(
                (credential(&next, "response"), credential(&next, "auts")),
                (Some(""), None)
            );
            assert_eq!(lab.flow.remote.port(), 5060);
            assert_renewed(&last, &next);
            last = next;
        }
        if third_is_good {
            lab.respond(challenge(&last, 3));
            assert_eq!(
                credential(&lab.expect_request(Method::Register), "response").unwrap().len(),
                32
            );
        } else {
            lab.respond(challenge_by(&forger, &last, 3));
            expect_anonymous_invite(&mut lab);
            assert_eq!(lab.events()[1], "registration_failed bad_challenge true");
        }
    }
}

#[test]
fn an_isim_gives_the_identities() {
    let (mut lab, mut subscriber) =
        (Lab::ipsec(), Subscriber::new("001010123456789".parse().unwrap()));
    assert_eq!(Isim::new("a\"b@home", "home", "sip:car@ims"), None);
    subscriber.isim = Isim::new("private@home", "home", "sip:car@ims");
    lab.input(Input::Subscriber(Some(subscriber)));
    lab.input(Input::Trigger(Kind::Automatic));
    let [first, _] = lab.authenticate(1, 3600);
    assert_eq!(
        (first.uri.as_str(), credential(&first, "username")),
        ("sip:home", Some("private@home"))
    );
    assert_eq!(
        lab.expect_request(Method::Invite).headers.get("P-Preferred-Identity"),
        Some("<sip:car@ims>")
    );
}

#[test]
fn udp_responses_leave_by_the_client_port_and_plain_requests_do_nothing() {
    let (mut lab, mut psap) = connected(3600);
    let (outbound, protected) = (lab.flow, lab.back);
    let plain = Flow { local: lab.paths[0].local, remote: lab.paths[0].pcscf, ..protected };
    for flow in [plain, Flow { remote: plain.remote, ..protected }] {
        lab.input(Input::Sip(flow, psap.info(SEND_MSD).to_bytes()));
        lab.input(Input::Sip(flow, psap.request(Method::Bye).to_bytes()));
    }
    assert!(lab.events().is_empty());
    assert!(lab.sent.drain(..).all(|(_, sent)| sent.bytes.starts_with(b"SIP/2.0 481")));
    lab.ask(&psap.request(Method::Bye), 200);
    assert_eq!(lab.flow, outbound);
}

#[test]
fn a_response_in_the_clear_does_not_answer_a_protected_invite() {
    let mut lab = triggered();
    lab.authenticate(1, 3600);
    let psap = Psap::new(lab.expect_request(Method::Invite));
    lab.back = Flow { local: lab.paths[0].local, remote: lab.paths[0].pcscf, ..lab.flow };
    lab.respond(psap.answer(200, Some(true)));
    lab.expect_silence();
}

#[test]
fn reauthentication_moves_the_call_to_new_associations() {
    let (mut lab, mut psap) = connected(600);
    let old = lab.flow;
    lab.wait(300.0);
    let refresh = lab.expect_request(Method::Register);
    assert_eq!((lab.flow, credential(&refresh, "nc")), (old, Some("00000002")));
    lab.respond(challenge(&refresh, 2));
    let answer = lab.expect_request(Method::Register);
    let new = lab.flow;
    assert_ne!(new.local, old.local);
    lab.respond(accept(&answer, 600));

    lab.ask(&psap.info(SEND_MSD), 200);
    let info = lab.expect_request(Method::Info);
    assert_eq!(
        (lab.flow, info.headers.get("Security-Verify").unwrap()),
        (new, &*security_server(2))
    );
    lab.respond(info.response(200));
    assert_eq!(lab.sets().len(), 2);
    lab.wait(128.0);
    assert_eq!(
        lab.sets().iter().map(|set| set.local.port_c).collect::<Vec<_>>(),
        [new.local.port()]
    );
}

#[test]
fn a_failed_refresh_keeps_the_call_and_its_associations() {
    let (mut lab, mut psap) = connected(600);
    lab.wait(300.0);
    let refresh = lab.expect_request(Method::Register);
    lab.respond(refresh.response(403));
    lab.wait(900.0);
    assert!(lab.sent.drain(..).count() > 1, "it is tried again");
    assert_eq!((lab.sets().len(), lab.events().len()), (1, 0));
    lab.ask(&psap.request(Method::Options), 200);
}

#[test]
fn an_emergency_registration_that_no_call_needs_runs_out_silently() {
    let (mut lab, mut psap) = connected(600);
    lab.ask(&psap.request(Method::Bye), 200);
    lab.wait(730.0);
    lab.expect_silence();
    assert!(lab.sets().is_empty());
}
