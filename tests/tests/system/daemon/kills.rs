//! The daemon is killed at seeded moments, on a disk that may tear or fail its writes.
//!
//! `ECALL_KILLS=1000` runs that many seeds, and `--nocapture` shows what they covered.

use std::collections::BTreeMap;
use std::path::Path;
use std::time::{Duration, SystemTime};

use ecall_sip::Random;

use super::psap::Call;
use super::*;

/// The kinds that `faulty_disk.c` knows, and a sound disk.
const FAULTS: [&str; 6] = ["none", "torn", "cut", "full", "flush", "rename"];

/// How often each thing has happened.
type Tally = BTreeMap<&'static str, u32>;

/// One life of a unit: a trigger, a kill, and the restart.
struct Run<'a> {
    seed: u32,
    unit: Unit,
    random: Random,
    faulty_disk: &'a Path,
    tally: &'a mut Tally,
}

/// What the daemon had been given, and had said, when it died.
struct Before {
    call: Option<Call>,
    /// It said that the trigger was stored.
    is_confirmed: bool,
    /// The PSAP's ack or a cancellation was sent to it, so the call may be owed no longer.
    may_be_over: bool,
    is_delivered: bool,
    is_cancelled: bool,
}

impl Run<'_> {
    fn below(&mut self, limit: u32) -> u32 {
        self.random.number() % limit
    }

    fn count(&mut self, what: &'static str, has_happened: bool) {
        *self.tally.entry(what).or_default() += u32::from(has_happened);
    }

    /// Starts the daemon on a disk whose fault, if any, begins with one of the first `drafts`.
    fn start(&mut self, fault: &str, drafts: u32) -> Agent {
        let plan = format!("{fault} {} {}", 1 + self.below(drafts), self.below(1000));
        let mut command = self.unit.command("socket");
        Agent::spawn(command.env("LD_PRELOAD", self.faulty_disk).env("DISK_FAULT", plan))
    }

    /// Kills the daemon within 8 ms, unless its disk has done so already.
    fn kill(&mut self, daemon: &mut Agent, fault: &'static str) {
        std::thread::sleep(Duration::from_micros(8000 >> self.below(8)));
        self.unit.kill(daemon);
        self.count("kills", true);
        if fault != "none" {
            self.count(fault, daemon.process.stderr().contains("disk fault"));
        }
    }

    fn first_call(&self, daemon: &Agent, fault: &str) -> Option<Call> {
        let mut call = None;
        wait_until("it calls or dies", || {
            call = self.unit.psap.call_within(Duration::from_millis(10));
            call.is_some()
                || (["torn", "cut"].contains(&fault)
                    && daemon.process.stderr().contains("disk fault"))
        });
        call
    }

    /// Triggers an eCall, takes it a seeded number of steps further, and kills the daemon.
    fn call_and_kill(&mut self) -> Before {
        let fault = FAULTS[self.seed as usize % FAULTS.len()];
        let mut daemon = self.start(fault, 3);
        daemon.wait_for("ready");
        let (steps, cancels) = (self.below(6), self.below(4) == 0);
        let [mut trigger, mut vehicle, mut cancel] = [(); 3].map(|()| self.unit.connect());
        trigger.send(if cancels { MANUAL } else { TRIGGER });
        let call = if steps > 0 { self.first_call(&daemon, fault) } else { None };
        let mut reply = if steps > 1 { trigger.read() } else { Value::Null };
        // From here on the disk may have killed the daemon, so sending may fail.
        if steps > 1 {
            for occupants in 0..=self.below(2) {
                let _ = writeln!(
                    vehicle.0.get_mut(),
                    r#"{{"command":"vehicle","occupants":{occupants}}}"#
                );
                vehicle.read();
            }
        }
        if steps > 2 && cancels {
            let _ = writeln!(cancel.0.get_mut(), "{CANCEL}");
        } else if let Some(call) = call.as_ref().filter(|_| steps > 2) {
            self.unit.psap.answer(call);
            if steps > 3 {
                self.unit.psap.hang_up(call);
            }
        }
        if steps > 4 {
            daemon.try_wait_for("ended");
        }
        self.kill(&mut daemon, fault);
        if reply.is_null() {
            reply = trigger.read();
        }
        Before {
            call,
            is_confirmed: reply["stored"] == true
                || (fault == "none" && daemon.names().contains(&"triggered")),
            may_be_over: steps > 2,
            is_delivered: daemon.names().contains(&"msd_delivered"),
            is_cancelled: cancel.read()["ok"] == true,
        }
    }

    fn check(mut self) {
        let seed = self.seed;
        let started = SystemTime::UNIX_EPOCH.elapsed().unwrap().as_secs();
        let before = self.call_and_kill();
        // A restart writes the record again, and that write may go wrong too.
        if self.below(3) == 0 {
            let fault = FAULTS[self.below(6) as usize];
            let mut daemon = self.start(fault, 1);
            daemon.try_wait_for("ready");
            self.kill(&mut daemon, fault);
        }

        let mut daemon = self.unit.start();
        let state = self.unit.state();
        if state == "calling" {
            assert!(!before.is_delivered, "seed {seed}: it calls again after a delivery");
            assert!(!before.is_cancelled, "seed {seed}: it calls again after a cancellation");
            let again = self.unit.psap.next_call();
            assert!(u64::from(again.msd.timestamp) >= started, "seed {seed}");
            if let Some(mut first) = before.call {
                first.msd.occupants = again.msd.occupants;
                assert_eq!(first.msd, again.msd, "seed {seed}");
            }
            self.unit.psap.answer(&again);
            daemon.wait_for("msd_delivered");
        } else if before.is_confirmed {
            assert!(before.may_be_over, "seed {seed}: a confirmed trigger is lost");
            assert!(
                !before.is_delivered || state == "awaiting_callback",
                "seed {seed}: T9 is lost"
            );
        }
        self.count("confirmed", before.is_confirmed);
        self.count("confirmed and still owed", before.is_confirmed && !before.may_be_over);
        self.count("resumed", state == "calling");
        self.count("delivered before the kill", before.is_delivered);
        self.count("cancelled before the kill", before.is_cancelled);
    }
}

#[test]
fn killed_at_any_moment_it_delivers_what_it_confirmed_and_never_calls_twice() {
    if !has_tools("kills on a faulty disk", &["cc"]) {
        return;
    }
    let folder = TempDir::new().unwrap();
    let faulty_disk = folder.path().join("faulty_disk.so");
    let mut cc = Command::new("cc");
    cc.args(["-shared", "-fPIC", "-Wall", "-Werror", "-o"]).arg(&faulty_disk);
    cc.arg(workspace().join("tests/tests/system/daemon/faulty_disk.c"));
    assert_eq!(Process::spawn(&mut cc).wait(), Some(0));

    let seeds = std::env::var("ECALL_KILLS").map_or(72, |count| count.parse().unwrap());
    let mut tally = Tally::new();
    for seed in 0..seeds {
        let mut key = [0; 32];
        key[..4].copy_from_slice(&u32::to_le_bytes(seed));
        let (unit, random) = (Unit::new(), Random::new(key));
        Run { seed, unit, random, faulty_disk: &faulty_disk, tally: &mut tally }.check();
    }
    println!("{seeds} seeds: {tally:?}");
    assert!(tally.values().all(|count| *count > 0), "a case was never reached: {tally:?}");
}
