//! One end's share of a core in a call: RTP, RTCP, encoding, the jitter buffer and decoding.
//!
//! Both ends talk without a pause, at the highest mode, and 2% of the packets are lost.
//! AMR-WB and AMR run with the built-in codecs, and again with the C libraries.

use std::error::Error;
use std::f64::consts::TAU;
use std::hint::black_box;
use std::time::{Duration, Instant};

use ecall_codecs::Library;
use ecall_media::Session;
use ecall_media::codec::Codecs;
use ecall_sip::Random;
use ecall_sip::sdp::{Codec, Negotiator};

const FRAME: Duration = Duration::from_millis(20);
const FRAMES: u32 = 1500;

fn main() -> Result<(), Box<dyn Error>> {
    let mut libraries = Codecs::default();
    let mut in_c = vec![Codec::AmrWb, Codec::Amr];
    ecall_codecs::load(Library::ALL, |library, outcome| match outcome {
        Ok(supplied) => libraries = supplied.or(&libraries),
        Err(refusal) => {
            println!("{} {refusal}", library.soname());
            in_c.retain(|codec| *codec != library.codec());
        }
    });
    println!("codec             share of a core   99th percentile of a frame");
    for (set, codecs, run) in [("built in", Codecs::default(), Codec::ALL), ("C", libraries, &in_c)]
    {
        for &codec in run {
            let mut times = call(codec, &codecs)?;
            times.sort();
            let share = times.iter().sum::<Duration>().div_duration_f64(FRAME * FRAMES);
            let slow = times[times.len() * 99 / 100].as_micros();
            println!("{:<8} {set:<8} {:>14.2}% {slow:>25} µs", codec.name(), share * 100.0);
        }
    }
    Ok(())
}

/// The time that the vehicle's end takes for each frame.
fn call(codec: Codec, codecs: &Codecs) -> Result<Vec<Duration>, Box<dyn Error>> {
    let (near, far) = ("127.0.0.1:4000".parse()?, "127.0.0.1:5000".parse()?);
    let mut random = Random::new([0; 32]);
    let mut offerer = Negotiator::new(near, &[codec], &mut random);
    let (answer, stream) = Negotiator::new(far, &[codec], &mut random).answer(&offerer.offer())?;
    let mut vehicle = Session::with_codecs(&offerer.accept(&answer)?, [1; 32], codecs.clone());
    let mut psap = Session::new(&stream, [2; 32]);

    let (mut now, mut times) = (Instant::now(), Vec::new());
    let rate = codec.sample_rate();
    for frame in voice(rate, &mut random).chunks(rate as usize / 50) {
        psap.send(now, frame);
        let start = Instant::now();
        while let Some((port, _, packet)) = psap.poll_transmit() {
            if !random.number().is_multiple_of(50) {
                vehicle.receive(now, port, ([127, 0, 0, 1], 5000 + port as u16).into(), &packet);
            }
        }
        black_box(vehicle.play());
        vehicle.send(now, frame);
        while black_box(vehicle.poll_transmit()).is_some() {}
        times.push(start.elapsed());
        now += FRAME;
    }
    let counts = vehicle.statistics();
    if counts.sent.min(counts.received) < u64::from(FRAMES) * 95 / 100 {
        return Err(format!("the call was not all speech: {counts:?}").into());
    }
    Ok(times)
}

/// Syllables on a gliding pitch, over noise.
fn voice(rate: u32, random: &mut Random) -> Vec<i16> {
    let mut phase = 0.0;
    let sample = |n| {
        let time = f64::from(n) / f64::from(rate);
        phase += TAU * (140.0 + 40.0 * (TAU * 1.3 * time).sin()) / f64::from(rate);
        let harmonics: f64 = (1..16).map(f64::from).map(|k| (k * phase).sin() / k).sum();
        let level = 3000.0 + 2500.0 * (TAU * 4.0 * time).sin();
        (level * harmonics) as i16 + (random.number() % 201) as i16 - 100
    };
    (0..FRAMES * rate / 50).map(sample).collect()
}
