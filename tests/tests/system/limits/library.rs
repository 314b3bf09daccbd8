//! The queues of the agent as a library. Its task does not run until the test waits.

use ecall_ivs::{Agent, Config, Event, Kind, Options};

use super::unit::CONFIG;

/// Its P-CSCF is silent.
fn start() -> (Agent, std::net::UdpSocket) {
    let pcscf = std::net::UdpSocket::bind("127.0.0.1:0").unwrap();
    let ims =
        format!("ims={{pcscf='{}',security='giba',transport='udp'}}", pcscf.local_addr().unwrap());
    (Agent::start_with(Config::parse(CONFIG, &[ims]).unwrap(), Options::default()), pcscf)
}

#[tokio::test]
async fn of_1280_commands_most_are_refused_but_not_an_automatic_trigger() {
    let (agent, _pcscf) = start();
    let receipts: Vec<_> = (0..1280).map(|_| agent.control().ping()).collect();
    assert!(agent.trigger(Kind::Automatic).await.unwrap().accepted);
    let mut taken = 0;
    for receipt in receipts {
        taken += usize::from(receipt.await.is_some());
    }
    assert_eq!(taken, 120);
}

#[tokio::test]
async fn of_2560_unread_events_the_newest_256_are_kept() {
    let (mut agent, _pcscf) = start();
    for _ in 0..2560 {
        agent.control().cancel().await.unwrap();
    }
    agent.trigger(Kind::Automatic).await.unwrap();
    assert!(matches!(agent.try_next_event(), Some(Event::StateChanged(_))));
    let kept: Vec<_> = std::iter::from_fn(|| agent.try_next_event()).collect();
    assert_eq!(kept.len(), 256);
    assert!(kept.iter().any(|event| matches!(event, Event::Triggered { .. })));
}
