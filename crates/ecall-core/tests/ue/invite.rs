//! What the INVITE holds (TS 24.229 5.1.6.11.2, TS 34.229-1 A.2.1).

use ecall_core::*;
use ecall_sip::Method;
use ecall_sip::xml::Element;

use crate::lab::{self, IMPU, Lab, START};
use crate::psap::msd_in;

#[test]
fn the_invite_has_the_headers_of_the_table() {
    let invite = Lab::new().call(Kind::Automatic);
    let headers = &invite.headers;
    assert_eq!(invite.uri, "urn:service:sos.ecall.automatic");
    assert_eq!(headers.field("From").unwrap().uri(), IMPU);
    for (name, value) in [
        ("To", "<urn:service:sos.ecall.automatic>"),
        ("Route", "<sip:192.0.2.1:5060;lr>"),
        ("Recv-Info", "EmergencyCallData.eCall.MSD"),
        ("Geolocation-Routing", "yes"),
        ("P-Access-Network-Info", "3GPP-E-UTRAN-FDD;utran-cell-id-3gpp=0010100010000101"),
    ] {
        assert_eq!(headers.get(name), Some(value));
    }
    assert!(headers.contains("Accept", "application/EmergencyCallData.Control+xml"));
    assert!(headers.contains("Allow", "INFO") && headers.contains("Supported", "100rel"));

    let [sdp, location, msd] = &invite.parts().unwrap()[..] else { panic!("three parts") };
    assert!(sdp.is("application/sdp"));
    assert_eq!(headers.get("Geolocation").unwrap(), location.id().unwrap().url());
    let call_info = format!("{};purpose=EmergencyCallData.eCall.MSD", msd.id().unwrap().url());
    assert_eq!(headers.get("Call-Info").unwrap(), call_info);
    assert_eq!(msd.headers.get("Content-Disposition"), Some("by-reference;handling=optional"));
    let presence = Element::parse(&location.content, "presence").unwrap();
    let path = ["device", "geopriv", "location-info", "Point", "pos"];
    let position = path.iter().fold(&presence, |element, name| element.child(name).unwrap());
    assert_eq!(position.text(), "52.2212300 5.2387000");
}

#[test]
fn the_urn_and_the_flags_follow_the_trigger() {
    for (kind, urn, flags) in [
        (Kind::Automatic, "urn:service:sos.ecall.automatic", (true, false)),
        (Kind::Manual, "urn:service:sos.ecall.manual", (false, false)),
        (Kind::Test, "urn:service:test.sos.ecall", (false, true)),
    ] {
        let invite = Lab::new().call(kind);
        let msd = msd_in(&invite);
        assert_eq!((invite.uri.as_str(), (msd.automatic_activation, msd.test_call)), (urn, flags));
        assert_eq!((msd.message_identifier, msd.timestamp), (1, START));
        assert_eq!((msd.position.latitude_mas(), msd.position_can_be_trusted), (187_996_428, true));
    }
}

#[test]
fn without_the_ecall_indication_there_is_no_msd_accept_or_recv_info() {
    let (mut lab, mut network) = (Lab::new(), lab::network());
    (network.ecall_over_ims, network.cs) = (false, Some(false));
    lab.input(Input::Network(network));
    let invite = lab.call(Kind::Manual);
    assert_eq!(invite.uri, "urn:service:sos.ecall.manual");
    assert!(
        !String::from_utf8_lossy(&invite.to_bytes()).to_lowercase().contains("emergencycalldata")
    );
    assert_eq!(invite.headers.get("Recv-Info"), None);
    lab.respond(crate::psap::Psap::new(invite).answer(200, None));
    assert_eq!(lab.events(), ["connected ims", "msd_unacknowledged no_ecall_support"]);
}

#[test]
fn an_nr_cell_has_wider_fields() {
    let (mut lab, mut network) = (Lab::new(), lab::network());
    network.cell = Some(Cell::new(Radio::Nr, 1, 0x101));
    lab.input(Input::Network(network));
    let expected = "3GPP-NR-FDD;utran-cell-id-3gpp=00101000001000000101";
    assert_eq!(lab.call(Kind::Manual).headers.get("P-Access-Network-Info"), Some(expected));
}

#[test]
fn an_unset_clock_gives_the_unknown_timestamp() {
    let mut lab = Lab::new();
    lab.input(Input::Clock(std::time::UNIX_EPOCH + lab::seconds(42.0)));
    assert_eq!(msd_in(&lab.call(Kind::Automatic)).timestamp, 0);
}

#[test]
fn auto_sends_the_invite_by_tcp_and_falls_back_to_udp() {
    let mut lab = Lab::with(|settings| settings.transport = TransportChoice::Auto);
    let by_tcp = lab.call(Kind::Automatic);
    assert_eq!(
        (lab.flow.transport, by_tcp.headers.via().unwrap().transport),
        (Transport::Tcp, "TCP")
    );
    lab.input(Input::TransportFailed(lab.flow));
    let by_udp = lab.expect_request(Method::Invite);
    assert_eq!(
        (lab.flow.transport, by_udp.headers.via().unwrap().transport),
        (Transport::Udp, "UDP")
    );
    assert_eq!(by_udp.body, by_tcp.body);
}

#[test]
fn a_unit_that_is_not_live_calls_only_on_a_test_network() {
    for (live, plmn, calls) in [
        (false, Some("26201"), false),
        (false, None, false),
        (true, Some("26201"), true),
        (true, None, true),
    ] {
        let (mut lab, mut network) = (Lab::with(|settings| settings.live = live), lab::network());
        network.plmn = plmn.map(|plmn| plmn.parse().unwrap());
        lab.input(Input::Network(network));
        lab.input(Input::Trigger(Kind::Automatic));
        lab.wait(5.0);
        assert_eq!(!lab.sent.is_empty(), calls);
        assert_eq!(lab.events().contains(&"ended not_live false".into()), !calls);
    }
}

#[test]
fn a_move_to_a_real_network_ends_the_ecall_before_any_further_register() {
    let (mut lab, mut network) = (Lab::new(), lab::network());
    lab.input(Input::Trigger(Kind::Automatic));
    lab.expect_request(Method::Register);
    network.plmn = Some("26201".parse().unwrap());
    lab.input(Input::Network(network));
    assert_eq!(lab.events().last().unwrap(), "ended not_live false");
    lab.wait(60.0);
    lab.expect_silence();
}

#[test]
fn a_move_to_a_real_network_while_registering_stops_the_call() {
    let (mut lab, mut network) = (Lab::new(), lab::network());
    lab.input(Input::Trigger(Kind::Automatic));
    let register = lab.expect_request(Method::Register);
    network.plmn = Some("26201".parse().unwrap());
    lab.input(Input::Network(network));
    lab.respond(register.response(200));
    lab.expect_silence();
    assert_eq!(lab.events().last().unwrap(), "ended not_live false");
}
