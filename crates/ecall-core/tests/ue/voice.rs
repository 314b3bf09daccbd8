//! The voice path, and when the in-band modem sends.

use ecall_core::*;
use ecall_msd::Msd;
use ecall_sip::Method;

use crate::lab::Lab;
use crate::psap::{Psap, SDP};

/// The commands since the last call, in words.
fn commands(lab: &mut Lab) -> Vec<String> {
    let words = |command| match command {
        VoiceCommand::Carry(stream) => {
            format!("carry {} sending={}", stream.remote, stream.sending)
        }
        VoiceCommand::Load(identifier, bytes) => {
            let msd = Msd::decode(&bytes).unwrap();
            assert_eq!(msd.message_identifier, identifier);
            format!("load {identifier} automatic={}", msd.automatic_activation)
        }
        other => format!("{other:?}"),
    };
    lab.voice.drain(..).map(words).collect()
}

const CARRY: &str = "carry 192.0.2.1:6000 sending=true";

#[test]
fn with_no_ack_the_msd_is_pushed_and_the_next_is_held() {
    let mut lab = Lab::new();
    let psap = Psap::new(lab.call(Kind::Automatic));
    lab.respond(psap.answer(200, None));
    assert_eq!(commands(&mut lab), [CARRY, "load 1 automatic=true", "Push"]);
    lab.events();
    for event in [
        VoiceEvent::MsdRequested,
        VoiceEvent::MsdDelivered(1),
        VoiceEvent::MsdRequested,
        VoiceEvent::MsdDelivered(2),
    ] {
        lab.input(Input::Voice(event));
    }
    assert_eq!(
        lab.events(),
        ["msd_delivered 1 inband", "msd_requested eCall.MSD", "msd_delivered 2 inband"]
    );
    assert_eq!(commands(&mut lab), ["load 2 automatic=true", "load 3 automatic=true"]);
}

#[test]
fn with_an_ack_nothing_is_pushed_and_the_stream_follows_hold_and_release() {
    let mut lab = Lab::new();
    let mut psap = lab.connect();
    assert_eq!(commands(&mut lab), [CARRY, "load 2 automatic=true"]);
    lab.ask(
        &psap.request(Method::Update).with_body("application/sdp", format!("{SDP}a=sendonly\r\n")),
        200,
    );
    lab.ask(&psap.request(Method::Bye), 200);
    assert_eq!(commands(&mut lab), ["carry 192.0.2.1:6000 sending=false", "Stop"]);
}

#[test]
fn early_media_plays_and_stops_with_a_failure() {
    let mut lab = Lab::new();
    let psap = Psap::new(lab.call(Kind::Automatic));
    lab.respond(psap.answer(183, None));
    lab.respond(psap.bare(480));
    assert_eq!(commands(&mut lab), [CARRY, "load 1 automatic=true", "Stop"]);
}

#[test]
fn a_failed_transfer_or_a_missing_voice_path_leaves_the_call_up() {
    let mut lab = Lab::new();
    let mut psap = Psap::new(lab.call(Kind::Automatic));
    lab.respond(psap.bare(200));
    lab.expect_request(Method::Ack);
    assert_eq!(lab.events()[2], "msd_failed no_voice inband");
    lab.ask(&psap.request(Method::Update).with_body("application/sdp", SDP), 200);
    assert_eq!(commands(&mut lab), [CARRY, "load 1 automatic=true", "Push"]);
    lab.input(Input::Voice(VoiceEvent::MsdFailed(Cause::T7Expired)));
    assert_eq!(lab.events(), ["msd_failed t7_expired inband"]);
    lab.expect_silence();
}

#[test]
fn a_crash_in_a_call_without_the_info_package_goes_in_band() {
    let mut lab = Lab::new();

    let psap = Psap::new(lab.call(Kind::Manual));
    lab.respond(psap.answer(200, None));
    lab.input(Input::Voice(VoiceEvent::MsdDelivered(1)));
    commands(&mut lab);
    lab.input(Input::Trigger(Kind::Automatic));
    assert_eq!(commands(&mut lab), ["load 2 automatic=true", "Push"]);
}

#[test]
fn the_clear_down_order_ends_the_call_with_no_redial() {
    let mut lab = Lab::new();
    lab.connect();
    lab.input(Input::Voice(VoiceEvent::ClearDown));
    lab.expect_request(Method::Bye);
    assert_eq!(lab.events(), ["ended psap_released true"]);
}

#[test]
fn a_silent_call_is_a_drop_only_if_the_dialog_is_dead_too() {
    for (status, dropped) in
        [(Some(200), false), (Some(405), false), (Some(481), true), (None, true)]
    {
        let mut lab = Lab::new();
        lab.connect();
        lab.input(Input::Voice(VoiceEvent::Silence));
        let options = lab.expect_request(Method::Options);
        status.into_iter().for_each(|status| lab.respond(options.response(status)));
        lab.wait(16.0);
        assert_eq!(
            lab.events().first().map(String::as_str),
            dropped.then_some("reattempt dropped ims")
        );
    }
}

#[test]
fn a_crash_whose_info_fails_goes_in_band() {
    let mut lab = Lab::new();
    let psap = Psap::new(lab.call(Kind::Manual));
    lab.respond(psap.answer(200, Some(true)));
    lab.expect_request(Method::Ack);
    lab.input(Input::Trigger(Kind::Automatic));
    let info = lab.expect_request(Method::Info);
    lab.respond(info.response(469));
    assert_eq!(commands(&mut lab)[2..], ["load 2 automatic=true", "Push"]);
}

#[test]
fn a_crash_does_not_share_the_identifier_of_an_msd_that_is_being_sent() {
    let mut lab = Lab::new();
    let psap = Psap::new(lab.call(Kind::Manual));
    lab.respond(psap.answer(200, None));
    lab.input(Input::Voice(VoiceEvent::MsdDelivered(1)));
    assert_eq!(commands(&mut lab).last().unwrap(), "load 2 automatic=false");
    lab.input(Input::Voice(VoiceEvent::MsdRequested));
    lab.input(Input::Trigger(Kind::Automatic));
    assert_eq!(commands(&mut lab), ["load 3 automatic=true", "Push"]);
}
