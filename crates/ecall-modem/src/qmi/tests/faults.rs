//! Hangs, restarts and kills, and what becomes of the clients.

use std::time::Duration;

use ecall_qmi::{Kind, Writer};
use tokio::time::{Instant, sleep};

use super::peer::*;
use crate::{CallEvent, CallType, Error, Purpose, Report};

const VOICE: u8 = 0x09;
const OURS: [(u8, u8); 3] = [(DMS, 3), (NAS, 1), (IMSA, 1)];
/// What another program gets if it comes first after a restart.
const THEIRS: [(u8, u8); 3] = [(DMS, 1), (NAS, 1), (IMSA, 1)];

fn proxied() -> Peer {
    let peer = Peer::new();
    peer.state().proxy = Proxy::Serving;
    peer
}

fn restart_and_serve_another_program(peer: &Peer) {
    peer.restart();
    peer.state().clients.extend(THEIRS);
}

#[tokio::test(start_paused = true)]
async fn closing_releases_our_clients_and_no_others() {
    let peer = Peer::new();
    peer.state().clients.extend(THEIRS);
    let modem = peer.ready().await;
    assert_eq!(peer.clients().len(), 6);
    modem.close().await;
    assert_eq!(peer.clients(), THEIRS);
    assert_eq!(peer.count(0, 0x27), 0);
}

