//! The modem's cost, its speed through AMR, and its deafness to speech. Fails on a missed target.

use std::collections::VecDeque;
use std::error::Error;
use std::hint::black_box;
use std::process::{Command, Stdio};
use std::time::Duration;

use codec_core::codecs::amr::AmrCodec;
use codec_core::types::{CodecConfig, VariableRateCodec};
use ecall_inband::{Frame, Ivs, IvsEvent, Psap, PsapEvent, Tables, Timers};
use rustix::time::{ClockId, clock_gettime};

type Outcome<T> = Result<T, Box<dyn Error>>;

const FRAME_SECONDS: f64 = 0.02;
const MINUTE: usize = 60 * 8000;

fn main() -> Outcome<()> {
    // `cargo test --all-targets` runs this too, without the flag.
    if !std::env::args().any(|argument| argument == "--bench") {
        return Ok(());
    }
    let (tables, mut random) = (Tables::lab(), Random(1));
    let met = [
        cost(&tables)?,
        transfers(&tables, &mut random, "AMR 12.2", 7, 2.0)?,
        transfers(&tables, &mut random, "AMR 4.75", 0, 4.0)?,
        false_starts(&tables, &mut random)?,
    ];
    println!("CPU time of this benchmark: {:.0} s", cpu_time()?.as_secs_f64());
    if met.contains(&false) { Err("a target was missed".into()) } else { Ok(()) }
}

struct Random(u64);

impl Random {
    fn next(&mut self) -> u16 {
        self.0 = self.0.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
        (self.0 >> 48) as u16
    }

    fn below(&mut self, bound: usize) -> usize {
        usize::from(self.next()) % bound
    }
}

fn cpu_time() -> Outcome<Duration> {
    Ok(clock_gettime(ClockId::ThreadCPUTime).try_into()?)
}

/// The IVS's share of a core while it does nothing but transfers, its busiest case.
fn cost(tables: &Tables) -> Outcome<bool> {
    const REPEATS: usize = 100;
    let (mut ivs, mut psap) = (Ivs::new(Timers::default()), Psap::new());
    let (mut recording, mut uplink) = (Vec::new(), [0; 160]);
    psap.pull();
    while psap.is_active() {
        let mut downlink = [0; 160];
        psap.process(tables, &uplink, &mut downlink);
        ivs.process(Some(tables), &downlink, &mut uplink);
        recording.push(downlink);
    }

    let (before, mut started) = (cpu_time()?, 0);
    for downlink in recording.iter().cycle().take(REPEATS * recording.len()) {
        let event = ivs.process(Some(tables), downlink, black_box(&mut uplink));
        started += usize::from(event == Some(IvsEvent::Started));
    }
    let audio = (REPEATS * recording.len()) as f64 * FRAME_SECONDS;
    let share = 100.0 * (cpu_time()? - before).as_secs_f64() / audio;
    let (state, psap, tables) = (size_of::<Ivs>(), size_of::<Psap>(), size_of::<Tables>());
    println!("IVS: {share:.3}% of a core over {started} transfers (target: under 0.5%)");
    println!("IVS: {state} bytes of state (target: under 20000); PSAP: {psap}; tables: {tables}");
    Ok(started == REPEATS && share < 0.5 && state < 20_000)
}

/// One direction: a codec whose frames are not aligned with the modem's, and 100 to 120 ms.
struct Path {
    encoder: AmrCodec,
    decoder: AmrCodec,
    before: VecDeque<i16>,
    after: VecDeque<i16>,
}

impl Path {
    fn new(mode: u8, random: &mut Random) -> Outcome<Self> {
        let codec = || AmrCodec::new(&CodecConfig::amr_nb());
        let mut encoder = codec()?;
        encoder.set_mode(mode)?;
        let (before, after) = (vec![0; random.below(160)].into(), vec![0; 800].into());
        Ok(Self { encoder, decoder: codec()?, before, after })
    }

    fn carry(&mut self, frame: Frame) -> Outcome<Frame> {
        self.before.extend(frame);
        let coded = self.encoder.encode_frame(&self.before.drain(..160).collect::<Vec<_>>())?;
        self.after.extend(self.decoder.decode_frame(&coded)?);
        Ok(std::array::from_fn(|_| self.after.pop_front().unwrap_or(0)))
    }
}

fn transfers(
    tables: &Tables,
    random: &mut Random,
    name: &str,
    mode: u8,
    target: f64,
) -> Outcome<bool> {
    const COUNT: usize = 100;
    let (mut sum, mut worst, mut locking) = (0.0, 0.0_f64, 0.0);
    for _ in 0..COUNT {
        let (started, decoded) = transfer(tables, random, mode)?;
        sum += decoded - started;
        worst = worst.max(decoded - started);
        locking += started;
    }
    let (mean, locking) = (sum / COUNT as f64, locking / COUNT as f64);
    println!(
        "{name}: START accepted to MSD decoded, {COUNT} MSDs: mean {mean:.2} s (target: under \
         {target} s), worst {worst:.2} s; first START sent to accepted: mean {locking:.2} s"
    );
    Ok(mean < target)
}

