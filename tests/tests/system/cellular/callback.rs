//! The PSAP calls the vehicle back, on IMS and on CS, during T9 and after it.

use std::net::{Ipv4Addr, SocketAddr};

use ecall_ivs::{Config, Event, Kind, Timer};
use ecall_sim::modem::{Activation, CsEvent};
use ecall_tests::{
    DEADLINE, Port, Ports, Process, Protocol, Sipp, has_tools, on_each_back_end, sim,
};

use super::module::Module;
use crate::call::{CONFIG, Plan, Sent, over_udp_and_tcp};

on_each_back_end!(
    a_call_to_the_normal_registration_is_answered_during_t9,
    the_same_call_is_refused_after_t9,
    a_callback_on_cs_is_answered_once,
);

over_udp_and_tcp!(a_callback_is_answered_and_gets_an_msd);

fn a_callback_is_answered_and_gets_an_msd(protocol: Protocol) -> Option<()> {
    called_back_on_the_emergency_bearer(Ports::At, protocol)
}

#[test]
fn a_callback_is_answered_and_gets_an_msd_on_qmi() {
    called_back_on_the_emergency_bearer(Ports::Qmi, Protocol::Udp);
}

fn called_back_on_the_emergency_bearer(ports: Ports, protocol: Protocol) -> Option<()> {
    // SIPp's steps know only the emergency registration.
    let module =
        Module::start(ports, |settings| settings.bearers.normal.activation = Activation::Refused);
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
fn called_after_an_ecall(ports: Ports, expired: bool, code: &str) {
    if !has_tools("calls from SIPp", &["sipp"]) {
        return;
    }
    let free = [Port::free(), Port::free(), Port::free()];
    let [pcscf, psap, ue] =
        free.each_ref().map(|port| SocketAddr::from((Ipv4Addr::LOCALHOST, port.number())));
    let mut network =
        Process::spawn(sim().args(["serve", "--no-ipsec", "--listen", &pcscf.to_string()]));
    network.wait_for_port(Protocol::Udp, pcscf.port());
    let module = Module::start(ports, |it| it.bearers.emergency.address = [127, 0, 0, 2].into());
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

fn a_call_to_the_normal_registration_is_answered_during_t9(ports: Ports) {
    called_after_an_ecall(ports, false, "200");
}

fn the_same_call_is_refused_after_t9(ports: Ports) {
    called_after_an_ecall(ports, true, "480");
}

fn a_callback_on_cs_is_answered_once(ports: Ports) {
    let module = Module::start(ports, |settings| settings.network.ecall_over_ims = Some(false));
    let mut agent = module.call(&["--callback"], &[]);
    agent.wait_for("timer_started");
    let before = module.modem.cs_events().len();
    assert!(module.modem.ring());
    assert_eq!(agent.wait_for("callback")["domain"], "cs");
    assert_eq!(agent.wait_for("ended")["cause"], "psap_released");
    assert_eq!(agent.fields("callback", "domain").len(), 1);
    let events = module.modem.cs_events().split_off(before);
    let has_msd = events.iter().any(|event| matches!(event, CsEvent::MsdReceived(_)));
    assert_eq!((&events[0], has_msd), (&CsEvent::Answered, ports.has_at()), "{events:?}");
    assert_eq!(events.last(), Some(&CsEvent::Released(16)));
}
