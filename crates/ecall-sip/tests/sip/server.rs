//! The peer's requests: repeats, ACK, CANCEL, and where responses go (RFC 3261 9.2, 17.2, 18.2).

use ecall_sip::Transport::{Tcp, Udp};
use ecall_sip::transaction::Event;
use ecall_sip::{Flow, Method, Request, Transmit};

use crate::lab::*;

const TIMER_G: [u64; 10] = [2, 6, 14, 30, 46, 62, 78, 94, 110, 126];

fn ack(sent: &Transmit, branch: &str) -> Vec<u8> {
    let mut ack = theirs(Method::Ack, branch);
    ack.headers.set("To", response(&sent.bytes).headers.get("To").unwrap());
    ack.to_bytes()
}

fn with_via(via: &str) -> Request {
    let mut info = theirs(Method::Info, "");
    info.headers.set("Via", via);
    info
}

#[test]
fn a_repeated_request_gets_the_same_response_and_is_not_passed_up() {
    let (mut lab, info) = (Lab::new(), theirs(Method::Info, "1"));
    let incoming = lab.deliver(flow(Udp), &info);
    assert_eq!(incoming.request.parts(), Ok(vec![]));
    lab.receive(&info.to_bytes());
    assert_eq!(lab.sent(), []);
    let first = lab.respond(&incoming, 200);
    lab.layer.respond(lab.now, incoming.id, incoming.request.response(500));
    assert_eq!(lab.run_to(127), []);
    lab.receive(&info.to_bytes());
    assert_eq!(lab.only_sent(), first);
    assert!(lab.events().is_empty());
    lab.run_to(128);
    assert_eq!(lab.layer.poll_timeout(), None);
}

#[test]
fn a_final_response_to_an_invite_is_repeated_as_its_transport_needs() {
    for (transport, status, schedule) in
        [(Udp, 200, &TIMER_G[..]), (Tcp, 200, &TIMER_G), (Udp, 486, &TIMER_G), (Tcp, 486, &[])]
    {
        let mut lab = Lab::new();
        let invite = lab.deliver(flow(transport), &theirs(Method::Invite, "1"));
        lab.respond(&invite, status);
        assert_eq!(lab.run_to(128), schedule);
        let reported = matches!(lab.events()[..], [Event::Unacknowledged(id)] if id == invite.id);
        assert_eq!(reported, status == 200);
    }
}

#[test]
fn an_ack_stops_the_repeats_and_only_the_first_for_a_2xx_is_passed_up() {
    for (status, branch, passed_up) in [(200, "2", 1), (486, "1", 0)] {
        let mut lab = Lab::new();
        let invite = lab.deliver(flow(Udp), &theirs(Method::Invite, "1"));
        let sent = lab.respond(&invite, status);
        lab.receive(&theirs(Method::Ack, "of-no-dialog").to_bytes());
        assert_eq!(lab.run_to(3), [2]);
        lab.receive(&ack(&sent, branch));
        lab.receive(&ack(&sent, branch));
        assert_eq!(lab.run_to(200), []);
        assert_eq!(lab.events().len(), passed_up);
    }
}

#[test]
fn cancel_draws_200_and_487_under_the_tag_of_the_180() {
    let mut lab = Lab::new();
    let invite = lab.deliver(flow(Udp), &theirs(Method::Invite, "1"));
    assert_eq!(response(&lab.respond(&invite, 100).bytes).headers.tag("To"), None);
    let ringing = response(&lab.respond(&invite, 180).bytes);
    lab.receive(&theirs(Method::Cancel, "1").to_bytes());
    let sent: Vec<_> = lab.sent().iter().map(|sent| response(&sent.bytes)).collect();
    assert_eq!(sent.iter().map(|sent| sent.status).collect::<Vec<_>>(), [200, 487]);
    assert!(sent.iter().all(|sent| sent.headers.tag("To") == ringing.headers.tag("To")));
    assert!(matches!(lab.events()[..], [Event::Cancelled(id)] if id == invite.id));
}

#[test]
fn a_late_cancel_gets_200_and_a_stray_one_481() {
    let mut lab = Lab::new();
    let invite = lab.deliver(flow(Udp), &theirs(Method::Invite, "1"));
    lab.respond(&invite, 200);
    for (branch, status) in [("1", 200), ("2", 481)] {
        lab.receive(&theirs(Method::Cancel, branch).to_bytes());
        assert_eq!(response(&lab.only_sent().bytes).status, status);
    }
    assert!(lab.events().is_empty());
}

