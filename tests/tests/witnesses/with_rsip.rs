//! `rsip` on the agent's REGISTERs and responses.
//!
//! Version 0.4.0 refuses three things that are legal, so these tests read around them:
//! - a `urn:` URI, which RFC 3261 25.1 allows as an `absoluteURI`. So it is given no eCall INVITE.
//! - a header parameter with a quoted value, as in `+sip.instance` (RFC 3261 25.1, RFC 5626 4.1).
//! - `algorithm=AKAv1-MD5` (RFC 3310 3.1). Its tokenizer reads such a header, but its types do not.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;

use rsip::headers::typed::Tokenize;
use rsip::headers::typed::tokenizers::AuthTokenizer;
use rsip::prelude::*;
use rsip::{Header, HostWithPort, Method, Param, Request, Response, StatusCode, Transport};

use crate::call::{DOMAIN, IMSI, call};

/// The parameters of an Authorization or WWW-Authenticate header.
fn digest(header: &str) -> BTreeMap<&str, &str> {
    let tokens = AuthTokenizer::tokenize(header).unwrap();
    assert_eq!(tokens.scheme.value, "Digest");
    tokens.params.into_iter().collect()
}

/// The URI of the Contact, without the header's parameters.
fn contact(message: &impl HeadersExt) -> rsip::Uri {
    let value = message.contact_header().unwrap().value();
    let address = value.split_inclusive('>').next().unwrap();
    rsip::headers::Contact::new(address).typed().unwrap().uri
}

#[tokio::test]
async fn rsip_reads_the_emergency_registration() {
    let messages = call("ack", Ipv4Addr::LOCALHOST, "udp").await;
    let [first, challenge, second, ..] = &messages[..] else { panic!("no registration") };
    let challenge = Response::try_from(&challenge.bytes[..]).unwrap();
    assert_eq!(challenge.status_code, StatusCode::Unauthorized);

    let registers = [(first, 1), (second, 2)].map(|(sent, number)| {
        let register = Request::try_from(&sent.bytes[..]).unwrap();
        assert_eq!(register.method, Method::Register);
        assert_eq!(register.uri.host_with_port.to_string(), DOMAIN);
        let cseq = register.cseq_header().unwrap().typed().unwrap();
        assert_eq!((cseq.seq, cseq.method), (number, Method::Register));
        assert_eq!(register.max_forwards_header().unwrap().num().unwrap(), 70);
        assert_eq!(register.expires_header().unwrap().seconds().unwrap(), 600_000);

        let via = register.via_header().unwrap().typed().unwrap();
        assert_eq!(via.transport, Transport::Udp);
        assert_eq!(via.uri.host_with_port, HostWithPort::from(sent.source));
        assert!(via.branch().unwrap().value().starts_with("z9hG4bK"));

        let from = register.from_header().unwrap().typed().unwrap();
        let to = register.to_header().unwrap().typed().unwrap();
        assert_eq!(from.uri.to_string(), format!("sip:car@{DOMAIN}"));
        assert_eq!(to.uri, from.uri);
        assert!(from.tag().is_some() && to.tag().is_none());

        let contact = contact(&register);
        assert_eq!(contact.host_with_port, HostWithPort::from(sent.source));
        assert_eq!(contact.params, [Param::Other("sos".into(), None)]);
        register
    });
    let [first, second] = &registers;
    assert_eq!(first.call_id_header().unwrap(), second.call_id_header().unwrap());
    assert_ne!(first.transaction_id().unwrap(), second.transaction_id().unwrap());

    let empty = first.authorization_header().unwrap().typed().unwrap();
    assert_eq!((&*empty.username, &*empty.realm), (&*format!("{IMSI}@{DOMAIN}"), DOMAIN));
    assert_eq!((&empty.uri, &*empty.nonce, &*empty.response), (&first.uri, "", ""));

    let asked = digest(challenge.www_authenticate_header().unwrap().value());
    let answer = digest(second.authorization_header().unwrap().value());
    for name in ["realm", "nonce", "opaque", "qop"] {
        assert_eq!(answer[name], asked[name]);
    }
    assert_eq!((answer["username"], answer["uri"]), (&*empty.username, &*second.uri.to_string()));
    assert_eq!((answer["algorithm"], answer["nc"]), ("AKAv1-MD5", "00000001"));
    assert_eq!(hex::decode(answer["response"]).unwrap().len(), 16);
}

#[tokio::test]
async fn rsip_matches_each_response_to_its_request() {
    let (mut requests, mut answered) = (Vec::new(), Vec::new());
    for sent in call("callback", Ipv4Addr::LOCALHOST, "udp").await {
        match (sent.by_agent, sent.starts_with("SIP/2.0")) {
            (false, false) => requests.push(Request::try_from(&sent.bytes[..]).unwrap()),
            (true, true) => {
                let response = Response::try_from(&sent.bytes[..]).unwrap();
                let branch = response.transaction_id().unwrap().unwrap();
                let is_answered = |request: &&Request| {
                    request.transaction_id().unwrap().as_ref() == Some(&branch)
                };
                let request = requests.iter().find(is_answered).unwrap();
                assert_answers(&response, request);
                assert_eq!(response.body, sent.body());
                answered.push((request.method, response.status_code));
            }
            _ => {}
        }
    }
    for method in [Method::Invite, Method::Info, Method::Bye] {
        assert!(answered.contains(&(method, StatusCode::OK)), "{answered:?}");
    }
}

/// RFC 3261 8.2.6.2, and 12.1.1 for the response that makes a dialog.
fn assert_answers(response: &Response, request: &Request) {
    assert_eq!(response.via_header().unwrap(), request.via_header().unwrap());
    assert_eq!(response.from_header().unwrap(), request.from_header().unwrap());
    assert_eq!(response.call_id_header().unwrap(), request.call_id_header().unwrap());
    let cseq = response.cseq_header().unwrap().typed().unwrap();
    assert_eq!(cseq, request.cseq_header().unwrap().typed().unwrap());

    let [ours, theirs] = [response.to_header(), request.to_header()].map(|to| to.unwrap().typed());
    let (ours, theirs) = (ours.unwrap(), theirs.unwrap());
    assert_eq!(ours.uri, theirs.uri);
    assert!(ours.tag().is_some() && theirs.tag().is_none_or(|tag| ours.tag() == Some(tag)));

    let length = response.headers.iter().find_map(|header| match header {
        Header::ContentLength(length) => Some(length.length().unwrap() as usize),
        _ => None,
    });
    assert_eq!(length, Some(response.body.len()));
    if request.method == Method::Invite && response.status_code == StatusCode::OK {
        assert_eq!(response.record_route_header(), Some(request.record_route_header().unwrap()));
        assert_eq!(contact(response).user(), Some("car"));
    }
}
