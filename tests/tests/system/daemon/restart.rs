//! The store: a daemon that is killed, stopped, or given a disk that does not work.

use std::fs;
use std::time::{Duration, SystemTime};

use ecall_sip::Random;
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use super::*;

fn signal(daemon: &mut Agent, signal: Signal) -> Option<i32> {
    kill(Pid::from_raw(daemon.process.id().cast_signed()), signal).unwrap();
    daemon.finish()
}

#[test]
fn killed_at_100_moments_it_delivers_what_it_confirmed_and_never_calls_twice() {
    let (mut resumed, mut finished) = (0, 0);
    for seed in 0..100 {
        let (unit, mut random) = (Unit::new(), Random::new([seed; 32]));
        let mut daemon = unit.start();
        let mut client = unit.connect();
        let before = SystemTime::UNIX_EPOCH.elapsed().unwrap().as_secs();
        client.send(TRIGGER);
        // The moment is so many steps into the call, and then up to 8 ms more.
        let steps = random.number() % 5;
        let call = (steps > 0).then(|| unit.psap.next_call());
        call.iter().filter(|_| steps > 1).for_each(|call| unit.psap.answer(call));
        call.iter().filter(|_| steps > 2).for_each(|call| unit.psap.hang_up(call));
        if steps > 3 {
            daemon.wait_for("ended");
        }
        std::thread::sleep(Duration::from_micros(
            (8000 >> (random.number() % 8)).try_into().unwrap(),
        ));
        signal(&mut daemon, Signal::SIGKILL);
        let is_confirmed = client.read()["stored"] == true || daemon.names().contains(&"triggered");
        let is_finished = daemon.names().contains(&"msd_delivered");
        unit.psap.forget();

        let mut daemon = unit.start();
        if unit.state() == "calling" {
            assert!(!is_finished, "seed {seed}: it calls again after a finished call");
            let again = unit.psap.next_call();
            assert!(
                u64::from(again.msd.timestamp) >= before
                    && call.is_none_or(|first| first.msd == again.msd)
            );
            unit.psap.answer(&again);
            daemon.wait_for("msd_delivered");
            resumed += 1;
        } else {
            assert!(!is_confirmed || steps > 1, "seed {seed}: a confirmed trigger is lost");
            assert!(!is_finished || unit.state() == "awaiting_callback", "seed {seed}: T9 is lost");
            finished += usize::from(is_finished);
        }
    }
    assert!(
        resumed > 0 && finished > 0,
        "the moments did not cover both sides: {resumed}, {finished}"
    );
}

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
