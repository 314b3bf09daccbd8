//! A module that misbehaves neither holds up the CS call nor ends the IMS call.

use ecall_sim::modem::{Activation, Card};
use ecall_tests::{Agent, Ports, Protocol, on_each_back_end};

use super::module::{Mark, Module, Request};
use crate::call::Plan;

on_each_back_end!(
    a_stuck_activation_is_given_up_for_the_cs_call,
    a_module_that_restarts_is_set_up_again,
    a_module_that_is_unplugged_is_reopened_and_set_up_again,
    a_module_that_hangs_is_a_fault_until_it_answers_again,
    noise_is_passed_over_and_the_next_report_is_heard,
);

/// The activation never ends, so only the emergency timer can lead to the CS call.
fn stuck(ports: Ports, activation: Activation, control_port: bool) {
    let module = Module::start(ports, |settings| {
        settings.bearers.emergency.activation = activation;
        settings.control_port = control_port;
    });
    let mut agent = module.call(&[], &["timers.emergency_registration=1"]);
    assert_eq!(agent.finish(), module.cs_exit_status());
    assert_eq!(agent.fields("reattempt", "domain"), ["cs"]);
    assert_ne!(module.count(Mark::default(), Request::StartBearer), (0, 0));
    module.check_cs_ecall();
    module.check_no_sip();
}

fn a_stuck_activation_is_given_up_for_the_cs_call(ports: Ports) {
    stuck(ports, Activation::Stuck, false);
}

#[test]
fn a_stuck_activation_leaves_the_second_port_free() {
    stuck(Ports::At, Activation::Stuck, true);
}

#[test]
fn a_dead_first_port_leaves_the_second_free() {
    stuck(Ports::At, Activation::Wedged, true);
}

/// `fault` returns once the agent has dealt with it. SIPp must then still get our BYE in the dialog.
pub(super) fn survives(ports: Ports, fault: impl FnOnce(&mut Module, Mark, &mut Agent)) {
    let mut module = Module::start(ports, |_| {});
    let plan = Plan::new(Protocol::Udp, &["answer", "bye-from-ue"]);
    let Some(mut call) = module.call_sipp(plan) else { return };
    call.agent.wait_for("msd_delivered");
    let before = module.mark();
    fault(&mut module, before, &mut call.agent);
    call.agent.process.interrupt();
    assert_eq!(call.agent.finish(), Some(0));
    assert!(!call.agent.names().contains(&"reattempt"));
    assert_eq!(call.agent.fields("ended", "cause"), ["hung_up"]);
    assert_eq!(module.modem.cs_events(), []);
    call.sipp.verdict().unwrap();
}

fn wait_for_set_up(module: &Module, since: Mark) {
    module.wait_for(since, Request::ReadCard);
    module.wait_for(since, Request::ReadNetwork);
    if module.ports.has_at() {
        module.wait_for_command(since.at, "AT+SIMECL?");
    }
}

fn a_module_that_restarts_is_set_up_again(ports: Ports) {
    survives(ports, |module, before, _| {
        module.modem.restart();
        wait_for_set_up(module, before);
    });
}

fn a_module_that_is_unplugged_is_reopened_and_set_up_again(ports: Ports) {
    survives(ports, |module, _, _| {
        module.replug();
        wait_for_set_up(module, Mark::default());
    });
}

fn a_module_that_hangs_is_a_fault_until_it_answers_again(ports: Ports) {
    survives(ports, |module, _, agent| {
        module.modem.hang();
        assert_eq!(agent.wait_for("fault_raised")["code"], "modem");
        module.modem.resume();
        assert_eq!(agent.wait_for("fault_cleared")["code"], "modem");
    });
}

fn noise_is_passed_over_and_the_next_report_is_heard(ports: Ports) {
    survives(ports, |module, before, agent| {
        module.modem.send_noise();
        if ports.has_at() {
            module.modem.change_network(|network| network.cell += 1);
            module.wait_for_command(before.at, "AT+SIMECL?");
        }
        if ports.has_qmi() {
            module.modem.swap_card(None, Card::default());
            assert_eq!(agent.wait_for("fault_raised")["code"], "sim");
        }
    });
}

#[test]
fn check_beside_the_daemon_names_a_refusal_for_as_long_as_it_lasts() {
    const INTERNAL: u16 = 3;
    let module = Module::start(Ports::Qmi, |_| {});
    module.modem.refuse_qmi(0x03, 0x03, Some(INTERNAL));
    let _daemon = module.start_daemon(&[]);
    let findings = module.check_daemon();
    assert!(findings.contains("will not report changes of network"), "{findings}");
    assert!(!findings.contains("no test network"), "{findings}");
    module.modem.refuse_qmi(0x03, 0x03, None);
    ecall_tests::wait_until("the refusal has gone", || {
        !module.check_daemon().contains("qmi_services")
    });
}
