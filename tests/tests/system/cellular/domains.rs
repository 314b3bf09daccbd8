//! Which domain a call takes, and what it costs to get there (TS 23.167 table H.2).

use std::fs;
use std::time::Duration;

use ecall_tests::{Ports, Protocol, on_each_back_end};

use super::module::{Mark, Module, Request};
use crate::call::Plan;

on_each_back_end!(
    busy_here_with_an_ack_leads_to_a_cs_ecall,
    without_the_ecall_flag_cs_comes_first,
    an_unknown_ecall_flag_does_not_cost_the_msd_where_there_is_no_cs,
    a_bench_on_a_real_network_sends_no_sip_and_does_not_dial,
    between_trigger_and_register_the_bearer_is_only_activated_and_read,
);

fn leads_to_cs(ports: Ports, status: &str) {
    let module = Module::start(ports, |_| {});
    let plan = Plan { values: &[("status", status)], ..Plan::new(Protocol::Udp, &["reject"]) };
    let Some(mut call) = module.call_sipp(plan) else { return };
    call.sipp.verdict().unwrap();
    assert_eq!(call.agent.finish(), Some(0));
    assert_eq!(call.agent.fields("reattempt", "cause"), [format!("sip_{}", &status[..3])]);
    assert_eq!(call.agent.fields("connected", "domain"), ["cs"]);
    let ways: &[_] = if ports.has_at() { &["invite", "modem"] } else { &["invite"] };
    assert_eq!(call.agent.fields("msd_delivered", "via"), ways);
    module.check_cs_ecall();
}

fn busy_here_with_an_ack_leads_to_a_cs_ecall(ports: Ports) {
    leads_to_cs(ports, "486 Busy Here");
}

#[test]
fn busy_everywhere_with_an_ack_leads_to_a_cs_ecall() {
    leads_to_cs(Ports::At, "600 Busy Everywhere");
}

#[test]
fn decline_with_an_ack_leads_to_a_cs_ecall() {
    leads_to_cs(Ports::At, "603 Decline");
}

fn without_the_ecall_flag_cs_comes_first(ports: Ports) {
    let module = Module::start(ports, |settings| settings.network.ecall_over_ims = Some(false));
    let mut agent = module.call(&[], &[]);
    assert_eq!(agent.finish(), module.cs_exit_status());
    assert!(!agent.names().contains(&"reattempt"));
    module.check_cs_ecall();
    module.check_no_sip();
}

fn an_unknown_ecall_flag_does_not_cost_the_msd_where_there_is_no_cs(ports: Ports) {
    for (flag, with_msd) in [(None, true), (Some(false), false)] {
        // QMI alone never knows the flag.
        let with_msd = with_msd || !ports.has_at();
        let module = Module::start(ports, |settings| {
            settings.network.ecall_over_ims = flag;
            settings.network.cs = false;
        });
        let _agent = module.call(&[], &["ims.security=unregistered"]);
        let invite = module.receive_sip();
        assert!(invite.starts_with("INVITE urn:service:sos.ecall.automatic"), "{invite}");
        assert_eq!(invite.contains("application/EmergencyCallData.eCall.MSD"), with_msd);
        assert_eq!(invite.contains("Recv-Info: EmergencyCallData.eCall.MSD"), with_msd);
    }
}

#[test]
fn the_module_is_told_while_the_normal_registration_holds() {
    let module = Module::start(Ports::At, |_| {});
    let socket = module.directory.path().join("socket");
    let _agent = module.spawn(&["run", "--socket", socket.to_str().unwrap()], &[]);
    let mut buffer = [0; 4096];
    let (length, ue) = module.pcscf.recv_from(&mut buffer).unwrap();
    let register = String::from_utf8_lossy(&buffer[..length]);
    assert!(!module.modem.commands().iter().any(|line| line.starts_with("AT+CAVIMS")));
    let (_, headers) = register.split_once("\r\n").unwrap();
    module.pcscf.send_to(format!("SIP/2.0 200 OK\r\n{headers}").as_bytes(), ue).unwrap();
    module.wait_for_command(0, "AT+CAVIMS=1");
    module.modem.send_line("+CGEV: NW DETACH");
    module.wait_for_command(0, "AT+CAVIMS=0");
}

