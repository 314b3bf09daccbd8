//! `ecall-ivs check` on sound and faulty set-ups.

use std::collections::HashMap;
use std::time::Duration;

use ecall_sim::modem::{ModemSettings, Service, VirtualModem};
use ecall_tests::{Agent, Ports, Process, ivs, on_each_back_end};
use tempfile::NamedTempFile;
use tokio::runtime::Builder;

const CONFIG: &str = r#"
    vehicle = { vin = "ECALLEXAMPLE02020", type = "M1", propulsion = ["electric"] }
    position = { source = "fixed", latitude = 1, longitude = 2 }
    modem = { live = false, ecall_over_ims = "yes" }
    ims = { pcscf = "127.0.0.1:9", security = "aka" }
"#;

struct Outcome {
    status: Option<i32>,
    /// Each topic's verdict and detail, as `fix: ...`.
    topics: HashMap<String, String>,
    commands: Vec<String>,
    /// The service and message of each QMI request, and how many clients were left behind.
    requests: Vec<(u8, u16)>,
    clients: usize,
}

impl Outcome {
    #[track_caller]
    fn says(&self, topic: &str, verdict: &str, words: &str) {
        let line = &self.topics[topic];
        assert!(line.starts_with(verdict) && line.contains(words), "{topic}: {line}");
    }
}

fn config() -> NamedTempFile {
    let file = NamedTempFile::new().unwrap();
    std::fs::write(&file, CONFIG).unwrap();
    file
}

/// `unasked` is a line that the module sends again and again.
fn check(settings: ModemSettings, overrides: &[&str], unasked: Option<&str>) -> Outcome {
    check_on(Ports::At, settings, overrides, unasked)
}

fn check_on(
    ports: Ports,
    mut settings: ModemSettings,
    overrides: &[&str],
    unasked: Option<&str>,
) -> Outcome {
    settings.qmi_port = ports.has_qmi();
    let runtime = Builder::new_current_thread().enable_all().build().unwrap();
    let modem = runtime.block_on(async { VirtualModem::start(settings) }).unwrap();
    let (config, mut command) = (config(), ivs());
    command.args(["check", "--config"]).arg(config.path());
    if ports.has_at() {
        command.arg(format!("--set=modem.port={}", modem.path().display()));
    }
    if let Some(path) = modem.qmi_path() {
        command.arg(format!("--set=modem.qmi={}", path.display()));
        command.arg("--set=modem.qmi_access=direct");
    }
    let mut agent = Agent::spawn(command.args(overrides.iter().flat_map(|it| ["--set", it])));
    ecall_tests::wait_until("the check ends", || {
        unasked.inspect(|line| modem.send_line(line));
        // The module answers only while its runtime runs.
        runtime.block_on(async { tokio::time::sleep(Duration::from_millis(20)).await });
        !agent.process.is_running()
    });
    let status = agent.finish();
    let [topics, verdicts, details] = ["topic", "verdict", "detail"].map(|key| {
        agent.fields("checked", key).into_iter().map(|it| it.as_str().unwrap().to_owned())
    });
    let lines = verdicts.zip(details).map(|(verdict, detail)| format!("{verdict}: {detail}"));
    Outcome {
        status,
        topics: topics.zip(lines).collect(),
        commands: modem.commands(),
        requests: modem.qmi_requests().iter().map(|it| (it.service, it.message)).collect(),
        clients: modem.qmi_clients().len(),
    }
}

#[test]
fn a_sound_bench_passes_with_no_call_and_no_bearer() {
    let outcome = check(ModemSettings::default(), &["modem.profile=quectel"], None);
    assert_eq!(outcome.status, Some(0), "{:#?}", outcome.topics);
    outcome.says("port", "ok", "answers");
    outcome.says("sim", "ok", "eCall and normal service; IMS uses its ISIM");
    outcome.says("imei", "ok", "the module");
    outcome.says("network", "ok", "00101");
    outcome.says("ecall_flag", "ok", "by modem.ecall_over_ims");
    outcome.says("profile", "note", "AT+QECMSD");
    outcome.says("audio", "note", "no microphone, no speaker");
    outcome.says("inband", "note", "lab tables");
    outcome.says("inband", "note", "a real PSAP's modem is unproven");
    for command in outcome.commands {
        assert!(!["ATD", "AT+CECALL=", "AT+CGACT="].iter().any(|it| command.starts_with(it)));
    }
}

