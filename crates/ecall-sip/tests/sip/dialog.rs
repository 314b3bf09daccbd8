//! Route sets, targets and sequence numbers (RFC 3261 12).

use ecall_sip::{Dialog, Method, Request, Response};

use crate::lab::*;

fn ok(headers: &str) -> Response {
    let head = "SIP/2.0 200 OK\r\nTo: <sip:psap@psap.example>;tag=psap\r\nCSeq: 7 INVITE\r\n";
    response(format!("{head}{headers}\r\n").as_bytes())
}

fn routes(request: &Request) -> Vec<&str> {
    request.headers.list("Route").collect()
}

#[test]
fn folded_and_repeated_record_route_is_reversed() {
    let ok = ok("Record-Route: <sip:a;lr>,\r\n\t<sip:b;lr>\r\nContact: <sip:psap@host>;audio\r\n\
                 record-route: <sip:c;Lr>;x=1\r\n");
    let mut dialog = Dialog::from_response(&ours(Method::Invite), &ok);
    let (info, bye) = (dialog.request_to(Method::Info, URN), dialog.request(Method::Bye));
    for (request, uri, cseq) in
        [(info, URN, 8), (bye, "sip:psap@host", 9), (dialog.ack(&ok), "sip:psap@host", 7)]
    {
        assert_eq!(routes(&request), ["<sip:c;Lr>;x=1", "<sip:b;lr>", "<sip:a;lr>"]);
        assert_eq!((request.uri.as_str(), request.headers.number("CSeq")), (uri, Some(cseq)));
        assert_eq!(request.headers.get("To").unwrap(), format!("<{URN}>;tag=psap"));
    }
}

#[test]
fn a_strict_router_takes_the_request_uri() {
    let ok = ok("Record-Route: <sip:a;lr>, <sip:strict>\r\nContact: sip:psap@host;q=1\r\n");
    let bye = Dialog::from_response(&ours(Method::Invite), &ok).request(Method::Bye);
    assert_eq!(
        (bye.uri.as_str(), routes(&bye)),
        ("sip:strict", vec!["<sip:a;lr>", "<sip:psap@host>"])
    );
}

#[test]
fn the_2xx_replaces_the_early_route_set_and_a_refresh_only_the_target() {
    let mut dialog =
        Dialog::from_response(&ours(Method::Invite), &ok("Record-Route: <sip:a;lr>\r\n"));
    assert_eq!(dialog.target(), URN);
    dialog.request(Method::Prack);
    dialog.confirm(&ok("Record-Route: <sip:b;lr>\r\nContact: <sip:one>\r\n"));
    dialog.refresh_target(&ok("Record-Route: <sip:c;lr>\r\nContact: <sip:two>\r\n").headers);
    dialog.refresh_target(&ok("Contact: *\r\n").headers);
    let bye = dialog.request(Method::Bye);
    assert_eq!((bye.uri.as_str(), routes(&bye)), ("sip:two", vec!["<sip:b;lr>"]));
    assert_eq!(bye.headers.cseq(), Some((9, Method::Bye)));
}

#[test]
fn the_two_ends_know_each_other_by_call_id_and_tags_and_keep_order() {
    let invite = ours(Method::Invite).with("Record-Route", "<sip:a;lr>, <sip:b;lr>");
    let mut caller = Dialog::from_response(&invite, &ok(""));
    let mut callee = Dialog::from_request(&invite, "psap");
    assert!(callee.owns(&caller.request(Method::Info)) && !callee.admit(&invite));
    let (first, mut second) = (callee.request(Method::Info), callee.request(Method::Info));
    assert_eq!(routes(&first), ["<sip:a;lr>", "<sip:b;lr>"]);
    second.headers.set("From", "<tel:112>;tag=psap");
    assert!(caller.owns(&second) && caller.admit(&second) && !caller.admit(&first));
    for (name, value) in [("Call-ID", "other"), ("From", "<tel:112>;tag=x"), ("To", "<sip:car>")] {
        let mut stranger = second.clone();
        stranger.headers.set(name, value);
        assert!(!caller.owns(&stranger), "{name}");
    }
}
