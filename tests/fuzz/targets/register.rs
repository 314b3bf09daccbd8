//! What a registrar sends, parted by form feeds, to a UE that registers with AKA and IPsec.
//!
//! `{}` in a message stands for the headers that tie it to the UE's last request. The card takes
//! every challenge, so that the search gets past the MAC.

#![no_main]

use std::time::Duration;

use ecall_core::{Input, Kind, Security};
use ecall_fuzz::corpus;
use ecall_fuzz::vehicle::Vehicle;
use ecall_sip::{Message, Method, Request};

const CHALLENGE: &str = "SIP/2.0 401 No\r\n{}WWW-Authenticate: Digest realm=\"ims\", \
    nonce=\"AAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA=\", algorithm=AKAv1-MD5, qop=\"auth\"\r\n\
    Security-Server: tls;q=1, ipsec-3gpp;q=0.9;alg=hmac-sha-1-96;ealg=aes-cbc;\
    spi-c=1001;spi-s=1002;port-c=6001;port-s=6000\r\n\r\n";
const ACCEPTED: &str = "SIP/2.0 200 OK\r\n{}Expires: 40\r\nP-Associated-URI: <sip:car@ims>, <tel:+49>\r\n\
    Contact: <sip:192.0.2.9:50100>;expires=40;pub-gruu=\"sip:car@ims;gr=1\"\r\n\
    Service-Route: <sip:orig@scscf;lr>\r\n\r\n";
const NOTIFY: &str = "NOTIFY sip:192.0.2.9 SIP/2.0\r\n{}Event: reg\r\n\
    Subscription-State: active;expires=30\r\nContent-Type: application/reginfo+xml\r\n\r\n\
    <reginfo version='1' state='full'><registration aor='sip:car@ims'>\
    <contact id='1' state='active' event='shortened' expires='9'><uri>sip:192.0.2.9:50100</uri>\
    </contact></registration></reginfo>";
const REFUSED: &str = "SIP/2.0 423 No\r\n{}Min-Expires: 800000\r\nRetry-After: 5 (soon)\r\n\r\n";

fn inputs() -> Vec<Vec<u8>> {
    let whole = [CHALLENGE, ACCEPTED, ACCEPTED, NOTIFY].join("\x0C");
    let answer = run(false, &whole).sent.pop();
    let is_served = matches!(answer, Some(Message::Response(response)) if response.status == 200);
    assert!(is_served, "the corpus must reach the subscription");
    let texts = [whole, [REFUSED, CHALLENGE, CHALLENGE, ACCEPTED].join("\x0C")];
    texts.iter().flat_map(|text| ["0", "1"].map(|head| format!("{head}{text}").into())).collect()
}

fn ties(request: &Request, is_response: bool) -> String {
    let get = |name| request.headers.get(name).unwrap_or_default();
    let (via, from, to, cseq) = (get("Via"), get("From"), get("To"), get("CSeq"));
    let own = if is_response {
        format!("Via: {via}\r\nFrom: {from}\r\nTo: {to};tag=r\r\nCSeq: {cseq}")
    } else {
        let via = "SIP/2.0/UDP 192.0.2.1;branch=z9hG4bK1";
        format!("Via: {via}\r\nFrom: {to};tag=r\r\nTo: {from}\r\nCSeq: 1 NOTIFY")
    };
    format!("{own}\r\nCall-ID: {}\r\n", get("Call-ID"))
}

fn run(is_emergency: bool, text: &str) -> Vehicle {
    let mut vehicle = Vehicle::new(Security::Ipsec);
    vehicle.input(match is_emergency {
        true => Input::Trigger(Kind::Automatic),
        false => Input::StayRegistered(true),
    });
    for message in text.split('\x0C').take(8) {
        let last = vehicle.sent.iter().rev().find_map(|sent| match sent {
            Message::Request(request) if request.method != Method::Ack => Some(request),
            _ => None,
        });
        let ties = ties(last.expect("a REGISTER"), message.starts_with("SIP/"));
        vehicle.receive(message.replacen("{}", &ties, 1).as_bytes());
    }
    vehicle
}

fn check(bytes: &[u8]) {
    let Some((head, text)) = bytes.split_first() else { return };
    run(head % 2 == 1, &String::from_utf8_lossy(text)).wait(Duration::from_secs(45));
}

libfuzzer_sys::fuzz_target!(init: corpus::fill("register", inputs()), |bytes: &[u8]| check(bytes));
