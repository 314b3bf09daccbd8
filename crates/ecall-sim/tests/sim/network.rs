//! The P-CSCF and PSAP on virtual time, against the tables of TS 34.229-1.

use std::iter::from_fn;
use std::time::{Duration, Instant};

use ecall_sim::network::{Ending, Event, Network, Signal};
use ecall_sim::scenario::Scenario;
use ecall_sip::{Flow, Method, Request, Response, Transport};

use crate::ue::{self, as_request, as_response};

const VIA: &str = "UDP 127.0.0.1:5070";

struct Lab {
    network: Network,
    now: Instant,
}

impl Lab {
    fn new(scenario: &str) -> Self {
        let network = Network::new(Scenario::named(scenario).unwrap(), [7; 32]);
        Self { network, now: Instant::now() }
    }

    fn send(&mut self, bytes: &[u8]) {
        let (local, remote) = ("127.0.0.1:5060".parse().unwrap(), VIA[4..].parse().unwrap());
        self.network.receive(self.now, Flow { transport: Transport::Udp, local, remote }, bytes);
    }

    /// The next message, however long it takes.
    fn next(&mut self) -> Vec<u8> {
        loop {
            if let Some(transmit) = self.network.poll_transmit() {
                assert_eq!(transmit.flow.remote.to_string(), VIA[4..]);
                return transmit.bytes;
            }
            self.now = self.network.poll_timeout().expect("nothing more is sent");
            self.network.handle_timeout(self.now);
        }
    }

    fn ask(&mut self, request: &Request) -> Response {
        self.send(&request.to_bytes());
        as_response(&self.next())
    }

    fn call(&mut self) -> Response {
        self.ask(&invite())
    }

    /// Acknowledges the 200, and returns the PSAP's first request.
    fn confirm(&mut self, ok: &Response) -> Request {
        self.send(&ue::within(ok, Method::Ack, 1, VIA).to_bytes());
        as_request(&self.next())
    }

    fn endings(&mut self) -> Vec<Ending> {
        let ending =
            |event| if let Event::Ended { ending, .. } = event { Some(ending) } else { None };
        from_fn(|| self.network.poll_event()).filter_map(ending).collect()
    }
}

fn invite() -> Request {
    ue::invite(VIA, &ue::msd().encode().unwrap())
}

fn says(body: &[u8], text: &str) -> bool {
    String::from_utf8_lossy(body).contains(text)
}

