//! Emergency registration by GIBA, and the call without one.

use ecall_core::*;
use ecall_sip::Method;

use crate::lab::{IMPU, Lab};

#[test]
fn giba_registers_with_sos_and_calls_under_the_tel_uri_and_gruu() {
    let mut lab = Lab::new();
    lab.input(Input::Trigger(Kind::Automatic));
    let register = lab.expect_request(Method::Register);
    assert_eq!(register.uri, "sip:ims.mnc001.mcc001.3gppnetwork.org");
    assert_eq!(register.headers.field("To").unwrap().uri(), IMPU);
    let contact = register.headers.field("Contact").unwrap();
    assert_eq!(contact.uri(), "sip:192.0.2.9:5070;sos");
    assert_eq!(contact.param("+sip.instance"), Some("<urn:gsma:imei:35209900-176148-0>"));
    for absent in ["Route", "Authorization", "Security-Client", "Require"] {
        assert_eq!(register.headers.get(absent), None);
    }

    let contacts = r#"<sip:192.0.2.8>;pub-gruu="sip:x@h;gr=other", <sip:192.0.2.9:5070;sos>;pub-gruu="sip:x@h;gr=1""#;
    lab.respond(
        register
            .response(200)
            .with("P-Associated-URI", "<sip:x@h>, <tel:+4917>")
            .with("Contact", contacts),
    );
    let invite = lab.expect_request(Method::Invite);
    assert_eq!(invite.headers.field("From").unwrap().uri(), "tel:+4917");
    assert_eq!(invite.headers.field("Contact").unwrap().uri(), "sip:x@h;gr=1");
    assert_ne!(invite.headers.call_id(), register.headers.call_id());
    assert_eq!(lab.events(), ["triggered automatic", "registered true giba", "invite_sent true"]);
}

#[test]
fn an_identity_or_gruu_that_is_no_uri_is_passed_over() {
    for broken in ["", "car", "sip:", "sip:a b@h"] {
        let mut lab = Lab::new();
        lab.input(Input::Trigger(Kind::Automatic));
        let accepted = lab.expect_request(Method::Register).response(200);
        let contact = format!(r#"<sip:192.0.2.9:5070;sos>;pub-gruu="{broken}""#);
        lab.respond(
            accepted.with("P-Associated-URI", format!("<{broken}>;x")).with("Contact", contact),
        );
        let invite = lab.expect_request(Method::Invite);
        assert_eq!(invite.headers.field("From").unwrap().uri(), IMPU);
        assert!(invite.headers.field("Contact").unwrap().uri().contains("192.0.2.9:5070"));
    }
}

#[track_caller]
pub(crate) fn expect_anonymous_invite(lab: &mut Lab) {
    let invite = lab.expect_request(Method::Invite);
    assert!(
        invite
            .headers
            .get("From")
            .unwrap()
            .starts_with("\"Anonymous\" <sip:anonymous@anonymous.invalid>;tag=")
    );
    assert!(invite.headers.field("Contact").unwrap().param("+sip.instance").is_some());
    for absent in ["P-Preferred-Identity", "Require", "Security-Verify"] {
        assert_eq!(invite.headers.get(absent), None);
    }
}

#[test]
fn unregistered_sends_the_invite_at_once() {
    let mut lab = Lab::with(|settings| settings.security = Security::Unregistered);
    lab.input(Input::Trigger(Kind::Manual));
    expect_anonymous_invite(&mut lab);
}

#[test]
fn a_refused_registration_leads_to_the_unregistered_call() {
    let mut lab = Lab::new();
    lab.input(Input::Trigger(Kind::Manual));
    let register = lab.expect_request(Method::Register);
    lab.respond(register.response(403));
    expect_anonymous_invite(&mut lab);
    assert_eq!(lab.events()[1], "registration_failed sip_403 true");
}

#[test]
fn no_sim_leads_to_the_unregistered_call() {
    let mut lab = Lab::new();
    lab.input(Input::Subscriber(None));
    lab.input(Input::Trigger(Kind::Manual));
    expect_anonymous_invite(&mut lab);
}

#[test]
fn the_emergency_registration_timer_leads_to_the_unregistered_call() {
    let mut lab = Lab::new();
    lab.input(Input::Trigger(Kind::Manual));
    lab.wait(10.0);
    let times: Vec<u64> = lab.sent.iter().map(|(time, _)| time.as_secs()).collect();
    assert_eq!(times, [0, 2, 6, 10]);
    lab.sent.drain(..3);
    expect_anonymous_invite(&mut lab);
}

#[test]
fn a_three_digit_mnc_comes_from_the_card_or_the_country() {
    for (imsi, length, domain) in [
        ("001010123456789", Some(3), "mnc010.mcc001"),
        ("310260123456789", None, "mnc260.mcc310"),
        ("262011234567890", None, "mnc001.mcc262"),
    ] {
        let (mut lab, mut subscriber) = (Lab::new(), Subscriber::new(imsi.parse().unwrap()));
        subscriber.mnc_length = length;
        lab.input(Input::Subscriber(Some(subscriber)));
        lab.input(Input::Trigger(Kind::Manual));
        assert_eq!(
            lab.expect_request(Method::Register).uri,
            format!("sip:ims.{domain}.3gppnetwork.org")
        );
    }
}
