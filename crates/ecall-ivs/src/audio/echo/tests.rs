//! The canceller between two FIFOs, with a synthetic cabin at their other ends. No clock runs.

use std::fs::File;
use std::io::{Read, Write};
use std::ops::Range;

use ecall_media::Resampler;
use sonora_aec3::block::Block;
use tempfile::{TempDir, tempdir};

use super::cabin::{Acoustics, Cabin, loss_db, share_db, speech};
use super::{Filter, RATE};
use crate::audio::Devices;
use crate::audio::device::little_endian;
use crate::audio::tests::{capture, load, make_fifo};
use crate::config::Config;

/// How long the canceller holds the microphone's sound.
const LAG_MS: usize = 8;

pub(crate) const CAR: Acoustics = cabin(60, 70, -6.0);

/// Delays from that of two FIFOs to that of a slow sound card, in dry and lively cabins.
const CABINS: [Acoustics; 6] = [
    cabin(20, 70, -6.0),
    cabin(45, 50, 0.0),
    cabin(83, 120, -6.0),
    cabin(120, 70, 0.0),
    cabin(181, 50, -12.0),
    cabin(250, 70, -6.0),
];

const fn cabin(delay_ms: usize, reverberation_ms: usize, echo_db: f32) -> Acoustics {
    Acoustics { seed: delay_ms as u64, delay_ms, reverberation_ms, echo_db, clips_at: i16::MAX }
}

/// The FIFOs of a unit, and the cabin at their other ends.
pub(crate) struct Car {
    pub(crate) config: Config,
    cabin: Cabin,
    microphone: File,
    speaker: File,
    _folder: TempDir,
}

impl Car {
    pub(crate) fn new(acoustics: Acoustics, settings: &str) -> Self {
        let folder = tempdir().unwrap();
        let [microphone, speaker] = ["in", "out"].map(|name| {
            make_fifo(&folder.path().join(name));
            File::options().read(true).write(true).open(folder.path().join(name)).unwrap()
        });
        let audio = format!("microphone = 'pipe:in', speaker = 'pipe:out', {settings}");
        let config = load(folder.path(), &audio).unwrap();
        let cabin = Cabin::new(acoustics, config.audio.rate);
        Self { config, cabin, microphone, speaker, _folder: folder }
    }

    /// Gives the microphone a frame of `occupant` and the echo, and returns that frame.
    pub(crate) fn speak(&mut self, occupant: &[i16]) -> Vec<i16> {
        let heard = self.cabin.hear(occupant);
        self.microphone.write_all(&little_endian(&heard)).unwrap();
        heard
    }

    /// Waits for the speaker's next frame, and plays it in the cabin.
    pub(crate) fn listen(&mut self) -> Vec<i16> {
        let mut bytes = vec![0; self.config.audio.rate as usize / 25];
        self.speaker.read_exact(&mut bytes).unwrap();
        let frame: Vec<_> = bytes.as_chunks().0.iter().map(|it| i16::from_le_bytes(*it)).collect();
        self.cabin.play(&frame);
        frame
    }
}

/// A call, as far as the devices take part in it.
struct Call {
    car: Car,
    devices: Devices,
    seed: u64,
}

/// Part of a call, at the codec's rate.
struct Recording {
    rate: usize,
    /// By how many samples the uplink is behind the other two.
    lag: usize,
    occupant: Vec<i16>,
    microphone: Vec<i16>,
    uplink: Vec<i16>,
}

impl Call {
    fn new(acoustics: Acoustics, settings: &str) -> Self {
        let car = Car::new(acoustics, settings);
        let mut devices = Devices::new(&car.config.audio);
        devices.start();
        devices.echo.switch(true);
        Self { car, devices, seed: acoustics.seed << 8 }
    }

    /// Runs for a second for each letter of `script`, with a codec at `rate`. The talker is `p`,
    /// the PSAP's operator; `o`, an occupant; or `b`, both. Each is as loud as the other.
    fn run(&mut self, rate: u32, script: &str) -> Recording {
        let device_rate = self.car.config.audio.rate;
        let [low, high] = if self.seed & 0x100 == 0 { [120.0, 200.0] } else { [200.0, 120.0] };
        let [operator, occupant] = [(low, rate, 'o'), (high, device_rate, 'p')].map(|talker| {
            let (pitch, rate, other) = talker;
            self.seed += 1;
            let mut sound = speech(self.seed, pitch, rate, script.len());
            let seconds = sound.chunks_mut(rate as usize).zip(script.chars());
            seconds.filter(|(_, who)| *who == other).for_each(|(second, _)| second.fill(0));
            sound
        });
        let (mut microphone, mut uplink) = (Vec::new(), Vec::new());
        let frames = operator.chunks(rate as usize / 50);
        for (operator, occupant) in frames.zip(occupant.chunks(device_rate as usize / 50)) {
            microphone.extend(self.car.speak(occupant));
            uplink.extend(capture(&mut self.devices, rate));
            self.devices.play(rate, operator);
            self.car.listen();
        }
        let [occupant, microphone] =
            [occupant, microphone].map(|it| convert(it, &[device_rate, rate]));
        let resamplers = delay(&[device_rate, RATE, rate]) - delay(&[device_rate, rate]);
        let lag = rate as usize * LAG_MS / 1000 + resamplers;
        Recording { rate: rate as usize, lag, occupant, microphone, uplink }
    }

