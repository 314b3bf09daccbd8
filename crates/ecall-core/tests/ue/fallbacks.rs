//! What is tried next when a step towards the PSAP fails.

use ecall_core::*;
use ecall_sip::{Method, Response};

use crate::lab::{IMPU, Lab, address};
use crate::psap::Psap;
use crate::registrar::challenge;
use crate::registration::expect_anonymous_invite;

const SECOND: &str = "192.0.2.2:5060";

#[test]
fn a_420_leads_to_giba() {
    let mut lab = Lab::ipsec();
    lab.input(Input::Trigger(Kind::Manual));
    let first = lab.expect_request(Method::Register);
    lab.respond(first.response(420).with("Unsupported", "sec-agree"));
    let second = lab.expect_request(Method::Register);
    assert_eq!(second.headers.field("To").unwrap().uri(), IMPU);
    assert!(
        ["Authorization", "Security-Client", "Require"]
            .iter()
            .all(|name| second.headers.get(name).is_none())
    );
    lab.respond(second.response(200));
    assert_eq!(lab.events()[1], "registered true giba");
}

#[test]
fn a_card_that_no_challenge_can_reach_registers_by_giba() {
    let (mut lab, mut subscriber) =
        (Lab::ipsec(), Subscriber::new("001010123456789".parse().unwrap()));
    subscriber.can_authenticate = false;
    lab.input(Input::Subscriber(Some(subscriber)));
    lab.input(Input::Trigger(Kind::Manual));
    assert_eq!(lab.expect_request(Method::Register).headers.get("Authorization"), None);
}

#[test]
fn a_kernel_without_esp_leads_to_the_unregistered_call_at_once() {
    let mut lab = Lab::ipsec();
    lab.input(Input::Suites(Vec::new()));
    lab.input(Input::Trigger(Kind::Manual));
    expect_anonymous_invite(&mut lab);
    assert_eq!(lab.events()[1], "registration_failed no_ipsec true");
}

#[test]
fn a_failing_kernel_or_card_leads_to_the_unregistered_call() {
    let faults: [(fn(&mut Lab), _); 2] =
        [(|lab| lab.kernel = None, "no_ipsec"), (|lab| lab.card = None, "sim_error")];
    for (fault, cause) in faults {
        let mut lab = Lab::ipsec();
        fault(&mut lab);
        lab.input(Input::Trigger(Kind::Manual));
        let register = lab.expect_request(Method::Register);
        lab.respond(challenge(&register, 1));
        expect_anonymous_invite(&mut lab);
        assert_eq!(lab.events()[1], format!("registration_failed {cause} true"));
    }
}

