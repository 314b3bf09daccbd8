//! The control socket's commands, and clients that misbehave.

use serde_json::json;

use super::*;

fn client(unit: &Unit, arguments: &[&str]) -> Process {
    Process::spawn(ivs().args(arguments).arg("--socket").arg(unit.path("socket")))
}

#[test]
fn the_commands_trigger_cancel_and_report() {
    let unit = Unit::new();
    assert_eq!(client(&unit, &["status"]).wait(), Some(1));
    let mut daemon = unit.start();
    let mut follower = unit.connect();
    assert_eq!(follower.ask(r#"{"command":"events"}"#), json!({"ok": true}));
    assert_eq!(client(&unit, &["cancel"]).wait(), Some(1));
    assert_eq!(client(&unit, &["trigger", "--manual"]).stdout(), "manual eCall triggered");
    assert!(client(&unit, &["status"]).stdout().contains("calling"));
    assert_eq!(client(&unit, &["cancel"]).wait(), Some(0));
    assert_eq!(daemon.wait_for("ended")["cause"], "cancelled");
    let names = std::iter::repeat_with(|| follower.read()["event"].clone());
    assert!(names.take_while(|name| name != "ended").any(|name| name == "triggered"));

    let mut events = client(&unit, &["events", "--json"]);
    unit.psap.forget();
    assert_eq!(client(&unit, &["trigger", "--automatic", "--json"]).wait(), Some(0));
    let call = unit.psap.next_call();
    unit.psap.ring(&call);
    assert_eq!(daemon.wait_for("ringing")["domain"], "ims");
    unit.psap.answer(&call);
    daemon.wait_for("msd_delivered");
    assert_eq!(
        (unit.state(), unit.connect().ask(TRIGGER)["accepted"].clone()),
        (json!("connected"), json!(false))
    );
    let seen = std::thread::spawn(move || events.next_line().unwrap());
    wait_until("the events command prints", || {
        unit.connect().ask(TRIGGER)["ok"] == true && seen.is_finished()
    });
    assert!(seen.join().unwrap().starts_with(r#"{"event":"#));
    unit.psap.hang_up(&call);
    daemon.wait_for("timer_started");
    assert_eq!(unit.state(), "awaiting_callback");
}

#[test]
fn vehicle_data_goes_into_the_msd() {
    let unit = Unit::new();
    let _daemon = unit.start();
    let mut client = unit.connect();
    let data = json!({"command": "vehicle", "occupants": 3, "position": {"latitude": -33.5, "longitude": -70.25, "heading": 270}});
    assert_eq!(client.ask(data.to_string())["ok"], true);
    let crash = json!({"impact": "front", "range_limit": 125, "delta_v_x": -45, "delta_v_y": 10});
    client.ask(json!({"command": "trigger", "kind": "automatic", "euro_ncap": crash}).to_string());
    let msd = unit.psap.next_call().msd;
    assert_eq!(
        (msd.occupants, msd.position.degrees(), msd.direction.degrees()),
        (Some(3), Some((-33.5, -70.25)), Some(270))
    );
    assert_eq!(hex::encode(msd.additional_data.unwrap().data), "0832d28480");
}

#[test]
fn the_cells_flag_can_come_from_the_socket() {
    let unit = Unit::new();
    let mut daemon =
        Agent::spawn(unit.command("socket").args(["--set", "ims.security=unregistered"]));
    daemon.wait_for("ready");
    unit.connect().ask(r#"{"command":"trigger","kind":"manual","ecall_over_ims":false}"#);
    assert_eq!(daemon.wait_for("invite_sent")["with_msd"], false);
}

#[test]
fn each_bad_request_gets_one_error_and_bad_data_does_not_stop_a_trigger() {
    let unit = Unit::new();
    let _daemon = unit.start();
    let mut client = unit.connect();
    let oversize =
        json!({"command": "vehicle", "additional_data": {"oid": "1.2", "hex": "00".repeat(120)}})
            .to_string();
    for (request, cause) in [
        (&b"\xff\x00"[..], "no JSON object"),
        (b"[1]", "no JSON object"),
        (&[b'['; 4000], "no JSON object"),
        (&[b'x'; 40_960], "longer than 4096"),
        (b"{}", "command is missing"),
        (br#"{"command":"dial"}"#, "it must be trigger"),
        (br#"{"command":"trigger","kind":"loud"}"#, "kind: unknown variant"),
        (br#"{"command":"vehicle","occupants":300}"#, "occupants: invalid value"),
        (br#"{"command":"vehicle","position":{"latitude":91,"longitude":0}}"#, "latitude must be"),
        (oversize.as_bytes(), "additional_data"),
    ] {
        let reply = client.ask(request);
        assert!(
            reply["ok"] == false && reply["error"].as_str().unwrap().contains(cause),
            "{reply}"
        );
    }
    assert_eq!(unit.state(), "idle");
    let reply = client.ask(r#"{"command":"trigger","kind":"automatic","ocupants":2}"#);
    assert!(reply["accepted"] == true && reply["warning"].as_str().unwrap().contains("ocupants"));
}

#[test]
fn stuck_clients_and_a_crowd_do_not_keep_a_trigger_out() {
    let unit = Unit::new();
    let mut daemon = unit.start();
    let mut sensor = unit.connect();
    sensor.ask(r#"{"command":"status"}"#);
    let deaf = unit.connect();
    deaf.0.get_ref().set_nonblocking(true).unwrap();
    while deaf.0.get_ref().write_all(b"{\"command\":\"events\"}\n").is_ok() {}
    let _crowd: Vec<Client> = (0..640).map(|_| unit.connect()).collect();
    assert_eq!(unit.connect().ask(r#"{"command":"trigger","kind":"manual"}"#)["accepted"], true);
    assert_eq!(sensor.ask(TRIGGER)["accepted"], true);
    unit.psap.answer(&unit.psap.next_call());
    daemon.wait_for("msd_delivered");
}
