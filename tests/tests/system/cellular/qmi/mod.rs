//! Test case 21.5 with AKA over QMI: through the real `qmi-proxy`, and directly without root. And
//! what sharing a module with other programs asks of the agent.

mod decoding;

use std::fs::{self, Permissions};
use std::os::unix::fs::{PermissionsExt, chown};
use std::path::Path;
use std::process::Command;

use ecall_aka::Algorithm;
use ecall_sim::modem::{Card, CsOutcome, Gnss, Radio};
use ecall_tests::{
    Agent, Namespace, Ports, Process, has_tools, ivs, sim, skip, wait_until, workspace,
};
use nix::unistd::geteuid;

use super::module::Module;
use crate::call::{K, OPC};

const PROXY: &str = "/usr/libexec/qmi-proxy";
const NOBODY: u32 = 65534;
/// CTL's Sync, which would release every program's clients.
const SYNC: (u8, u16) = (0, 0x27);

/// A module whose card has an ISIM and eCall data, whose receiver has a fix, and which lacks the
/// bearers' profiles.
fn module() -> Module {
    let module = Module::start(Ports::Qmi, |settings| {
        settings.card = Card::default();
        settings.card.ecall_numbers = Some(["+15550101".into(), "+15550102".into()]);
        settings.quirks.no_contexts = true;
        settings.cs_psap.outcome = CsOutcome::Stays;
    });
    module.modem.set_gnss(Gnss::Fix);
    module
}

/// `ecall-ivs` with these arguments and the shipped bench configuration.
fn on_module(module: &Module, access: &str, arguments: &[&str]) -> Command {
    let config = module.path("bench-qmi.toml");
    fs::copy(workspace().join("firmware-config/bench-qmi.toml"), &config).unwrap();
    let mut agent = ivs();
    agent.args(arguments).arg("--config").arg(config);
    agent.arg(format!("--set=modem.qmi='{}'", module.path("qmi").display()));
    agent.arg(format!("--set=modem.qmi_access={access}"));
    agent
}

/// An automatic eCall, at the most verbose level.
fn call(module: &Module, access: &str) -> Command {
    let mut agent = on_module(module, access, &["-vv", "call", "--automatic"]);
    agent.arg("--pcap").arg(module.path("call.pcap"));
    agent
}

/// The simulator judges one call. Each program is started by
/// what `launch` makes of its command; the agent's comes with `true`. Returns the agent's log.
fn pass_case_21_5(
    module: &Module,
    access: &str,
    launch: impl Fn(Command, bool) -> Command,
) -> String {
    let mut system = sim();
    system.args(["conformance", "--no-ipsec", "--listen", "127.0.0.1:0", "21.5"]);
    let mut system = Process::spawn(&mut launch(system, false));
    let mut read_up_to =
        |text| std::iter::from_fn(|| system.next_line()).find(|it| it.contains(text)).expect(text);
    let port = read_up_to("listening on").split([' ', ':']).nth(3).unwrap().to_owned();
    read_up_to("Switch the UE off and on");

    let mut agent = call(module, access);
    agent.args(["--registered", &format!("--set=ims.pcscf_port={port}")]);
    let mut agent = Agent::spawn(&mut launch(agent, true));
    assert_eq!(agent.finish(), Some(0));
    assert_eq!(agent.fields("registered", "security"), ["aka", "aka"]);
    let verdict = system.stdout();
    assert!(verdict.contains("1 passed, 0 failed"), "{verdict}");
    agent.process.stderr()
}

/// Starts `qmi-proxy`. The name of its socket is fixed, so it gets a network namespace of its own.
fn start_proxy(log: &Path) -> Option<(Namespace, Process)> {
    let what = "QMI through qmi-proxy";
    has_tools(what, &["qmicli"]).then_some(())?;
    let Some(namespace) = Namespace::create().filter(|_| Path::new(PROXY).exists()) else {
        skip(what, "there is no qmi-proxy, or the host allows no namespaces");
        return None;
    };
    let script = format!("exec {PROXY} --no-exit --verbose >'{}'", log.display());
    let proxy = Process::spawn(&mut namespace.enter(Command::new("sh").args(["-c", &script])));
    // Otherwise qmicli would start a proxy of its own.
    wait_until("the proxy listens", || namespace.run("cat /proc/net/unix").contains("@qmi-proxy"));
    Some((namespace, proxy))
}