#[test]
fn a_malformed_request_gets_400_if_it_has_a_via() {
    let info = theirs(Method::Info, "1").with_body("a/b", "body");
    let good = String::from_utf8(info.to_bytes()).unwrap();
    for (from, to, statuses) in [
        ("From:", "X-Test:", &[400][..]),
        ("Call-ID:", "X-Test:", &[400]),
        ("4711 INFO", "4711 BYE", &[400]),
        ("4711", "99999999999", &[400]),
        ("Length: 4", "Length: 5", &[400]),
        ("Length: 4", "Length: -4", &[400]),
        ("Via:", "X-Test:", &[]),
        (" SIP/2.0\r\n", " HTTP/1.1\r\n", &[]),
    ] {
        let mut lab = Lab::new();
        lab.receive(good.replace(from, to).as_bytes());
        let sent: Vec<_> = lab.sent().iter().map(|sent| response(&sent.bytes).status).collect();
        assert_eq!(sent, statuses, "{to}");
        assert!(lab.events().is_empty(), "{to}");
    }
}

#[test]
fn a_response_goes_where_via_and_rport_say_and_notes_the_source() {
    let source = Flow { remote: "192.0.2.1:40000".parse().unwrap(), ..flow(Udp) };
    for (via, port, echoed) in [
        ("192.0.2.1", 5060, "192.0.2.1"),
        ("192.0.2.1:5080", 5080, "192.0.2.1:5080"),
        ("192.0.2.1:5080;rport", 40000, "192.0.2.1:5080;rport=40000;received=192.0.2.1"),
        ("p.example:5080;Received=192.0.2.9", 5080, "p.example:5080;received=192.0.2.1"),
        ("p.example;received-realm=x", 40000, "p.example;received-realm=x;received=192.0.2.1"),
    ] {
        let (mut lab, second) = (Lab::new(), "SIP/2.0/UDP psap.3gpp.org;branch=z9hG4bK2");
        let incoming = lab.deliver(source, &with_via(&format!("SIP/2.0/UDP {via}, {second}")));
        let sent = lab.respond(&incoming, 200);
        assert_eq!(sent.flow.remote.to_string(), format!("192.0.2.1:{port}"));
        let headers = response(&sent.bytes).headers;
        let vias: Vec<_> = headers.list("Via").collect();
        assert_eq!(vias, [&format!("SIP/2.0/UDP {echoed}"), second]);
    }
}

#[test]
fn a_fixed_reply_flow_overrules_via() {
    let mut lab = Lab::new();
    let reply = Flow { remote: "192.0.2.1:6101".parse().unwrap(), ..flow(Udp) };
    let info = with_via("SIP/2.0/UDP 192.0.2.1;rport").to_bytes();
    lab.layer.receive_routed(lab.now, flow(Udp), &info, Some(reply));
    let Some(Event::Request(incoming)) = lab.events().pop() else { panic!("no request") };
    assert_eq!(lab.respond(&incoming, 200).flow, reply);
}

#[test]
fn a_response_takes_the_requests_connection_or_else_a_new_one() {
    let mut lab = Lab::new();
    let connection = Flow { remote: "192.0.2.1:40000".parse().unwrap(), ..flow(Tcp) };
    let invite = lab.deliver(connection, &theirs(Method::Invite, "1"));
    assert_eq!(lab.respond(&invite, 200).flow, connection);
    lab.layer.transport_failed(lab.now, connection);
    assert_eq!(lab.only_sent().flow, flow(Tcp));
    lab.fail(Tcp);
    assert_eq!(lab.sent(), []);
}

#[test]
fn a_flood_of_requests_pushes_out_old_ones_but_not_an_unacknowledged_2xx() {
    let mut lab = Lab::new();
    let invite = lab.deliver(flow(Udp), &theirs(Method::Invite, "call"));
    lab.respond(&invite, 200);
    for branch in (0..64).chain([0]) {
        let options = lab.deliver(flow(Udp), &theirs(Method::Options, &branch.to_string()));
        lab.respond(&options, 200);
    }
    assert_eq!(lab.run_to(3), [2]);
}