#[test]
fn qmi_alone_passes_and_says_what_the_cs_ecall_lacks() {
    let outcome = check_on(Ports::Qmi, ModemSettings::default(), &[], None);
    assert_eq!(outcome.status, Some(0), "{:#?}", outcome.topics);
    outcome.says("qmi", "ok", "opened directly");
    outcome.says("sim", "ok", "eCall and normal service; IMS uses its ISIM");
    outcome.says("imei", "ok", "the module");
    outcome.says("network", "ok", "00101 (CS, EPS); IMS voice: yes; emergency bearers: yes");
    outcome.says("cs_ecall", "note", "neither load its MSD nor follow the transfer");
    assert!(!outcome.topics.contains_key("port") && !outcome.topics.contains_key("profile"));
    // A sync, the start of a bearer, and a dial.
    assert!([(0, 0x27), (1, 0x20), (9, 0x20)].iter().all(|it| !outcome.requests.contains(it)));
    assert_eq!(outcome.clients, 0);
    let live = check_on(Ports::Qmi, ModemSettings::default(), &["modem.live=true"], None);
    live.says("cs_ecall", "fix", "set modem.port");
}

#[test]
fn each_of_two_ports_is_judged_by_itself() {
    let run = |more: &str| {
        let overrides = ["modem.profile=simulator", "modem.ecall_over_ims=auto", more];
        check_on(Ports::Both, ModemSettings::default(), &overrides, None)
    };
    let sound = run("modem.live=false");
    assert_eq!(sound.status, Some(0), "{:#?}", sound.topics);
    sound.says("ecall_flag", "ok", "by the profile's query");
    assert!(!sound.topics.contains_key("cs_ecall"));
    for (broken, working, cause) in
        [("port", "qmi", "/no/such/port"), ("qmi", "port", "/no/such/device")]
    {
        let outcome = run(&format!("modem.{broken}={cause}"));
        outcome.says(broken, "fix", cause);
        outcome.says(broken, "fix", &format!("check modem.{broken}, your right to use it"));
        outcome.says(working, "ok", "answers");
    }
}

#[test]
fn each_fault_of_the_host_is_named() {
    let overrides = [
        "modem.port=/no/such/port",
        "modem.control_port=/no/such/second",
        "modem.hook=/no/such/hook",
        "modem.reset_hook=/no/such/reset",
        "agent.state_dir=/dev/null/state",
        "modem.live=true",
        "audio.microphone=pipe:/no/such/fifo",
        "audio.speaker=/no/such/folder/out.wav",
        "position.source=nmea",
        "position.port=/no/such/receiver",
    ];
    let outcome = check(ModemSettings::default(), &overrides, None);
    assert_eq!(outcome.status, Some(1));
    outcome.says("port", "fix", "/no/such/port");
    outcome.says("control_port", "fix", "/no/such/second");
    outcome.says("hook", "fix", "/no/such/hook");
    outcome.says("reset_hook", "fix", "/no/such/reset");
    outcome.says("store", "fix", "/dev/null/state");
    outcome.says("profile", "fix", "carries no MSD");
    outcome.says("audio", "fix", "/no/such/fifo");
    outcome.says("audio", "fix", "/no/such/folder");
    outcome.says("inband", "fix", "cannot go in-band");
    outcome.says("gnss", "fix", "/no/such/receiver");
    let outcome = check(ModemSettings::default(), &["modem.interface=absent0"], None);
    outcome.says("interface", "fix", "absent0");
    outcome.says("bearers", "note", "would share absent0");
}

on_each_back_end!(a_missing_card_and_network_are_named);

fn a_missing_card_and_network_are_named(ports: Ports) {
    let mut settings = ModemSettings::default();
    (settings.imsi, settings.network.service) = (None, Service::Searching);
    let outcome = check_on(ports, settings, &["modem.ecall_over_ims=auto"], None);
    assert_eq!(outcome.status, Some(1));
    outcome.says("sim", "fix", "no card");
    outcome.says("network", "fix", "antenna");
    outcome.says("ecall_flag", "note", "unknown");
}

#[test]
fn a_module_that_gives_no_imei_is_a_fault_unless_one_is_configured() {
    let mut settings = ModemSettings::default();
    settings.imei = "2623ABCD0001234".into();
    check(settings.clone(), &[], None).says("imei", "fix", "set sim.imei");
    check(settings, &["sim.imei=352099001761481"], None).says("imei", "ok", "sim.imei");
}

#[test]
fn a_disarmed_vehicle_and_a_live_one_with_a_fixed_position_are_faults() {
    let mut settings = ModemSettings::default();
    settings.network.operator = "26201".into();
    check(settings, &[], None).says("live", "fix", "no eCall goes out");
    check(ModemSettings::default(), &["modem.live=true"], None).says("gnss", "fix", "fixed");
}

