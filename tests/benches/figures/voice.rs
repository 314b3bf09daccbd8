//! The processor time of an AMR-WB call at 23.85 kbit/s, in which both ends talk without a pause.
//!
//! All the callers run at the same time, each with a PSAP of its own, so that whatever else the
//! machine does slows them alike. Each round has fresh processes.

use std::thread;
use std::time::{Duration, Instant};

use crate::baresip::Baresip;
use crate::daemon::Daemon;
use crate::plain_psap::Psap;
use crate::program::{Program, START_UP};
use crate::sound_card::SoundCard;
use crate::speech::{self, OCCUPANT, OPERATOR};
use crate::verdict;

const ROUNDS: usize = 7;
/// A machine that stalls can spoil the sound of a round.
const SPARE_ROUNDS: usize = 4;
const SECONDS: usize = 10;
const FRAMES: u32 = 50 * SECONDS as u32;
/// The frames at the start of a call that are not timed.
const SETTLING: u32 = 25;
/// AMR-WB at 23.85 kbit/s.
const FRAME_TYPE: u8 = 8;

#[derive(Clone, Copy, PartialEq)]
enum Caller {
    Agent,
    AgentWithRustCodecs,
    Baresip,
    /// baresip looks at the clock every 4 ms while it plays a file, and that is part of its time.
    /// This one sleeps until its microphone has a frame.
    BaresipWithAlsaMicrophone,
}

const CALLERS: [(Caller, &str); 4] = [
    (Caller::Agent, "agent"),
    (Caller::AgentWithRustCodecs, "agent, Rust codecs"),
    (Caller::Baresip, "baresip"),
    (Caller::BaresipWithAlsaMicrophone, "baresip, ALSA microphone"),
];

pub(crate) fn run() -> bool {
    let mut rounds = Vec::new();
    for _ in 0..ROUNDS + SPARE_ROUNDS {
        match round() {
            Ok(shares) => rounds.push(shares),
            Err(fault) => println!("a round does not count, since {fault}"),
        }
        if rounds.len() == ROUNDS {
            return report(&rounds);
        }
    }
    println!("too few rounds were fair: MISSED");
    false
}

/// The share of a core that each caller took.
fn round() -> Result<Vec<f64>, String> {
    thread::scope(|scope| {
        let calls = CALLERS.map(|(caller, name)| scope.spawn(move || call(caller, name)));
        calls.into_iter().map(|call| call.join().unwrap()).collect()
    })
}

fn report(rounds: &[Vec<f64>]) -> bool {
    let spread = |figure: &dyn Fn(&Vec<f64>) -> f64| {
        let mut figures: Vec<f64> = rounds.iter().map(figure).collect();
        figures.sort_by(f64::total_cmp);
        [0, ROUNDS / 2, ROUNDS - 1].map(|rank| figures[rank])
    };
    println!("medians of {ROUNDS} calls of {SECONDS} s, with the least and the most");
    for (at, (_, name)) in CALLERS.iter().enumerate() {
        let [least, median, most] = spread(&|shares| 100.0 * shares[at]);
        println!("{name}: {median:.2}% of a core ({least:.2} to {most:.2})");
    }
    let [target, ..] = [(0, 2), (1, 2), (0, 3)].map(|(ours, theirs)| {
        let [least, median, most] = spread(&|shares| shares[ours] / shares[theirs]);
        let (ours, theirs) = (CALLERS[ours].1, CALLERS[theirs].1);
        println!("{ours} / {theirs}: {median:.3} ({least:.3} to {most:.3})");
        median
    });
    verdict("ratio of the agent's processor time to baresip's", target, 1.0)
}

/// One call from a fresh process. Returns the share of a core that the process took.
fn call(caller: Caller, name: &str) -> Result<f64, String> {
    let (psap, card) = (Psap::new(), SoundCard::new());
    let [file, microphone, speaker] = ["microphone.wav", "microphone", "speaker"]
        .map(|name| card.path(name).display().to_string());
    if matches!(caller, Caller::Agent | Caller::AgentWithRustCodecs) {
        let devices = format!("microphone = '{file}', speaker = 'pipe:{speaker}'");
        let audio = format!("{devices}, codec_libraries = {}", caller == Caller::Agent);
        let mut agent = Daemon::unregistered(psap.address(), &audio);
        thread::sleep(START_UP);
        agent.trigger();
        let share = measure(name, &agent.program, psap, card);
        assert_eq!(agent.has_c_encoder(), caller == Caller::Agent, "libvo-amrwbenc is loaded");
        return share;
    }
    // ALSA's file plugin joins baresip to the FIFOs.
    let source = match caller {
        Caller::Baresip => format!("aufile,{file}"),
        _ => "alsa,microphone".into(),
    };
    let alsa = format!(
        "pcm.speaker {{ type file slave.pcm {{ type null }} file '{speaker}' }}
         pcm.microphone {{ type file slave.pcm {{ type null }} file '/dev/null' infile '{microphone}' }}"
    );
    let audio = format!(
        "module alsa.so\nmodule aufile.so\naudio_source {source}\naudio_player alsa,speaker"
    );
    card.shrink_speaker();
    let mut baresip = Baresip::start(psap.address(), &audio, &alsa);
    thread::sleep(START_UP);
    baresip.dial();
    measure(name, &baresip.program, psap, card)
}

/// Serves the call, and fails unless the caller did all the work of one.
fn measure(
    name: &str,
    program: &Program,
    mut psap: Psap,
    mut card: SoundCard,
) -> Result<f64, String> {
    let mut readings: Vec<(Instant, Duration)> = Vec::new();
    let uplink = psap.serve_with(&psap.next_call(), FRAMES, |frame| {
        card.tick(frame as usize);
        if frame == SETTLING || frame == FRAMES {
            readings.push((Instant::now(), program.processor_time()));
        }
    });
    let packets = uplink.frame_types.len();
    if packets.abs_diff(FRAMES as usize) > 10 {
        return Err(format!("{name} sent {packets} packets for {FRAMES} frames"));
    }
    if let Some(other) = uplink.frame_types.iter().find(|it| **it != FRAME_TYPE) {
        return Err(format!("{name} sent a frame of type {other}"));
    }
    for (verb, sound, [right, wrong]) in [
        ("sent", uplink.sound, [&OCCUPANT, &OPERATOR]),
        ("played", card.played(), [&OPERATOR, &OCCUPANT]),
    ] {
        let [right, wrong] = [right, wrong].map(|voice| speech::seconds_of(voice, &sound));
        if right <= SECONDS / 2 || wrong >= SECONDS / 3 {
            return Err(format!(
                "{name} {verb} {right} s of the right voice, {wrong} s of the other"
            ));
        }
    }
    let [(start, before), (end, after)] = readings[..] else { unreachable!() };
    Ok((after - before).div_duration_f64(end - start))
}
