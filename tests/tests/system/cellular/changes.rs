//! The agent follows what changes under it: a bearer, the card, the operator and the position.

use ecall_msd::Msd;
use ecall_sim::modem::{Card, CsEvent, CsOutcome, Gnss};
use ecall_tests::{Ports, Protocol, on_each_back_end, wait_until};
use serde_json::Value;

use super::module::{Mark, Module, Request};
use crate::call::Plan;

on_each_back_end!(
    a_call_that_loses_its_bearer_is_placed_again,
    a_lost_normal_bearer_is_opened_and_registered_on_again,
    a_new_card_registers_with_its_own_identity,
    a_bench_that_roams_onto_a_real_network_places_no_call,
    the_modules_nmea_gives_the_msd_its_position,
    a_handover_to_cs_carries_the_call_on,
);

fn a_call_that_loses_its_bearer_is_placed_again(ports: Ports) {
    let module = Module::start(ports, |_| {});
    let plan = Plan::new(Protocol::Udp, &["answer", "bye-from-ue"]);
    let Some(mut call) = module.call_sipp(plan) else { return };
    call.agent.wait_for("msd_delivered");
    module.modem.lose_emergency_bearer();
    assert_eq!(call.agent.wait_for("reattempt")["cause"], "no_bearer");
}

fn a_lost_normal_bearer_is_opened_and_registered_on_again(ports: Ports) {
    let module = Module::start(ports, |_| {});
    let mut daemon = module.start_daemon(&["call.test_uri=sip:test@ims.example"]);
    module.accept_register("");
    daemon.wait_for("registered");
    let before = module.mark();
    module.modem.lose_normal_bearer();
    assert_eq!(daemon.wait_for("registration_failed")["cause"], "no_bearer");
    // A test call needs that bearer, and so cuts the wait for the next registration short.
    module.ask_daemon(&["trigger", "--test"]);
    module.wait_for(before, Request::StartBearer);
    module.accept_register("");
    assert_eq!(daemon.wait_for("registered")["emergency"], false);
    assert!(module.modem.has_normal_bearer());
}

fn a_new_card_registers_with_its_own_identity(ports: Ports) {
    let module = Module::start(ports, |_| {});
    let mut daemon = module.start_daemon(&[]);
    module.accept_register("sip:001010123456789@");
    daemon.wait_for("registered");
    let mut card = Card::default();
    card.isim = None;
    module.modem.swap_card(Some("001019876543210"), card);
    module.accept_register("sip:001019876543210@");
    daemon.wait_for("registered");
}

fn a_bench_that_roams_onto_a_real_network_places_no_call(ports: Ports) {
    let module = Module::start(ports, |_| {});
    let mut daemon = module.start_daemon(&["agent.dormant=true"]);
    module.modem.change_network(|network| {
        network.operator = "26201".into();
        network.cell += 1;
    });
    // The module answers this after it has reported the move.
    module.ask_daemon(&["selftest"]);
    module.ask_daemon(&["trigger", "--automatic"]);
    assert_eq!(daemon.wait_for("ended")["cause"], "not_live");
    for request in [Request::Dial, Request::StartBearer] {
        assert_eq!(module.count(Mark::default(), request), (0, 0), "{request:?}");
    }
    module.check_no_sip();
}

fn the_modules_nmea_gives_the_msd_its_position(ports: Ports) {
    let module = Module::start(ports, |_| {});
    module.modem.set_gnss(Gnss::Fix);
    let _daemon = module.start_daemon(&["position={source='modem'}"]);
    wait_until("the MSD has the receiver's position", || {
        let mut socket = module.connect_to_daemon(r#"{"command":"msd"}"#);
        let reply: Value = serde_json::from_str(&socket.next().unwrap().unwrap()).unwrap();
        let msd = Msd::decode(&hex::decode(reply["hex"].as_str().unwrap()).unwrap()).unwrap();
        let msd = serde_json::to_value(msd).unwrap();
        msd["latitude_mas"] == 175_890_240 && msd["position_can_be_trusted"] == true
    });
}

fn a_handover_to_cs_carries_the_call_on(ports: Ports) {
    let module = Module::start(ports, |settings| settings.cs_psap.outcome = CsOutcome::Stays);
    let plan = Plan::new(Protocol::Udp, &["answer", "bye-from-ue"]);
    let Some(mut call) = module.call_sipp(plan) else { return };
    call.agent.wait_for("msd_delivered");
    module.modem.hand_over(true);
    while call.agent.wait_for("connected")["domain"] != "cs" {}
    module.modem.release_call(16);
    assert_eq!(call.agent.wait_for("ended")["cause"], "psap_released");
    assert_eq!(call.agent.fields("connected", "domain"), ["ims", "cs"]);
    assert!(!module.modem.cs_events().iter().any(|event| matches!(event, CsEvent::Dialled(_))));
}
