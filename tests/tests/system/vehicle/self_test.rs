//! The test of Regulation (EU) 2017/79 annex VII, point 2.1, for each item.

use super::*;

on_each_back_end!(no_coverage_and_no_fix_are_no_faults_and_check_asks_the_daemon,);

/// Causes the fault with `code` in the named way, or mends it.
fn set(vehicle: &mut Vehicle, way: &str, is_broken: bool) {
    let mut order = |cause, mend| vehicle.bench.order(if is_broken { cause } else { mend });
    match way {
        "hang" => order("hang", "resume"),
        "unplug" => order("unplug", "plug"),
        "sim" => order("sim out", "sim in"),
        "quiet sim" => order("sim out quietly", "sim in quietly"),
        "gnss" => order("gnss off", "gnss on"),
        // The part is moved away, and a plain file takes the place of a folder.
        _ => {
            let (part, away) = (vehicle.bench.path(way), vehicle.bench.path("away"));
            let is_folder = way == "flash";
            if is_broken {
                fs::rename(&part, away).unwrap();
                is_folder.then(|| fs::write(part, "").unwrap());
            } else {
                is_folder.then(|| fs::remove_file(&part).unwrap());
                fs::rename(away, part).unwrap();
            }
        }
    }
}

#[test]
fn each_of_the_agents_faults_is_raised_and_cleared_at_start_up_and_while_running() {
    let of_the_module = [
        ("modem", "hang"),
        ("modem", "unplug"),
        ("sim", "sim"),
        ("sim", "quiet sim"),
        ("gnss", "gnss"),
    ];
    let of_the_host = [("microphone", "microphone"), ("speaker", "speaker"), ("store", "flash")];
    let items = [Ports::At, Ports::Qmi, Ports::Both]
        .into_iter()
        .flat_map(|ports| of_the_module.map(|item| (ports, item)))
        .chain(of_the_host.map(|item| (Ports::At, item)));
    in_parallel(items, |(ports, (code, way))| {
        let mut vehicle = Vehicle::on(ports, "ack");
        fs::create_dir(vehicle.bench.path("flash")).unwrap();
        let has_fault = |vehicle: &Vehicle| {
            vehicle.get("status")["faults"].as_array().unwrap().contains(&code.into())
        };
        set(&mut vehicle, way, true);
        let mut daemon = vehicle.start();
        vehicle.bench.console.extend_deadline();
        daemon.process.extend_deadline();
        for _ in 0..2 {
            wait_for(&mut daemon, "fault_raised", json!({ "code": code }));
            assert!(has_fault(&vehicle), "{way} on {ports:?}");
            set(&mut vehicle, way, false);
            wait_for(&mut daemon, "fault_cleared", json!({ "code": code }));
            assert!(!has_fault(&vehicle), "{way} on {ports:?}");
            set(&mut vehicle, way, true);
        }
        stop(daemon);
        set(&mut vehicle, way, false);
        let _daemon = vehicle.start();
        assert_eq!(vehicle.get("selftest")["faults"], json!([]), "{way} on {ports:?}");
    });
}

#[test]
fn a_device_that_is_dead_in_a_call_stays_faulty_until_it_works_and_no_file_replaces_a_fifo() {
    let vehicle = Vehicle::new("ack");
    let mut daemon = vehicle.start();
    fs::remove_file(vehicle.bench.path("speaker")).unwrap();
    assert_eq!(vehicle.run(&["audio-loop", "--seconds", "1"]).0, Some(1));
    assert_eq!(vehicle.get("selftest")["faults"], json!(["microphone", "speaker"]));

    vehicle.make_fifo("speaker");
    let open = |name| fs::File::options().read(true).write(true).open(vehicle.bench.path(name));
    let (_speaker, mut microphone) = (open("speaker").unwrap(), open("microphone").unwrap());
    microphone.write_all(&[0; 640]).unwrap();
    wait_for(&mut daemon, "fault_cleared", json!({}));
    wait_for(&mut daemon, "state_changed", json!({ "faults": [] }));
}

