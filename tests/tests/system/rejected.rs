//! Calls that SIPp rejects or ignores (TS 24.229 5.1.6.11.2 outcomes 3 and 4).

use ecall_tests::Protocol;

use crate::call::{Call, Plan, over_udp_and_tcp};

/// With no modem and no redial, the first failure ends the eCall.
const ONCE: &[&str] = &["timers.redial=0"];
const IMPATIENT: &[&str] = &["timers.redial=0", "timers.emergency_request=2"];

over_udp_and_tcp!(
    busy_here_with_an_ack_delivers_the_msd,
    busy_everywhere_with_an_ack_delivers_the_msd,
    decline_with_an_ack_delivers_the_msd,
    busy_with_a_negative_ack_does_not,
    another_failure_does_not_even_with_an_ack,
    silence_ends_at_the_emergency_request_timer,
    trying_alone_is_cancelled,
);

fn finish(call: &mut Call, delivered: bool) {
    assert_eq!(call.agent.finish(), Some(i32::from(!delivered)));
    assert_eq!(call.agent.names().contains(&"msd_delivered"), delivered);
}

fn rejected(protocol: Protocol, status: &str, received: &str, delivered: bool) -> Option<()> {
    let values = &[("status", status), ("received", received)];
    let mut call = Plan { values, settings: ONCE, ..Plan::new(protocol, &["reject"]) }.start()?;
    call.sipp.verdict().unwrap();
    assert_eq!(call.agent.wait_for("ended")["cause"], format!("sip_{}", &status[..3]));
    finish(&mut call, delivered);
    let sent = call.sent()?;
    assert_eq!(sent.all("sip.Method"), ["INVITE", "ACK"]);
    assert_eq!(sent.all("sip.Via.branch")[0], sent.all("sip.Via.branch")[1]);
    sent.check_msds(1, true);
    Some(())
}

fn busy_here_with_an_ack_delivers_the_msd(protocol: Protocol) -> Option<()> {
    rejected(protocol, "486 Busy Here", "true", true)
}

fn busy_everywhere_with_an_ack_delivers_the_msd(protocol: Protocol) -> Option<()> {
    rejected(protocol, "600 Busy Everywhere", "true", true)
}

fn decline_with_an_ack_delivers_the_msd(protocol: Protocol) -> Option<()> {
    rejected(protocol, "603 Decline", "true", true)
}

fn busy_with_a_negative_ack_does_not(protocol: Protocol) -> Option<()> {
    rejected(protocol, "486 Busy Here", "false", false)
}

fn another_failure_does_not_even_with_an_ack(protocol: Protocol) -> Option<()> {
    rejected(protocol, "480 Temporarily Unavailable", "true", false)
}

fn silence_ends_at_the_emergency_request_timer(protocol: Protocol) -> Option<()> {
    let mut call = Plan { settings: IMPATIENT, ..Plan::new(protocol, &["silence"]) }.start()?;
    assert_eq!(call.agent.wait_for("ended")["cause"], "no_response");
    finish(&mut call, false);
    assert_eq!(call.sent()?.all("sip.Method"), ["INVITE"]);
    Some(())
}

fn trying_alone_is_cancelled(protocol: Protocol) -> Option<()> {
    let mut call = Plan { settings: IMPATIENT, ..Plan::new(protocol, &["trying"]) }.start()?;
    call.sipp.verdict().unwrap();
    assert_eq!(call.agent.wait_for("ended")["cause"], "no_response");
    finish(&mut call, false);
    let sent = call.sent()?;
    assert_eq!(sent.all("sip.Method"), ["INVITE", "CANCEL", "ACK"]);
    assert!(sent.all("sip.Via.branch").windows(2).all(|pair| pair[0] == pair[1]));
    Some(())
}

#[test]
fn the_agent_can_be_told_to_wait_for_a_callback_instead() {
    let settings = &["call.reattempt_after_ack=false"];
    let Some(mut call) = Plan { settings, ..Plan::new(Protocol::Udp, &["reject"]) }.start() else {
        return;
    };
    call.sipp.verdict().unwrap();
    call.agent.wait_for("ended");
    finish(&mut call, true);
    assert!(!call.agent.names().contains(&"reattempt"));
}
