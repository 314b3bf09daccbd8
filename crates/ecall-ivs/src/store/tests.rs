//! The store on a real folder, with clocks that the test sets.

use std::cell::RefCell;
use std::fs;
use std::time::{Duration, SystemTime};

use ecall_core::Record;
use ecall_msd::Msd;
use tempfile::TempDir;
use tokio::sync::watch::channel;
use tokio::time::timeout;

use super::writer::{Change, Progress, Writer};
use super::{Store, decode_record};
use crate::clocks::Stamp;

/// A calendar that is set, in Unix seconds.
const T: u64 = 1_800_000_000;
const HOUR: Duration = Duration::from_secs(3600);

thread_local!(static CLOCKS: RefCell<Stamp> = RefCell::new(Stamp::now()));

fn set_clocks(unix: u64, boot: &str, up: u64) {
    CLOCKS.set(Stamp { unix_ms: unix * 1000, boot_id: boot.into(), boot_ms: up * 1000 });
}

fn calendar(unix: u64) -> SystemTime {
    SystemTime::UNIX_EPOCH + Duration::from_secs(unix)
}

fn open(folder: &TempDir) -> Store {
    let mut store = Store::open(folder.path(), HOUR).ok().unwrap();
    store.read_clocks = || CLOCKS.with_borrow(Stamp::clone);
    store
}

fn owed(test_call: bool) -> Record {
    let sample = decode_record(include_bytes!("sample-v1.state")).unwrap();
    let mut msd = Msd::decode(&sample.msd).unwrap();
    msd.test_call = test_call;
    let mut record = Record::new(msd.encode().unwrap(), Duration::ZERO);
    record.owes_call = true;
    record
}

fn crash_of(seconds_ago: u64) -> Record {
    owed(false).aged(Duration::from_secs(seconds_ago))
}

/// A store that has saved a crash, with the calendar at `unix` and 100 s after the boot "a".
fn crashed(folder: &TempDir, unix: u64) -> Store {
    set_clocks(unix, "a", 100);
    let mut store = open(folder);
    assert_eq!(store.take_recovered(), None);
    store.save(Some(&owed(false)));
    store
}

/// Lets the store watch the clocks for so many seconds of virtual time.
async fn watch(store: &mut Store, seconds: u64) -> Option<Record> {
    timeout(Duration::from_secs(seconds), store.watch()).await.ok()
}

async fn is_written(store: &Store) -> bool {
    let change = store.latest_change();
    store.progress().wait_for(|progress| progress.change == change).await.unwrap().succeeded
}

fn is_empty(folder: &TempDir) -> bool {
    fs::read_dir(folder).unwrap().next().is_none()
}

/// Makes every write fail.
fn block_draft(folder: &TempDir) {
    fs::create_dir(folder.path().join("incident.state.new")).unwrap();
}

#[tokio::test(start_paused = true)]
async fn with_the_calendar_unset_or_behind_the_receiver_dates_the_record() {
    for unix in [20, T - 86_400] {
        let folder = TempDir::new().unwrap();
        crashed(&folder, T).close().await;
        set_clocks(unix, "b", 20);
        let mut store = open(&folder);
        assert_eq!(watch(&mut store, 600).await, None);
        store.on_gnss_time(calendar(T + 50));
        assert_eq!(watch(&mut store, 2).await, Some(crash_of(50)));
    }
}

#[tokio::test(start_paused = true)]
async fn a_calendar_that_is_set_or_stepped_after_the_crash_dates_it_for_a_reboot() {
    for (at_the_crash, by_gnss) in
        [(100, false), (100, true), (T - 86_400, false), (T + 900, false)]
    {
        let folder = TempDir::new().unwrap();
        let mut store = crashed(&folder, at_the_crash);
        set_clocks(if by_gnss { 110 } else { T + 10 }, "a", 110);
        if by_gnss {
            store.on_gnss_time(calendar(T + 10));
        }
        watch(&mut store, 60).await;
        assert_eq!(store.latest_change(), 2, "the record is written again, but only once");
        store.close().await;
        set_clocks(T + 50, "b", 20);
        assert_eq!(open(&folder).take_recovered(), Some(crash_of(50)));
    }
}

