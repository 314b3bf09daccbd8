//! Calls that SIPp answers with 200 (TS 24.229 5.1.6.11.2 outcomes 1 and 2, and 5.1.6.11.3).

use std::net::{Ipv6Addr, UdpSocket};

use ecall_tests::{Protocol, skip};

use crate::call::{Plan, over_udp_and_tcp};

const UPDATE: &[&str] = &["answer", "request", "update", "bye"];
const REFUSAL: &[&str] = &["answer", "request", "refusal", "bye"];
const INVALID: (&str, &str) = ("datatype", "eCall.invalidMSD");
const ANONYMOUS: (&str, &str) =
    ("identity", "&quot;Anonymous&quot; &lt;sip:anonymous@anonymous.invalid&gt;");

over_udp_and_tcp!(
    case_21_5_updates_the_msd,
    case_21_6_refuses_an_unknown_datatype,
    a_negative_ack_keeps_the_call,
    no_ack_keeps_the_call,
    an_ack_for_another_part_is_no_delivery,
    bodies_as_the_tables_print_them_are_read,
    a_manual_call_has_its_own_urn_and_flag,
    an_unregistered_call_is_anonymous,
    ipv6_carries_the_whole_call,
    prack_update_reinvite_and_odd_requests_keep_the_call,
    a_redirected_call_with_a_session_timer_goes_through,
    an_interrupt_sends_bye,
);

fn updates(plan: Plan<'_>) -> Option<()> {
    let call = plan.run(0)?;
    assert_eq!(call.agent.fields("msd_delivered", "via"), ["invite", "info"]);
    assert_eq!(call.agent.fields("msd_delivered", "message_identifier"), [1, 2]);
    assert_eq!(call.agent.names().contains(&"registered"), plan.registered);
    call.sent()?.check_msds(2, plan.kind == "--automatic");
    Some(())
}

fn refuses(plan: Plan<'_>) -> Option<()> {
    let call = plan.run(0)?;
    assert_eq!(call.agent.fields("msd_requested", "datatype"), ["eCall.invalidMSD"]);
    assert_eq!(call.agent.fields("msd_delivered", "via"), ["invite"]);
    let sent = call.sent()?;
    sent.check_msds(1, true);
    sent.check_control_block();
    Some(())
}

fn goes_unacknowledged(plan: Plan<'_>, cause: &str) -> Option<()> {
    let call = plan.run(1)?;
    assert_eq!(call.agent.fields("connected", "domain"), ["ims"]);
    assert_eq!(call.agent.fields("msd_unacknowledged", "cause"), [cause]);
    assert!(!call.agent.names().contains(&"msd_delivered"));
    call.sent()?.check_msds(1, true);
    Some(())
}

fn case_21_5_updates_the_msd(protocol: Protocol) -> Option<()> {
    let call = Plan::new(protocol, UPDATE).run(0)?;
    let story = "triggered registered invite_sent connected msd_delivered msd_requested msd_delivered ended";
    let mut names = call.agent.names();
    names.retain(|name| story.split(' ').any(|told| told == *name));
    assert_eq!(names.join(" "), story);
    assert_eq!(call.agent.fields("invite_sent", "with_msd"), [true]);
    let sent = call.sent()?;
    assert_eq!(sent.all("sip.Method"), ["INVITE", "ACK", "INFO"]);
    assert_ne!(sent.all("sip.Via.branch")[0], sent.all("sip.Via.branch")[1]);
    sent.check_msds(2, true);
    Some(())
}

fn case_21_6_refuses_an_unknown_datatype(protocol: Protocol) -> Option<()> {
    refuses(Plan { values: &[INVALID], ..Plan::new(protocol, REFUSAL) })
}

fn a_negative_ack_keeps_the_call(protocol: Protocol) -> Option<()> {
    let plan = Plan { values: &[("received", "false")], ..Plan::new(protocol, &["answer", "bye"]) };
    goes_unacknowledged(plan, "negative_ack")
}

fn no_ack_keeps_the_call(protocol: Protocol) -> Option<()> {
    goes_unacknowledged(Plan::new(protocol, &["answer-legacy", "bye"]), "no_ack")
}

fn an_ack_for_another_part_is_no_delivery(protocol: Protocol) -> Option<()> {
    let plan = Plan { values: &[("ref", "other@ivs")], ..Plan::new(protocol, &["answer", "bye"]) };
    goes_unacknowledged(plan, "no_ack")
}