    fn filter(&mut self) -> &mut Filter {
        self.devices.echo.canceller.as_mut().unwrap().filter.as_mut().unwrap()
    }
}

/// Takes `sound` from the first of `rates` through each of the others.
fn convert(sound: Vec<i16>, rates: &[u32]) -> Vec<i16> {
    rates.windows(2).fold(sound, |sound, rates| {
        let mut converted = Vec::new();
        Resampler::new(rates[0], rates[1]).process(&sound, &mut converted);
        converted
    })
}

/// The delay of `convert`, in samples of the last rate.
fn delay(rates: &[u32]) -> usize {
    let click = convert([&[10_000][..], &[0; 999]].concat(), rates);
    (0..click.len()).max_by_key(|at| click[*at]).unwrap()
}

impl Recording {
    /// The echo removed in these seconds. It skips 40 ms, in which the uplink ends the second before.
    fn removed_db(&self, seconds: Range<usize>) -> f64 {
        let samples = seconds.start * self.rate + self.rate / 25..seconds.end * self.rate;
        loss_db(&self.microphone[samples.clone()], &self.uplink[samples])
    }

    /// The occupant's level in the uplink in these seconds, and its ratio to all else there.
    fn occupant_db(&self, seconds: Range<usize>) -> (f64, f64) {
        let samples = seconds.start * self.rate..seconds.end * self.rate - self.lag;
        share_db(&self.occupant[samples.clone()], &self.uplink[self.lag..][samples])
    }

    fn assert_is_clean(&self, operator: Range<usize>, occupant: Range<usize>, case: &str) {
        let (removed, (level, _)) = (self.removed_db(operator), self.occupant_db(occupant));
        assert!(removed >= 25.0, "{case}: {removed:.1} dB of echo removed");
        assert!(level.abs() <= 3.0, "{case}: the occupant is at {level:.1} dB");
    }
}

#[test]
fn echo_falls_by_25_db_and_an_occupant_stays_within_3_db_alone_and_in_double_talk() {
    for (rate, acoustics) in CABINS.into_iter().flat_map(|it| [(8000, it), (16_000, it)]) {
        let case = format!("{rate} Hz, {acoustics:?}");
        let sound = Call::new(acoustics, &format!("rate = {rate}")).run(rate, "pppppbbbppoo");
        sound.assert_is_clean(2..5, 10..12, &case);
        sound.assert_is_clean(8..10, 5..8, &case);
        assert!(sound.removed_db(0..2) >= 15.0, "{case}: {}", sound.removed_db(0..2));
    }
}

#[test]
fn every_rate_of_the_devices_works_and_a_change_of_codec_loses_nothing() {
    for device_rate in [16_000, 22_050, 48_000] {
        let mut call = Call::new(CAR, &format!("rate = {device_rate}"));
        call.run(16_000, "ppp");
        for rate in [8000, 48_000, 32_000] {
            call.run(rate, "po").assert_is_clean(0..1, 1..2, &format!("{device_rate}, {rate} Hz"));
        }
    }
}

#[test]
fn a_speaker_that_clips_and_a_microphone_that_misses_a_frame_are_coped_with() {
    let mut call = Call::new(Acoustics { clips_at: 2500, ..CAR }, "rate = 16000");
    let removed = call.run(16_000, "ppppp").removed_db(2..5);
    assert!(removed >= 20.0, "{removed}");

    let mut call = Call::new(CAR, "rate = 16000");
    call.run(16_000, "ppp");
    // A frame too many in the FIFO delays all that follow.
    call.car.microphone.write_all(&[0; 640]).unwrap();
    let removed = call.run(16_000, "pppp").removed_db(2..4);
    assert!(removed >= 25.0, "{removed}");
}

#[test]
fn an_occupant_is_not_turned_down_where_the_hardware_has_removed_the_echo_already() {
    let mut call = Call::new(Acoustics { echo_db: -100.0, ..CAR }, "rate = 16000");
    let (level, _) = call.run(16_000, "ppppbb").occupant_db(4..6);
    assert!(level.abs() <= 3.0, "{level}");
}

#[test]
fn a_dc_offset_is_removed() {
    let mut call = Call::new(CAR, "rate = 16000");
    let frames = (0..10).map(|_| {
        call.car.speak(&[3000; 320]);
        capture(&mut call.devices, 16_000)
    });
    assert!(frames.last().unwrap().iter().all(|sample| sample.abs() < 50));
}

