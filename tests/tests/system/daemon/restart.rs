//! The store: a daemon that is killed, stopped, or given a disk that does not work.

use std::fs;
use std::time::SystemTime;

use ecall_msd::Msd;

use super::*;

#[test]
fn sigterm_leaves_a_call_resumable_with_its_timestamp() {
    let unit = Unit::new();
    let mut daemon = unit.start();
    assert_eq!(unit.connect().ask(TRIGGER)["stored"], true);
    let first = unit.psap.next_call();
    assert_eq!(signal(&mut daemon, Signal::SIGTERM), Some(0));
    assert!(!unit.path("socket").exists());
    unit.psap.forget();
    wait_until("the second has changed", || {
        SystemTime::UNIX_EPOCH.elapsed().unwrap().as_secs() > first.msd.timestamp.into()
    });

    let _daemon = unit.start();
    assert_eq!(unit.psap.next_call().msd, first.msd);
}

#[test]
fn a_resumed_call_gives_the_stored_position_with_the_time_of_its_fix() {
    let unit = Unit::new();
    let start = || Agent::spawn(unit.command("socket").args(["--set", "position.source=api"]));
    let time_of_fix = || {
        let body = String::from_utf8_lossy(&unit.psap.next_call().invite.body).into_owned();
        let time = body.split("<dm:timestamp>").nth(1).expect("a PIDF-LO with a time");
        time[11..19].split(':').fold(0, |sum, part| sum * 60 + part.parse::<i32>().unwrap())
    };
    let mut daemon = start();
    daemon.wait_for("ready");
    let trigger =
        r#"{"command":"trigger","kind":"automatic","position":{"latitude":1,"longitude":2}}"#;
    assert_eq!(unit.connect().ask(trigger)["stored"], true);
    let first = time_of_fix();
    signal(&mut daemon, Signal::SIGKILL);
    unit.psap.forget();
    std::thread::sleep(std::time::Duration::from_secs(3));

    let _daemon = start();
    let later = (time_of_fix() - first + 1).rem_euclid(86_400) - 1;
    assert!(later <= 1, "the fix is dated {later} s later");
}

#[test]
fn a_stale_record_places_no_call_and_is_erased_when_t9_ends() {
    let unit = Unit::new();
    let mut daemon = Agent::spawn(unit.command("socket").args(["--set", "timers.t9=2"]));
    daemon.wait_for("ready");
    unit.connect().ask(TRIGGER);
    signal(&mut daemon, Signal::SIGKILL);
    let mut daemon = Agent::spawn(unit.command("socket").args(["--set", "timers.resume=0"]));
    wait_until("the record is erased", || {
        fs::read_dir(unit.path("state")).unwrap().next().is_none()
    });
    daemon.wait_for("ready");
    signal(&mut daemon, Signal::SIGTERM);
    assert!(!daemon.names().contains(&"triggered"));
}

#[test]
fn a_torn_unwritable_or_full_store_is_logged_and_stops_nothing() {
    let faults: [(fn(&Unit), _, _); 3] = [
        (
            |unit| {
                fs::write(unit.path("state/incident.state"), "ecall-ivs-state 1 00000000\n{")
                    .unwrap()
            },
            "checksum is wrong",
            true,
        ),
        (
            |unit| fs::create_dir_all(unit.path("state/incident.state.new/x")).unwrap(),
            "Is a directory",
            false,
        ),
        (|_| {}, "No space left", false),
    ];
    for (fault, logged, stored) in faults {
        let unit = Unit::new();
        fs::create_dir(unit.path("state")).unwrap();
        fault(&unit);
        let mut daemon = unit.start();
        if logged == "No space left" {
            std::os::unix::fs::symlink("/dev/full", unit.path("state/incident.state.new")).unwrap();
        }
        let reply = unit.connect().ask(TRIGGER);
        assert_eq!((&reply["accepted"], &reply["stored"]), (&true.into(), &stored.into()));
        unit.psap.answer(&unit.psap.next_call());
        daemon.wait_for("msd_delivered");
        assert!(daemon.process.stderr().contains(logged), "{logged}");
    }
}

#[test]
fn with_no_state_dir_nothing_is_stored() {
    let unit = Unit::new();
    let mut daemon =
        Agent::spawn(unit.command("socket").args(["--set", "agent={}"]).current_dir(unit.path("")));
    daemon.wait_for("ready");
    assert_eq!(unit.connect().ask(TRIGGER)["stored"], false);
    signal(&mut daemon, Signal::SIGTERM);
    assert_eq!(fs::read_dir(unit.path("")).unwrap().count(), 1, "only the configuration is there");
}

/// Changes the JSON of the stored record, and corrects its checksum.
fn edit_record(unit: &Unit, change: impl FnOnce(&mut Value)) {
    let text = fs::read_to_string(unit.path(RECORD)).unwrap();
    let (head, body) = text.split_once('\n').unwrap();
    let mut fields = serde_json::from_str(body).unwrap();
    change(&mut fields);
    let (head, body) = (head.rsplit_once(' ').unwrap().0, format!("{fields}\n"));
    let checksum = crc32fast::hash(body.as_bytes());
    fs::write(unit.path(RECORD), format!("{head} {checksum:08x}\n{body}")).unwrap();
}

