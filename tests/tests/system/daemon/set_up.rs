//! Commands that come while the modem is still being set up.

use ecall_sim::modem::{ModemSettings, VirtualModem};

use super::*;

/// Gives the commands to a daemon whose modem says nothing, and kills it before it is ready.
fn during_set_up(unit: &Unit, commands: impl FnOnce(&mut Client)) {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    // The runtime never runs, so the modem never answers.
    let _context = runtime.enter();
    let modem = VirtualModem::start(ModemSettings::default()).unwrap();
    let port = format!("modem={{port='{}',live=false}}", modem.path().display());
    let settings = ["--set", &port, "--set", "sim.source=soft"];
    let mut daemon = Agent::spawn(unit.command("socket").args(settings));
    wait_until("the daemon listens", || UnixStream::connect(unit.path("socket")).is_ok());
    commands(&mut unit.connect());
    unit.kill(&mut daemon);
    assert!(!daemon.names().contains(&"ready"), "{:?}", daemon.names());
}

#[test]
fn a_trigger_is_stored_at_once_and_outlives_a_second_slow_start() {
    let unit = Unit::new();
    during_set_up(&unit, |client| {
        let reply = client.ask(r#"{"command":"trigger","kind":"automatic","occupants":2}"#);
        assert_eq!((&reply["accepted"], &reply["stored"]), (&true.into(), &true.into()));
        assert_eq!(unit.state(), "calling");
    });
    during_set_up(&unit, |client| {
        assert_eq!(client.ask(r#"{"command":"trigger","kind":"test"}"#)["accepted"], false);
    });
    let _daemon = unit.start();
    let msd = unit.psap.next_call().msd;
    assert_eq!((msd.automatic_activation, msd.occupants), (true, Some(2)));
}

#[test]
fn a_manual_call_can_be_cancelled() {
    let unit = Unit::new();
    during_set_up(&unit, |client| {
        assert_eq!(client.ask(MANUAL)["stored"], true);
        assert_eq!(client.ask(CANCEL)["ok"], true);
    });
    let _daemon = unit.start();
    assert_eq!(unit.state(), "idle");
}
