//! Our requests: retransmission, ACK, CANCEL and the choice of transport (RFC 3261 9, 17.1, 18.1).

use ecall_sip::transaction::{Event, Failure};
use ecall_sip::{Hop, Method, Transport, TransportPolicy};

use crate::lab::*;

const AUTO: TransportPolicy = TransportPolicy::TcpAbove(1300);

fn failure(lab: &mut Lab) -> (u16, Option<Failure>) {
    match &lab.events()[..] {
        [Event::Response(reply)] => (reply.response.status, reply.failure),
        other => panic!("not one response: {other:?}"),
    }
}

#[test]
fn an_unanswered_request_follows_its_schedule_and_times_out_at_128_s() {
    for (method, policy, schedule) in [
        (Method::Invite, UDP, &[2, 6, 14, 30, 62, 126][..]),
        (Method::Info, UDP, &[2, 6, 14, 30, 46, 62, 78, 94, 110, 126]),
        (Method::Invite, TCP, &[]),
        (Method::Info, TCP, &[]),
    ] {
        let mut lab = Lab::new();
        lab.send(ours(method), policy);
        assert_eq!(lab.run_to(127), schedule);
        assert!(lab.layer.is_waiting() && lab.events().is_empty());
        lab.run_to(128);
        assert_eq!(failure(&mut lab), (408, Some(Failure::Timeout)));
        assert_eq!(lab.layer.poll_timeout(), None);
    }
}

#[test]
fn a_provisional_response_stops_timers_a_and_b() {
    let mut lab = Lab::new();
    let (_, invite) = lab.send(ours(Method::Invite), UDP);
    lab.answer(&invite, 100);
    assert_eq!(lab.run_to(1000), []);
    lab.answer(&invite, 200);
    assert_eq!(lab.statuses(), [100, 200]);
}

#[test]
fn a_provisional_response_slows_timer_e_to_t2() {
    let mut lab = Lab::new();
    let (_, info) = lab.send(ours(Method::Info), UDP);
    lab.answer(&info, 100);
    assert_eq!(lab.run_to(40), [2, 18, 34]);
    lab.answer(&info, 200);
    lab.answer(&info, 200);
    assert_eq!(lab.statuses(), [100, 200]);
    assert_eq!(lab.run_to(1000), []);
}

#[test]
fn the_ack_of_a_486_is_on_the_invites_branch_and_is_repeated() {
    let mut lab = Lab::new();
    let (_, invite) = lab.send(ours(Method::Invite), UDP);
    lab.answer(&invite, 486);
    let first = lab.only_sent();
    let ack = request(&first.bytes);
    assert_eq!((ack.uri.as_str(), ack.headers.cseq()), (URN, Some((7, Method::Ack))));
    assert_eq!(ack.headers.tag("To"), Some("psap"));
    for name in ["Via", "Route", "From", "Call-ID", "Max-Forwards"] {
        assert_eq!(ack.headers.get(name), invite.headers.get(name), "{name}");
    }
    assert_eq!(lab.run_to(127), []);
    lab.answer(&invite, 486);
    assert_eq!(lab.only_sent(), first);
    lab.run_to(128);
    assert_eq!(lab.statuses(), [486]);
    assert_eq!(lab.layer.poll_timeout(), None);
}

#[test]
fn each_2xx_to_an_invite_is_passed_up_until_timer_m() {
    let mut lab = Lab::new();
    let (_, invite) = lab.send(ours(Method::Invite), UDP);
    for status in [200, 180, 486, 200] {
        lab.answer(&invite, status);
    }
    assert_eq!(lab.sent(), []);
    let ack = request(&lab.layer.prepare_ack(ours(Method::Ack), hop(UDP)).bytes);
    assert_ne!(ack.headers.get("Via"), invite.headers.get("Via"));
    lab.run_to(128);
    lab.answer(&invite, 200);
    assert_eq!(lab.statuses(), [200, 200]);
}

#[test]
fn a_response_for_another_branch_or_method_is_dropped() {
    let mut lab = Lab::new();
    let (_, invite) = lab.send(ours(Method::Invite), UDP);
    for (name, value) in [("Via", "SIP/2.0/UDP 192.0.2.10;branch=z9hG4bKx"), ("CSeq", "7 BYE")] {
        let mut other = invite.clone();
        other.headers.set(name, value);
        lab.answer(&other, 200);
    }
    assert_eq!(lab.statuses(), []);
}

#[test]
fn cancel_waits_for_a_provisional_response_and_mirrors_the_invite() {
    let mut lab = Lab::new();
    let large = ours(Method::Invite).with("Require", "sec-agree").with_body("a/b", [0; 2000]);
    let (id, invite) = lab.send(large, AUTO);
    lab.layer.cancel(lab.now, id);
    assert!(lab.sent().is_empty() && !lab.layer.is_waiting());
    lab.answer(&invite, 180);
    let sent = lab.only_sent();
    let cancel = request(&sent.bytes);
    assert_eq!(sent.flow, flow(Transport::Tcp));
    assert_eq!((cancel.uri.as_str(), cancel.headers.cseq()), (URN, Some((7, Method::Cancel))));
    assert_eq!(cancel.headers.get("Require"), None);
    for name in ["Via", "Route", "From", "To", "Call-ID"] {
        assert_eq!(cancel.headers.get(name), invite.headers.get(name), "{name}");
    }
    lab.answer(&cancel, 200);
    lab.answer(&invite, 487);
    assert_eq!(request(&lab.only_sent().bytes).method, Method::Ack);
    assert_eq!(lab.statuses(), [180, 487]);
    assert!(!lab.layer.is_waiting());
}

