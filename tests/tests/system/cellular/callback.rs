//! SIPp calls the vehicle back, during T9 and after it.

use std::net::{Ipv4Addr, SocketAddr};

use ecall_ivs::{Config, Event, Kind, Timer};
use ecall_sim::modem::Activation;
use ecall_tests::{DEADLINE, Port, Process, Protocol, Sipp, has_tools, sim};

use super::module::Module;
use crate::call::{CONFIG, Plan, Sent, over_udp_and_tcp};

over_udp_and_tcp!(a_callback_is_answered_and_gets_an_msd);

fn a_callback_is_answered_and_gets_an_msd(protocol: Protocol) -> Option<()> {
    // SIPp's steps know only the emergency registration.
    let module = Module::start(|settings| settings.bearers.normal.activation = Activation::Refused);
    let plan = Plan::new(protocol, &["answer", "bye", "callback"]);
    let mut call = module.call_sipp(Plan { flags: &["--callback"], ..plan })?;
    call.sipp.verdict().unwrap();
    assert_eq!(call.agent.wait_for("callback")["domain"], "ims");
    assert_eq!(call.agent.wait_for("ended")["cause"], "psap_released");
    call.agent.process.interrupt();
    assert_eq!(call.agent.finish(), Some(0));
    assert_eq!(call.agent.fields("msd_delivered", "via"), ["invite", "info"]);

    call.sent()?;
    let mut packets = call.packets();
    packets.retain(|packet| call.is_ours(packet) && packet.field("sip.Method").is_some());
    packets.dedup_by(|a, b| a.field("sip.CSeq") == b.field("sip.CSeq"));
    Sent(packets).check_msds(2, true);
    Some(())
}

/// `ecall-ivs call` exits when T9 runs out, so here the agent runs as a library. It registers with
/// the simulator and makes its eCall there. SIPp then calls the normal registration's address.
fn called_after_an_ecall(expired: bool, code: &str) {
    if !has_tools("calls from SIPp", &["sipp"]) {
        return;
    }
    let ports = [Port::free(), Port::free(), Port::free()];
    let [pcscf, psap, ue] =
        ports.each_ref().map(|port| SocketAddr::from((Ipv4Addr::LOCALHOST, port.number())));
    let mut network =
        Process::spawn(sim().args(["serve", "--no-ipsec", "--listen", &pcscf.to_string()]));
    network.wait_for_port(Protocol::Udp, pcscf.port());
    let module = Module::start(|it| it.bearers.emergency.address = [127, 0, 0, 2].into());
    let settings = module.settings(&[
        &format!("ims.pcscf_port={}", pcscf.port()),
        &format!("ims.local_port={}", ue.port()),
        "ims.security=giba",
        if expired { "timers.t9=0.1" } else { "timers.t9=3600" },
    ]);
    let config = Config::parse(CONFIG, &settings).unwrap();
    let _agent = module.runtime.block_on(async {
        let mut agent = ecall_ivs::Agent::start(config).unwrap();
        let is_due = |event: &Event| match event {
            Event::TimerStarted { timer: Timer::T9, .. } => !expired,
            Event::TimerExpired { timer: Timer::T9, .. } => true,
            _ => false,
        };
        let ecall = async {
            while !matches!(agent.next_event().await.unwrap(), Event::Registered { .. }) {}
            agent.trigger(Kind::Automatic);
            while !is_due(&agent.next_event().await.unwrap()) {}
        };
        tokio::time::timeout(DEADLINE, ecall).await.unwrap();
        agent
    });
    Sipp::call(&Sipp::scenario(&["caller"], &[("code", code)]), psap, ue).verdict().unwrap();
}

#[test]
fn a_call_to_the_normal_registration_is_answered_during_t9() {
    called_after_an_ecall(false, "200");
}

#[test]
fn the_same_call_is_refused_after_t9() {
    called_after_an_ecall(true, "480");
}