/// A unit whose daemon was killed while its first INVITE, with this MSD, was unanswered.
fn killed_while_calling() -> (Unit, Msd) {
    let unit = Unit::new();
    let mut daemon = unit.start();
    assert_eq!(unit.connect().ask(TRIGGER)["stored"], true);
    let msd = unit.psap.next_call().msd;
    unit.kill(&mut daemon);
    (unit, msd)
}

#[test]
fn a_calendar_step_in_the_same_boot_does_not_cancel_the_call() {
    for step_ms in [-86_400_000, 120_000, 86_400_000] {
        let (unit, msd) = killed_while_calling();
        edit_record(&unit, |record| {
            let written = &mut record["written"]["unix_ms"];
            *written = (written.as_i64().unwrap() - step_ms).into();
        });
        let _daemon = unit.start();
        assert_eq!(unit.state(), "calling");
        assert_eq!(unit.psap.next_call().msd, msd);
    }
}

#[test]
fn a_whole_draft_is_resumed_whatever_became_of_the_record() {
    for record in [None, Some("ecall-ivs-state 1 00000000\n{")] {
        let (unit, msd) = killed_while_calling();
        fs::rename(unit.path(RECORD), unit.path(DRAFT)).unwrap();
        record.into_iter().for_each(|text| fs::write(unit.path(RECORD), text).unwrap());
        let _daemon = unit.start();
        assert_eq!(unit.state(), "calling");
        assert_eq!(unit.psap.next_call().msd, msd);
    }
}

#[test]
fn a_record_that_cannot_be_read_at_first_is_resumed_when_it_can() {
    let (unit, msd) = killed_while_calling();
    fs::rename(unit.path(RECORD), unit.path("aside")).unwrap();
    // A link to itself cannot be opened, even by root.
    std::os::unix::fs::symlink("incident.state", unit.path(RECORD)).unwrap();
    let _daemon = unit.start();
    assert_eq!(unit.state(), "idle");
    fs::rename(unit.path("aside"), unit.path(RECORD)).unwrap();
    assert_eq!(unit.psap.next_call().msd, msd);
}

/// Makes every write of the record fail, until the directory is removed.
fn block_writes(unit: &Unit) {
    fs::create_dir(unit.path(DRAFT)).unwrap();
}

#[test]
fn a_failed_write_keeps_the_good_record_and_is_tried_again() {
    for disk_recovers in [false, true] {
        let unit = Unit::new();
        let mut daemon = unit.start();
        assert_eq!(unit.connect().ask(TRIGGER)["stored"], true);
        let good = fs::read(unit.path(RECORD)).unwrap();
        block_writes(&unit);
        unit.connect().ask(r#"{"command":"vehicle","occupants":3}"#);
        wait_until("the write fails", || daemon.process.stderr().contains("cannot store"));
        assert_eq!(fs::read(unit.path(RECORD)).unwrap(), good);
        if disk_recovers {
            fs::remove_dir(unit.path(DRAFT)).unwrap();
            wait_until("it is written", || fs::read(unit.path(RECORD)).unwrap() != good);
        }
        unit.kill(&mut daemon);
        let _daemon = unit.start();
        assert_eq!(unit.psap.next_call().msd.occupants, disk_recovers.then_some(3));
    }
}

#[test]
fn a_record_that_cannot_be_updated_does_not_repeat_a_delivered_or_cancelled_call() {
    for (is_delivered, state) in [(true, "awaiting_callback"), (false, "idle")] {
        let unit = Unit::new();
        let mut daemon = unit.start();
        assert_eq!(unit.connect().ask(MANUAL)["stored"], true);
        block_writes(&unit);
        if is_delivered {
            unit.psap.answer(&unit.psap.next_call());
            daemon.wait_for("msd_delivered");
        } else {
            assert_eq!(unit.connect().ask(CANCEL)["ok"], true);
        }
        for _ in 0..2 {
            unit.kill(&mut daemon);
            daemon = unit.start();
            assert_eq!(unit.state(), state);
        }
    }
}

#[test]
fn a_file_size_limit_costs_neither_the_record_nor_the_call() {
    if !has_tools("RLIMIT_FSIZE", &["prlimit"]) {
        return;
    }
    let (unit, msd) = killed_while_calling();
    let (good, daemon) = (fs::read(unit.path(RECORD)).unwrap(), unit.command("socket"));
    // The limit would also apply to the file that takes the log.
    let mut limited = Command::new("sh");
    limited.args(["-c", r#"exec prlimit --fsize=100 "$@" 2>/dev/null"#, "sh"]);
    let mut daemon = Agent::spawn(limited.arg(daemon.get_program()).args(daemon.get_args()));
    daemon.wait_for("triggered");
    assert_eq!(unit.connect().ask(TRIGGER)["stored"], false);
    assert_eq!(fs::read(unit.path(RECORD)).unwrap(), good);
    let call = unit.psap.next_call();
    assert_eq!(call.msd, msd);
    unit.psap.answer(&call);
    daemon.wait_for("msd_delivered");
}
