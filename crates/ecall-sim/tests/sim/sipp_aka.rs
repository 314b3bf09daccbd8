//! The network's challenge and verifier, against SIPp's own AKA client.

use ecall_aka::Algorithm;
use ecall_sim::network::{Access, Event, Network};
use ecall_sim::{scenario::Scenario, server::Server};

use crate::sipp;

#[tokio::test]
async fn sipp_accepts_the_challenge_and_its_answer_is_accepted() {
    if !sipp::is_installed() {
        return crate::serve::skip("SIPp is not installed");
    }
    // A fixed seed gives the same RES in every run.
    let mut network = Network::new(Scenario::DEFAULT, [7; 32]);
    network.set_subscriber(Algorithm::milenage_with_op(b"sixteen-byte-key", b"operator-variant"));
    let mut server = Server::bind(([127, 0, 0, 1], 0).into(), network).await.unwrap();

    let address = server.address();
    let play = move || sipp::play(include_str!("aka.xml"), &["-auth_uri", "ims.example"], address);
    let mut sipp = tokio::task::spawn_blocking(play);
    let mut registered = None;
    loop {
        tokio::select! {
            // The 200 leaves before its event is given, so SIPp may already have finished.
            biased;
            event = server.next_event() => match event {
                Event::Registered { access, .. } => registered = Some(access),
                Event::Denied { cause, .. } => panic!("{cause}"),
                _ => {}
            },
            outcome = &mut sipp => break outcome.unwrap(),
        }
    }
    assert_eq!(registered, Some(Access::Aka));
}