#[test]
fn case_21_5_passes_through_qmi_proxy_beside_another_client() {
    let module = module();
    let log = module.path("proxy.log");
    let Some((namespace, _proxy)) = start_proxy(&log) else { return };
    let device = module.modem.qmi_path().unwrap().display();
    let read_imei = |client: &str| {
        let options = "--device-open-proxy --device-open-qmi --client-no-release-cid";
        let output = namespace.run(&format!("qmicli -d {device} {options} --dms-get-ids {client}"));
        assert!(output.contains("352099001761481"), "{output}");
    };
    read_imei("");
    let neighbour = module.modem.qmi_clients();
    let [(_, client)] = neighbour[..] else { panic!("{neighbour:?}") };
    let before = module.mark().qmi;

    pass_case_21_5(&module, "auto", |command, _| namespace.enter(&command));
    // The requests that an IMS call has no use for: the radio, the CS call and an NR cell.
    module.modem.switch_radio(false);
    let mut on_cs = call(&module, "proxy");
    on_cs.args(["--callback", "--set=modem.ecall_over_ims=no"]);
    let mut agent = Agent::spawn(&mut namespace.enter(&on_cs));
    assert_eq!(agent.wait_for("connected")["domain"], "cs");
    module.modem.release_call(16);
    agent.wait_for("timer_started");
    assert!(module.modem.ring());
    agent.wait_for("connected");
    module.modem.change_network(|network| network.radio = Radio::Nr);
    wait_until("the NR cell is read", || {
        module.modem.qmi_requests().iter().any(|it| (it.service, it.message) == (0x03, 0x43))
    });
    agent.process.interrupt();
    agent.finish();

    let ours = module.modem.qmi_requests().split_off(before);
    assert!(ours.iter().all(|it| (it.service, it.message) != SYNC));
    assert_eq!(module.modem.qmi_clients(), neighbour);
    read_imei(&format!("--client-cid={client}"));

    let decoded = decoding::sent_requests(&fs::read_to_string(log).unwrap());
    decoding::check(&decoded[before..before + ours.len()]);
}

#[test]
fn a_dormant_daemon_calls_over_ims_after_a_restart_that_the_proxy_has_hidden() {
    let module = module();
    let Some((namespace, _proxy)) = start_proxy(&module.path("proxy.log")) else { return };
    let mut network = sim();
    network.args(["serve", "--no-ipsec", "--listen", "127.0.0.1:5060"]);
    let _network = Process::spawn(&mut namespace.enter(&network));
    wait_until("the network listens", || namespace.run("cat /proc/net/tcp").contains(":13C4"));
    let mut daemon = on_module(&module, "proxy", &["run", "--set=agent.dormant=true"]);
    daemon.arg("--socket").arg(module.path("socket"));
    let mut daemon = Agent::spawn(&mut namespace.enter(&daemon));
    daemon.wait_for("ready");

    module.ask_daemon(&["selftest"]);
    module.modem.restart();
    module.ask_daemon(&["trigger", "--automatic"]);
    assert_eq!(daemon.wait_for("connected")["domain"], "ims");
    assert_eq!(daemon.fields("registered", "security"), ["aka"]);
    assert_eq!(module.modem.cs_events(), []);
}

