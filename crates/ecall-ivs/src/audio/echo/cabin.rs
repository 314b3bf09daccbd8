//! A synthetic cabin for tests: talkers, the path from the speaker to the microphone, and the
//! measures of what a canceller has done. All of it follows from a seed.

use std::f32::consts::{PI, TAU};

/// Noise that is uniform from -1 to 1 (xorshift).
struct Noise(u64);

impl Noise {
    fn new(seed: u64) -> Self {
        Self(seed.wrapping_mul(0x9e37_79b9_7f4a_7c15) | 1)
    }

    fn next(&mut self) -> f32 {
        self.0 ^= self.0 << 13;
        self.0 ^= self.0 >> 7;
        self.0 ^= self.0 << 17;
        (self.0 >> 40) as f32 / (1 << 23) as f32 - 1.0
    }

    fn between(&mut self, low: f32, high: f32) -> f32 {
        low + (high - low) * (self.next() + 1.0) / 2.0
    }
}

/// Syllables at -26 dBFS, the usual level of speech. Each has its own length, loudness and three
/// formants. Most are voiced, with a pitch that glides near `pitch` hertz.
pub(crate) fn speech(seed: u64, pitch: f32, rate: u32, seconds: usize) -> Vec<i16> {
    let (mut noise, length) = (Noise::new(seed), rate as usize * seconds);
    let rate = rate as f32;
    let mut sound = Vec::new();
    while sound.len() < length {
        let samples = (noise.between(0.12, 0.3) * rate) as usize;
        let is_voiced = noise.next() > -0.6;
        let [first, last] = [(); 2].map(|()| pitch * noise.between(0.8, 1.25));
        let mut formants = [(300.0, 800.0), (900.0, 2200.0), (2400.0, 3300.0)]
            .map(|(low, high)| (TAU * noise.between(low, high) / rate, [0.0; 2]));
        let (radius, mut phase) = ((-PI * 150.0 / rate).exp(), 0.0);
        let mut syllable = Vec::new();
        for at in 0..samples {
            let progress = at as f32 / samples as f32;
            phase += (first + (last - first) * progress) / rate;
            let source = if is_voiced { phase.floor() + 0.02 * noise.next() } else { noise.next() };
            phase = phase.fract();
            let resonances = formants.iter_mut().map(|(angle, past)| {
                let sample =
                    source + 2.0 * radius * angle.cos() * past[0] - radius * radius * past[1];
                *past = [sample, past[0]];
                sample
            });
            syllable.push(resonances.sum::<f32>() * (PI * progress).sin().abs().sqrt());
        }
        let gain = noise.between(0.4, 1.0) / root_mean_square(&syllable);
        sound.extend(syllable.iter().map(|sample| sample * gain));
        sound.resize(sound.len() + (noise.between(0.02, 0.15) * rate) as usize, 0.0);
    }
    let gain = 1640.0 / root_mean_square(&sound);
    sound[..length].iter().map(|sample| (sample * gain) as i16).collect()
}

fn root_mean_square(sound: &[f32]) -> f32 {
    (sound.iter().map(|sample| sample * sample).sum::<f32>() / sound.len() as f32).sqrt()
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Acoustics {
    pub(crate) seed: u64,
    /// From the agent's writing a sample to its reading the echo. It is at least one frame, 20 ms.
    pub(crate) delay_ms: usize,
    /// The time in which the reflections fall by 60 dB.
    pub(crate) reverberation_ms: usize,
    /// The echo's level against the speaker's, for white noise.
    pub(crate) echo_db: f32,
    /// The largest sample that the speaker plays unclipped.
    pub(crate) clips_at: i16,
}

pub(crate) struct Cabin {
    /// Each reflection's delay in samples, and its gain.
    reflections: Vec<(usize, f32)>,
    clips_at: i16,
    /// The echo that has yet to reach the microphone.
    echo: Vec<f32>,
    noise: Noise,
}

impl Cabin {
    pub(crate) fn new(acoustics: Acoustics, rate: u32) -> Self {
        const REFLECTIONS: usize = 100;
        let (mut noise, per_ms) = (Noise::new(!acoustics.seed), rate as f32 / 1000.0);
        let direct = (acoustics.delay_ms - 20) as f32 * per_ms;
        let tail = acoustics.reverberation_ms as f32 * per_ms;
        let mut reflections = vec![(direct as usize, 1.0)];
        reflections.extend((0..REFLECTIONS).map(|_| {
            let lateness = noise.between(0.0, 1.0);
            ((direct + lateness * tail) as usize, 0.8 * noise.next() * 0.001_f32.powf(lateness))
        }));
        let energy: f32 = reflections.iter().map(|(_, gain)| gain * gain).sum();
        let scale = 10_f32.powf(acoustics.echo_db / 20.0) / energy.sqrt();
        reflections.iter_mut().for_each(|(_, gain)| *gain *= scale);
        let echo = vec![0.0; rate as usize];
        Self { reflections, clips_at: acoustics.clips_at, echo, noise }
    }

    /// Plays a frame, whose echo begins with the next frame that is heard.
    pub(crate) fn play(&mut self, frame: &[i16]) {
        let played: Vec<f32> =
            frame.iter().map(|it| f32::from((*it).clamp(-self.clips_at, self.clips_at))).collect();
        for &(delay, gain) in &self.reflections {
            let (echo, played) = (&mut self.echo[delay..], &played[..]);
            // Unoptimised, this loop is several times as fast as an iterator.
            let mut at = 0;
            while at < played.len() {
                echo[at] += gain * played[at];
                at += 1;
            }
        }
    }

    /// The microphone's next frame: the echo, `talker`, and noise at -70 dBFS.
    pub(crate) fn hear(&mut self, talker: &[i16]) -> Vec<i16> {
        self.echo.resize(self.echo.len() + talker.len(), 0.0);
        let sounds = self.echo.drain(..talker.len()).zip(talker);
        sounds.map(|(echo, it)| (echo + f32::from(*it) + 18.0 * self.noise.next()) as i16).collect()
    }
}

fn product(a: &[i16], b: &[i16]) -> f64 {
    a.iter().zip(b).map(|(a, b)| f64::from(*a) * f64::from(*b)).sum()
}

/// By how many decibels `after` is quieter than `before`.
pub(crate) fn loss_db(before: &[i16], after: &[i16]) -> f64 {
    10.0 * (product(before, before) / product(after, after)).log10()
}

/// The level in decibels at which `sound` holds `talker`, and by how much that part exceeds all
/// the rest. The part is found by correlation, so echo that is left cannot pass for the talker.
pub(crate) fn share_db(talker: &[i16], sound: &[i16]) -> (f64, f64) {
    let gain = product(talker, sound) / product(talker, talker);
    let own = gain * gain * product(talker, talker);
    (20.0 * gain.log10(), 10.0 * (own / (product(sound, sound) - own)).log10())
}