#[test]
fn a_receivers_fifo_that_is_made_anew_is_read_again() {
    let vehicle = Vehicle::new("ack");
    vehicle.make_fifo("gnss");
    let source =
        format!("[position]\nsource = 'nmea'\nport = '{}'", vehicle.bench.path("gnss").display());
    vehicle.configure(|text| text.replace("[position]\nsource = \"modem\"", &source));
    let mut daemon = vehicle.start();
    wait_for(&mut daemon, "fault_raised", json!({ "code": "gnss" }));
    fs::remove_file(vehicle.bench.path("gnss")).unwrap();
    vehicle.make_fifo("gnss");
    let mut receiver =
        fs::File::options().read(true).write(true).open(vehicle.bench.path("gnss")).unwrap();
    receiver.write_all(b"$GPRMC,,V,,,,,,,,,,N*53\r\n").unwrap();
    wait_for(&mut daemon, "fault_cleared", json!({ "code": "gnss" }));
}

#[test]
fn the_vehicle_reports_its_own_items_as_a_whole_list() {
    let vehicle = Vehicle::new("ack");
    let mut daemon = vehicle.start();
    let report = |faults| vehicle.ask(json!({ "command": "vehicle", "faults": faults }));
    for code in ["mobile_antenna", "gnss_antenna", "crash_sensor", "bus", "power", "battery"] {
        assert_eq!(report(json!([code]))["ok"], true);
        assert_eq!(vehicle.get("status")["faults"], json!([code]));
        assert_eq!(daemon.wait_for("fault_raised")["code"], code);
    }
    for (wrong, word) in
        [(json!(["bus", "batery"]), "batery"), (json!(["sim"]), "sim"), (json!(7), "faults")]
    {
        assert!(report(wrong)["error"].as_str().unwrap().contains(word));
        assert_eq!(vehicle.get("status")["faults"], json!(["battery"]));
    }
    let (status, output) = vehicle.run(&["selftest"]);
    assert!(status == Some(1) && output.contains("battery"), "{output}");

    vehicle.trigger("automatic");
    daemon.wait_for("msd_delivered");
    report(json!([]));
    wait_for(&mut daemon, "fault_cleared", json!({ "code": "battery" }));
}

#[test]
fn a_broken_part_of_the_configuration_is_a_fault_and_the_agent_still_calls() {
    let vehicle = Vehicle::new("ack");
    vehicle.configure(|text| text + "[inband]\ntables = 'absent.tables'\n");
    let mut daemon = vehicle.start();
    let raised = wait_for(&mut daemon, "fault_raised", json!({ "code": "config" }));
    assert!(raised["detail"].as_str().unwrap().contains("absent.tables"));
    assert_eq!(vehicle.run(&["check", "--config", "ivs.toml"]).0, Some(2));
    vehicle.trigger("test");
    daemon.wait_for("msd_delivered");
    vehicle.get("end_test");

    vehicle.configure(|text| text.replace("tables = 'absent.tables'", ""));
    assert_eq!(vehicle.get("reload")["applied"], true);
    wait_for(&mut daemon, "fault_cleared", json!({ "code": "config" }));
}

fn no_coverage_and_no_fix_are_no_faults_and_check_asks_the_daemon(ports: Ports) {
    let mut vehicle = Vehicle::on(ports, "ack");
    let mut daemon = vehicle.start();
    daemon.wait_for("registered");
    let check = |vehicle: &Vehicle| vehicle.run(&["check", "--config", "ivs.toml"]);
    let (status, output) = check(&vehicle);
    assert!(status == Some(0) && output.contains("the module answers"), "{output}");

    vehicle.bench.order("gnss no fix");
    vehicle.bench.order("coverage off");
    wait_for(&mut daemon, "state_changed", json!({ "registered": false }));
    assert_eq!(vehicle.run(&["selftest"]).0, Some(0));
    vehicle.bench.order("sim out quietly");
    let (status, output) = check(&vehicle);
    assert!(status == Some(1) && output.contains("there is no card"), "{output}");

    vehicle.configure(|text| text + "# edited\n");
    assert!(check(&vehicle).1.contains("has another configuration"));
}
