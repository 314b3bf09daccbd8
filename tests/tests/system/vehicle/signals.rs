//! What the lamp, the audio manager and the power manager are told.

use super::*;

#[test]
fn a_subscriber_follows_a_cs_call_and_its_callback() {
    let mut vehicle = Vehicle::new("no-ecall-flag");
    let mut daemon = vehicle.start();
    let mut follower = vehicle.connect(json!({ "command": "events" })).skip(1);
    let first = follower.next().unwrap();
    assert_eq!([&first["event"], &first["state"]], ["state_changed", "idle"]);

    vehicle.trigger("automatic");
    let calling = wait_for(&mut daemon, "state_changed", json!({ "state": "calling" }));
    assert_eq!((&calling["domain"], &calling["may_suspend"]), (&json!("cs"), &json!(false)));
    wait_for(&mut daemon, "state_changed", json!({ "state": "connected", "callback": false }));
    let fields = json!({ "state": "awaiting_callback", "domain": null, "may_suspend": true });
    let waiting = wait_for(&mut daemon, "state_changed", fields);
    let until = waiting["suspend_until_unix_ms"].as_u64().unwrap();
    assert!(until <= waiting["unix_ms"].as_u64().unwrap() + 3_601_000, "{waiting}");
    assert!(daemon.fields("state_changed", "cabin_muted").contains(&json!(true)));
    assert_eq!(follower.find(|event| event["event"] == "connected").unwrap()["domain"], "cs");

    vehicle.bench.order("ring");
    wait_for(&mut daemon, "state_changed", json!({ "state": "connected", "callback": true }));
    assert_eq!(vehicle.run(&["end-test"]).0, Some(1));
}

#[test]
fn the_cabin_is_reported_muted_while_the_in_band_modem_runs() {
    let vehicle = Vehicle::new("no-ack");
    let mut daemon = vehicle.start();
    vehicle.trigger("automatic");
    wait_for(&mut daemon, "state_changed", json!({ "cabin_muted": true, "domain": "ims" }));
    wait_for(&mut daemon, "state_changed", json!({ "cabin_muted": false, "msd_delivered": true }));
}

#[test]
fn ending_a_test_closes_its_callback_window() {
    let vehicle = Vehicle::new("ack");
    let mut daemon = vehicle.start();
    vehicle.trigger("test");
    wait_for(&mut daemon, "state_changed", json!({ "state": "awaiting_callback" }));
    assert_eq!(vehicle.run(&["end-test"]), (Some(0), "the test is over".into()));
    assert_eq!(vehicle.get("status")["state"], "idle");
    assert!(!vehicle.bench.path("flash/state/incident.state").exists());
    assert_eq!(vehicle.run(&["end-test"]).0, Some(1));
}

#[test]
fn the_state_does_not_wait_for_a_stuck_disk_and_a_held_event_keeps_its_time() {
    let vehicle = Vehicle::new("operator");
    let mut daemon = vehicle.start();
    // Opening a FIFO that nobody reads never returns.
    vehicle.make_fifo("flash/state/incident.state.new");
    let _reply = vehicle.connect(json!({ "command": "trigger", "kind": "manual" }));
    let calling = wait_for(&mut daemon, "state_changed", json!({ "state": "calling" }));
    assert!(!daemon.names().contains(&"triggered"));
    assert!(daemon.wait_for("triggered")["t_ms"].as_u64() <= calling["t_ms"].as_u64());
}
