//! The status, the radio and the receiver.

use std::time::Duration;

use ecall_qmi::Writer;
use tokio::time::{Instant, sleep};

use super::peer::*;
use crate::Registration::*;
use crate::{Access, Report, Status};

async fn status_with(system_info: Writer) -> Status {
    let peer = Peer::new();
    peer.answer(NAS, 0x4D, Ok(system_info));
    next_status(&mut peer.start(|_| {})).await
}

fn nr_cell(plmn: [u8; 3], id: u64) -> Result<Writer, u16> {
    Ok(Writer::new().tlv(0x2F).bytes(&plmn).bytes(&[1, 2, 3]).u64(id))
}

#[tokio::test(start_paused = true)]
async fn the_first_status_is_whole_and_an_idle_module_is_asked_nothing() {
    let peer = Peer::new();
    let mut modem = peer.start(|_| {});
    let status = next_status(&mut modem).await;
    assert_eq!(status.imei.as_deref(), Some("352099001761481"));
    assert_eq!(status.operator.as_deref(), Some("00101"));
    assert_eq!((status.cs, status.eps, status.five_gs), (Home, Home, Unknown));
    let cell = status.cell.unwrap();
    assert_eq!((cell.access, cell.area, cell.id), (Access::EUtran, 1, 0x1A2D0));
    assert_eq!((status.ims_voice, status.emergency_bearers), (Some(true), Some(true)));
    assert_eq!((status.module_ims_registered, status.is_early), (Some(false), false));
    finish_starting(&mut modem).await;
    peer.state().requests.clear();
    expect_no_report(&mut modem).await;
    assert_eq!(peer.state().requests, []);
    assert_eq!(modem.self_test().await, Ok(()));
    assert_eq!(peer.state().requests.len(), 1);
}

#[tokio::test(start_paused = true)]
async fn each_kind_of_service_becomes_the_registrations_that_at_would_give() {
    let lte = |level, domain| radio(Writer::new(), [0x14, 0x19], level, domain, "00101");
    let umts = |level, domain| radio(lte(0, 0), [0x13, 0x18], level, domain, "00101");
    let (on_lte, on_umts) = (Some((Access::EUtran, 1)), Some((Access::Legacy, 7)));
    for (info, cs, eps, cell) in [
        (lte(2, 2), NotRegistered, Home, on_lte),
        (lte(2, 4), NotRegistered, NotRegistered, on_lte),
        (lte(1, 0), NotRegistered, EmergencyOnly, on_lte),
        (lte(0, 3), NotRegistered, NotRegistered, None),
        (lte(9, 3), Unknown, Unknown, None),
        (umts(2, 1), Home, NotRegistered, on_umts),
        (umts(1, 0), EmergencyOnly, NotRegistered, on_umts),
        (Writer::new(), Unknown, Unknown, None),
    ] {
        // Without a registration on LTE, "no" is only what a module says when it knows nothing.
        let status = status_with(info.tlv(0x29).u8(0).tlv(0x39).u32(0)).await;
        assert_eq!((status.cs, status.eps), (cs, eps));
        assert_eq!(status.cell.map(|cell| (cell.access, cell.area)), cell);
        assert_eq!(status.operator.is_some(), cell.is_some());
        let support = (eps == Home).then_some(false);
        assert_eq!((status.ims_voice, status.emergency_bearers), (support, support));
    }
}

#[tokio::test(start_paused = true)]
async fn two_radios_on_different_networks_leave_the_operator_unknown() {
    let status = status_with(radio(on_lte("00101"), [0x12, 0x17], 1, 0, "26201")).await;
    assert_eq!((status.operator, status.eps), (None, Home));
}

#[tokio::test(start_paused = true)]
async fn nr_beside_lte_is_no_registration_in_the_5gs() {
    let status = status_with(on_lte("00101").tlv(0x4A).u8(2)).await;
    assert_eq!((status.eps, status.five_gs), (Home, NotRegistered));
    assert_eq!(status.cell.unwrap().access, Access::EUtran);
}

#[tokio::test(start_paused = true)]
async fn the_operator_changes_at_once_while_an_nr_cell_is_still_being_read() {
    let on_nr = |plmn| radio(Writer::new(), [0x4C, 0x4D], 2, 2, plmn);
    let peer = Peer::new();
    let mut modem = peer.ready().await;
    peer.answer(NAS, 0x43, nr_cell([0x00, 0xF1, 0x10], 0x9_0000_0001));
    peer.state().stalls = Some((NAS, 0x43));
    for plmn in ["00101", "26201"] {
        peer.indicate(NAS, 0x4E, on_nr(plmn));
        let status = next_status(&mut modem).await;
        assert_eq!((status.operator.as_deref(), status.cell), (Some(plmn), None));
        assert_eq!((status.five_gs, status.ims_voice), (Home, None));
        settle().await;
    }
    // The answer to the first read names a cell of the network that has been left.
    peer.resume();
    peer.answer(NAS, 0x43, nr_cell([0x62, 0xF2, 0x10], 0x9_0000_0002));
    let cell = next_status(&mut modem).await.cell.unwrap();
    assert_eq!((cell.access, cell.area, cell.id), (Access::Nr, 0x010203, 0x9_0000_0002));
}