#[test]
fn a_broken_401_leads_to_the_next_pcscf() {
    for (name, value) in [
        ("WWW-Authenticate", r#"Digest realm="r",nonce="AAAA",algorithm=AKAv1-MD5"#),
        ("WWW-Authenticate", r#"Digest realm="r",nonce="***",algorithm=AKAv1-MD5"#),
        ("WWW-Authenticate", r#"Digest realm="r",nonce="x",algorithm=MD5"#),
        ("Security-Server", ""),
        (
            "Security-Server",
            "ipsec-3gpp;alg=hmac-sha-1-96;spi-c=4294967296;spi-s=400;port-c=1;port-s=2",
        ),
        (
            "Security-Server",
            "ipsec-3gpp;alg=hmac-sha-1-96;mod=tun;spi-c=300;spi-s=400;port-c=1;port-s=2",
        ),
        ("Security-Server", "ipsec-3gpp;alg=null;ealg=null;spi-c=300;spi-s=400;port-c=1;port-s=2"),
    ] {
        let mut lab = Lab::ipsec();
        lab.add_pcscf(SECOND);
        lab.input(Input::Trigger(Kind::Manual));
        let mut response = challenge(&lab.expect_request(Method::Register), 1);
        response.headers.set(name, value);
        lab.respond(response);
        lab.expect_request(Method::Register);
        assert_eq!((lab.flow.remote, lab.challenges), (address(SECOND), 0), "{value}");
    }
}

#[test]
fn silent_pcscfs_share_the_emergency_registration_timer() {
    let mut lab = Lab::ipsec();
    lab.add_pcscf(SECOND);
    lab.input(Input::Trigger(Kind::Manual));
    lab.wait(10.0);
    let summary = lab.sent.iter().map(|(time, sent)| {
        format!("{} {} {}", time.as_secs(), sent.bytes[0] as char, sent.flow.remote.ip())
    });
    assert_eq!(
        summary.collect::<Vec<_>>(),
        ["0 R 192.0.2.1", "2 R 192.0.2.1", "5 R 192.0.2.2", "7 R 192.0.2.2", "10 I 192.0.2.1"]
    );
}

#[test]
fn the_unregistered_call_goes_to_the_pcscf_that_responded() {
    let mut lab = Lab::new();
    lab.add_pcscf(SECOND);
    lab.input(Input::Trigger(Kind::Manual));
    lab.expect_request(Method::Register);
    lab.input(Input::TransportFailed(lab.flow));
    let register = lab.expect_request(Method::Register);
    lab.respond(register.response(500));
    expect_anonymous_invite(&mut lab);
    assert_eq!(lab.flow.remote, address(SECOND));
}

#[test]
fn endless_good_challenges_are_cut_off() {
    let mut lab = Lab::ipsec();
    lab.input(Input::Trigger(Kind::Manual));
    for sqn in 1..=6 {
        let register = lab.expect_request(Method::Register);
        lab.respond(challenge(&register, sqn));
    }
    expect_anonymous_invite(&mut lab);
    assert!(lab.sets().is_empty());
}

#[test]
fn a_503_to_the_invite_leads_to_the_next_pcscf() {
    let mut lab = Lab::new();
    lab.add_pcscf(SECOND);
    let invite = lab.call(Kind::Manual);
    lab.respond(invite.response(503).tagged("p"));
    lab.expect_request(Method::Ack);
    lab.expect_request(Method::Register);
    assert_eq!(lab.flow.remote, address(SECOND));
    assert_eq!(lab.events(), ["reattempt sip_503 ims"]);
}

#[test]
fn a_424_leads_to_the_same_call_without_the_location() {
    let mut lab = Lab::new();
    let first = lab.call(Kind::Manual);
    lab.respond(first.response(424).tagged("p"));
    lab.expect_request(Method::Ack);
    let second = lab.expect_request(Method::Invite);
    assert_eq!((second.headers.get("Geolocation"), second.parts().unwrap().len()), (None, 2));
    assert_eq!(crate::psap::msd_in(&second), crate::psap::msd_in(&first));
}

fn alternative(psap: &Psap, action: &str) -> Response {
    let body = format!(
        r#"<ims-3gpp version="1"><alternative-service><type>emergency</type><reason/>{action}</alternative-service></ims-3gpp>"#
    );
    psap.bare(380).with_body("application/3gpp-ims+xml", body)
}

#[test]
fn a_380_that_asks_for_emergency_registration_gets_it_once() {
    const ACTION: &str = "<action>emergency-registration</action>";
    let mut lab = Lab::new();
    let psap = Psap::new(lab.call(Kind::Manual));
    lab.respond(alternative(&psap, ACTION));
    lab.expect_request(Method::Ack);
    let register = lab.expect_request(Method::Register);
    lab.respond(register.response(200));
    let psap = Psap::new(lab.expect_request(Method::Invite));
    lab.events();
    lab.respond(alternative(&psap, ACTION));
    assert_eq!(lab.events()[0], "reattempt sip_380 cs");
}

#[test]
fn any_other_380_leads_to_another_domain() {
    let mut lab = Lab::new();
    let psap = Psap::new(lab.call(Kind::Manual));
    lab.respond(alternative(&psap, ""));
    assert_eq!(lab.events()[0], "reattempt sip_380 cs");
}
