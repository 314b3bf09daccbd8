//! Bearers whose network interfaces come late, or are deleted and made again.

use std::fs;

use ecall_tests::{
    Agent, Namespace, Ports, Process, has_tools, ivs, on_each_back_end, sim, skip, wait_until,
};

use super::module::{Mark, Module, Request};

const CONFIG: &str = r#"
    vehicle = { vin = "ECALLEXAMPLE02020", type = "M1", propulsion = ["electric"] }
    modem = { interface = "sos", normal_interface = "ims" }
    ims = { security = "aka" }
"#;

/// A daemon whose interfaces, `sos` and `ims`, do not exist yet. Its P-CSCF is on the loopback
/// device, but the bearers' addresses are nowhere until the agent configures them.
struct Unit {
    daemon: Agent,
    _network: Process,
    module: Module,
    host: Namespace,
}

impl Unit {
    fn start(ports: Ports) -> Option<Self> {
        const WHAT: &str = "interfaces that come and go";
        has_tools(WHAT, &["ip"]).then_some(())?;
        let Some(host) = Namespace::create() else {
            skip(WHAT, "the host allows no network namespace");
            return None;
        };
        let mut network =
            Process::spawn(&mut host.enter(sim().args(["serve", "--listen", "127.0.0.1:5060"])));
        assert!(network.next_line().unwrap().starts_with("listening"));
        let module = Module::start(ports, |settings| {
            settings.bearers.emergency.address = [192, 0, 2, 10].into();
            settings.bearers.normal.address = [192, 0, 2, 20].into();
        });
        fs::write(module.path("ivs.toml"), CONFIG).unwrap();
        let mut run = ivs();
        run.args(["run", "--config"]).arg(module.path("ivs.toml"));
        run.arg("--socket").arg(module.path("socket"));
        let settings = module.settings(&[]);
        run.args(settings.iter().flat_map(|setting| ["--set", setting]));
        let mut daemon = Agent::spawn(&mut host.enter(&run));
        daemon.wait_for("registration_failed");
        Some(Self { daemon, _network: network, module, host })
    }

    fn make(&self, name: &str) {
        self.host.run(&format!("ip link add name {name} type veth"));
    }

    fn wait_for_address(&self, name: &str) {
        let has_address = || self.host.run(&format!("ip address show {name}")).contains("192.0.2.");
        wait_until(&format!("{name} has its address"), has_address);
    }
}

on_each_back_end!(
    the_normal_bearer_follows_an_interface_that_comes_late_and_is_made_again,
    an_ecall_takes_an_interface_that_appears_within_its_attempt,
);

fn the_normal_bearer_follows_an_interface_that_comes_late_and_is_made_again(ports: Ports) {
    let Some(mut unit) = Unit::start(ports) else { return };
    unit.make("ims");
    unit.daemon.wait_for("registered");
    unit.host.run("ip link delete ims");
    unit.make("ims");
    unit.wait_for_address("ims");
    unit.module.ask_daemon(&["trigger", "--automatic"]);
    unit.make("sos");
    unit.daemon.wait_for("msd_delivered");
}

fn an_ecall_takes_an_interface_that_appears_within_its_attempt(ports: Ports) {
    let Some(mut unit) = Unit::start(ports) else { return };
    let mark = unit.module.mark();
    unit.module.ask_daemon(&["trigger", "--automatic"]);
    unit.module.wait_for(mark, Request::StartBearer);
    unit.make("sos");
    unit.daemon.wait_for("msd_delivered");
    assert_eq!(unit.daemon.fields("msd_delivered", "via"), ["invite"]);
    assert_eq!(unit.module.count(Mark::default(), Request::Dial), (0, 0));
}

#[test]
fn an_interface_that_stays_missing_is_a_fault_that_is_not_blamed_on_the_module() {
    let module = Module::start(Ports::Qmi, |_| {});
    let settings = ["modem.interface=absent0", "agent.dormant=true"];
    let mut daemon = module.start_daemon(&settings);
    daemon.wait_for("fault_raised");
    assert_eq!(daemon.fields("fault_raised", "code"), ["modem"]);
    assert_eq!(daemon.fields("fault_raised", "detail"), ["there is no network interface absent0"]);
    let findings = module.check_daemon();
    assert!(findings.contains("the module answers on"), "{findings}");
}
