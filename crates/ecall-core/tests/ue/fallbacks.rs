//! What is tried next when a step towards the PSAP fails.

use ecall_core::*;
use ecall_sip::{Method, Request, Response};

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

/// Answers the INVITE with 503 and this Retry-After.
fn overload(lab: &mut Lab, invite: &Request, seconds: u32) {
    lab.respond(invite.response(503).tagged("p").with("Retry-After", seconds));
    lab.expect_request(Method::Ack);
}

#[test]
fn during_a_retry_after_another_pcscf_gets_the_attempts() {
    let mut lab = Lab::new();
    lab.change_network(|network| network.cs = Some(false));
    lab.add_pcscf(SECOND);
    let invite = lab.call(Kind::Manual);
    overload(&mut lab, &invite, 20);
    let mut served = Vec::new();
    for _ in 0..=20 {
        while !lab.sent.is_empty() {
            lab.register();
            let invite = lab.expect_request(Method::Invite);
            served.push(((lab.now - lab.start).as_secs(), lab.flow.remote == address(SECOND)));
            lab.respond(invite.response(503).tagged("p"));
            lab.expect_request(Method::Ack);
        }
        lab.wait(1.0);
    }
    assert!(served.contains(&(15, true)));
    assert_eq!(served.into_iter().find(|(_, is_second)| !is_second), Some((20, false)));
}

#[test]
fn during_a_retry_after_cs_gets_the_attempts_but_for_no_more_than_30_s() {
    for (retry_after, seconds) in [(12, 20), (u32::MAX, 35)] {
        let mut lab = Lab::new();
        let invite = lab.call(Kind::Manual);
        overload(&mut lab, &invite, retry_after);
        while lab.sent.is_empty() && lab.now - lab.start < crate::lab::seconds(60.0) {
            while lab.cs.pop().is_some() {
                lab.module_says(&[CsEvent::Ended(Some(34))]);
            }
            lab.wait(1.0);
        }
        lab.expect_request(Method::Register);
        assert_eq!((lab.now - lab.start).as_secs(), seconds);
    }
}

#[test]
fn with_no_other_route_a_retry_after_is_waited_for_but_for_no_more_than_10_s() {
    for (retry_after, seconds) in [(4, 4.0), (3600, 10.0)] {
        let mut lab = Lab::with(|settings| settings.timers.redial = crate::lab::seconds(2.0));
        lab.change_network(|network| network.cs = Some(false));
        let invite = lab.call(Kind::Manual);
        overload(&mut lab, &invite, retry_after);
        lab.wait(seconds - 0.5);
        lab.expect_silence();
        lab.wait(0.5);
        lab.register();
        lab.expect_request(Method::Invite);
    }
}

#[test]
fn a_pcscf_that_has_carried_a_call_rests_no_more() {
    let mut lab = Lab::new();
    lab.change_network(|network| network.cs = Some(false));
    let invite = lab.call(Kind::Manual);
    overload(&mut lab, &invite, 30);
    lab.wait(10.0);
    lab.register();
    let mut psap = Psap::new(lab.expect_request(Method::Invite));
    lab.respond(psap.answer(200, Some(true)));
    lab.expect_request(Method::Ack);
    lab.ask(&psap.request(Method::Bye).with("Reason", "Q.850;cause=41"), 200);
    lab.expect_request(Method::Register);
}

#[test]
fn a_504_restores_the_registration_only_if_a_proxy_of_that_registration_sent_it() {
    const BODY: &str = "<ims-3gpp><alternative-service><type>restoration</type>\
        <action>initial-registration</action></alternative-service></ims-3gpp>";
    for (sender, domain) in [("<sip:term@PCSCF>", "ims"), ("<sip:term@other>", "cs"), ("", "cs")] {
        let mut lab = Lab::new();
        lab.input(Input::Trigger(Kind::Manual));
        let register = lab.expect_request(Method::Register);
        lab.respond(register.response(200).with("Path", "<sip:term@pcscf;lr>"));
        let response = lab.expect_request(Method::Invite).response(504).tagged("p");
        lab.events();
        lab.respond(
            response
                .with("P-Asserted-Identity", sender)
                .with_body("application/3gpp-ims+xml", BODY),
        );
        assert_eq!(lab.events(), [format!("reattempt sip_504 {domain}")], "{sender}");
    }
}

#[test]
fn a_network_that_refuses_the_body_gets_the_offer_alone_and_the_msd_in_band() {
    for status in [413, 415, 513] {
        let mut lab = Lab::new();
        let invite = lab.call(Kind::Manual);
        lab.respond(invite.response(status).tagged("p"));
        lab.expect_request(Method::Ack);
        lab.module_says(&[CsEvent::Ended(Some(34))]);
        lab.register();
        let psap = Psap::new(lab.expect_request(Method::Invite));
        assert_eq!(psap.invite.headers.get("Content-Type"), Some("application/sdp"));
        assert!(psap.invite.headers.get("Recv-Info").is_some());
        lab.respond(psap.answer(200, None));
        assert_eq!(lab.voice.last(), Some(&VoiceCommand::Push));
    }
}

#[test]
fn an_ecall_flag_that_turns_unknown_during_the_registration_does_not_cost_the_msd() {
    let mut lab = Lab::new();
    lab.input(Input::Trigger(Kind::Automatic));
    lab.change_network(|network| network.ecall_over_ims = false);
    lab.register();
    assert!(crate::psap::msd_in(&lab.expect_request(Method::Invite)).automatic_activation);
}

#[test]
fn a_bearer_that_was_too_slow_once_gets_longer_and_the_pcscf_does_not() {
    let mut lab = Lab::new();
    lab.change_network(|network| network.cs = Some(false));
    lab.bearer_opens = false;
    lab.input(Input::Trigger(Kind::Automatic));
    lab.wait(10.0 + 15.0);
    assert_eq!(lab.closed, [Purpose::Emergency]);
    lab.input(Input::BearerUp(Purpose::Emergency, lab.paths.clone()));
    lab.wait(10.0);
    assert_eq!(lab.events().last().unwrap(), "invite_sent true");
}
