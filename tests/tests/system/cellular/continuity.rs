//! A working CS call outlasts its port and the daemon, and no call gets another's reports.

use ecall_sim::modem::{Activation, CsCall, CsEvent, CsOutcome};
use ecall_tests::{Agent, Ports, on_each_back_end, wait_until};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use super::module::{Mark, Module, Request};

on_each_back_end!(
    a_call_outlasts_a_port_that_re_enumerates,
    a_call_outlasts_a_daemon_that_is_killed,
    a_call_outlasts_a_daemon_that_is_restarted,
);

/// A module on which calls go over CS, and meet these outcomes.
pub(super) fn module(ports: Ports, outcomes: &[CsOutcome]) -> Module {
    Module::start(ports, |settings| {
        settings.network.ecall_over_ims = Some(false);
        settings.network.ims_voice = false;
        settings.bearers.normal.activation = Activation::Refused;
        settings.cs_psap.first_calls = outcomes.into();
    })
}

/// The daemon in a crash's call, which has done what it can for the MSD.
pub(super) fn daemon_in_a_call(module: &Module) -> Agent {
    let mut daemon = module.start_daemon(&[]);
    module.ask_daemon(&["trigger", "--automatic"]);
    daemon.wait_for(if module.ports.has_at() { "msd_delivered" } else { "connected" });
    daemon
}

/// The PSAP releases the call, which must have been the only one, and the daemon must notice.
pub(super) fn release_the_only_call(module: &Module, daemon: &mut Agent) {
    module.modem.release_call(16);
    assert_eq!(daemon.wait_for("ended")["cause"], "psap_released");
    assert!(!daemon.names().contains(&"reattempt"));
    assert_eq!(module.count(Mark::default(), Request::HangUp), (0, 0));
    module.check_cs_ecall();
}

fn a_call_outlasts_a_port_that_re_enumerates(ports: Ports) {
    let mut module = module(ports, &[CsOutcome::Stays]);
    let mut daemon = daemon_in_a_call(&module);
    let before = module.mark();
    module.re_enumerate();
    module.wait_for(before, Request::ReadNetwork);
    module.wait_for(before, Request::ReadCard);
    release_the_only_call(&module, &mut daemon);
}

fn a_call_outlasts(ports: Ports, signal: Signal) {
    let module = module(ports, &[CsOutcome::Stays]);
    let mut daemon = daemon_in_a_call(&module);
    kill(Pid::from_raw(daemon.process.id().cast_signed()), signal).unwrap();
    daemon.finish();

    let mut daemon = module.start_daemon(&[]);
    if !daemon.names().contains(&"connected") {
        daemon.wait_for("connected");
    }
    if ports.has_at() {
        return release_the_only_call(&module, &mut daemon);
    }
    // No PSAP has the MSD, so the end of an adopted call leads to another attempt.
    assert_eq!(module.modem.cs_events(), [CsEvent::Dialled(CsCall::Automatic), CsEvent::Answered]);
    module.modem.release_call(16);
    assert_eq!(daemon.wait_for("reattempt")["cause"], "psap_released");
}

fn a_call_outlasts_a_daemon_that_is_killed(ports: Ports) {
    a_call_outlasts(ports, Signal::SIGKILL);
}

fn a_call_outlasts_a_daemon_that_is_restarted(ports: Ports) {
    a_call_outlasts(ports, Signal::SIGTERM);
}

#[test]
fn the_ack_of_a_test_call_is_not_taken_for_the_crash_that_supersedes_it() {
    let module = module(Ports::At, &[CsOutcome::Stays, CsOutcome::NeverAnswers]);
    let mut daemon = module.start_daemon(&[]);
    module.ask_daemon(&["trigger", "--test"]);
    daemon.wait_for("msd_delivered");
    module.ask_daemon(&["trigger", "--automatic"]);
    let dialled = CsEvent::Dialled(CsCall::Automatic);
    wait_until("the crash is dialled", || module.modem.cs_events().contains(&dialled));
    module.modem.send_line("+SIMECALL: DELIVERED");
    // The second poll from now is sent after the driver has read the line.
    for _ in 0..2 {
        module.wait_for_command(module.modem.commands().len(), "AT+CLCC");
    }
    module.modem.release_call(17);
    daemon.wait_for("reattempt");
    let count = |name| daemon.names().iter().filter(|it| **it == name).count();
    assert_eq!((count("connected"), count("msd_delivered")), (1, 1), "the test call's alone");
}
