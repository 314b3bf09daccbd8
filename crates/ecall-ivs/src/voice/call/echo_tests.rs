//! The echo canceller in a whole voice path, from the PSAP's RTP to the cabin and back.

use std::cell::RefCell;
use std::time::Instant;

use ecall_core::{VoiceCommand, VoiceEvent};
use ecall_inband::{Psap, PsapEvent, Tables};
use ecall_media::Session;
use ecall_media::codec::Codecs;
use ecall_sip::Random;
use ecall_sip::sdp::{Codec, Negotiator, Stream};
use tokio::sync::watch;

use super::Call;
use crate::audio::Worker;
use crate::audio::echo::cabin::{loss_db, speech};
use crate::audio::echo::tests::{CAR, Car};
use crate::voice::inband::Settings;
use crate::voice::ticker::{FRAME, Ticker};

const MSD: &[u8] = b"an encoded MSD";

/// What the microphone heard in each frame, and what was then sent.
#[derive(Default)]
struct Part {
    microphone: Vec<i16>,
    uplink: Vec<i16>,
}

/// A stream of G.711 between two ports, which are never opened.
fn stream(local: u16, remote: u16) -> Stream {
    let offer = format!("v=0\nc=IN IP4 127.0.0.1\nm=audio {remote} RTP/AVP 8\n");
    let local = ([127, 0, 0, 1], local).into();
    let mut negotiator = Negotiator::new(local, Codec::ALL, &mut Random::new([0; 32]));
    negotiator.answer(offer.as_bytes()).unwrap().1
}

/// The operator talks for 12 s, and after 4 s pulls the MSD. Gives the parts before, during and
/// after the transfer.
async fn call_with_a_pull(setting: &str) -> [Part; 3] {
    let mut car = Car::new(CAR, &format!("rate = 8000, {setting}"));
    let mut audio = Worker::new(&car.config.audio, watch::Sender::default());
    let (ours, theirs) = (stream(4000, 5000), stream(5000, 4000));
    let mut call = Call::new(&ours, None, &Settings::of(&car.config), Codecs::default());
    call.ticker = Ticker::stopped();
    let (mut peer, mut psap, tables) = (Session::new(&theirs, [1; 32]), Psap::new(), Tables::lab());
    let events = RefCell::new(Vec::new());
    let report = |event| events.borrow_mut().push(event);
    call.handle_command(VoiceCommand::Load(1, MSD.into()), None, report);
    audio.start();

    let (mut parts, mut received) = (<[Part; 3]>::default(), None);
    let start = Instant::now();
    for (number, operator) in (0..).zip(speech(1, 120.0, 8000, 12).as_chunks().0) {
        if number == 200 {
            psap.pull();
        }
        let (mut downlink, now) = (*operator, start + FRAME * number);
        let uplink = call.uplink.first_chunk().unwrap_or(&[0; 160]);
        if let Some(PsapEvent::Msd(msd)) = psap.process(&tables, uplink, &mut downlink) {
            received = Some(msd);
        }
        peer.send(now, &downlink);
        while let Some((port, _, packet)) = peer.poll_transmit() {
            call.session.receive(now, port, theirs.local, &packet);
        }

        let heard = car.speak(&[0; 160]);
        call.process_frame(&mut audio, report).await;
        car.listen();
        let mutings =
            events.borrow().iter().filter(|it| matches!(it, VoiceEvent::CabinMuted(_))).count();
        parts[mutings].microphone.extend(heard);
        parts[mutings].uplink.extend(&call.uplink);
    }
    assert!(received.is_some_and(|msd| msd.starts_with(MSD)));
    assert!(events.borrow().contains(&VoiceEvent::MsdDelivered(1)));
    parts
}

#[tokio::test]
async fn the_modem_sends_the_same_samples_and_echo_is_removed_before_and_after_it() {
    let [before, during, after] = call_with_a_pull("cancel_echo = true").await;
    let [plain_before, plain_during, _] = call_with_a_pull("cancel_echo = false").await;
    assert!(plain_before.uplink == plain_before.microphone);
    assert!(during.uplink.len() > 8000 && during.uplink == plain_during.uplink);
    for (part, samples) in [(before, 16_000..32_000), (after, 0..16_000)] {
        let removed = loss_db(&part.microphone[samples.clone()], &part.uplink[samples]);
        assert!(removed >= 25.0, "{removed}");
    }
}
