//! The agent gets a module back that is switched off or hung, and can lie dormant.

use std::os::unix::fs::PermissionsExt;

use super::*;

on_each_back_end!(an_ecall_switches_the_radio_on_and_a_dormant_agent_waits_for_one,);

fn an_ecall_switches_the_radio_on_and_a_dormant_agent_waits_for_one(ports: Ports) {
    let mut vehicle = Vehicle::on(ports, "ack");
    vehicle.configure(|text| text + "dormant = true\n");
    vehicle.bench.order("radio off");
    let mut daemon = vehicle.start();
    assert_eq!(vehicle.get("selftest")["faults"], json!([]));
    vehicle.bench.order("hang");
    assert!(vehicle.get("selftest")["faults"].as_array().unwrap().contains(&"modem".into()));
    vehicle.bench.order("resume");
    wait_for(&mut daemon, "fault_cleared", json!({ "code": "modem" }));
    let status = vehicle.get("status");
    assert_eq!(
        (&status["may_suspend"], &status["suspend_until_unix_ms"]),
        (&json!(true), &json!(null))
    );
    vehicle.trigger("automatic");
    daemon.wait_for("triggered");
    assert!(daemon.names().iter().all(|name| !name.starts_with("regist")), "{:?}", daemon.names());
    daemon.wait_for("msd_delivered");
    // It must be reachable for the callback.
    wait_for(&mut daemon, "registered", json!({ "emergency": false }));
}

#[test]
fn a_hung_module_is_reset_by_the_profiles_command_or_by_the_hook() {
    let by_command = [Ports::At, Ports::Qmi, Ports::Both].map(|ports| (ports, "stall"));
    in_parallel(by_command.into_iter().chain([(Ports::At, "hang")]), |(ports, way)| {
        let mut vehicle = Vehicle::on(ports, "ack");
        let (hook, mark) = (vehicle.bench.path("reset.sh"), vehicle.bench.path("mark"));
        if way == "hang" {
            fs::write(&hook, format!("#!/bin/sh\necho $1 >'{}'\n", mark.display())).unwrap();
            fs::set_permissions(&hook, fs::Permissions::from_mode(0o755)).unwrap();
            vehicle.configure(|text| text.replace("[modem]", "[modem]\nreset_hook = 'reset.sh'"));
        }
        let mut daemon = vehicle.start();
        daemon.process.extend_deadline();
        vehicle.bench.console.extend_deadline();
        vehicle.bench.order(way);
        wait_for(&mut daemon, "fault_raised", json!({ "code": "modem" }));
        if way == "hang" {
            wait_until("the hook has run", || {
                fs::read_to_string(&mark).is_ok_and(|it| it == "reset\n")
            });
            vehicle.bench.order("resume");
        }
        wait_for(&mut daemon, "fault_cleared", json!({ "code": "modem" }));
        vehicle.trigger("manual");
        daemon.wait_for("msd_delivered");
    });
}
