//! The limits on what comes from the vehicle's side: socket, store, receiver and modem.

use std::fs::{self, File};
use std::io::{BufRead, BufReader, ErrorKind, Write};
use std::net::{Ipv4Addr, TcpListener};
use std::os::unix::net::UnixStream;

use ecall_sim::modem::{ModemSettings, VirtualModem};
use ecall_sip::Method;
use ecall_tests::{DEADLINE, wait_until};
use tempfile::TempDir;

use super::is_closed;
use super::unit::{Unit, msd_in};

const STATUS: &[u8] = b"{\"command\":\"status\"}\n";

fn connect(unit: &Unit) -> UnixStream {
    let stream = UnixStream::connect(unit.socket()).unwrap();
    stream.set_read_timeout(Some(DEADLINE)).and(stream.set_write_timeout(Some(DEADLINE))).unwrap();
    stream
}

fn ask(mut client: &UnixStream, request: &[u8]) -> String {
    client.write_all(request).unwrap();
    BufReader::new(client).lines().next().unwrap().unwrap()
}

#[test]
fn a_request_of_40_kib_or_longer_than_the_cap_gets_one_error() {
    let Some(mut unit) = Unit::start(&[]) else { return };
    let client = connect(&unit);
    for length in [40_960, 20 << 20] {
        let reply = ask(&client, &[&vec![b' '; length], STATUS].concat());
        assert!(reply.contains("the request is longer than 4096 bytes"), "{reply}");
        assert!(ask(&client, STATUS).contains("idle"));
    }
    unit.call();
}

