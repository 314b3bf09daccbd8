//! `ecall-sim conformance --listen`, with the test as the operator of the vehicle's own binary.

use ecall_sim::modem::{ModemSettings, VirtualModem};
use ecall_tests::{Process, ivs, sim, workspace};

/// The next line that holds `text`.
fn expect(process: &mut Process, text: &str) -> String {
    std::iter::from_fn(|| process.next_line()).find(|line| line.contains(text)).expect(text)
}

/// A test system that waits for a UE, and its port.
fn listen(cases: &[&str]) -> (Process, u16) {
    let arguments = ["conformance", "--no-ipsec", "--listen", "127.0.0.1:0"];
    let mut system = Process::spawn(sim().args(arguments).args(cases));
    let line = expect(&mut system, "listening on");
    (system, line.split([' ', ':']).nth(3).unwrap().parse().unwrap())
}

/// One call with the lab's configuration, from a module that has just been switched on.
async fn call(port: u16, kind: &str) {
    let modem = VirtualModem::start(ModemSettings::default()).unwrap();
    let mut command = ivs();
    command.args(["call", "--registered", kind, "--config"]);
    command.arg(workspace().join("firmware-config/conformance-lab.toml"));
    command.args(["--set", &format!("modem.port='{}'", modem.path().display())]);
    command.args(["--set", &format!("ims.pcscf_port={port}")]);
    command.args(["--set", "modem.profile=simulator", "--set", "ims.security=aka"]);
    let status = tokio::task::spawn_blocking(move || Process::spawn(&mut command).wait());
    assert_eq!(status.await.unwrap(), Some(0));
}

#[tokio::test]
async fn an_external_ue_passes_what_can_be_seen_and_no_more() {
    let (mut system, port) = listen(&["21.5", "21.6", "21.1", "automatic-486"]);
    for kind in ["--automatic", "--automatic", "--manual", "--automatic"] {
        expect(&mut system, "Switch the UE off and on");
        call(port, kind).await;
        expect(&mut system, &format!("{} eCall.", &kind[2..]));
    }
    let text = system.stdout();
    assert!(text.contains("3 passed, 0 failed, 1 not run"), "{text}");
    assert!(text.contains("a CS call cannot be seen"), "{text}");
    assert_eq!(system.wait(), Some(0));
}

#[tokio::test]
async fn a_call_of_the_wrong_kind_fails_and_an_interrupt_leaves_the_rest_not_run() {
    let (mut system, port) = listen(&["21.5", "21.6"]);
    call(port, "--manual").await;
    expect(&mut system, "21.6: Switch the UE off and on");
    system.interrupt();
    let text = system.stdout();
    assert!(text.contains("0 passed, 1 failed, 1 not run"), "{text}");
    assert_eq!(system.wait(), Some(1));
}