/// The seconds from a pull until START is accepted, and until the MSD is decoded.
fn transfer(tables: &Tables, random: &mut Random, mode: u8) -> Outcome<(f64, f64)> {
    let msd: [u8; 140] = std::array::from_fn(|_| random.next() as u8);
    let (mut ivs, mut psap) = (Ivs::new(Timers::default()), Psap::new());
    let (mut up, mut down) = (Path::new(mode, random)?, Path::new(mode, random)?);
    ivs.load(&msd);
    psap.pull();
    let (mut now, mut started, mut heard) = (0.0, None, [0; 160]);
    loop {
        let (mut uplink, mut downlink) = ([0; 160], [0; 160]);
        match (psap.process(tables, &heard, &mut downlink), started) {
            (None, _) => {}
            (Some(PsapEvent::Msd(got)), Some(started)) if got == msd => return Ok((started, now)),
            (Some(event), _) => return Err(format!("the transfer ended in {event:?}").into()),
        }
        let event = ivs.process(Some(tables), &down.carry(downlink)?, &mut uplink);
        if event == Some(IvsEvent::Started) {
            started = Some(now);
        }
        heard = up.carry(uplink)?;
        now += FRAME_SECONDS;
    }
}

/// An hour in which neither end may react: of every four minutes, three of speech and one of noise.
fn false_starts(tables: &Tables, random: &mut Random) -> Outcome<bool> {
    let (mut ivs, mut psap) = (Ivs::new(Timers::default()), Psap::new());
    let (mut frames, mut reactions) = (0, 0);
    for minute in 0..60 {
        let audio = if minute % 4 == 3 { noise(random) } else { speech(random)? };
        for frame in audio.as_chunks().0 {
            let started = ivs.process(Some(tables), frame, &mut [0; 160]).is_some();
            let pushed = psap.process(tables, frame, &mut [0; 160]).is_some();
            reactions += usize::from(started || pushed || ivs.hears_modem());
            frames += 1;
        }
    }
    let minutes = f64::from(frames) * FRAME_SECONDS / 60.0;
    println!("{minutes:.0} minutes of speech and noise: {reactions} reactions (target: none)");
    Ok(reactions == 0)
}

/// A minute of noise that changes its level and colour each second.
fn noise(random: &mut Random) -> Vec<i16> {
    let (mut samples, mut level) = (Vec::new(), 0.0);
    while samples.len() < MINUTE {
        let (gain, memory) = (0.5_f32.powi(random.below(8) as i32), random.below(10) as f32 / 10.0);
        samples.extend((0..8000).map(|_| {
            level = memory * level + gain * f32::from(random.next() as i16);
            level as i16
        }));
    }
    samples
}

/// A minute of an operator's words in random order, in a random voice.
fn speech(random: &mut Random) -> Outcome<Vec<i16>> {
    const WORDS: &str = "emergency services, can you hear me? how many people are in the vehicle? \
        is anybody injured or trapped? stay calm, an ambulance is on its way. switch off the \
        engine. which junction did you pass? 112 47 3096 north south bridge smoke fire children";
    const VOICES: [&str; 8] = ["en", "en+f3", "de", "de+f2", "fr", "es+f4", "it+m3", "pl"];
    let words: Vec<_> = WORDS.split_whitespace().collect();
    let mut samples = Vec::new();
    while samples.len() < MINUTE {
        let text: Vec<_> = (0..70).map(|_| words[random.below(words.len())]).collect();
        let mut espeak = Command::new("espeak-ng")
            .args(["--stdout", "-v", VOICES[random.below(VOICES.len())]])
            .args(["-p", &random.below(100).to_string(), &text.join(" ")])
            .stdout(Stdio::piped())
            .spawn()
            .map_err(|error| format!("cannot run espeak-ng: {error}"))?;
        let sox = Command::new("sox")
            .args("-R -t wav - -t s16 -L -r 8000 -".split(' '))
            .stdin(espeak.stdout.take().ok_or("espeak-ng has no output")?)
            .output()
            .map_err(|error| format!("cannot run sox: {error}"))?;
        if !espeak.wait()?.success() || sox.stdout.is_empty() {
            return Err("espeak-ng and sox gave no speech".into());
        }
        samples.extend(sox.stdout.as_chunks().0.iter().map(|&bytes| i16::from_le_bytes(bytes)));
    }
    samples.truncate(MINUTE);
    Ok(samples)
}
