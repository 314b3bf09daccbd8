//! A stream of messages, sorted into eCalls.

use std::net::{IpAddr, Ipv4Addr};

use ecall_judge::checks::Calls;
use ecall_judge::findings::{Case, Outcome, Packet, Side};

use super::script::{Script, URN, failed};

/// The script as the UE of this number plays it, at this address.
fn played(script: &Script, number: usize, ip: IpAddr) -> Vec<Packet> {
    let own = script.clone().everywhere("Call-ID: ", &format!("Call-ID: {number}"));
    let own = own.wherever("port-c=5100", &format!("port-c={}", 10_000 + number));
    let own = own.everywhere("192.0.2.1:", &format!("{ip}:"));
    let case = own.everywhere("sip:car", &format!("sip:car{number}")).case();
    let moved = case.messages.into_iter().map(|(side, mut packet)| {
        let ue = if side == Side::Ue { &mut packet.from } else { &mut packet.to };
        *ue = (ip, 10_000 + u16::try_from(number).unwrap()).into();
        packet
    });
    moved.collect()
}

fn sorted(packets: impl IntoIterator<Item = Packet>) -> Vec<Case> {
    let mut calls = Calls::default();
    let mut cases: Vec<_> = packets.into_iter().flat_map(|packet| calls.push(packet)).collect();
    cases.extend(calls.finish());
    cases
}

fn packets(script: &Script) -> Vec<Packet> {
    script.case().messages.into_iter().map(|(_, packet)| packet).collect()
}

#[test]
fn interleaved_ues_are_told_apart_even_at_the_networks_own_address() {
    for ip in [[192, 0, 2, 1], [192, 0, 2, 9]].map(IpAddr::from) {
        let wrong = Script::refusal().edit("invite", "100rel", "timer");
        let both = played(&Script::update(), 1, ip).into_iter().zip(played(&wrong, 2, ip));
        let cases = sorted(both.flat_map(<[_; 2]>::from));
        let seen: Vec<_> =
            cases.iter().map(|it| (&*it.name, it.messages.len(), failed(it))).collect();
        assert_eq!(seen, [("call 1", 13, [].into()), ("call 2", 13, ["A.2.1/supported"].into())]);
        assert!(cases[0].messages.iter().map(|it| it.0).eq(wrong.0.iter().map(|it| it.1)));
    }
}

#[test]
fn a_reattempt_stays_in_its_case_and_a_new_call_does_not() {
    let again = Script::update().without(&["register", "401", "answer", "registered"]);
    let again = again.everywhere("Call-ID: call", "Call-ID: again").everywhere("bKi", "bKj");
    let cases = sorted([Script::answered(486), again, Script::update()].iter().flat_map(packets));
    let seen: Vec<_> = cases.iter().map(|it| (it.messages.len(), it.outcome())).collect();
    assert_eq!(seen, [(16, Outcome::Pass), (13, Outcome::Pass)]);
}

#[test]
fn other_sip_is_ignored() {
    let ordinary = Script::answered(200).everywhere(URN, "tel:123").everywhere("eCall.MSD", "x");
    assert!(sorted(packets(&ordinary)).is_empty());
}

#[test]
fn an_info_under_a_wrong_call_id_is_still_judged() {
    let cases = sorted(packets(&Script::update().edit("info", "ID: call", "ID: x").up_to("info")));
    assert_eq!(failed(&cases[0]), ["A.2.19/call-id"].into());
}

#[test]
fn calls_beyond_the_limit_are_given_up_and_never_pass() {
    let (mut calls, script) = (Calls::default(), Script::anonymous().up_to("invite"));
    let script = script.edit("invite", "Supported", "Subject: sip:car\nSupported");
    let mut early = Vec::new();
    for number in 0..Calls::MAX_HELD + 2 {
        for packet in played(&script, number, Ipv4Addr::LOCALHOST.into()) {
            early.extend(calls.push(packet).iter().map(Case::outcome));
        }
    }
    assert_eq!(early, [Outcome::NotRun; 2]);
    assert_eq!(calls.finish().len(), Calls::MAX_HELD);
}
