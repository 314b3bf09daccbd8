//! Starting beside another daemon, and under a service manager.

use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixDatagram;

use super::*;

#[test]
fn a_second_daemon_refuses_and_a_dead_ones_socket_is_taken_over() {
    let unit = Unit::new();
    let first = unit.start();
    assert_eq!(unit.path("socket").metadata().unwrap().permissions().mode() & 0o777, 0o660);
    for (socket, cause) in [
        ("socket", "another daemon is serving"),
        ("other", "another agent is using agent.state_dir"),
    ] {
        let mut second = Process::spawn(&mut unit.command(socket));
        assert_eq!(second.wait(), Some(1));
        assert!(second.stderr().contains(cause), "{cause}");
    }
    assert_eq!(unit.state(), "idle");
    drop(first);
    let _third = unit.start();
    assert_eq!(unit.state(), "idle");
}

#[test]
fn a_wrong_configuration_or_socket_path_fails_at_start_up() {
    let unit = Unit::new();
    assert_eq!(
        Process::spawn(unit.command("socket").args(["--set", "vehicle.vin=X"])).wait(),
        Some(2)
    );
    assert_eq!(Process::spawn(&mut unit.command("ivs.toml")).wait(), Some(2));
    assert!(unit.path("ivs.toml").is_file());
}

#[test]
fn systemd_hears_of_readiness_the_watchdog_and_the_stop() {
    let unit = Unit::new();
    let manager = UnixDatagram::bind(unit.path("notify")).unwrap();
    manager.set_read_timeout(Some(DEADLINE)).unwrap();
    let mut daemon = Process::spawn(
        unit.command("socket")
            .env("NOTIFY_SOCKET", unit.path("notify"))
            .env("WATCHDOG_USEC", "300000"),
    );
    let hear = |state: &str| {
        let mut buffer = [0; 32];
        while manager.recv(&mut buffer).map(|length| &buffer[..length] != state.as_bytes()).unwrap()
        {
        }
    };
    ["READY=1", "WATCHDOG=1", "WATCHDOG=1"].into_iter().for_each(hear);
    daemon.interrupt();
    hear("STOPPING=1");
    assert_eq!(daemon.wait(), Some(0));
}