#[test]
fn a_2xx_that_crosses_the_cancel_is_passed_up() {
    let mut lab = Lab::new();
    let (id, invite) = lab.send(ours(Method::Invite), UDP);
    lab.layer.cancel(lab.now, id);
    assert_eq!(lab.run_to(20), []);
    lab.answer(&invite, 200);
    assert_eq!((lab.statuses(), lab.sent()), (vec![200], vec![]));
}

#[test]
fn a_cancelled_invite_ends_though_no_487_comes() {
    let mut lab = Lab::new();
    let (id, invite) = lab.send(ours(Method::Invite), UDP);
    lab.answer(&invite, 180);
    lab.layer.cancel(lab.now, id);
    assert_eq!(request(&lab.only_sent().bytes).method, Method::Cancel);
    assert_eq!(lab.run_to(10), [2, 6]);
    lab.run_to(128);
    assert_eq!((lab.statuses(), lab.layer.poll_timeout()), (vec![180, 408], None));
}

#[test]
fn any_other_request_is_forgotten_when_given_up() {
    let mut lab = Lab::new();
    let (id, register) = lab.send(ours(Method::Register), UDP);
    lab.layer.cancel(lab.now, id);
    lab.answer(&register, 200);
    assert_eq!((lab.statuses(), lab.layer.poll_timeout()), (vec![], None));
}

#[test]
fn tcp_is_chosen_from_one_byte_over_the_limit() {
    let size = Lab::new().send(ours(Method::Invite), UDP).1.to_bytes().len();
    for (limit, transport) in [(size, "UDP"), (size - 1, "TCP")] {
        let (_, invite) = Lab::new().send(ours(Method::Invite), TransportPolicy::TcpAbove(limit));
        assert_eq!(invite.headers.via().unwrap().transport, transport);
        assert_eq!(invite.headers.list("Via").count(), 1);
    }
}

#[test]
fn a_large_request_falls_back_to_udp_and_is_then_retransmitted() {
    let mut lab = Lab::new();
    lab.send(ours(Method::Invite).with_body("a/b", [0; 2000]), AUTO);
    lab.run_to(1);
    lab.fail(Transport::Tcp);
    let again = lab.only_sent();
    assert_eq!(again.flow, flow(Transport::Udp));
    assert_eq!(request(&again.bytes).headers.via().unwrap().transport, "UDP");
    assert_eq!(lab.run_to(10), [3, 7]);
    lab.fail(Transport::Udp);
    assert_eq!(failure(&mut lab), (503, Some(Failure::Transport)));
}

#[test]
fn tcp_alone_gets_one_more_connection() {
    let mut lab = Lab::new();
    lab.send(ours(Method::Invite), TCP);
    lab.fail(Transport::Udp);
    assert_eq!(lab.sent(), []);
    lab.fail(Transport::Tcp);
    assert_eq!(lab.only_sent().flow, flow(Transport::Tcp));
    lab.fail(Transport::Tcp);
    assert_eq!(failure(&mut lab), (503, Some(Failure::Transport)));
}

#[test]
fn a_connection_lost_while_ringing_does_not_end_the_invite() {
    let mut lab = Lab::new();
    let (_, invite) = lab.send(ours(Method::Invite), TCP);
    lab.answer(&invite, 180);
    lab.fail(Transport::Tcp);
    lab.answer(&invite, 200);
    assert_eq!((lab.statuses(), lab.sent()), (vec![180, 200], vec![]));
}

#[test]
fn via_has_no_ipv6_zone_and_no_rport_when_it_names_another_port() {
    let mut lab = Lab::new();
    let mut hop = Hop::new("[fe80::2%3]:5070".parse().unwrap(), hop(UDP).remote, UDP);
    for (port, ending) in [(5070, true), (5072, false)] {
        hop.sent_by.set_port(port);
        let ack = request(&lab.layer.prepare_ack(ours(Method::Ack), hop).bytes);
        let via = ack.headers.get("Via").unwrap();
        assert!(via.starts_with(&format!("SIP/2.0/UDP [fe80::2]:{port};branch=z9hG4bK")), "{via}");
        assert_eq!(via.ends_with(";rport"), ending);
    }
}

#[test]
fn too_many_requests_cost_the_oldest_one_but_not_the_invite() {
    let mut lab = Lab::new();
    let (_, invite) = lab.send(ours(Method::Invite), UDP);
    let ids: Vec<_> = (0..64).map(|_| lab.send(ours(Method::Info), UDP).0).collect();
    assert!(matches!(&lab.events()[..], [Event::Response(reply)] if reply.id == ids[0]));
    lab.answer(&invite, 200);
    assert_eq!(lab.statuses(), [200]);
}