#[test]
fn case_21_5_passes_directly_without_root_and_no_key_is_logged_or_captured() {
    let module = module();
    let is_root = geteuid().is_root();
    if is_root {
        if !has_tools("QMI without root", &["setpriv"]) {
            return;
        }
        // As the udev rule does, this gives the device to the agent's group.
        let device = module.modem.qmi_path().unwrap();
        chown(device, None, Some(NOBODY)).unwrap();
        fs::set_permissions(device, Permissions::from_mode(0o660)).unwrap();
        chown(&module.directory, Some(NOBODY), None).unwrap();
    }
    let log = pass_case_21_5(&module, "direct", |command, is_agent| {
        if is_root && is_agent { as_nobody(&command) } else { command }
    });
    assert!(module.modem.qmi_requests().iter().all(|it| (it.service, it.message) != SYNC));
    assert_eq!(module.modem.qmi_clients(), []);

    assert!(log.contains("TRACE") && log.contains("from the modem"), "{log}");
    let capture = fs::read(module.path("call.pcap")).unwrap();
    // A dump may have any separators, and may be in hex or in decimal.
    let squeeze = |text: &str| {
        text.to_lowercase().replace("0x", "").replace(|it: char| !it.is_ascii_alphanumeric(), "")
    };
    let texts = [squeeze(&log), squeeze(&String::from_utf8_lossy(&capture))];
    let secrets = secrets(&module);
    assert!(secrets.len() >= 6, "both registrations are challenged");
    for secret in secrets.iter().flat_map(|secret| secret.chunks(8)) {
        let decimal: String = secret.iter().map(u8::to_string).collect();
        let is_shown =
            |text: &String| text.contains(&hex::encode(secret)) || text.contains(&decimal);
        assert!(!texts.iter().any(is_shown) && !capture.windows(8).any(|bytes| bytes == secret));
    }
}

/// The program is named from its own folder, since the user may have no way to that folder.
fn as_nobody(command: &Command) -> Command {
    let program = Path::new(command.get_program());
    let mut wrapped = Command::new("setpriv");
    wrapped.current_dir(program.parent().unwrap());
    wrapped.args([format!("--reuid={NOBODY}"), format!("--regid={NOBODY}")]).arg("--clear-groups");
    wrapped.arg(Path::new(".").join(program.file_name().unwrap())).args(command.get_args());
    wrapped
}

/// RES, CK and IK for each AUTHENTICATE that has reached the card (TS 31.103 7.1.2).
fn secrets(module: &Module) -> Vec<Vec<u8>> {
    let [k, opc] = [K, OPC].map(|key| <[u8; 16]>::try_from(hex::decode(key).unwrap()).unwrap());
    let mut secrets = Vec::new();
    for request in module.modem.qmi_requests() {
        if let (0x0B, 0x3B, Some([_, _, _, 0x88, _, _, _, 16, data @ ..])) =
            (request.service, request.message, request.tlv(0x02))
        {
            let rand = data[..16].try_into().unwrap();
            let (_, keys) = Algorithm::milenage(&k, &opc).vector(rand, 0, [0; 2]);
            secrets.extend([keys.res(), keys.ck(), keys.ik()].map(<[u8]>::to_vec));
        }
    }
    secrets
}

#[test]
fn a_check_that_cannot_reach_the_daemon_leaves_its_device_alone() {
    let module = module();
    let _daemon = module.start_daemon(&["agent.dormant=true"]);
    module.ask_daemon(&["selftest"]);
    let clients = module.modem.qmi_clients();
    let socket = module.path("no-such-socket");
    let mut check = module.spawn(&["check", "--socket", socket.to_str().unwrap()], &[]);
    assert_eq!(check.finish(), Some(1));
    let details = format!("{:?}", check.fields("checked", "detail"));
    assert!(details.contains("another program is reading it"), "{details}");
    assert_eq!(module.modem.qmi_clients(), clients);
    module.ask_daemon(&["selftest"]);
}

#[test]
fn the_clients_of_a_killed_daemon_are_released_by_the_next() {
    let module = module();
    let record = format!("modem.qmi_clients='{}'", module.path("clients").display());
    let settings = ["agent.dormant=true", &record];
    drop(module.start_daemon(&settings));
    assert_ne!(module.modem.qmi_clients(), []);
    let mut daemon = module.start_daemon(&settings);
    daemon.process.interrupt();
    assert_eq!(daemon.finish(), Some(0));
    assert_eq!(module.modem.qmi_clients(), []);
}
