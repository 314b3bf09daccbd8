//! A module that misbehaves neither holds up the CS call nor ends the IMS call.

use ecall_sim::modem::Activation;
use ecall_tests::Protocol;

use super::module::Module;
use crate::call::Plan;

/// The activation never ends, so only the emergency timer can lead to the CS call.
fn stuck(activation: Activation, control_port: bool) {
    let module = Module::start(|settings| {
        settings.bearers.emergency.activation = activation;
        settings.control_port = control_port;
    });
    let mut agent = module.call(&[], &["timers.emergency_registration=1"]);
    assert_eq!(agent.finish(), Some(0));
    assert_eq!(agent.fields("reattempt", "domain"), ["cs"]);
    assert!(module.modem.commands().iter().any(|line| line.starts_with("AT+CGACT=1")));
    module.check_cs_ecall();
    module.check_no_sip();
}

#[test]
fn a_stuck_activation_on_the_only_port_is_aborted_for_the_cs_call() {
    stuck(Activation::Stuck, false);
}

#[test]
fn a_stuck_activation_leaves_the_second_port_free() {
    stuck(Activation::Stuck, true);
}

#[test]
fn a_dead_first_port_leaves_the_second_free() {
    stuck(Activation::Wedged, true);
}

/// `fault` returns once the agent has dealt with it. SIPp must then still get our BYE in the dialog.
fn survives(fault: impl FnOnce(&mut Module, usize)) {
    let mut module = Module::start(|_| {});
    let plan = Plan::new(Protocol::Udp, &["answer", "bye-from-ue"]);
    let Some(mut call) = module.call_sipp(plan) else { return };
    call.agent.wait_for("msd_delivered");
    let before = module.modem.commands().len();
    fault(&mut module, before);
    call.agent.process.interrupt();
    assert_eq!(call.agent.finish(), Some(0));
    assert!(!call.agent.names().contains(&"reattempt"));
    assert_eq!(call.agent.fields("ended", "cause"), ["hung_up"]);
    assert_eq!(module.modem.cs_events(), []);
    call.sipp.verdict().unwrap();
}

fn wait_for_set_up(module: &Module, skipped: usize) {
    for command in ["AT+CIMI", "AT+SIMECL?"] {
        module.wait_for_command(skipped, command);
    }
}

#[test]
fn a_module_that_restarts_is_set_up_again() {
    survives(|module, before| {
        module.modem.restart();
        wait_for_set_up(module, before);
    });
}

#[test]
fn a_module_that_is_unplugged_is_reopened_and_set_up_again() {
    survives(|module, _| {
        module.replug();
        wait_for_set_up(module, 0);
    });
}

#[test]
fn noise_is_passed_over_and_the_next_report_is_heard() {
    survives(|module, before| {
        module.modem.send_noise();
        module.modem.change_network(|network| network.cell += 1);
        module.wait_for_command(before, "AT+SIMECL?");
    });
}
