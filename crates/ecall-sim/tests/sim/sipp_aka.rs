//! The network's challenge and verifier, against SIPp's own AKA client.

use std::net::UdpSocket;
use std::process::Command;

use ecall_aka::Algorithm;
use ecall_sim::network::{Access, Event, Network};
use ecall_sim::{scenario::Scenario, server::Server};

#[tokio::test]
async fn sipp_accepts_the_challenge_and_its_answer_is_accepted() {
    if Command::new("sipp").arg("-v").output().is_err() {
        return crate::serve::skip("SIPp is not installed");
    }
    // A fixed seed gives the same RES in every run.
    let mut network = Network::new(Scenario::DEFAULT, [7; 32]);
    network.set_subscriber(Algorithm::milenage_with_op(b"sixteen-byte-key", b"operator-variant"));
    let mut server = Server::bind(([127, 0, 0, 1], 0).into(), network).await.unwrap();

    let port = UdpSocket::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
    let mut sipp = Command::new("sipp");
    sipp.args(["-sf", concat!(env!("CARGO_MANIFEST_DIR"), "/tests/sim/aka.xml")])
        .args("-m 1 -i 127.0.0.1 -ci 127.0.0.1 -nostdin -timeout 30 -timeout_error".split(' '))
        .args(["-auth_uri", "ims.example", "-p", &port.to_string(), &server.address().to_string()]);
    let mut sipp = tokio::task::spawn_blocking(move || sipp.output().unwrap());
    let mut registered = None;
    let output = loop {
        tokio::select! {
            // The 200 leaves before its event is given, so SIPp may already have finished.
            biased;
            event = server.next_event() => match event {
                Event::Registered { access, .. } => registered = Some(access),
                Event::Denied { cause, .. } => panic!("{cause}"),
                _ => {}
            },
            output = &mut sipp => break output.unwrap(),
        }
    };
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    assert_eq!(registered, Some(Access::Aka));
}