#[tokio::test(start_paused = true)]
async fn what_an_indication_leaves_out_is_unknown_until_it_has_been_read() {
    let peer = Peer::new();
    let mut modem = peer.ready().await;
    peer.answer(NAS, 0x4D, Ok(on_lte("26201").tlv(0x29).u8(0)));
    peer.state().stalls = Some((NAS, 0x4D));
    peer.indicate(NAS, 0x4E, on_lte("26201"));
    let status = next_status(&mut modem).await;
    assert_eq!((status.operator.as_deref(), status.ims_voice), (Some("26201"), None));
    peer.resume();
    assert_eq!(next_status(&mut modem).await.ims_voice, Some(false));
}

#[tokio::test(start_paused = true)]
async fn a_response_that_an_indication_has_overtaken_is_not_believed() {
    let peer = Peer::new();
    peer.state().stalls = Some((NAS, 0x4D));
    let mut modem = peer.start(|_| {});
    settle().await;
    peer.indicate(NAS, 0x4E, on_lte("26201"));
    peer.resume();
    peer.answer(NAS, 0x4D, Ok(on_lte("26201").tlv(0x29).u8(1)));
    assert_eq!(next_status(&mut modem).await.operator, None);
    let status = next_status(&mut modem).await;
    assert_eq!((status.operator.as_deref(), status.ims_voice), (Some("26201"), Some(true)));
}

#[tokio::test(start_paused = true)]
async fn there_is_no_operator_until_the_module_agrees_to_report_changes() {
    let peer = Peer::new();
    peer.answer(NAS, 0x03, Err(3));
    let mut modem = peer.start(|_| {});
    let status = next_status(&mut modem).await;
    assert_eq!((status.operator, status.eps), (None, Home));
    peer.answer(NAS, 0x03, Ok(Writer::new()));
    assert_eq!(next_status(&mut modem).await.operator.as_deref(), Some("00101"));
}

#[tokio::test(start_paused = true)]
async fn a_service_that_is_lacking_or_silent_costs_only_its_function() {
    let peer = Peer::new();
    peer.state().services = vec![DMS, NAS, IMSA];
    peer.state().stalls = Some((IMSA, 0x22));
    let started_at = Instant::now();
    let mut modem = peer.start(|settings| settings.nmea = true);
    let status = next_status(&mut modem).await;
    assert_eq!(started_at.elapsed(), Duration::from_secs(1));
    assert_eq!((status.operator.as_deref(), status.module_ims_registered), (Some("00101"), None));
    finish_starting(&mut modem).await;
    expect_no_report(&mut modem).await;
    assert_eq!(peer.clients().iter().filter(|(service, _)| *service == LOC).count(), 0);

    peer.resume();
    assert_eq!(next_status(&mut modem).await.module_ims_registered, Some(false));
    peer.indicate(IMSA, 0x23, Writer::new().tlv(0x11).u32(2));
    assert_eq!(next_status(&mut modem).await.module_ims_registered, Some(true));
}

#[tokio::test(start_paused = true)]
async fn a_slow_set_up_gives_an_early_status_after_four_seconds() {
    let peer = Peer::new();
    peer.state().stalls = Some((DMS, 0x25));
    let started_at = Instant::now();
    let mut modem = peer.start(|settings| settings.early_status = true);
    let status = next_status(&mut modem).await;
    assert_eq!(started_at.elapsed(), Duration::from_secs(4));
    assert!(status.is_early && status.operator.is_some() && status.imei.is_none());
    peer.resume();
    settle().await;
    let status = next_status(&mut modem).await;
    assert!(!status.is_early && status.imei.is_some());
}

#[tokio::test(start_paused = true)]
async fn the_radio_is_switched_on_only_for_an_ecall_and_only_if_it_is_off() {
    let peer = Peer::new();
    let mut modem = peer.ready().await;
    modem.switch_radio_on();
    sleep(Duration::from_secs(120)).await;
    peer.indicate(DMS, 0x01, Writer::new().tlv(0x14).u8(1));
    assert!(next_status(&mut modem).await.radio_off);
    expect_no_report(&mut modem).await;
    assert_eq!(peer.count(DMS, 0x2E), 0);

    peer.answer(DMS, 0x2E, Err(3));
    modem.switch_radio_on();
    expect_no_report(&mut modem).await;
    assert_eq!(peer.count(DMS, 0x2E), 2);

    peer.answer(DMS, 0x2E, Ok(Writer::new()));
    modem.switch_radio_on();
    assert!(!next_status(&mut modem).await.radio_off);
}

#[tokio::test(start_paused = true)]
async fn sentences_are_passed_on_and_the_receivers_set_is_only_added_to() {
    let peer = Peer::new();
    let mut modem = peer.start(|settings| settings.nmea = true);
    next_status(&mut modem).await;
    settle().await;
    peer.indicate(LOC, 0x3F, Writer::new().tlv(0x01).u32(0).tlv(0x10).u32(0b1_0101));
    let text = format!("$GPGGA,1\r\nnoise\r\n${}\r\n$GPRMC,2\r\n", "x".repeat(600));
    peer.indicate(LOC, 0x26, Writer::new().tlv(0x01).bytes(text.as_bytes()));
    for sentence in ["$GPGGA,1", "$GPRMC,2"] {
        assert_eq!(next_report(&mut modem).await, Report::Nmea(sentence.into()));
    }
    let request = peer.state().requests.pop().unwrap();
    assert_eq!(request.header.id, 0x3E);
    assert_eq!(request.tlvs().require(0x01).unwrap().u32(), Ok(0b1_0111));
}