fn bodies_as_the_tables_print_them_are_read(protocol: Protocol) -> Option<()> {
    let values = &[("gap", ""), ("close", ""), ("ref", " [$msd] ")];
    let call = Plan { values, ..Plan::new(protocol, UPDATE) }.run(0)?;
    assert_eq!(call.agent.fields("msd_delivered", "via"), ["invite", "info"]);
    call.sent_to_a_lax_peer()?.check_msds(2, true);
    Some(())
}

fn a_manual_call_has_its_own_urn_and_flag(protocol: Protocol) -> Option<()> {
    let values = &[("urn", "urn:service:sos.ecall.manual")];
    updates(Plan { kind: "--manual", values, ..Plan::new(protocol, UPDATE) })
}

fn an_unregistered_call_is_anonymous(protocol: Protocol) -> Option<()> {
    updates(Plan { registered: false, values: &[ANONYMOUS], ..Plan::new(protocol, UPDATE) })
}

fn ipv6_carries_the_whole_call(protocol: Protocol) -> Option<()> {
    if UdpSocket::bind((Ipv6Addr::LOCALHOST, 0)).is_err() {
        skip("calls over IPv6", "this host has no ::1");
        return None;
    }
    updates(Plan { ip: Ipv6Addr::LOCALHOST.into(), ..Plan::new(protocol, UPDATE) })
}

fn prack_update_reinvite_and_odd_requests_keep_the_call(protocol: Protocol) -> Option<()> {
    let steps = ["progress", "answer", "modify", "oddities", "request", "update", "bye"];
    updates(Plan::new(protocol, &steps))
}

fn a_redirected_call_with_a_session_timer_goes_through(protocol: Protocol) -> Option<()> {
    let steps = ["moved", "answer", "session-timer", "request", "update", "bye"];
    let call = Plan::new(protocol, &steps).run(0)?;
    assert_eq!(call.agent.fields("msd_delivered", "via"), ["invite", "info"]);
    assert_eq!(call.agent.fields("invite_sent", "with_msd"), [true, true]);
    Some(())
}

fn an_interrupt_sends_bye(protocol: Protocol) -> Option<()> {
    let mut call = Plan::new(protocol, &["answer", "bye-from-ue"]).start()?;
    call.agent.wait_for("msd_delivered");
    call.agent.process.interrupt();
    call.sipp.verdict().unwrap();
    assert_eq!(call.agent.finish(), Some(0));
    assert_eq!(call.sent()?.all("sip.Method"), ["INVITE", "ACK", "BYE"]);
    Some(())
}

/// SIPp listens on TCP alone, so there is no REGISTER: that is small, and would go by UDP.
#[test]
fn auto_takes_tcp_for_the_invite() {
    let plan = Plan { registered: false, values: &[ANONYMOUS], ..Plan::new(Protocol::Tcp, UPDATE) };
    updates(Plan { settings: &["ims.transport=auto"], ..plan });
}

#[test]
fn auto_falls_back_to_udp_where_tcp_is_refused() {
    updates(Plan { settings: &["ims.transport=auto"], ..Plan::new(Protocol::Udp, UPDATE) });
}

#[test]
fn the_ts34229_dialect_follows_table_a_2_19_to_the_letter() {
    let values = &[
        INVALID,
        ("control_type", "application/EmergencyCallData.eCall.Control[+]xml"),
        ("refusal_purpose", "EmergencyCallData.eCall.MSD"),
    ];
    refuses(Plan {
        values,
        settings: &["ims.dialect=ts34229"],
        ..Plan::new(Protocol::Udp, REFUSAL)
    });
}

#[test]
fn the_draft_dialect_has_the_drafts_spellings() {
    let values = &[
        ("package", "emergencyCallData.eCall.MSD"),
        ("msd_type", "application/emergencyCallData.eCall.MSD[+]per"),
        ("accept_type", "application/emergencyCallData.control[+]xml"),
        ("control_type", "application/emergencyCallData.control[+]xml"),
        ("ack_type", "application/emergencyCallData.control+xml"),
        ("refusal_purpose", "emergencyCallData.control"),
    ];
    let plan =
        Plan { values, settings: &["ims.dialect=draft"], ..Plan::new(Protocol::Udp, UPDATE) };
    updates(plan);
    refuses(Plan { steps: REFUSAL, values: &[&values[..], &[INVALID]].concat(), ..plan });
}

#[test]
fn sipp_fails_a_call_in_the_wrong_dialect() {
    let plan = Plan { settings: &["ims.dialect=draft"], ..Plan::new(Protocol::Udp, UPDATE) };
    let Some(mut call) = plan.start() else { return };
    let complaint = call.sipp.verdict().unwrap_err();
    assert!(complaint.contains("regexp") && complaint.contains("Control[+]xml"), "{complaint}");
}