#[tokio::test(start_paused = true)]
async fn a_record_that_no_clock_can_date_places_no_call_and_is_erased() {
    // The calendar was unset at the crash; it is never set; the uptime alone is 13 hours.
    for (at_the_crash, uptime, kept_for) in [(100, 20, 1), (T, 20, 3602), (T, 13 * 3600, 1)] {
        let folder = TempDir::new().unwrap();
        crashed(&folder, at_the_crash).close().await;
        set_clocks(uptime, "b", uptime);
        let mut store = open(&folder);
        assert_eq!(watch(&mut store, kept_for).await, None);
        store.close().await;
        assert!(is_empty(&folder));
    }
}

#[tokio::test(start_paused = true)]
async fn a_test_call_does_not_displace_an_emergency_that_waits_for_the_calendar() {
    let folder = TempDir::new().unwrap();
    crashed(&folder, T).close().await;
    set_clocks(20, "b", 20);
    let mut store = open(&folder);
    assert_eq!(store.take_recovered(), None);
    store.save(Some(&owed(true)));
    assert!(store.is_held_back());
    store.save(None);
    assert_eq!(watch(&mut store, 60).await, None);
    assert_eq!(store.latest_change(), 0);
    set_clocks(T + 50, "b", 30);
    assert_eq!(watch(&mut store, 2).await, Some(crash_of(50)));

    // If the core has no use for the old record, what was held back replaces it.
    watch(&mut store, 2).await;
    store.close().await;
    assert!(is_empty(&folder));
}

#[tokio::test]
async fn a_delivery_that_the_writer_skipped_still_settles_the_old_record() {
    let folder = TempDir::new().unwrap();
    let mut store = crashed(&folder, T);
    assert!(is_written(&store).await);
    block_draft(&folder);
    store.save(Some(&Record::new(owed(false).msd, Duration::ZERO)));
    store.save(Some(&owed(true)));
    store.close().await;
    let record = open(&folder).take_recovered().unwrap();
    assert_eq!((record.msd, record.owes_call), (owed(false).msd, false));
}

#[tokio::test]
async fn a_mark_that_outlived_its_record_does_not_settle_the_next() {
    let folder = TempDir::new().unwrap();
    crashed(&folder, T).close().await;
    let mark = folder.path().join("incident.state.settled");
    fs::write(mark, include_bytes!("sample-v1.state")).unwrap();
    assert_eq!(open(&folder).take_recovered(), Some(owed(false)));
}

#[tokio::test]
async fn a_record_that_cannot_be_replaced_is_still_erased_in_time() {
    let folder = TempDir::new().unwrap();
    let mut store = open(&folder);
    store.save(Some(&owed(false).aged(Record::LIFETIME)));
    assert!(is_written(&store).await);
    block_draft(&folder);
    store.save(Some(&owed(false)));
    assert!(!is_written(&store).await);
    assert!(!folder.path().join("incident.state").exists());
}

#[tokio::test]
async fn the_folder_is_free_after_closing_although_a_child_has_inherited_the_lock() {
    let folder = TempDir::new().unwrap();
    let lock = fs::File::open(folder.path()).unwrap();
    lock.try_lock().unwrap();
    let _inherited = lock.try_clone().unwrap();
    let (changes, queue) = channel(Change::default());
    let (report, mut done) = channel(Progress { change: 0, succeeded: true });
    Writer::new(folder.path().into(), queue, report).start(Some(lock), None).unwrap();
    assert!(Store::open(folder.path(), HOUR).is_err());
    drop(changes);
    while done.changed().await.is_ok() {}
    assert!(Store::open(folder.path(), HOUR).is_ok());
}
