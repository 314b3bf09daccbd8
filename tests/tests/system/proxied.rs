//! A call with an MSD update through Kamailio, to SIPp.

use std::net::SocketAddr;

use ecall_tests::*;

use crate::call::{Plan, VALUES, over_udp_and_tcp};

over_udp_and_tcp!(
    an_info_to_the_contact_passes,
    an_info_to_the_urn_passes_while_a_route_is_left,
    an_info_to_the_urn_is_refused_by_the_last_proxy_and_goes_to_the_contact,
);

const URN: &str = "urn:service:sos.ecall.automatic";
const CONTACT: &str = "sip:psap@";

fn an_info_to_the_contact_passes(protocol: Protocol) -> Option<()> {
    call(protocol, "contact", false, &[(CONTACT, "200")])
}

fn an_info_to_the_urn_passes_while_a_route_is_left(protocol: Protocol) -> Option<()> {
    call(protocol, "urn", true, &[(URN, "200")])
}

fn an_info_to_the_urn_is_refused_by_the_last_proxy_and_goes_to_the_contact(
    protocol: Protocol,
) -> Option<()> {
    call(protocol, "urn", false, &[(URN, "478"), (CONTACT, "200")])
}

/// `routed` has the PSAP's side add a Record-Route, as an E-CSCF does. `infos` is the start of the
/// Request-URI of each INFO that the agent must send, and the status that it must get.
fn call(protocol: Protocol, target: &str, routed: bool, infos: &[(&str, &str)]) -> Option<()> {
    has_tools("calls through Kamailio", &["kamailio", "sipp", "tshark"]).then_some(())?;
    let (proxy, psap) = (Port::free(), Port::free());
    let address = SocketAddr::from(([127, 0, 0, 1], psap.number()));
    let tap = Tap::start(protocol, address);
    let route = format!("<sip:{};transport={};lr>, ", tap.address(), protocol.name());
    let values = [
        ("port", &*proxy.number().to_string()),
        ("TRANSPORT", &protocol.name().to_uppercase()),
        ("tap", &tap.address().to_string()),
        ("far_route", if routed { &route } else { "" }),
        ("target", infos[infos.len() - 1].0),
    ];
    let steps = ["register", "proxied-invite", "registered", "proxied-call", "end"];
    let scenario = Sipp::scenario(&steps, &[&VALUES[..], &values].concat());
    let sipp = Sipp::start(&scenario, 2, (protocol, address), None);
    let _kamailio = Kamailio::start(protocol, proxy.number(), tap.address());

    let setting = format!("ims.info_target={target}");
    let plan = Plan { settings: &[&setting], ..Plan::new(protocol, &[]) };
    let mut call = plan.dial(proxy, "giba", sipp);
    call.sipp.verdict().unwrap();
    assert_eq!(call.agent.finish(), Some(0));
    assert_eq!(call.agent.fields("msd_delivered", "via"), ["invite", "info"]);

    let (sent, packets) = (call.sent_to_a_lax_peer()?, call.packets());
    let ours: Vec<_> =
        sent.0.iter().filter(|one| one.field("sip.Method") == Some("INFO")).collect();
    assert_eq!(ours.len(), infos.len());
    for (info, (uri, status)) in ours.iter().zip(infos) {
        assert!(info.field("sip.r-uri").unwrap().starts_with(uri));
        let replies = packets.iter().filter(|one| one.field("sip.CSeq") == info.field("sip.CSeq"));
        assert_eq!(replies.rev().find_map(|one| one.field("sip.Status-Code")), Some(*status));
    }

    // The first MSD that the agent sent and the last, each between its headers and its delimiter.
    let msds: Vec<_> = sent.contents("ecall.msd").collect();
    for (identifier, msd) in [(1, &msds[0]), (2, &msds[msds.len() - 1])] {
        assert_eq!(ecall_msd::Msd::decode(msd).unwrap().message_identifier, identifier);
        assert!(msd.contains(&0) && tap.has_passed(&[b"\r\n\r\n", &msd[..], b"\r\n--"].concat()));
    }
    Some(())
}
