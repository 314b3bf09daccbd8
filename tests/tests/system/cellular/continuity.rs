//! A working CS call outlasts its AT port and the daemon, and no call gets another's reports.

use ecall_sim::modem::{Activation, CsCall, CsEvent, CsOutcome};
use ecall_tests::{Agent, ivs, wait_until};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use super::module::Module;

/// A module on which calls go over CS, and meet these outcomes.
fn module(outcomes: &[CsOutcome]) -> Module {
    Module::start(|settings| {
        settings.network.ecall_over_ims = Some(false);
        settings.network.ims_voice = false;
        settings.bearers.normal.activation = Activation::Refused;
        settings.cs_psap.first_calls = outcomes.into();
    })
}

fn path(module: &Module, name: &str) -> String {
    module.directory.path().join(name).display().to_string()
}

fn start_daemon(module: &Module) -> Agent {
    let state_dir = format!("agent.state_dir='{}'", path(module, "state"));
    let mut daemon = module.spawn(&["run", "--socket", &path(module, "socket")], &[&state_dir]);
    daemon.wait_for("ready");
    daemon
}

fn trigger(module: &Module, kind: &str) {
    let output = ivs().args(["trigger", kind, "--socket", &path(module, "socket")]).output();
    assert!(output.unwrap().status.success());
}

/// The PSAP releases the call, which must have been the only one, and the daemon must notice.
fn release_the_only_call(module: &Module, daemon: &mut Agent) {
    module.modem.release_call(16);
    assert_eq!(daemon.wait_for("ended")["cause"], "psap_released");
    assert!(!daemon.names().contains(&"reattempt"));
    assert!(!module.modem.commands().contains(&"AT+CHUP".to_owned()));
    module.check_cs_ecall();
}

#[test]
fn a_call_outlasts_a_port_that_re_enumerates() {
    let mut module = module(&[CsOutcome::Stays]);
    let mut daemon = start_daemon(&module);
    trigger(&module, "--automatic");
    daemon.wait_for("msd_delivered");
    let before = module.modem.commands().len();
    module.re_enumerate();
    module.wait_for_command(before, "AT+COPS?");
    release_the_only_call(&module, &mut daemon);
}

fn a_call_outlasts(signal: Signal) {
    let module = module(&[CsOutcome::Stays]);
    let mut daemon = start_daemon(&module);
    trigger(&module, "--automatic");
    daemon.wait_for("msd_delivered");
    kill(Pid::from_raw(daemon.process.id().cast_signed()), signal).unwrap();
    daemon.finish();

    let mut daemon = start_daemon(&module);
    if !daemon.names().contains(&"connected") {
        daemon.wait_for("connected");
    }
    release_the_only_call(&module, &mut daemon);
}

#[test]
fn a_call_outlasts_a_daemon_that_is_killed() {
    a_call_outlasts(Signal::SIGKILL);
}

#[test]
fn a_call_outlasts_a_daemon_that_is_restarted() {
    a_call_outlasts(Signal::SIGTERM);
}

#[test]
fn the_ack_of_a_test_call_is_not_taken_for_the_crash_that_supersedes_it() {
    let module = module(&[CsOutcome::Stays, CsOutcome::NeverAnswers]);
    let mut daemon = start_daemon(&module);
    trigger(&module, "--test");
    daemon.wait_for("msd_delivered");
    trigger(&module, "--automatic");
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
