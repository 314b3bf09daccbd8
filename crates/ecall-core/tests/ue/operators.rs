//! Registration with cores that have habits of their own.

use ecall_aka::Suite;
use ecall_core::*;
use ecall_sip::syntax::Field;
use ecall_sip::{Method, Request};

use crate::lab::{Lab, address};
use crate::psap::Psap;
use crate::registrar::*;
use crate::registration::expect_anonymous_invite;

const END: &str = "spi-c=301;spi-s=302;port-c=6001;port-s=6000";
const INSTANCE: &str = r#"+sip.instance="<urn:gsma:imei:35209900-176148-0>""#;

fn with_transport(transport: TransportChoice) -> Lab {
    Lab::with(|settings| {
        settings.security = Security::Ipsec;
        settings.transport = transport;
    })
}

/// Triggers an eCall, and challenges its REGISTER with these Security-Server headers. Returns the
/// REGISTER that answers.
fn challenged_with(lab: &mut Lab, servers: &[&str]) -> Request {
    lab.input(Input::Trigger(Kind::Automatic));
    let first = lab.expect_request(Method::Register);
    let digest = challenge(&first, 1).headers.get("WWW-Authenticate").unwrap().to_owned();
    let mut response = first.response(401).with("WWW-Authenticate", digest);
    servers.iter().for_each(|server| response.headers.push("Security-Server", *server));
    lab.respond(response);
    lab.expect_request(Method::Register)
}

#[test]
fn the_offer_ends_with_a_pair_that_works_everywhere() {
    let without_aes = Suite::ALL.iter().copied().filter(|suite| suite.ealg() != "aes-cbc");
    for (suites, ealg) in [(Suite::ALL.to_vec(), "aes-cbc"), (without_aes.collect(), "null")] {
        for transport in [TransportChoice::Auto, TransportChoice::Udp] {
            let mut lab = with_transport(transport);
            lab.input(Input::Suites(suites.clone()));
            lab.input(Input::Trigger(Kind::Automatic));
            let register = lab.expect_request(Method::Register);
            let last = Field::new(register.headers.list("Security-Client").last().unwrap());
            assert_eq!(last.param("alg"), Some("hmac-sha-1-96"));
            assert_eq!(last.param("ealg"), Some(ealg));
        }
    }
}

#[test]
fn an_entry_with_no_ealg_means_no_encryption_with_any_alg_that_we_offered() {
    let entry = |alg, q| format!("ipsec-3gpp;q={q};alg={alg};{END}");
    for [best, other] in [["hmac-sha-1-96", "hmac-md5-96"], ["hmac-md5-96", "hmac-sha-1-96"]] {
        let mut lab = with_transport(TransportChoice::Auto);
        challenged_with(&mut lab, &[&entry(other, 0.1), &entry(best, 0.9)]);
        let [set] = lab.sets() else { panic!("one set") };
        assert_eq!((set.suite.alg(), set.suite.ealg()), (best, "null"));
    }
}

#[test]
fn an_entry_with_no_spis_is_passed_over_and_still_echoed() {
    let whole = format!("ipsec-3gpp; q=0.5; alg=hmac-sha-1-96; ealg=aes-cbc; {END}");
    let bare = "ipsec-3gpp;q=0.9;alg=hmac-md5-96;ealg=aes-cbc";
    for servers in [[bare, &whole, "tls;q=0.1"], ["tls;q=0.1", &whole, bare]] {
        let mut lab = Lab::ipsec();
        let answer = challenged_with(&mut lab, &servers);
        assert_eq!(lab.sets()[0].suite.alg(), "hmac-sha-1-96");
        lab.respond(accept(&answer, 3600));
        for request in [answer, lab.expect_request(Method::Invite)] {
            assert_eq!(request.headers.list("Security-Verify").collect::<Vec<_>>(), servers);
        }
    }
}

