//! `bench.toml` as it stands, which calls port 5060.

use std::process::Command;

use ecall_tests::*;

#[test]
fn the_bench_configuration_calls_the_simulator() {
    let what = "the call with bench.toml";
    let Some(config) = shared_data(what, "bench.toml") else { return };
    let (namespace, port) = (Namespace::create(), Port::reserve(5060));
    if namespace.is_none() && port.is_none() {
        return skip(what, "port 5060 is taken and no network namespace can be made");
    }
    let spawn = |command: &mut Command| match &namespace {
        Some(namespace) => Process::spawn(&mut namespace.enter(command)),
        None => Process::spawn(command),
    };
    let mut network = spawn(sim().arg("serve"));
    assert!(network.next_line().unwrap().contains("127.0.0.1:5060"));

    let mut agent = spawn(ivs().args(["call", "--automatic", "--config"]).arg(config));
    assert_eq!(agent.wait(), Some(0));
    assert!(agent.stdout().contains("delivered"));
    assert!(
        std::iter::from_fn(|| network.next_line()).any(|line| line.contains("ECALLEXAMPLE02020"))
    );
    let log = agent.stderr();
    for private in ["ECALLEXAMPLE02020", "001010123456789", "52.22", "465b5ce8"] {
        assert!(!log.contains(private), "{private} is in the log");
    }
}
