//! The choice between the device and the proxy, and what opening a device does.

use std::path::Path;
use std::time::Duration;

use tokio::time::sleep;

use super::peer::*;
use crate::qmi::Route;
use crate::qmi::device::{Host, Linux, check_listener};
use crate::{Error, Purpose};

#[tokio::test(start_paused = true)]
async fn the_route_and_the_proxy_decide_how_the_device_is_opened() {
    for (route, proxy, expected) in [
        (Route::Auto, Proxy::Serving, Ok(true)),
        (Route::Auto, Proxy::Absent, Ok(false)),
        (Route::Auto, Proxy::Refusing, Ok(false)),
        (Route::Direct, Proxy::Serving, Ok(false)),
        (Route::Proxy, Proxy::Serving, Ok(true)),
        (Route::Proxy, Proxy::Absent, Err("qmi-proxy is not running")),
        (Route::Proxy, Proxy::Refusing, Err("(by default it serves only root)")),
    ] {
        let peer = Peer::new();
        peer.state().proxy = proxy;
        let mut modem = peer.start(|settings| {
            settings.route = route;
            settings.device = "/dev/null".into();
        });
        match expected {
            Ok(is_proxied) => {
                next_status(&mut modem).await;
                assert_eq!(peer.state().openings, [is_proxied]);
                assert_eq!(modem.is_proxied(), is_proxied);
                assert_eq!(peer.count(0, 0xFF00), usize::from(is_proxied));
                assert_eq!(peer.state().requests[0].header.id == 0xFF00, is_proxied);
            }
            Err(cause) => {
                let error = expect_unavailable(&mut modem).await.to_string();
                assert!(error.contains("/dev/null") && error.ends_with(cause), "{error}");
                assert_eq!(peer.state().openings, [false; 0]);
            }
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_missing_device_is_not_blamed_on_the_proxys_choice_of_users() {
    let peer = Peer::new();
    peer.state().proxy = Proxy::Refusing;
    let mut modem = peer.start(|settings| settings.route = Route::Proxy);
    let error = expect_unavailable(&mut modem).await.to_string();
    assert!(error.contains("No such file") && !error.contains("root"), "{error}");
}

#[tokio::test(start_paused = true)]
async fn a_proxy_that_is_restarted_is_waited_for() {
    let peer = Peer::new();
    peer.state().proxy = Proxy::Serving;
    let mut modem = peer.ready().await;
    for _ in 0..2 {
        peer.state().proxy = Proxy::Absent;
        peer.close_stream();
        sleep(Duration::from_secs(1)).await;
        peer.state().proxy = Proxy::Serving;
        next_status(&mut modem).await;
    }
    assert_eq!(peer.state().openings, [true; 3]);
}

#[tokio::test(start_paused = true)]
async fn a_proxy_that_starts_later_is_tried_once_at_a_self_test_or_an_ecall() {
    for (proxy, is_ecall) in
        [(Proxy::Serving, false), (Proxy::Serving, true), (Proxy::Refusing, false)]
    {
        let peer = Peer::new();
        let mut modem = peer.ready().await;
        let clients = peer.clients();
        modem.self_test().await.unwrap();
        settle().await;
        peer.state().proxy = proxy;
        match is_ecall {
            true => drop(modem.open_bearer(Purpose::Emergency)),
            false => _ = modem.self_test().await,
        }
        assert_eq!(expect_unavailable(&mut modem).await, Error::Rerouted);
        finish_starting(&mut modem).await;
        assert_eq!(modem.is_proxied(), proxy == Proxy::Serving);
        assert_eq!(peer.clients().len(), clients.len());
        modem.self_test().await.unwrap();
        expect_no_report(&mut modem).await;
    }
}

#[test]
fn only_root_and_our_own_user_may_be_the_proxy() {
    assert!(check_listener(0, 990).is_ok() && check_listener(990, 990).is_ok());
    assert!(check_listener(1000, 990).is_err());
    assert!(check_listener(1000, 0).unwrap_err().to_string().contains("user 1000"));
}

#[tokio::test]
async fn nothing_is_written_to_a_path_that_is_no_device() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let cause = |path: &Path| Linux.open_device(path).err().unwrap().to_string();
    assert_eq!(cause(file.path()), "it is not a character device");
    assert!(cause(&file.path().with_extension("absent")).starts_with("No such file"));
}
