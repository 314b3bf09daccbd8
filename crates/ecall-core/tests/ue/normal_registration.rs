//! The registration that is held between calls (TS 24.229 5.1.1).

use ecall_core::*;
use ecall_sip::{Method, Request};

use crate::lab::Lab;
use crate::psap::Psap;
use crate::registrar::{accept, credential};

/// A registered UE, and the far end of its subscription.
fn registered(seconds: u32) -> (Lab, Psap) {
    let mut lab = Lab::ipsec();
    lab.input(Input::StayRegistered(true));
    lab.authenticate(1, seconds);
    let subscribe = lab.expect_request(Method::Subscribe);
    lab.respond(
        subscribe.response(200).tagged("psap").with("Expires", 7200).with("Contact", "<sip:scscf>"),
    );
    assert_eq!(lab.events(), ["registered false ipsec"]);
    (lab, Psap::new(subscribe))
}

fn notify(notifier: &mut Psap, uri: &str, attributes: &str) -> Request {
    let body = format!(
        r#"<reginfo xmlns="urn:ietf:params:xml:ns:reginfo" version="1" state="full"><registration aor="sip:car@ims">
           <contact id="1" {attributes}><uri>{uri}</uri></contact></registration></reginfo>"#
    );
    let request =
        notifier.request(Method::Notify).with("Event", "reg").with("Subscription-State", "active");
    request.with_body("application/reginfo+xml", body)
}

const OURS: &str = "sip:192.0.2.9:50200";

#[test]
fn it_subscribes_under_the_default_identity_along_the_service_route() {
    let (_, Psap { invite: subscribe, .. }) = registered(3600);
    assert_eq!(
        (subscribe.uri.as_str(), subscribe.headers.get("Event")),
        ("sip:car@ims", Some("reg"))
    );
    assert_eq!(
        subscribe.headers.get("Route"),
        Some("<sip:192.0.2.1:6000;lr>, <sip:orig@scscf;lr>")
    );
    assert!(subscribe.headers.get("Security-Verify").is_some());
}

#[test]
fn it_is_refreshed_600_s_early_or_at_half_time() {
    for (granted, refresh) in [(3600, 3000.0), (1200, 600.0), (60, 30.0)] {
        let (mut lab, _) = registered(granted);
        for _ in 0..2 {
            lab.wait(refresh - 1.0);
            lab.expect_silence();
            lab.wait(1.0);
            let register = lab.expect_request(Method::Register);
            lab.respond(accept(&register, granted));
        }
        assert_eq!((lab.sets().len(), lab.events().len()), (1, 0));
    }
}

#[test]
fn the_subscription_is_refreshed_and_started_anew_after_481() {
    let (mut lab, notifier) = registered(600_000);
    lab.wait(6600.0);
    let refresh = lab.expect_request(Method::Subscribe);
    assert_eq!(
        (refresh.uri.as_str(), refresh.headers.call_id()),
        ("sip:scscf", notifier.invite.headers.call_id())
    );
    lab.respond(refresh.response(481));
    assert_ne!(lab.expect_request(Method::Subscribe).headers.call_id(), refresh.headers.call_id());
}

#[test]
fn a_423_is_met_with_the_least_interval() {
    let mut lab = Lab::new();
    lab.input(Input::StayRegistered(true));
    let register = lab.expect_request(Method::Register);
    lab.respond(register.response(423).with("Min-Expires", 800_000));
    assert_eq!(lab.expect_request(Method::Register).headers.get("Expires"), Some("800000"));
}

#[test]
fn deactivation_leads_to_a_new_registration_and_rejection_does_not() {
    let (mut lab, mut notifier) = registered(3600);
    lab.ask(
        &notify(&mut notifier, "sip:192.0.2.77", r#"state="terminated" event="deactivated""#),
        200,
    );
    lab.expect_silence();
    lab.ask(&notify(&mut notifier, OURS, r#"state="terminated" event="deactivated""#), 200);
    assert_eq!(credential(&lab.expect_request(Method::Register), "nonce"), Some(""));
    assert_eq!(lab.flow.remote.port(), 5060);

    let (mut lab, mut notifier) = registered(3600);
    lab.ask(&notify(&mut notifier, OURS, r#"state="terminated" event="rejected""#), 200);
    lab.wait(86_400.0);
    lab.expect_silence();
    assert_eq!(
        (lab.events(), lab.sets().len()),
        (vec!["registration_failed barred false".to_owned()], 0)
    );
}

#[test]
fn a_shortened_registration_is_reauthenticated_in_time() {
    let (mut lab, mut notifier) = registered(600_000);
    lab.ask(&notify(&mut notifier, OURS, r#"state="active" event="shortened" expires="60""#), 200);
    lab.wait(30.0);
    lab.authenticate(2, 600_000);
    assert_eq!(lab.sets().len(), 2);
}

#[test]
fn failures_back_off_and_retry_after_is_obeyed() {
    let mut lab = Lab::new();
    lab.input(Input::StayRegistered(true));
    for (retry_after, least, most) in [
        (None, 30, 60),
        (None, 60, 120),
        (Some(7), 7, 7),
        (None, 240, 480),
        (None, 480, 960),
        (None, 900, 1800),
        (None, 900, 1800),
    ] {
        let mut response = lab.expect_request(Method::Register).response(500);
        retry_after.into_iter().for_each(|seconds| response.headers.push("Retry-After", seconds));
        lab.respond(response);
        let wait = (1..)
            .find(|_| {
                lab.wait(1.0);
                !lab.sent.is_empty()
            })
            .unwrap();
        assert!((least..=most).contains(&wait), "{wait}");
    }
}

#[test]
fn the_emergency_registration_stands_beside_it() {
    let (mut lab, _) = registered(3600);
    lab.input(Input::Trigger(Kind::Automatic));
    let [_, register] = lab.authenticate(2, 3600);
    assert_eq!(register.headers.get("To"), Some("<sip:car@ims>"));
    assert_eq!(lab.expect_request(Method::Invite).headers.list("Route").count(), 1);
    assert_eq!(lab.sets().iter().map(|set| set.local.port_s).collect::<Vec<_>>(), [50200, 50100]);
}

#[test]
fn a_new_card_registers_anew_and_leaving_deregisters() {
    let (mut lab, _) = registered(3600);
    lab.input(Input::Subscriber(Some(Subscriber::new("001019999999999".parse().unwrap()))));
    let [register, _] = lab.authenticate(2, 3600);
    assert!(credential(&register, "username").unwrap().starts_with("001019999999999@"));
    lab.expect_request(Method::Subscribe);
    lab.input(Input::StayRegistered(false));
    assert_eq!(lab.expect_request(Method::Register).headers.get("Expires"), Some("0"));
    lab.wait(130.0);
    assert_eq!((lab.sets().len(), lab.ue.poll_timeout()), (0, None));
}
