//! A unit with a QMI device and an AT port: what each is for, and the failure of either one.

use std::fs;

use ecall_sim::modem::{CsCall, CsEvent, CsOutcome, VirtualModem};
use ecall_tests::{Agent, Ports, wait_until};

use super::continuity::{self, daemon_in_a_call, release_the_only_call};
use super::faults::survives;
use super::module::{Mark, Module, Request};

/// Waits for the `modem` fault, which must name what the unit has lost.
fn wait_for_fault(agent: &mut Agent, loss: &str) {
    let fault = agent.wait_for("fault_raised");
    assert!(
        fault["code"] == "modem" && fault["detail"].as_str().unwrap().contains(loss),
        "{fault}"
    );
}

#[test]
fn at_has_the_cs_call_and_qmi_has_the_rest() {
    let module = continuity::module(Ports::Both, &[CsOutcome::Stays]);
    let mut daemon = daemon_in_a_call(&module);
    release_the_only_call(&module, &mut daemon);
    assert_eq!(daemon.fields("connected", "domain"), ["cs"]);
    let count = |request| module.count(Mark::default(), request);
    assert_eq!(count(Request::Dial), (1, 0));
    assert!(matches!(count(Request::ReadCard), (0, 1..)));
}

#[test]
fn either_port_may_hang_under_an_ims_call() {
    let hangs: [(fn(&VirtualModem), _); 2] =
        [(VirtualModem::hang_at, "no MSD"), (VirtualModem::hang_qmi, "only on CS")];
    std::thread::scope(|scope| {
        for (hang, loss) in hangs {
            scope.spawn(move || {
                survives(Ports::Both, |module, _, agent| {
                    hang(&module.modem);
                    wait_for_fault(agent, loss);
                    module.modem.resume();
                    agent.wait_for("fault_cleared");
                });
            });
        }
    });
}

#[test]
fn without_the_at_port_an_ims_ecall_goes_out() {
    let module = Module::start(Ports::Both, |_| {});
    fs::remove_file(module.path("port")).unwrap();
    let settings = ["modem.ecall_over_ims=yes", "ims.security=unregistered"];
    let mut agent = module.call(&[], &settings);
    assert!(module.receive_sip().starts_with("INVITE urn:service:sos.ecall.automatic"));
    wait_for_fault(&mut agent, "no MSD");
}

#[test]
fn qmi_dials_if_the_at_port_is_away_or_hangs_at_the_dial() {
    for is_away in [true, false] {
        let module = continuity::module(Ports::Both, &[CsOutcome::Stays]);
        if is_away {
            fs::remove_file(module.path("port")).unwrap();
        }
        let mut daemon = module.start_daemon(&[]);
        module.modem.hang_at();
        module.ask_daemon(&["trigger", "--automatic"]);
        assert_eq!(daemon.wait_for("connected")["domain"], "cs");
        assert!(!daemon.names().contains(&"reattempt"));
        let events = [CsEvent::Dialled(CsCall::Automatic), CsEvent::Answered];
        assert_eq!(module.modem.cs_events(), events);
    }
}

#[test]
fn qmi_follows_a_cs_call_to_its_end_if_the_at_port_dies_under_it() {
    let mut module = continuity::module(Ports::Both, &[CsOutcome::Stays]);
    let mut daemon = daemon_in_a_call(&module);
    module.modem.hang_at();
    let before = module.mark();
    module.re_enumerate();
    module.wait_for(before, Request::ReadCard);
    wait_until("only the AT port is at fault", || {
        let findings = module.check_daemon();
        findings.contains("opened directly") && findings.contains("does not answer")
    });
    release_the_only_call(&module, &mut daemon);
    assert_eq!(daemon.fields("connected", "domain"), ["cs"]);
    assert!(!daemon.names().contains(&"msd_failed"));
}

#[test]
fn without_qmi_the_at_port_places_the_ecall_and_keeps_the_live_guard() {
    for operator in ["00101", "26201"] {
        let module = Module::start(Ports::Both, |it| it.network.operator = operator.into());
        fs::remove_file(module.path("qmi")).unwrap();
        let mut agent = module.call(&[], &[]);
        if operator == "00101" {
            assert_eq!(agent.finish(), Some(0));
            module.check_cs_ecall();
        } else {
            assert_eq!(agent.wait_for("ended")["cause"], "not_live");
            assert_eq!(module.modem.cs_events(), []);
        }
    }
}

#[test]
fn a_hung_qmi_port_does_not_hide_a_move_to_a_real_network() {
    let module = Module::start(Ports::Both, |_| {});
    let mut daemon = module.start_daemon(&["agent.dormant=true"]);
    module.modem.hang_qmi();
    let before = module.mark();
    module.modem.change_network(|network| {
        network.operator = "26201".into();
        network.cell += 1;
    });
    module.wait_for_command(before.at, "AT+COPS?");
    // This lets the agent read that reply. QMI, which names the test network, has yet to be given up.
    module.check_daemon();
    module.ask_daemon(&["trigger", "--automatic"]);
    assert_eq!(daemon.wait_for("ended")["cause"], "not_live");
    assert_eq!(module.modem.cs_events(), []);
}
