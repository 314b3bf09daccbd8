//! `ecall-sim serve --modem`, with the reference UE or the bare driver on its port.

use std::fs;
use std::os::unix::fs::symlink;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use ecall_modem::nmea::Receiver;
use ecall_modem::{CallEvent, CallType, Modem, Profile, Registration, Report, Settings, SimState};
use tempfile::TempDir;
use tokio::time::timeout;

use crate::modem::status_where;
use crate::serve::{BINARY, Serve};

const CONFIG: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../firmware-config/bench-modem.toml");

struct Bench {
    serve: Serve,
    port: PathBuf,
    _folder: TempDir,
}

impl Bench {
    fn start(scenario: &str, more: &[&str]) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let port = folder.path().join("modem");
        // Every start also replaces a stale link.
        symlink(folder.path().join("gone"), &port).unwrap();
        let arguments = [&["--modem", port.to_str().unwrap()], more].concat();
        Self {
            serve: Serve::start_with("127.0.0.1:0", scenario, &arguments),
            port,
            _folder: folder,
        }
    }

    fn ue(&self) -> Child {
        Command::new(BINARY)
            .args(["ue", "--config", CONFIG])
            .args(["--set", &format!("modem.port='{}'", self.port.display())])
            .args(["--set", &format!("ims.pcscf_port={}", self.serve.address.port())])
            .stdout(Stdio::null())
            .spawn()
            .unwrap()
    }

    async fn driver(&self) -> Modem {
        let mut settings = Settings::new(&self.port);
        settings.profile = Profile::built_in("simulator").unwrap();
        settings.nmea = true;
        let mut driver = Modem::start(settings);
        status_where(&mut driver, |status| status.operator.is_some()).await;
        driver
    }

    fn command(&mut self, line: &str, reply: &str) {
        self.serve.type_line(line);
        self.serve.expect(reply);
    }
}

async fn report_where(driver: &mut Modem, mut wanted: impl FnMut(&Report) -> bool) {
    let found = async { while !wanted(&driver.next_report().await) {} };
    timeout(Duration::from_secs(60), found).await.expect("no such report");
}

async fn call_event(driver: &mut Modem, event: CallEvent) {
    report_where(driver, |report| *report == Report::Call(event)).await;
}

#[test]
fn the_shipped_configuration_calls_over_ims_with_the_given_keys_and_the_link_goes_at_exit() {
    let mut bench = Bench::start("msd-update", &["--k", &"5a".repeat(16), "--xor"]);
    assert!(bench.ue().wait().unwrap().success());
    bench.serve.expect("for emergency, with AKA");
    bench.serve.expect("call 1: MSD in the INFO");
    bench.serve.expect("48.8584");
    bench.serve.stop();
    assert!(fs::symlink_metadata(&bench.port).is_err());
}

#[test]
fn the_shipped_configuration_calls_on_cs_where_the_cell_has_no_flag() {
    let bench = Bench::start("no-ecall-flag", &[]);
    assert!(bench.ue().wait().unwrap().success());
    for text in ["dialled an automatic", "answered", "MSD in-band", "ECALLEXAMPLE02020", "cause 16"]
    {
        bench.serve.expect(text);
    }
}

#[test]
fn nothing_but_a_stale_link_is_replaced() {
    let folder = tempfile::tempdir().unwrap();
    let [file, link, nowhere] = ["file", "link", "no/folder"].map(|it| folder.path().join(it));
    fs::write(&file, "kept").unwrap();
    symlink(&file, &link).unwrap();
    for (path, cause) in [(&file, "not a link"), (&link, "which exists"), (&nowhere, "No such")] {
        let arguments = ["serve", "--listen", "127.0.0.1:0", "--no-ipsec", "--modem"];
        let output = Command::new(BINARY).args(arguments).arg(path).output().unwrap();
        let error = String::from_utf8_lossy(&output.stderr);
        assert_eq!(output.status.code(), Some(2), "{error}");
        assert!(error.contains(cause) && error.contains(path.to_str().unwrap()), "{error}");
    }
    assert_eq!(fs::read_to_string(&link).unwrap(), "kept");

    let mut serve = Serve::start("127.0.0.1:0", "ack");
    serve.type_line("sim out");
    serve.expect("start serve with --modem");
}

#[tokio::test]
async fn the_console_takes_the_card_the_coverage_the_fix_and_the_power_away() {
    let mut bench = Bench::start("ack", &[]);
    let mut driver = bench.driver().await;
    bench.command("help", "pull the SIM");
    for manner in ["", " quietly"] {
        bench.command(&format!("sim out{manner}"), "the SIM is out");
        bench.command("ring", "cannot: the modem is not on the network");
        if !manner.is_empty() {
            driver.self_test().await.unwrap();
        }
        status_where(&mut driver, |it| it.sim == SimState::Absent).await;
        bench.command(&format!("sim in{manner}"), "the SIM is in");
        // A self-test sends no command while the driver is still reading the card.
        while timeout(Duration::from_millis(500), status_where(&mut driver, |it| it.imsi.is_some()))
            .await
            .is_err()
        {
            driver.self_test().await.unwrap();
        }
    }
    bench.command("coverage off", "out of coverage");
    status_where(&mut driver, |it| it.eps == Registration::Searching && !it.radio_off).await;
    bench.command("coverage on", "in coverage");
    status_where(&mut driver, |it| it.eps == Registration::Home).await;

    bench.command("gnss no fix", "GNSS has no fix");
    report_where(&mut driver, |it| matches!(it, Report::Nmea(line) if line.contains(",V,"))).await;
    bench.command("unplug", "unplugged");
    assert!(fs::symlink_metadata(&bench.port).is_err());
    report_where(&mut driver, |it| matches!(it, Report::Unavailable(_))).await;
    bench.command("gnss on", "GNSS has a fix");
    bench.command("plug", "plugged in");
    let mut receiver = Receiver::default();
    report_where(
        &mut driver,
        |it| matches!(it, Report::Nmea(line) if receiver.line(line).is_some()),
    )
    .await;
}

#[tokio::test]
async fn an_ecall_switches_the_radio_on_and_the_operator_ends_it_and_rings() {
    let mut bench = Bench::start("operator", &[]);
    let mut driver = bench.driver().await;
    bench.command("radio off", "the radio is off");
    status_where(&mut driver, |it| it.radio_off).await;
    driver.switch_radio_on();
    driver.dial(CallType::Manual, vec![1, 2, 3]);
    call_event(&mut driver, CallEvent::MsdDelivered).await;
    bench.serve.expect("modem: the radio is on");
    bench.serve.expect("CS call: the MSD cannot be read");
    bench.command("update", "CS call: asking for a fresh MSD");
    call_event(&mut driver, CallEvent::MsdRequested).await;
    bench.command("hang up", "CS call: released with cause 16");
    call_event(&mut driver, CallEvent::Ended(Some(16))).await;

    bench.command("ring", "modem: ringing");
    call_event(&mut driver, CallEvent::Ringing).await;
    driver.answer(Vec::new());
    call_event(&mut driver, CallEvent::Connected).await;
    bench.command("coverage off", "CS call: released with cause 41");
}
