//! A network that stays away for longer than the redial window.

use std::time::Duration;

use super::*;

/// Starts a daemon whose redial window ends with its first attempt.
fn start(unit: &Unit) -> Agent {
    let timers = "timers={redial=0,emergency_registration=1,emergency_request=1}";
    let mut daemon = Agent::spawn(unit.command("socket").args(["--set", timers]));
    daemon.wait_for("ready");
    daemon
}

/// Leaves the daemon unanswered until its window is over, and checks that it has not given up.
fn outlast_the_window(unit: &Unit) {
    std::thread::sleep(Duration::from_secs(3));
    assert_eq!(unit.state(), "calling");
    unit.psap.forget();
}

#[test]
fn the_msd_arrives_after_an_outage_with_a_restart_in_it() {
    let unit = Unit::new();
    let mut daemon = start(&unit);
    unit.connect().ask(r#"{"command":"trigger","kind":"automatic","occupants":4}"#);
    outlast_the_window(&unit);
    unit.kill(&mut daemon);

    let mut daemon = start(&unit);
    outlast_the_window(&unit);
    let call = unit.psap.next_call();
    assert_eq!(call.msd.occupants, Some(4));
    unit.psap.answer(&call);
    daemon.wait_for("msd_delivered");
    assert!(!daemon.names().contains(&"ended"));
}

#[test]
fn cancel_withdraws_a_manual_call_for_good() {
    let unit = Unit::new();
    let mut daemon = start(&unit);
    unit.connect().ask(MANUAL);
    outlast_the_window(&unit);
    assert_eq!(unit.connect().ask(CANCEL)["ok"], true);
    assert_eq!(daemon.wait_for("ended")["cause"], "cancelled");
    unit.kill(&mut daemon);

    let _daemon = start(&unit);
    assert_eq!(unit.state(), "idle");
}