#[test]
fn a_request_is_read_however_it_was_typed() {
    let Some(mut unit) = Unit::start(&[]) else { return };
    let request =
        "\u{FEFF}{\"command\":\u{A0}\"Trigger\",\"kind\":\"AUTOMATIC \",\"occupants\":2.0}\r\n";
    assert!(ask(&connect(&unit), request.as_bytes()).contains(r#""accepted":true"#));
    assert_eq!(msd_in(&unit.pcscf.request(&Method::Invite)).unwrap().occupants, Some(2));
}

#[test]
fn of_640_clients_the_first_and_the_last_keep_their_places() {
    let Some(mut unit) = Unit::start(&[]) else { return };
    let (first, mut open) = (connect(&unit), Vec::new());
    ask(&first, STATUS);
    for _ in 0..640 {
        let client = connect(&unit);
        assert!(ask(&client, STATUS).contains("idle"));
        client.set_nonblocking(true).unwrap();
        open.push(client);
        open.retain(|client| !is_closed(client));
    }
    wait_until("63 are open beside the first", || {
        open.retain(|client| !is_closed(client));
        open.len() == 63
    });
    assert!(ask(&first, STATUS).contains("idle"));
    unit.call();
}

#[test]
fn a_client_that_does_not_read_is_closed() {
    let Some(mut unit) = Unit::start(&[]) else { return };
    let mut deaf = connect(&unit);
    deaf.set_nonblocking(true).unwrap();
    let mut fill = || std::iter::repeat_with(|| deaf.write(STATUS)).find_map(Result::err).unwrap();
    fill();
    unit.call();
    wait_until("it is closed", || fill().kind() != ErrorKind::WouldBlock);
}

#[test]
fn a_record_of_80_kib_is_erased_unused() {
    let folder = TempDir::new().unwrap();
    let record = folder.path().join("incident.state");
    fs::write(&record, "x".repeat(80 << 10)).unwrap();
    let Some(mut unit) = Unit::start_in(folder, "info", &[]) else { return };
    unit.wait_for_log("the stored record is erased unused: it is over the limit of 8 KiB");
    wait_until("the record is gone", || !record.exists());
    unit.call();
}

/// `overlong` would be a fix that heads east. `usual` is one with no heading, so the MSD would
/// keep the other's.
fn only_the_usual_line_counts(mut unit: Unit, mut to: impl Write, overlong: &str, usual: &str) {
    let mut dialog = unit.call();
    to.write_all(overlong.as_bytes()).unwrap();
    assert_eq!(unit.fresh_msd(&mut dialog).position.degrees(), None);
    to.write_all(usual.as_bytes()).unwrap();
    wait_until("the MSD has a position", || {
        let msd = unit.fresh_msd(&mut dialog);
        assert_eq!(msd.direction.degrees(), None);
        msd.position.degrees() == Some((-33.5, -70.5))
    });
}

#[test]
fn an_nmea_line_of_20_kib_is_dropped() {
    let folder = TempDir::new().unwrap();
    let path = folder.path().join("gnss");
    nix::unistd::mkfifo(&path, nix::sys::stat::Mode::S_IRWXU).unwrap();
    let fifo = File::options().read(true).write(true).open(&path).unwrap();
    let position = format!("position={{source='nmea',port='{}'}}", path.display());
    let Some(unit) = Unit::start_in(folder, "info", &[&position]) else { return };
    let sentence = |motion: String| {
        let body = format!("GPRMC,120000,A,3330.000,S,07030.000,W,{motion},010626,,");
        format!("${body}*{:02X}\r\n", body.bytes().fold(0, |sum, byte| sum ^ byte))
    };
    let overlong = sentence(format!("10.0,90.{}", "0".repeat(20 << 10)));
    only_the_usual_line_counts(unit, fifo, &overlong, &sentence(",".into()));
}

#[test]
fn a_gpsd_report_of_100_kib_is_dropped() {
    let gpsd = TcpListener::bind("127.0.0.1:0").unwrap();
    let position = format!("position={{source='gpsd',address='{}'}}", gpsd.local_addr().unwrap());
    let Some(unit) = Unit::start(&[&position]) else { return };
    let report =
        |rest| format!(r#"{{"class":"TPV","mode":3,"lat":-33.5,"lon":-70.5{rest}}}"#) + "\n";
    let overlong = report(format!(r#","track":90{}"#, " ".repeat(100 << 10)));
    socket2::SockRef::from(&gpsd).set_read_timeout(Some(ecall_tests::DEADLINE)).unwrap();
    only_the_usual_line_counts(unit, gpsd.accept().unwrap().0, &overlong, &report(String::new()));
}

/// The card has 160 identities, and each bearer names 1280 P-CSCFs in 640 lines.
#[test]
fn a_modem_that_says_ten_times_too_much_still_serves_a_call() {
    let mut settings = ModemSettings::default();
    let identities = (0..160).map(|number| format!("sip:car{number}@ims.example"));
    settings.card.isim.as_mut().unwrap().impus = identities.collect();
    let pcscfs = (1..=1280).map(|host| Ipv4Addr::from_bits(0x7F00_0000 + host).into());
    settings.bearers.normal.pcscfs = pcscfs.collect();
    settings.bearers.emergency = settings.bearers.normal.clone();
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    let modem = runtime.block_on(async { VirtualModem::start(settings) }).unwrap();
    let (_running, stopped) = tokio::sync::oneshot::channel::<()>();
    std::thread::spawn(move || runtime.block_on(stopped));

    let table =
        format!("modem={{port='{}',live=false,profile='simulator'}}", modem.path().display());
    let (log, settings) = ("info,ecall_modem::at=debug", [&table, "position.source=modem"]);
    let Some(mut unit) = Unit::start_in(TempDir::new().unwrap(), log, &settings) else { return };
    modem.send_line(&"$GPRMC,,V,,,,,,,,,,N*53\r\n+QIND: noise\r\n".repeat(640));
    modem.send_line(&format!("+CREG: {}", "0".repeat(20 << 10)));
    unit.wait_for_log("dropped a line of over 2048 bytes from the modem");
    unit.call();
    // READ RECORD, with its number and in absolute mode (TS 102 221 11.1.5).
    let has_read =
        |record: u8| modem.commands().iter().any(|it| it.contains(&format!("B2{record:02X}04")));
    wait_until("the 16th identity is read", || has_read(16));
    assert!(!has_read(17));
}