#[tokio::test(start_paused = true)]
async fn hang_after_hang_leaks_no_client() {
    for peer in [Peer::new(), proxied()] {
        let mut modem = peer.ready().await;
        for _ in 0..8 {
            peer.state().is_hung = true;
            let (asked_at, openings) = (Instant::now(), peer.state().openings.len());
            assert_eq!(modem.self_test().await, Err(Error::QmiSilent));
            assert_eq!(asked_at.elapsed(), Duration::from_secs(2));
            assert_eq!(expect_unavailable(&mut modem).await, Error::QmiSilent);
            assert_eq!(asked_at.elapsed(), Duration::from_secs(4));
            sleep(Duration::from_secs(20)).await;
            assert!(peer.state().openings.len() > openings);
            peer.resume();
            assert_eq!(next_status(&mut modem).await.operator.as_deref(), Some("00101"));
            settle().await;
            assert_eq!(peer.clients(), OURS);
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_slow_request_is_no_hang() {
    let peer = Peer::new();
    peer.answer(DMS, 0x2D, Ok(Writer::new().tlv(0x01).u8(1)));
    let mut modem = peer.start(|_| {});
    assert!(next_status(&mut modem).await.radio_off);
    peer.state().stalls = Some((DMS, 0x2E));
    modem.switch_radio_on();
    sleep(Duration::from_secs(12)).await;
    peer.answer(DMS, 0x2D, Ok(Writer::new().tlv(0x01).u8(0)));
    peer.resume();
    assert!(matches!(next_report(&mut modem).await, Report::Status(it) if !it.radio_off));
    assert_eq!(peer.state().openings.len(), 1);
}

#[tokio::test(start_paused = true)]
async fn after_a_sync_our_old_numbers_are_left_to_whoever_has_them() {
    let peer = Peer::new();
    let mut modem = peer.ready().await;
    peer.restart();
    peer.state().clients.extend(OURS);
    assert_eq!(expect_unavailable(&mut modem).await, Error::Restarted);
    next_status(&mut modem).await;
    modem.close().await;
    assert_eq!(peer.clients(), OURS);
}

#[tokio::test(start_paused = true)]
async fn a_restart_that_the_proxy_hides_is_found_by_the_self_test() {
    for ignores_unknown_clients in [false, true] {
        let peer = proxied();
        peer.state().ignores_unknown_clients = ignores_unknown_clients;
        let mut modem = peer.ready().await;
        restart_and_serve_another_program(&peer);
        let _ = modem.self_test().await;
        expect_unavailable(&mut modem).await;
        next_status(&mut modem).await;
        modem.close().await;
        assert_eq!(peer.clients(), THEIRS);
    }
}

#[tokio::test(start_paused = true)]
async fn behind_the_proxy_no_dial_goes_out_before_our_clients_are_checked() {
    let peer = proxied();
    peer.state().services.push(VOICE);
    let mut modem = peer.ready().await;
    modem.self_test().await.unwrap();
    settle().await;
    peer.restart();
    peer.state().clients.insert((VOICE, 1));
    modem.dial(CallType::Automatic, Vec::new());
    while !matches!(next_report(&mut modem).await, Report::Call(CallEvent::Ended(_))) {}
    assert_eq!(peer.count(VOICE, 0x20), 0);

    next_status(&mut modem).await;
    modem.dial(CallType::Automatic, Vec::new());
    settle().await;
    assert_eq!(peer.count(VOICE, 0x20), 1);
}

#[tokio::test(start_paused = true)]
async fn a_receiver_that_falls_silent_has_our_clients_checked_once() {
    let peer = proxied();
    let mut modem = peer.start(|settings| settings.nmea = true);
    finish_starting(&mut modem).await;
    for has_restarted in [false, true] {
        peer.indicate(LOC, 0x26, Writer::new().tlv(0x01).bytes(b"$GPGGA*56"));
        let checks = peer.count(LOC, 0x1E);
        settle().await;
        if has_restarted {
            peer.restart();
        }
        sleep(Duration::from_secs(600)).await;
        // A receiver that has been started again and stays silent is one more occasion.
        assert_eq!(peer.count(LOC, 0x1E) - checks, 1 + usize::from(has_restarted));
        assert_eq!(peer.count(LOC, 0x22), 1 + usize::from(has_restarted));
    }
}

#[tokio::test(start_paused = true)]
async fn a_restart_is_found_although_another_program_has_the_witnesss_number() {
    let theirs = [(DMS, 1), (DMS, 2), (DMS, 3), (NAS, 1)];
    let directory = tempfile::tempdir().unwrap();
    for finder in ["the self-test", "an eCall", "closing", "the next run"] {
        let peer = proxied();
        let record = Some(directory.path().join(finder));
        let start = || peer.start(|settings| settings.client_record = record.clone());
        let mut modem = start();
        finish_starting(&mut modem).await;
        sleep(Duration::from_secs(60)).await;
        peer.restart();
        peer.state().clients.extend(theirs);
        match finder {
            "the self-test" => _ = modem.self_test().await,
            "an eCall" => _ = modem.open_bearer(Purpose::Emergency).await,
            "the next run" => {
                drop(modem);
                settle().await;
                modem = start();
            }
            _ => {}
        }
        if finder != "closing" {
            next_status(&mut modem).await;
        }
        modem.close().await;
        assert_eq!(peer.clients(), theirs, "{finder}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_restart_that_swallows_a_request_is_found_with_the_first_probe() {
    let peer = proxied();
    peer.state().stalls = Some((NAS, 0x4D));
    let (mut modem, started_at) = (peer.start(|_| {}), Instant::now());
    settle().await;
    peer.restart();
    assert_eq!(expect_unavailable(&mut modem).await, Error::Restarted);
    assert_eq!(started_at.elapsed(), Duration::from_secs(2));
}

#[tokio::test(start_paused = true)]
async fn a_module_that_ignores_the_roll_call_is_neither_hung_nor_asked_for_ever() {
    let peer = proxied();
    let mut modem = peer.ready().await;
    peer.state().stalls = Some((NAS, 0x1E));
    modem.self_test().await.unwrap();
    expect_no_report(&mut modem).await;
    assert_eq!(peer.count(NAS, 0x1E), 1);
}

#[tokio::test(start_paused = true)]
async fn a_withheld_client_is_named_and_fails_the_self_test_until_it_is_given() {
    let peer = Peer::new();
    peer.state().clients.extend((1..=5).map(|client| (NAS, client)));
    let modem = peer.ready().await;
    let text = "the modem gives no NAS client: QMI error 5 (no client id is free)";
    let is_named = || modem.refusals().iter().any(|it| it.text == text);
    assert!(is_named(), "{:?}", modem.refusals());
    assert!(modem.self_test().await.unwrap_err().to_string().ends_with(text));
    peer.state().clients.remove(&(NAS, 5));
    sleep(Duration::from_secs(60)).await;
    assert!(!is_named());
    // This module lacks UIM, WDS and Voice, which no restart would change.
    assert_eq!(modem.refusals().len(), 3);
    assert_eq!(modem.self_test().await, Ok(()));
}

#[tokio::test(start_paused = true)]
async fn a_restart_that_the_proxy_hides_is_found_before_closing() {
    let peer = proxied();
    let modem = peer.ready().await;
    restart_and_serve_another_program(&peer);
    modem.close().await;
    assert_eq!(peer.clients(), THEIRS);
}

#[tokio::test(start_paused = true)]
async fn a_hang_that_ends_in_an_unseen_restart_releases_nothing() {
    let peer = proxied();
    let mut modem = peer.ready().await;
    peer.state().is_hung = true;
    assert!(modem.self_test().await.is_err());
    expect_unavailable(&mut modem).await;
    restart_and_serve_another_program(&peer);
    next_status(&mut modem).await;
    modem.close().await;
    assert_eq!(peer.clients(), THEIRS);
}

#[tokio::test(start_paused = true)]
async fn the_clients_outlive_the_proxy_and_are_released_without_it() {
    let peer = proxied();
    let mut modem = peer.ready().await;
    peer.state().proxy = Proxy::Absent;
    peer.close_stream();
    assert!(matches!(expect_unavailable(&mut modem).await, Error::Lost { .. }));
    next_status(&mut modem).await;
    assert_eq!(peer.state().openings, [true, false]);
    assert_eq!(peer.clients(), OURS);
}

#[tokio::test(start_paused = true)]
async fn a_module_that_is_plugged_in_again_has_none_of_our_clients() {
    let peer = Peer::new();
    let mut modem = peer.ready().await;
    peer.state().is_unplugged = true;
    peer.close_stream();
    sleep(Duration::from_secs(60)).await;
    assert!(matches!(expect_unavailable(&mut modem).await, Error::Open { .. }));
    // The same numbers are still there, but on a new node they are another program's.
    peer.state().node.inode += 1;
    peer.state().is_unplugged = false;
    let plugged_in_at = Instant::now();
    next_status(&mut modem).await;
    assert!(plugged_in_at.elapsed() <= Duration::from_secs(2));
    modem.close().await;
    assert_eq!(peer.clients(), OURS);
}

#[tokio::test(start_paused = true)]
async fn a_late_answer_to_an_allocation_leaks_no_client() {
    let peer = proxied();
    peer.state().stalls = Some((0, 0x22));
    let mut modem = peer.start(|_| {});
    assert_eq!(expect_unavailable(&mut modem).await, Error::QmiSilent);
    sleep(Duration::from_secs(8)).await;
    peer.resume();
    next_status(&mut modem).await;
    settle().await;
    assert_eq!(peer.clients().len(), OURS.len());
    // A new connection would not have been given the answers.
    assert_eq!(peer.state().openings.len(), 1);
    modem.close().await;
    assert_eq!(peer.clients(), []);
}

#[tokio::test(start_paused = true)]
async fn a_revoked_client_is_replaced_and_not_released() {
    let peer = Peer::new();
    let mut modem = peer.ready().await;
    peer.send(&frame(Kind::Indication, 0, 0, 0x24, Writer::new().tlv(0x01).u8(NAS).u8(1)));
    let error = expect_unavailable(&mut modem).await;
    assert!(error.to_string().ends_with("took our NAS client back"), "{error}");
    next_status(&mut modem).await;
    modem.close().await;
    assert_eq!(peer.clients(), [(NAS, 1)]);
}

#[tokio::test(start_paused = true)]
async fn one_client_of_each_service_is_enough() {
    let peer = Peer::new();
    peer.state().clients_per_service = 1;
    let mut modem = peer.ready().await;
    peer.close_stream();
    expect_unavailable(&mut modem).await;
    assert_eq!(next_status(&mut modem).await.operator.as_deref(), Some("00101"));
}

#[tokio::test(start_paused = true)]
async fn the_next_run_releases_the_clients_of_one_that_was_killed() {
    let directory = tempfile::tempdir().unwrap();
    let record = directory.path().join("clients");
    let peer = Peer::new();
    let run = async || {
        let mut modem = peer.start(|settings| settings.client_record = Some(record.clone()));
        assert_eq!(next_status(&mut modem).await.operator.as_deref(), Some("00101"));
        settle().await;
        modem
    };
    for foreign in ["not a record".to_owned(), "12 34\n".to_owned(), "x".repeat(1024)] {
        std::fs::write(&record, &foreign).unwrap();
        run().await.close().await;
        assert_eq!(std::fs::read_to_string(&record).unwrap(), foreign);
    }
    // A record that is damaged is replaced.
    std::fs::write(&record, "9".repeat(1024)).unwrap();
    for _ in 0..8 {
        drop(run().await);
        settle().await;
        assert_eq!(peer.clients(), OURS);
    }

    // The record of a run that is alive is not acted on.
    let alive = run().await;
    run().await.close().await;
    assert_eq!(peer.clients(), OURS);
    drop(alive);
    settle().await;

    restart_and_serve_another_program(&peer);
    run().await.close().await;
    assert_eq!(peer.clients(), THEIRS);
}

#[tokio::test(start_paused = true)]
async fn a_reset_is_written_to_a_module_that_does_not_answer() {
    let peer = Peer::new();
    let mut modem = peer.ready().await;
    peer.state().is_hung = true;
    assert!(modem.self_test().await.is_err());
    sleep(Duration::from_secs(30)).await;
    modem.reset();
    settle().await;
    let request = peer.state().requests.pop().unwrap();
    assert_eq!((request.header.service.0, request.header.id), (DMS, 0x2E));
    assert_eq!(request.tlvs().require(0x01).unwrap().u8(), Ok(4));
    peer.restart();
    next_status(&mut modem).await;
    assert_eq!(peer.count(DMS, 0x2E), 0, "the module was reset twice");
}
