//! Messages that are short, oversize, unknown, foreign or late.

use std::time::Duration;

use ecall_qmi::{Kind, Writer};
use tokio::time::sleep;

use super::peer::*;
use crate::tests::log;

fn system_info(plmn: &str) -> Vec<u8> {
    frame(Kind::Indication, NAS, 1, 0x4E, on_lte(plmn).tlv(0x2A).u8(1).tlv(0x3A).u32(1))
}

#[tokio::test(start_paused = true)]
async fn a_message_that_is_not_for_us_is_logged_and_changes_nothing() {
    let invalid_client = || Writer::new().tlv(0x02).u16(1).u16(7);
    let revoked = Writer::new().tlv(0x01).u8(NAS).u8(2);
    let peer = Peer::new();
    let mut modem = peer.ready().await;
    for (bytes, logged) in [
        (frame(Kind::Indication, NAS, 2, 0x4E, on_lte("26201")), "a client that is not ours"),
        (frame(Kind::Response, NAS, 1, 0x4D, on_lte("26201")), "late, or another program's"),
        (frame(Kind::Response, NAS, 2, 0x4D, invalid_client()), "late, or another program's"),
        (frame(Kind::Response, 0, 0, 0x22, revoked.clone().tlv(0x02).u32(0)), "CTL allocate"),
        (frame(Kind::Request, 0, 0, 0x27, Writer::new()), "CTL sync, which is a request"),
        (frame(Kind::Indication, 0, 0, 0x77, Writer::new()), "CTL message 0x0077"),
        (frame(Kind::Indication, 0xE7, 1, 1, Writer::new()), "service 0xe7"),
        (frame(Kind::Indication, DMS, 3, 1, Writer::new().tlv(0x14)), "TLV 0x14 is too short"),
    ] {
        log::start();
        peer.send(&bytes);
        peer.send(&frame(Kind::Indication, 0, 0, 0x24, revoked.clone()));
        expect_no_report(&mut modem).await;
        let log = log::take();
        assert!(log.lines().any(|line| line.contains("WARN") && line.contains(logged)), "{log}");
    }
    assert_eq!((peer.count(0, 0x23), peer.state().openings.len()), (2, 1));
}

#[tokio::test(start_paused = true)]
async fn the_operator_is_unknown_from_a_lost_indication_until_it_has_been_read_again() {
    let whole = system_info("26201");
    let mut oversize = whole.clone();
    (oversize[2], oversize[12]) = (0x40, 0x40);
    let mut overrun = whole.clone();
    overrun[15] = 0x01;
    let short_tlv = Writer::new().tlv(0x14).u8(2).tlv(0x19).u8(1);
    let short_tlv = frame(Kind::Indication, NAS, 1, 0x4E, short_tlv);
    for bytes in [&whole[..30], &whole[..3], &whole[1..], &oversize, &overrun, &short_tlv] {
        let peer = Peer::new();
        let mut modem = peer.ready().await;
        peer.state().stalls = Some((NAS, 0x4D));
        peer.answer(NAS, 0x4D, Ok(on_lte("26201")));
        peer.send(bytes);
        assert_eq!(next_status(&mut modem).await.operator, None);
        sleep(Duration::from_secs(1)).await;
        peer.resume();
        assert_eq!(next_status(&mut modem).await.operator.as_deref(), Some("26201"));
        assert_eq!(peer.state().openings.len(), 1);
    }
}

#[tokio::test(start_paused = true)]
async fn a_frame_that_is_cut_short_does_not_swallow_the_next() {
    let peer = Peer::new();
    let mut modem = peer.ready().await;
    peer.state().stalls = Some((NAS, 0x4D));
    let long = frame(Kind::Indication, LOC, 1, 0x26, Writer::new().tlv(0x01).bytes(&[b'x'; 40]));
    peer.send(&long[..20]);
    settle().await;
    peer.send(&system_info("26201"));
    settle().await;
    assert_eq!(next_status(&mut modem).await.operator.as_deref(), Some("26201"));
}

#[tokio::test(start_paused = true)]
async fn a_flood_is_logged_a_few_times_and_its_last_word_counts() {
    let peer = Peer::new();
    let mut modem = peer.ready().await;
    log::start();
    peer.answer(NAS, 0x4D, Ok(on_lte("26202")));
    for _ in 0..500 {
        peer.send(&[b"\r\nOK\r\n", &system_info("26201")[..]].concat());
    }
    peer.send(&system_info("26202"));
    sleep(Duration::from_secs(1)).await;
    assert_eq!(next_status(&mut modem).await.operator.as_deref(), Some("26202"));
    assert_eq!(log::take().matches("dropped from the modem").count(), 5);
    assert!(peer.count(NAS, 0x4D) <= 3);
}

#[tokio::test(start_paused = true)]
async fn the_trace_names_each_message_and_shows_no_content() {
    let peer = Peer::new();
    log::start();
    let _modem = peer.ready().await;
    let key = Writer::new().tlv(0x10).bytes16(&[0xAB; 16]);
    peer.send(&frame(Kind::Response, 0x0B, 1, 0x3B, key));
    settle().await;
    let log = log::take();
    assert!(log.contains("to the modem: NAS get system info (Request, client 1"), "{log}");
    assert!(log.contains("from the modem: UIM send APDU (Response, client 1"), "{log}");
    for content in ["abab", "ab ab", "171, 171", "35209900176148"] {
        assert!(!log.to_lowercase().contains(content), "{log}");
    }
}