fn a_bench_on_a_real_network_sends_no_sip_and_does_not_dial(ports: Ports) {
    for flag in [true, false] {
        let module = Module::start(ports, |settings| {
            settings.network.operator = "26201".into();
            settings.network.ecall_over_ims = Some(flag);
        });
        let mut agent = module.call(&[], &[]);
        assert_eq!(agent.finish(), Some(1));
        assert_eq!(agent.fields("ended", "cause"), ["not_live"]);
        for request in [Request::Dial, Request::StartBearer] {
            assert_eq!(module.count(Mark::default(), request), (0, 0), "{request:?}");
        }
        assert_eq!(module.modem.cs_events(), []);
        module.check_no_sip();
    }
}

#[test]
fn a_profile_from_a_file_decides_what_the_module_means() {
    let module = Module::start(Ports::At, |_| {});
    // It reads the cell's flag the wrong way round, which no built-in profile does.
    let profile = r#"
        name = "contrary"
        ecall_over_ims = { query = "AT+SIMECL?", yes = "+SIMECL: 0", no = "+SIMECL: 1" }
        load_msd = [{ command = 'AT+SIMMSD="{msd}"' }]
        urcs = { msd_delivered = ["+SIMECALL: DELIVERED"] }
    "#;
    let file = module.directory.path().join("contrary.toml");
    fs::write(&file, profile).unwrap();
    let mut agent = module.call(&[], &[&format!("modem.profile='{}'", file.display())]);
    assert_eq!(agent.finish(), Some(0));
    assert_eq!(agent.fields("msd_delivered", "via"), ["modem"]);
    module.check_cs_ecall();
    module.check_no_sip();
}

fn between_trigger_and_register_the_bearer_is_only_activated_and_read(ports: Ports) {
    let module = Module::start(ports, |_| {});
    let _agent = module.call(&["--registered"], &[]);
    let mut buffer = [0; 4096];
    let mut receive = || {
        let (length, source) = module.pcscf.recv_from(&mut buffer).unwrap();
        (String::from_utf8_lossy(&buffer[..length]).into_owned(), source)
    };
    // The answer to the normal REGISTER is what lets the trigger come.
    let (register, ue) = receive();
    let before = module.mark();
    let (_, headers) = register.split_once("\r\n").unwrap();
    module.pcscf.send_to(format!("SIP/2.0 200 OK\r\n{headers}").as_bytes(), ue).unwrap();
    while !receive().0.contains(";sos") {}
    let commands = module.modem.commands().split_off(before.at);
    let names: Vec<_> = commands.iter().filter_map(|line| line.split('=').next()).collect();
    let requests = module.modem.qmi_requests().split_off(before.qmi);
    let messages: Vec<_> = requests.iter().map(|it| (it.service, it.message)).collect();
    if ports.has_qmi() {
        // WDS's Start Network for both IP versions at once, and Get Current Settings.
        assert_eq!((names, messages), (vec![], vec![(1, 0x20), (1, 0x20), (1, 0x2D)]));
    } else {
        assert_eq!(names, ["AT+CGACT", "AT+CGCONTRDP"], "{commands:?}");
    }
}

#[test]
fn a_slow_module_dials_before_its_set_up_is_complete() {
    let module = Module::start(Ports::At, |settings| {
        settings.quirks.latency = Some(Duration::from_secs(1));
        settings.network.ecall_over_ims = Some(false);
    });
    let _agent = module.call(&[], &[]);
    module.wait_for_command(0, "AT+CECALL=3");
    let commands = module.modem.commands();
    // Nothing of the card or of the module's configuration is waited for.
    assert!(!commands.iter().any(|line| line == "ATE0" || line == "AT+CPIN?"), "{commands:?}");
}