#[test]
fn the_microphone_is_untouched_when_the_canceller_is_off_or_bypassed() {
    let sound = Call::new(CAR, "cancel_echo = false").run(16_000, "pb");
    assert!(sound.uplink == sound.microphone);

    let mut call = Call::new(CAR, "cancel_echo = true");
    call.run(16_000, "ppp");
    call.devices.echo.switch(false);
    let sound = call.run(16_000, "p");
    assert!(sound.uplink == sound.microphone);

    // Nothing of it is left for what uses the devices after a call, such as the audio loop.
    call.devices.echo.switch(true);
    call.devices.stop();
    call.devices.start();
    let sound = call.run(16_000, "p");
    assert!(sound.uplink == sound.microphone && call.devices.echo.canceller.is_none());
}

#[test]
fn no_canceller_is_made_without_both_devices() {
    for device in ["microphone", "speaker"] {
        let folder = tempdir().unwrap();
        let config = load(folder.path(), &format!("{device} = 'pipe:/dev/null'")).unwrap();
        let mut devices = Devices::new(&config.audio);
        devices.start();
        devices.echo.switch(true);
        devices.play(8000, &[1000; 160]);
        capture(&mut devices, 8000);
        assert!(devices.echo.canceller.is_none());
    }
}

#[test]
fn sound_that_the_speaker_has_dropped_does_not_turn_the_occupant_down() {
    let mut call = Call::new(Acoustics { echo_db: 0.0, ..CAR }, "rate = 16000");
    call.car.speaker.write_all(&[0; 6400]).unwrap();
    let (operator, occupant) = (speech(1, 120.0, 16_000, 2), speech(2, 200.0, 16_000, 2));
    let mut uplink = Vec::new();
    for (operator, occupant) in operator.chunks(320).zip(occupant.chunks(320)) {
        call.car.speak(occupant);
        uplink.extend(capture(&mut call.devices, 16_000));
        call.devices.play(16_000, operator);
    }
    let sound =
        Recording { rate: 16_000, lag: 16 * LAG_MS, occupant, microphone: Vec::new(), uplink };
    assert!(sound.occupant_db(0..2).0.abs() < 0.2, "{:?}", sound.occupant_db(0..2));
}

#[test]
fn after_a_panic_or_broken_arithmetic_the_microphone_passes_until_the_next_call() {
    let faults: [fn(&mut Filter); 2] =
        [|filter| filter.block = Block::new(0, 1), |filter| filter.dc_offset = f32::NAN];
    for fault in faults {
        let mut call = Call::new(CAR, "rate = 16000");
        call.run(16_000, "p");
        fault(call.filter());
        let sound = call.run(16_000, "b");
        assert!(sound.uplink == sound.microphone);

        call.devices.stop();
        call.devices.start();
        call.devices.echo.switch(true);
        call.run(16_000, "ppppo").assert_is_clean(2..4, 4..5, "the next call");
    }
}

/// Prints the figures of docs/reference/voice.md.
#[test]
#[ignore = "it measures, and takes a minute"]
fn figures() {
    let kinds: [(&str, &[Acoustics]); 4] = [
        ("six cabins", &CABINS),
        ("a speaker that clips", &[Acoustics { clips_at: 2500, ..CAR }]),
        ("an echo 6 dB above the speaker", &[Acoustics { echo_db: 6.0, ..CAR }]),
        ("no echo", &[Acoustics { echo_db: -100.0, ..CAR }]),
    ];
    for (kind, cabins) in kinds {
        let mut runs = Vec::new();
        for (seed, cabin) in (1000..).zip(cabins.iter().flat_map(|cabin| [cabin; 8])) {
            let rate = if seed % 4 < 2 { 8000 } else { 16_000 };
            let call = || Call::new(Acoustics { seed, ..*cabin }, &format!("rate = {rate}"));
            let (usual, early) = (call().run(rate, "pppppbbbppoo"), call().run(rate, "bbbpppp"));
            if usual.removed_db(2..5) < 25.0 && cabins.len() > 1 {
                println!("under 25 dB after 2 s: {rate} Hz, seed {seed}, {} ms", cabin.delay_ms);
            }
            runs.push([
                ("echo removed, 0 to 2 s", usual.removed_db(0..2)),
                ("echo removed, 2 to 5 s", usual.removed_db(2..5)),
                ("echo removed after double talk", usual.removed_db(8..10)),
                ("occupant alone", usual.occupant_db(10..12).0),
                ("occupant in double talk", usual.occupant_db(5..8).0),
                ("occupant over all else in double talk", usual.occupant_db(5..8).1),
                ("occupant in double talk from the start", early.occupant_db(0..3).0),
                ("echo removed 0 to 2 s after that", early.removed_db(3..5)),
                ("echo removed 2 to 4 s after that", early.removed_db(5..7)),
            ]);
        }
        for (index, (name, _)) in runs[0].iter().enumerate() {
            let mut values: Vec<f64> = runs.iter().map(|run| run[index].1).collect();
            values.sort_by(f64::total_cmp);
            let (median, worst) = (values[values.len() / 2], values[0]);
            println!("{kind}: {name}: median {median:.1} dB, worst {worst:.1} dB");
        }
    }
}