#[test]
fn a_response_may_come_on_either_association() {
    for transport in [TransportChoice::Udp, TransportChoice::Tcp] {
        for at_server_port in [true, false] {
            let mut lab = with_transport(transport);
            let answer = challenged_with(&mut lab, &[&security_server(1)]);
            let servers = Flow {
                local: address("192.0.2.9:50100"),
                remote: address("192.0.2.1:6001"),
                ..lab.flow
            };
            let flow = if at_server_port { servers } else { lab.flow };
            lab.input(Input::Sip(flow, accept(&answer, 3600).to_bytes()));
            let psap = Psap::new(lab.expect_request(Method::Invite));
            lab.input(Input::Sip(flow, psap.answer(200, Some(true)).to_bytes()));
            lab.expect_request(Method::Ack);
        }
    }
}

#[test]
fn associations_that_carry_nothing_give_way_after_four_seconds() {
    for has_second_pcscf in [false, true] {
        let mut lab = Lab::ipsec();
        if has_second_pcscf {
            lab.add_pcscf("192.0.2.2:5060");
        }
        challenged_with(&mut lab, &[&security_server(1)]);
        lab.wait(3.9);
        lab.expect_request(Method::Register);
        lab.expect_silence();
        lab.wait(0.1);
        assert!(lab.sets().is_empty());
        if has_second_pcscf {
            lab.authenticate(2, 3600);
            assert_eq!(lab.flow.remote, address("192.0.2.2:6000"));
        } else {
            expect_anonymous_invite(&mut lab);
            assert_eq!(lab.flow.remote, address("192.0.2.1:5060"));
        }
    }
}

#[test]
fn a_core_that_is_only_slow_keeps_the_whole_timer() {
    // Either the 401 was slow as well, or a 100 has come over the associations.
    for (before_401, sends_100) in [(3.0, false), (0.0, true)] {
        let mut lab = with_transport(TransportChoice::Tcp);
        lab.input(Input::Trigger(Kind::Automatic));
        let first = lab.expect_request(Method::Register);
        lab.wait(before_401);
        lab.respond(challenge(&first, 1));
        let answer = lab.expect_request(Method::Register);
        if sends_100 {
            lab.respond(answer.response(100));
        }
        lab.wait(5.5);
        lab.respond(accept(&answer, 3600));
        assert_eq!(lab.events()[1], "registered true ipsec");
    }
}

/// A normal registration whose 200 lists `contacts`, and the far end of its subscription.
fn listed_as(contacts: &str) -> (Lab, Psap) {
    let mut lab = Lab::new();
    lab.input(Input::StayRegistered(true));
    let register = lab.expect_request(Method::Register);
    lab.respond(register.response(200).with("Contact", contacts));
    let subscribe = lab.expect_request(Method::Subscribe);
    lab.respond(subscribe.response(200).tagged("psap").with("Contact", "<sip:scscf>"));
    (lab, Psap::new(subscribe))
}

#[test]
fn a_binding_that_the_registrar_rewrote_is_refreshed_in_time() {
    let other = r#"<sip:192.0.2.9:7>;+sip.instance="<urn:gsma:imei:35209900-999999-0>";expires=20"#;
    for ours in [
        format!("<sip:192.0.2.9:1234>;{INSTANCE};expires=600"),
        format!("<sip:x@sbc.example>;{};expires=600", INSTANCE.to_uppercase()),
        // Beside our emergency binding, or one that an earlier run left.
        format!(
            "<sip:192.0.2.9:1;sos>;{INSTANCE};expires=900, <sip:192.0.2.9:1>;{INSTANCE};expires=600"
        ),
        format!("<sip:192.0.2.9:1>;{INSTANCE};expires=600, <sip:192.0.2.9:2>;{INSTANCE};expires=9"),
        format!("<sip:192.0.2.9:5070>;expires=600, <sip:192.0.2.9:2>;{INSTANCE};expires=900"),
        // With the instance dropped as well.
        "<sip:192.0.2.9:1234>;expires=600".to_owned(),
    ] {
        let (mut lab, _) = listed_as(&format!("{other}, {ours}"));
        lab.wait(299.0);
        lab.expect_silence();
        lab.wait(1.0);
        assert_eq!(lab.sent.len(), 1, "{ours}");
        lab.expect_request(Method::Register);
    }
}