#[test]
fn the_200_follows_table_a_3_1() {
    let ok = Lab::new("ack").call();
    let routes = "<sip:orig@ecscf.other.com;lr>, <sip:127.0.0.1:5060;lr>";
    assert_eq!(ok.headers.get("Record-Route"), Some(routes));
    let info = "<cid:psap@3gpp.org>;purpose=EmergencyCallData.Control";
    assert_eq!(ok.headers.get("Call-Info"), Some(info));
    assert!(says(&ok.sdp().unwrap(), "RTP/AVP 8"));
    assert!(says(&ok.body, r#"<ack received="true" ref="m1@ue"/>"#));
}

#[test]
fn rejections_follow_tables_a_2_21_to_a_2_23() {
    for (scenario, status) in [("busy", 486), ("busy-everywhere", 600), ("decline", 603)] {
        let response = Lab::new(scenario).call();
        assert_eq!(response.status, status);
        assert!(says(&response.body, &format!("Content-ID: <test-{status}@3gpp.org>")));
        assert!(says(&response.body, r#"<ack received="true" ref="m1@ue"/>"#));
    }
}

#[test]
fn an_msd_that_is_cut_short_or_oversize_gets_a_negative_ack() {
    let good = ue::msd().encode().unwrap();
    for bad in [good[..9].to_vec(), [&good[..], &[0; 140]].concat()] {
        assert!(says(&Lab::new("ack").ask(&ue::invite(VIA, &bad)).body, r#"received="false""#));
    }
}

#[test]
fn the_info_has_both_vias_and_is_repeated_unchanged() {
    let mut lab = Lab::new("msd-update");
    let ok = lab.call();
    let info = lab.confirm(&ok);
    assert_eq!(info.uri, "sip:car@127.0.0.1:5070");
    let vias: Vec<_> = info.headers.list("Via").collect();
    assert!(vias[0].starts_with("SIP/2.0/UDP 127.0.0.1:5060;branch=z9hG4bK"));
    assert!(vias[1].starts_with("SIP/2.0/UDP psap.3gpp.org;branch=z9hG4bK"));
    assert!(says(&info.body, r#"<request action="send-data" datatype="eCall.MSD"/>"#));
    assert_eq!(as_request(&lab.next()), info);
}

#[test]
fn the_psap_hangs_up_on_a_ue_that_never_sends_the_update() {
    let mut lab = Lab::new("msd-update");
    let ok = lab.call();
    let (info, asked) = (lab.confirm(&ok), lab.now);
    lab.send(&info.response(200).to_bytes());
    let bye = as_request(&lab.next());
    assert_eq!((&bye.method, lab.now - asked), (&Method::Bye, Duration::from_secs(5)));
    lab.send(&bye.response(200).to_bytes());
    assert_eq!(lab.endings(), [Ending::Released]);
}

#[test]
fn a_ue_without_recv_info_gets_no_info() {
    let (mut lab, mut invite) = (Lab::new("msd-update"), invite());
    invite.headers.remove("Recv-Info");
    let ok = lab.ask(&invite);
    assert_eq!(lab.confirm(&ok).method, Method::Bye);
}

#[test]
fn the_183_is_repeated_until_a_prack_names_it() {
    let mut lab = Lab::new("provisional");
    let progress = lab.call();
    assert_eq!((progress.status, as_response(&lab.next())), (183, progress.clone()));
    let prack = |cseq, rack| ue::within(&progress, Method::Prack, cseq, VIA).with("RAck", rack);
    assert_eq!(lab.ask(&prack(2, "9 1 INVITE")).status, 481);
    assert_eq!(lab.ask(&prack(3, "1 1 INVITE")).status, 200);
    assert!(says(&as_response(&lab.next()).body, r#"received="true""#));
}

#[test]
fn a_183_that_is_never_acknowledged_ends_in_504() {
    let mut lab = Lab::new("provisional");
    lab.call();
    while as_response(&lab.next()).status == 183 {}
    assert_eq!(lab.endings(), [Ending::Rejected(504)]);
}

#[test]
fn the_registrar_takes_giba_and_refuses_sec_agree() {
    let register = |cseq| {
        let mut request = ue::request(Method::Register, cseq, VIA).with("Expires", 600_000);
        request.headers.set("To", "<sip:car@ims.example>");
        request.headers.set("Contact", "<sip:127.0.0.1:5070;sos>");
        request
    };
    let mut lab = Lab::new("ack");
    let refusal = lab.ask(&register(1).with("Require", "sec-agree"));
    assert_eq!((refusal.status, refusal.headers.get("Unsupported")), (420, Some("sec-agree")));
    let ok = lab.ask(&register(2));
    assert_eq!(ok.headers.get("Contact"), Some("<sip:127.0.0.1:5070;sos>;expires=600000"));
    assert_eq!(ok.headers.get("Service-Route"), None);
    assert_eq!(Lab::new("unregistered").ask(&register(1)).status, 403);
}

#[test]
fn calls_and_events_are_bounded() {
    const MAX_CALLS: usize = 32;
    let mut lab = Lab::new("ack");
    for call in 0..=MAX_CALLS {
        let mut invite = invite();
        invite.headers.set("Call-ID", call);
        assert_eq!(lab.ask(&invite).status, if call < MAX_CALLS { 200 } else { 503 });
    }
    (0..1000).for_each(|_| lab.send(b"noise"));
    assert_eq!(from_fn(|| lab.network.poll_event()).count(), 512);
}

fn register(lab: &mut Lab, cseq: u32, contact: &str) {
    let mut register = ue::request(Method::Register, cseq, VIA);
    register.headers.set("To", "<sip:car@ims.example>");
    register.headers.set("Contact", format!("<{contact}>"));
    assert_eq!(lab.ask(&register).status, 200);
}

#[test]
fn a_callback_takes_the_normal_registration_or_else_the_emergency_one() {
    let (sos, normal) = ("sip:car@127.0.0.1:5070;sos", "sip:car@127.0.0.1:5070");
    let mut lab = Lab::new("busy");
    lab.call();
    assert_eq!(lab.network.call_back(lab.now), None);
    for (cseq, contact, called) in [(1, sos, sos), (2, normal, normal), (3, sos, normal)] {
        register(&mut lab, cseq, contact);
        lab.endings();
        assert!(lab.network.call_back(lab.now).is_some());
        let invite = as_request(&lab.next());
        assert_eq!((&invite.method, invite.uri.as_str()), (&Method::Invite, called));
        lab.send(&invite.response(480).tagged("ue").to_bytes());
        assert_eq!(as_request(&lab.next()).method, Method::Ack);
        assert_eq!(lab.endings(), [Ending::Rejected(480)]);
    }
}

#[test]
fn each_200_to_a_callback_is_acknowledged() {
    let mut lab = Lab::new("busy");
    register(&mut lab, 1, "sip:car@127.0.0.1:5070");
    lab.call();
    lab.network.call_back(lab.now).unwrap();
    let ok = as_request(&lab.next()).response(200).tagged("ue");
    for _ in 0..2 {
        lab.send(&ok.to_bytes());
        assert_eq!(as_request(&lab.next()).method, Method::Ack);
    }
}

#[test]
fn a_callback_lasts_as_long_as_the_scenario_talks() {
    let mut scenario = Scenario::named("busy").unwrap();
    scenario.talk = Duration::from_secs(20);
    let mut lab = Lab { network: Network::new(scenario, [7; 32]), now: Instant::now() };
    register(&mut lab, 1, "sip:car@127.0.0.1:5070");
    let busy = lab.call();
    let mut ack = ue::within(&busy, Method::Ack, 1, VIA);
    ack.headers.set("Via", invite().headers.get("Via").unwrap());
    lab.send(&ack.to_bytes());
    lab.network.call_back(lab.now).unwrap();
    let (ok, answered) = (as_request(&lab.next()).response(200).tagged("ue"), lab.now);
    lab.send(&ok.to_bytes());
    assert_eq!(as_request(&lab.next()).method, Method::Ack);
    assert_eq!(as_request(&lab.next()).method, Method::Bye);
    assert_eq!(lab.now - answered, scenario.talk);
}

#[test]
fn a_psap_that_hears_no_modem_asks_in_band_and_then_hangs_up() {
    let mut lab = Lab::new("no-ack");
    lab.network.set_media_port(6000);
    let (ok, answered) = (lab.call(), lab.now);
    assert!(says(&ok.body, "m=audio 6000 "));
    assert_eq!(lab.confirm(&ok).method, Method::Bye);
    assert!(lab.now - answered > Duration::from_secs(5));
    let events: Vec<_> = from_fn(|| lab.network.poll_event()).collect();
    assert!(matches!(
        events[..],
        [.., Event::Inband { signal: Signal::Start, .. }, Event::InbandFailed { .. }, _]
    ));
    assert!(from_fn(|| lab.network.poll_media()).any(|(_, to, _)| to.port() == 4000));
}

#[test]
fn no_media_goes_to_a_host_other_than_the_callers() {
    let (mut lab, mut invite) = (Lab::new("no-ack"), invite());
    lab.network.set_media_port(6000);
    let at = invite.body.windows(18).position(|line| line == b"c=IN IP4 127.0.0.1").unwrap();
    invite.body[at + 17] = b'2';
    let ok = lab.ask(&invite);
    assert_eq!(lab.confirm(&ok).method, Method::Bye);
    assert!(lab.network.poll_media().is_none());
}
