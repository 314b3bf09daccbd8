//! The factory's and the workshop's commands, and a third-party service's fall-back.

use std::io::Read;
use std::time::SystemTime;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use super::*;

const VIN: &str = "WVWZZZ1JZXW000001";

#[test]
fn an_inspector_gets_the_present_msd_and_the_hashes() {
    if !has_tools("the hashes", &["sha256sum"]) {
        return;
    }
    let vehicle = Vehicle::new("ack");
    let _daemon = vehicle.start();
    let set_vin = |vin| vehicle.ask(json!({ "command": "vehicle", "vin": vin, "occupants": 2 }));
    let refusal = set_vin("WVWZZZ1JZXW00000O");
    assert!(refusal["error"].as_str().unwrap().starts_with("vin: it holds the letter O"));
    assert_eq!(vehicle.present_msd().occupants, None);
    set_vin(VIN);
    wait_until("the receiver has a fix", || vehicle.present_msd().position.degrees().is_some());
    assert_eq!(vehicle.present_msd().vin.as_str(), VIN);
    assert_eq!(vehicle.get("history")["history"], json!([]));

    let result = vehicle.get("selftest");
    let files = [ivs().get_program().into(), vehicle.bench.path("ivs.toml")];
    for (field, file) in ["program_sha256", "config_sha256"].into_iter().zip(files) {
        let sum = Process::spawn(Command::new("sha256sum").arg(file)).stdout();
        assert_eq!(result[field], sum[..64]);
    }
}

#[test]
fn the_audio_loop_echoes_the_microphone_and_gives_way_to_a_call() {
    let vehicle = Vehicle::new("ack");
    let mut daemon = vehicle.start();
    let open = |name| fs::File::options().read(true).write(true).open(vehicle.bench.path(name));
    let (mut speaker, mut microphone) = (open("speaker").unwrap(), open("microphone").unwrap());
    // The cabin: whatever the speaker plays, the microphone hears.
    std::thread::spawn(move || {
        let mut frame = [0; 640];
        while speaker.read_exact(&mut frame).and_then(|()| microphone.write_all(&frame)).is_ok() {}
    });
    let heard = vehicle.ask(json!({ "command": "audio_loop", "seconds": 1 }));
    assert_eq!((&heard["tone_heard"], &heard["microphone_dbfs"]), (&json!(true), &json!(-15)));

    wait_until("the loop is over", || vehicle.get("status")["may_suspend"] == true);
    let mut long_loop = vehicle.connect(json!({ "command": "audio_loop", "seconds": 30 }));
    wait_until("the loop runs", || vehicle.get("status")["may_suspend"] == false);
    vehicle.trigger("automatic");
    assert!(long_loop.next().unwrap()["error"].as_str().unwrap().contains("a call"));
    daemon.wait_for("msd_delivered");
}

#[test]
fn a_reload_waits_for_the_incident_and_a_wrong_file_changes_nothing() {
    let vehicle = Vehicle::new("ack");
    let mut daemon = vehicle.start();
    let good = fs::read_to_string(vehicle.bench.path("ivs.toml")).unwrap();
    for (from, to, word) in [("02020", "0202O", "vehicle.vin"), ("flash/", "", "takes a restart")] {
        vehicle.configure(|_| good.replace(from, to).replace("M1", "N1"));
        let (status, output) = vehicle.run(&["reload"]);
        assert!(status == Some(1) && output.contains(word), "{output}");
        assert_eq!(vehicle.present_msd().vehicle_type, ecall_msd::VehicleType::M1);
    }

    vehicle.trigger("test");
    vehicle.configure(|_| good.replace("ECALLEXAMPLE02020", VIN));
    assert_eq!(vehicle.get("reload")["applied"], false);
    daemon.wait_for("ended");
    assert_ne!(vehicle.present_msd().vin.as_str(), VIN);
    vehicle.get("end_test");
    assert_eq!(vehicle.present_msd().vin.as_str(), VIN);
}

#[test]
fn sighup_changes_the_network_and_the_module_and_the_next_call_works() {
    let vehicle = Vehicle::new("ack");
    let mut daemon = vehicle.start();
    daemon.wait_for("registered");
    let hang_up = Pid::from_raw(daemon.process.id().cast_signed());
    for (from, to) in [("[ims]", "[ims]\ntransport = 'tcp'"), ("[modem]", "[modem]\nbaud = 9600")] {
        vehicle.configure(|text| text.replace(from, to));
        kill(hang_up, Signal::SIGHUP).unwrap();
        wait_for(&mut daemon, "state_changed", json!({ "registered": false }));
        daemon.wait_for("registered");
        wait_for(&mut daemon, "state_changed", json!({ "registered": true }));
    }
    // This trigger comes while the module is being started again.
    vehicle.configure(|text| text.replace("9600", "19200"));
    assert_eq!(vehicle.get("reload")["applied"], true);
    vehicle.trigger("automatic");
    daemon.wait_for("msd_delivered");
    assert_eq!(daemon.fields("ready", "event").len(), 1);
}

#[test]
fn the_history_outlasts_a_restart_and_names_nobody() {
    let mut vehicle = Vehicle::new("busy");
    let mut daemon = vehicle.start();
    vehicle.trigger("automatic");
    daemon.wait_for("ended");
    vehicle.bench.order("sim out");
    wait_for(&mut daemon, "fault_raised", json!({ "code": "sim" }));
    stop(daemon);
    vehicle.bench.order("sim in");

    let _daemon = vehicle.start();
    let (_, history) = vehicle.run(&["history"]);
    for step in ["triggered automatic", "attempt ims", "reattempt cs sip_486", "fault_raised sim"] {
        assert!(history.contains(&format!("UTC  {step}")), "{step} is not in {history}");
    }
    let files =
        ["calls", "faults"].map(|name| vehicle.bench.path(&format!("flash/state/history.{name}")));
    let stored = files.map(|path| fs::read_to_string(path).unwrap()).concat();
    for secret in ["ECALLEXAMPLE", "00101", "latitude", "52.2"] {
        // The times and the boot's ID are random, and could hold a few digits by chance.
        let words = stored.split('"').filter(|word| word.len() != 36 && !word.starts_with(':'));
        assert!(!words.collect::<String>().contains(secret), "{stored}");
    }
}

#[test]
fn a_late_trigger_has_the_time_of_the_crash_or_else_a_warning() {
    let now = SystemTime::UNIX_EPOCH.elapsed().unwrap().as_secs();
    in_parallel(
        [(json!((now - 300) * 1000), true), (json!(now), false), (json!("noon"), false)],
        |(time, is_used)| {
            let vehicle = Vehicle::new("ack");
            let mut daemon = vehicle.start();
            let reply =
                vehicle.ask(json!({ "command": "trigger", "kind": "automatic", "unix_ms": time }));
            assert_eq!(reply["left_out"], if is_used { json!(null) } else { json!(["unix_ms"]) });
            daemon.wait_for("msd_delivered");
            let record = fs::read(vehicle.bench.path("flash/state/incident.state")).unwrap();
            let msd =
                ecall_msd::Msd::decode(&ecall_ivs::decode_record(&record).unwrap().msd).unwrap();
            let timestamp = u64::from(msd.timestamp);
            assert!(if is_used { timestamp == now - 300 } else { timestamp >= now }, "{timestamp}");
        },
    );
}