#[test]
fn the_modules_own_ims_client_is_a_fault_and_a_receiver_without_a_fix_is_not() {
    let overrides = ["modem.profile=quectel", "position.source=modem"];
    let unasked = "+CIREGU: 1\r\n$GPRMC,,V,,,,,,,,,,N*53";
    let outcome = check(ModemSettings::default(), &overrides, Some(unasked));
    outcome.says("module_ims", "fix", r#"AT+QCFG="ims",2"#);
    outcome.says("gnss", "note", "no fix");
}

#[test]
fn a_receiver_in_demo_mode_is_a_fault_in_a_live_vehicle() {
    let demo = "$GPGGA,120000,3330.000,S,07030.000,W,8,08,1.0,10.0,M,0.0,M,,*48";
    let overrides = ["modem.live=true", "position.source=modem"];
    check(ModemSettings::default(), &overrides, Some(demo)).says("gnss", "fix", "never trusted");
}

#[test]
fn a_device_that_cannot_be_opened_is_not_blamed_on_its_receiver() {
    for (ports, key) in [(Ports::At, "port"), (Ports::Qmi, "qmi"), (Ports::Both, "qmi")] {
        let overrides = [&format!("modem.{key}=/no/such/device"), "position.source=modem"];
        let outcome = check_on(ports, ModemSettings::default(), &overrides, None);
        outcome.says(key, "fix", "/no/such/device");
        assert_eq!(outcome.topics.get("gnss"), None);
    }
}

#[test]
fn a_refused_service_is_named_and_nothing_else_is_blamed() {
    const SOFT: &[&str] = &["sim.source=soft", "sim.imsi='001010123456789'", "ims.security=giba"];
    for (service, name, ports, overrides, verdict, left_out) in [
        (0x03, "NAS", Ports::Qmi, &[][..], "fix", &["network", "live"][..]),
        (0x0B, "UIM", Ports::Both, &[], "fix", &["sim"]),
        (0x0B, "UIM", Ports::Qmi, SOFT, "note", &["sim"]),
        (0x09, "Voice", Ports::Qmi, &[], "fix", &["cs_ecall"]),
        (0x09, "Voice", Ports::Both, &[], "note", &[]),
        (0x10, "LOC", Ports::Qmi, &["position.source=modem"], "fix", &["gnss"]),
        (0x10, "LOC", Ports::Both, &["position.source=modem"], "fix", &["gnss"]),
    ] {
        let mut settings = ModemSettings::default();
        settings.quirks.no_qmi_services = vec![service];
        let outcome = check_on(ports, settings, overrides, None);
        outcome.says("qmi_services", verdict, &format!("no {name} client"));
        let fixes = outcome.topics.values().filter(|line| line.starts_with("fix")).count();
        assert_eq!(fixes, usize::from(verdict == "fix"), "{:#?}", outcome.topics);
        assert!(left_out.iter().all(|topic| !outcome.topics.contains_key(*topic)), "{name}");
    }
}

#[test]
fn one_mux_id_for_two_links_and_a_record_that_cannot_be_kept_are_named() {
    let run = |more| {
        let overrides = ["modem.interface=absent0", "modem.normal_interface=absent1", more];
        check_on(Ports::Qmi, ModemSettings::default(), &overrides, None)
    };
    run("modem.mux_id=113").says("config", "fix", "modem.mux_id gives both interfaces");
    run("modem.normal_mux_id=112").says("config", "fix", "modem.normal_mux_id gives both");
    run("modem.qmi_clients=/no/such/file").says("qmi_clients", "note", "No such file");
    run("modem.qmi_clients=/").says("qmi_clients", "note", "check modem.qmi_clients");
}

#[test]
fn the_summary_names_each_topic_once() {
    let (config, mut command) = (config(), ivs());
    command.args(["check", "--config"]).arg(config.path());
    let settings = ["port=/no/such/port", "interface=absent0", "normal_interface=absent1"];
    let mut check = Process::spawn(command.args(settings.map(|it| format!("--set=modem.{it}"))));
    assert_eq!(check.wait(), Some(1));
    assert!(check.stderr().contains("to be fixed: port, interface\n"));
}

#[test]
fn the_list_is_text_and_a_wrong_config_exits_2() {
    let config = config();
    let run =
        |set| Process::spawn(ivs().args(["check", "--set", set, "--config"]).arg(config.path()));
    let mut absent = run("modem.port=/no/such/port");
    assert!(absent.stdout().contains("fix   port          cannot open"));
    let mut wrong = run("modem.prot=x");
    assert_eq!(wrong.wait(), Some(2));
    assert!(wrong.stderr().contains("did you mean modem.port?"));
}
