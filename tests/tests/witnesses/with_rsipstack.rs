//! `rsipstack` on every message of a call, from both ends.

use std::collections::BTreeSet;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use rsipstack::sip::prelude::*;
use rsipstack::sip::{Host, SipMessage};

use crate::call::{Sent, URN, call};

/// Reads a message, and asserts that `rsipstack` finds in it what is there.
fn read(sent: &Sent) -> SipMessage {
    let text = String::from_utf8_lossy(&sent.bytes);
    let message = SipMessage::try_from(&sent.bytes[..]).expect(&text);
    let ours = ecall_sip::Message::parse(&sent.bytes).unwrap();
    let ours = ours.headers();

    let theirs = message.headers().iter().map(|header| (header.name(), header.value()));
    assert_eq!(theirs.collect::<Vec<_>>(), ours.iter().collect::<Vec<_>>());
    let body = match &message {
        SipMessage::Request(request) => &request.body,
        SipMessage::Response(response) => &response.body,
    };
    assert_eq!(body, sent.body(), "Content-Length is wrong in {text}");

    let from = message.from_header().unwrap().typed().expect(&text);
    let to = message.to_header().unwrap().typed().expect(&text);
    for (name, uri, tag) in [("From", &from.uri, from.tag()), ("To", &to.uri, to.tag())] {
        assert_eq!(uri.to_string(), ours.field(name).unwrap().uri());
        assert_eq!(tag.map(|tag| tag.value()), ours.tag(name));
    }
    let contacts = message.typed_contact_headers().expect(&text);
    let routes = message.typed_route_headers().expect(&text);
    let recorded = message.typed_record_route_headers().expect(&text);
    for (name, uris) in [
        ("Contact", Vec::from_iter(contacts.iter().map(|it| it.uri.to_string()))),
        ("Route", Vec::from_iter(routes.iter().map(|it| it.uri.to_string()))),
        ("Record-Route", Vec::from_iter(recorded.iter().map(|it| it.uri.to_string()))),
    ] {
        let entries = ours.list(name).map(|entry| ecall_sip::syntax::Field::new(entry).uri());
        // It prints a transport in capitals, which is the same URI (RFC 3261 19.1.4).
        let entries = entries.map(|uri| uri.replace(";transport=tcp", ";transport=TCP"));
        assert_eq!(uris, entries.collect::<Vec<_>>());
    }

    let via = message.top_via_header().unwrap().typed().expect(&text);
    assert_eq!(via.transport.to_string(), sent.transport.to_string());
    assert!(via.branch().unwrap().value().starts_with("z9hG4bK"));
    if let SipMessage::Request(request) = &message {
        assert!(sent.starts_with(&format!("{} {} SIP/2.0\r\n", request.method, request.uri)));
        assert_eq!(request.cseq_header().unwrap().typed().unwrap().method, request.method);
        assert_eq!(via.sent_by().host, Host::IpAddr(sent.source.ip()));
    }
    message
}

/// What a response must share with its request: the branch, the Call-ID and the CSeq.
fn transaction(message: &SipMessage) -> [String; 3] {
    let via = message.top_via_header().unwrap().typed().unwrap();
    let cseq = message.cseq_header().unwrap().typed().unwrap();
    let call_id = message.call_id_header().unwrap().value();
    [via.branch().unwrap().value().into(), call_id.into(), cseq.to_string()]
}

/// Reads every message of a call. Returns the kinds that it saw, such as `> INVITE` for the agent's
/// request and `< 200 INVITE` for the network's response.
async fn kinds(scenario: &str, host: impl Into<IpAddr>, transport: &str) -> BTreeSet<String> {
    let (mut kinds, mut requests) = (BTreeSet::new(), Vec::new());
    for sent in call(scenario, host, transport).await {
        let (message, arrow) = (read(&sent), if sent.by_agent { '>' } else { '<' });
        let method = message.cseq_header().unwrap().typed().unwrap().method;
        kinds.insert(match &message {
            SipMessage::Request(request) => {
                requests.push((sent.by_agent, transaction(&message)));
                if sent.by_agent && sent.starts_with("INVITE") {
                    assert_eq!(request.uri.to_string(), URN);
                }
                format!("{arrow} {method}")
            }
            SipMessage::Response(response) => {
                assert!(requests.contains(&(!sent.by_agent, transaction(&message))), "{response}");
                format!("{arrow} {} {method}", response.status_code.code())
            }
        });
    }
    kinds
}

/// Asserts that `seen` has the kinds of any eCall, and these too.
fn assert_has(seen: &BTreeSet<String>, kinds: &[&str]) {
    let registration = ["> REGISTER", "< 401 REGISTER", "< 200 REGISTER"];
    let call = ["> INVITE", "< 200 INVITE", "> ACK", "< BYE", "> 200 BYE"];
    for kind in [&registration[..], &call, kinds].concat() {
        assert!(seen.contains(kind), "no {kind} among {seen:?}");
    }
}

const UPDATE: [&str; 4] = ["< INFO", "> 200 INFO", "> INFO", "< 200 INFO"];

#[tokio::test]
async fn rsipstack_reads_a_call_with_an_update_on_udp() {
    assert_has(&kinds("msd-update", Ipv4Addr::LOCALHOST, "udp").await, &UPDATE);
}

#[tokio::test]
async fn rsipstack_reads_a_call_with_an_update_on_tcp_and_ipv6() {
    assert_has(&kinds("msd-update", Ipv6Addr::LOCALHOST, "tcp").await, &UPDATE);
}

#[tokio::test]
async fn rsipstack_reads_a_call_with_a_reliable_provisional_response() {
    let seen = kinds("provisional", Ipv4Addr::LOCALHOST, "udp").await;
    assert_has(&seen, &["< 183 INVITE", "> PRACK", "< 200 PRACK"]);
}

#[tokio::test]
async fn rsipstack_reads_a_callback() {
    let seen = kinds("callback", Ipv4Addr::LOCALHOST, "udp").await;
    assert_has(&seen, &["< INVITE", "> 200 INVITE", "< ACK"]);
}
