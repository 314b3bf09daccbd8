//! Output that nobody reads.

use std::fs::File;
use std::io::Read;
use std::os::unix::fs::OpenOptionsExt;

use nix::fcntl::OFlag;
use nix::pty::{OpenptyResult, openpty};
use nix::sys::termios::{FlowArg, tcflow};

use super::*;

/// Makes the FIFO `out`, and returns an end that reads and writes without blocking.
fn fifo(folder: &TempDir) -> File {
    let path = folder.path().join("out");
    nix::unistd::mkfifo(&path, nix::sys::stat::Mode::S_IRWXU).unwrap();
    File::options()
        .read(true)
        .write(true)
        .custom_flags(OFlag::O_NONBLOCK.bits())
        .open(path)
        .unwrap()
}

fn full_fifo(folder: &TempDir) -> File {
    let mut fifo = fifo(folder);
    while fifo.write(&[b'\n'; 4096]).is_ok() {}
    fifo
}

/// Makes `out` a link to a new terminal.
fn terminal(folder: &TempDir) -> OpenptyResult {
    let pty = openpty(None, None).unwrap();
    let path = nix::unistd::ttyname(&pty.slave).unwrap();
    std::os::unix::fs::symlink(path, folder.path().join("out")).unwrap();
    pty
}

/// Reads until the process has ended, and returns all that it wrote.
fn read_to_exit(mut fifo: File, process: &mut Process) -> String {
    let mut bytes = Vec::new();
    wait_until("it exits", || {
        let has_ended = !process.is_running();
        fifo.read_to_end(&mut bytes).unwrap_err();
        has_ended
    });
    String::from_utf8_lossy(&bytes).into_owned()
}

/// Both streams go to `out`. The MSDs' logs are more than any terminal or pipe holds.
fn calls_and_stops_with_no_reader(caller: Caller, folder: TempDir) {
    let (mut bench, invite) = Bench::calling(caller, folder, ">out 2>&1");
    let mut dialog = bench.answer(&invite, true);
    (0..40).for_each(|_| drop(bench.fetch_msd(&mut dialog)));
    bench.terminate();
    assert_eq!(bench.process.wait(), Some(0));
}

#[test]
fn a_terminal_that_nobody_reads_stalls_nothing() {
    let folder = folder();
    let _pty = terminal(&folder);
    calls_and_stops_with_no_reader(Caller::Call, folder);
}

#[test]
fn a_terminal_that_is_stopped_stalls_nothing() {
    let folder = folder();
    let pty = terminal(&folder);
    tcflow(&pty.slave, FlowArg::TCOOFF).unwrap();
    calls_and_stops_with_no_reader(Caller::ReferenceUe, folder);
}

#[test]
fn a_full_pipe_stalls_nothing() {
    let folder = folder();
    let _fifo = full_fifo(&folder);
    calls_and_stops_with_no_reader(Caller::Daemon, folder);
}

#[test]
fn a_reader_that_is_only_late_gets_every_event() {
    let folder = folder();
    let fifo = full_fifo(&folder);
    let (mut bench, invite) = Bench::calling(Caller::Daemon, folder, ">out");
    bench.answer(&invite, true);
    bench.terminate();
    let events = read_to_exit(fifo, &mut bench.process);
    for name in ["ready", "triggered", "msd_delivered", "ended"] {
        assert!(events.contains(&format!(r#""event":"{name}""#)), "{}", events.trim());
    }
}

#[test]
fn a_capture_that_is_read_late_is_whole() {
    let folder = folder();
    let fifo = fifo(&folder);
    let (mut bench, invite) = Bench::calling(Caller::Call, folder, "--pcap out");
    let mut dialog = bench.answer(&invite, true);
    (0..40).for_each(|_| drop(bench.fetch_msd(&mut dialog)));
    bench.terminate();
    let capture = read_to_exit(fifo, &mut bench.process);
    assert!(capture.len() > 1 << 16 && capture.contains("BYE sip:psap@"));
}

#[test]
fn the_simulator_serves_and_stops_with_no_reader() {
    let (folder, port) = (folder(), Port::free());
    let _fifo = full_fifo(&folder);
    let address = format!("127.0.0.1:{}", port.number());
    let mut network =
        in_shell(&sim(), &folder, &format!("serve --no-ipsec --listen {address} >out 2>&1"));
    wait_until("it listens", || std::net::TcpStream::connect(&address).is_ok());
    fs::write(folder.path().join("ivs.toml"), CONFIG).unwrap();
    let call = format!("call --automatic --config ivs.toml --set ims.pcscf={address}");
    assert_eq!(in_shell(&ivs(), &folder, &call).wait(), Some(0));
    signal(&network, Signal::SIGTERM);
    assert_eq!(network.wait(), Some(0));
}

#[test]
fn a_service_manager_that_is_behind_still_hears_that_we_are_ready() {
    use std::os::unix::net::UnixDatagram;

    let folder = folder();
    let path = folder.path().join("notify");
    let manager = UnixDatagram::bind(&path).unwrap();
    // Each datagram has a sender of its own, so that the manager's queue is what fills.
    let send = || {
        let other = UnixDatagram::unbound().unwrap();
        other.set_nonblocking(true).and_then(|()| other.send_to(b"OTHER", &path))
    };
    while send().is_ok() {}
    fs::write(folder.path().join("ivs.toml"), CONFIG).unwrap();
    let mut command = ivs();
    command.current_dir(&folder).env("NOTIFY_SOCKET", &path);
    command.args("run --config ivs.toml --socket socket --set ims.pcscf=127.0.0.1:9".split(' '));
    let mut daemon = Agent::spawn(&mut command);
    daemon.wait_for("ready");
    manager.set_read_timeout(Some(DEADLINE)).unwrap();
    let mut state = [0; 7];
    while state != *b"READY=1" {
        manager.recv(&mut state).unwrap();
    }
}
