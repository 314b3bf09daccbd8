//! A trigger in the middle of a flood still gets its MSD through, and nothing piles up.

use std::sync::{Mutex, MutexGuard, PoisonError};

use ecall_tests::Flood;

use super::unit::Unit;

/// Each flood keeps a core busy, so they take turns and leave the other tests some.
fn take_turn() -> MutexGuard<'static, ()> {
    static TURN: Mutex<()> = Mutex::new(());
    TURN.lock().unwrap_or_else(PoisonError::into_inner)
}

/// `places` is how many descriptors the flood may cost.
fn call_during(transport: &str, places: usize, start: impl FnOnce(&Unit) -> Flood) {
    let _turn = take_turn();
    // An early copy over UDP would cover for a connection that the flood has displaced.
    let settings = [&format!("ims.transport={transport}"), "ims.early_repeat=false"];
    let Some(mut unit) = Unit::start(&settings) else { return };
    // The rest is for the call's connection, the store's files, and those being opened or closed.
    let most = unit.descriptors() + places + 64;
    let flood = start(&unit);
    flood.wait_for(640);
    let invite = unit.invite("--automatic");
    flood.wait_for(640);
    unit.answer(&invite, &[]);
    assert!(unit.descriptors() <= most, "{} descriptors", unit.descriptors());
    drop(flood);
    let log = unit.daemon.process.stderr();
    assert!(log.lines().count() < 100, "{log}");
}

/// The call is on TCP, since the kernel drops datagrams of the P-CSCF's among those of this flood.
#[test]
fn sip_over_udp() {
    call_during("tcp", 0, |unit| Flood::sip_over_udp(unit.address()));
}

#[test]
fn sip_over_tcp() {
    call_during("tcp", 1, |unit| Flood::sip_over_tcp(unit.address()));
}

/// The P-CSCF repeats nothing here, so the call needs every one of its datagrams to arrive.
#[test]
fn sip_from_a_stranger() {
    call_during("udp", 0, |unit| {
        let flood = Flood::sip_from_a_stranger(unit.address());
        unit.wait_for_log("SIP came from a host that is no P-CSCF");
        flood
    });
}

/// With `auto` the INVITE is the first to need a connection, when the flood has every place.
#[test]
fn tcp_connections() {
    call_during("auto", 16, |unit| Flood::connections(unit.address()));
}

#[test]
fn socket_clients() {
    call_during("tcp", 64, |unit| Flood::clients(unit.socket()));
}

#[test]
fn socket_requests() {
    call_during("tcp", 1, |unit| Flood::requests(unit.socket()));
}

/// A trigger must be heard, and an MSD that tells of it sent, in the dialog that is flooded.
#[test]
fn info_requests() {
    let _turn = take_turn();
    let Some(mut unit) = Unit::start(&[]) else { return };
    let invite = unit.invite("--manual");
    let mut dialog = unit.answer(&invite, &[]);
    let headers = unit.info(&mut dialog, &[]).headers;
    let lines =
        ["From", "To", "Call-ID"].map(|it| format!("{it}: {}\r\n", headers.get(it).unwrap()));
    let flood = Flood::info(unit.address(), &lines.concat());
    (0..160).for_each(|_| drop(unit.daemon.wait_for("msd_requested")));
    unit.trigger("--automatic");
    ecall_tests::wait_until("an MSD tells of the crash", || unit.take_msd().automatic_activation);
    drop(flood);
    let log = unit.daemon.process.stderr();
    assert!(log.matches("unreadable INFO").count() == 20 && log.contains("is left out"), "{log}");
}