#[test]
fn a_notify_finds_our_binding_by_its_instance_and_not_an_earlier_one() {
    let contact = |port, state| {
        format!(
            r#"<contact id="{port}" state="{state}" event="deactivated"><uri>sip:192.0.2.9:{port}</uri>
            <unknown-param name="+sip.instance">"&lt;urn:gsma:imei:35209900-176148-0&gt;"</unknown-param></contact>"#
        )
    };
    for (state, contacts, is_ended) in [
        ("full", contact(4321, "terminated"), true),
        ("full", contact(4321, "terminated").replace("176148", "999999"), false),
        ("full", contact(4321, "terminated") + &contact(1234, "active"), false),
        ("full", contact(4321, "active") + &contact(1234, "terminated"), true),
        ("partial", contact(1234, "terminated"), true),
        ("partial", contact(4321, "terminated"), false),
    ] {
        let (mut lab, mut notifier) = listed_as(&format!("<sip:192.0.2.9:1234>;{INSTANCE}"));
        let body = format!(
            r#"<reginfo state="{state}"><registration>{contacts}</registration></reginfo>"#
        );
        let notify = notifier.request(Method::Notify).with("Event", "reg");
        lab.ask(&notify.with_body("application/reginfo+xml", body), 200);
        assert_eq!(!lab.sent.is_empty(), is_ended, "{state} {contacts}");
    }
}

/// A UE that is shutting down, and its deregistration.
fn leaving(security: Security) -> (Lab, Request) {
    let mut lab = Lab::with(|settings| settings.security = security);
    lab.input(Input::StayRegistered(true));
    lab.authenticate(1, 3600);
    lab.expect_request(Method::Subscribe);
    lab.events();
    lab.input(Input::Shutdown);
    let register = lab.expect_request(Method::Register);
    (lab, register)
}

#[test]
fn a_challenge_to_our_deregistration_is_answered() {
    for (security, agrees_anew, sets) in
        [(Security::Ipsec, true, 2), (Security::Ipsec, false, 1), (Security::Aka, false, 0)]
    {
        let (mut lab, first) = leaving(security);
        let mut response = challenge(&first, 2);
        if !agrees_anew {
            let digest = response.headers.get("WWW-Authenticate").unwrap();
            response = first.response(401).with("WWW-Authenticate", digest);
        }
        // The host must not stop while the card works on the challenge.
        lab.ue.handle(lab.now, Input::Sip(lab.back, response.to_bytes()));
        assert!(!lab.ue.is_quiet());
        lab.input(Input::Timeout);

        let answer = lab.expect_request(Method::Register);
        assert_eq!(answer.headers.get("Expires"), Some("0"));
        assert_ne!(credential(&answer, "nonce"), credential(&first, "nonce"));
        assert_eq!(lab.sets().len(), sets);
        lab.respond(answer.response(200));
        assert!(lab.ue.is_quiet());
        lab.wait(130.0);
        lab.expect_silence();
        assert_eq!((lab.sets().len(), lab.events().len(), lab.ue.poll_timeout()), (0, 0, None));
    }
}

#[test]
fn a_refused_deregistration_never_turns_into_a_registration() {
    for status in [423, 500] {
        let (mut lab, register) = leaving(Security::Ipsec);
        lab.respond(register.response(status).with("Min-Expires", 600));
        assert!(lab.ue.is_quiet());
        lab.wait(130.0);
        lab.expect_silence();
    }
}

#[test]
fn a_new_registration_does_not_wait_for_a_deregistration() {
    let mut lab = Lab::ipsec();
    lab.input(Input::StayRegistered(true));
    lab.authenticate(1, 3600);
    lab.expect_request(Method::Subscribe);
    lab.input(Input::StayRegistered(false));
    let leave = lab.expect_request(Method::Register);
    let back = lab.back;
    lab.input(Input::StayRegistered(true));
    lab.input(Input::Sip(back, challenge(&leave, 2).to_bytes()));
    let [_, answer] = lab.authenticate(3, 3600);
    assert_eq!((answer.headers.get("Expires"), lab.challenges), (Some("600000"), 2));
}
