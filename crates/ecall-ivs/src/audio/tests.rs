//! The devices, on real files and FIFOs.

use std::fs::{self, File};
use std::io::{Read, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use ecall_media::wav;
use nix::fcntl::OFlag;
use nix::sys::stat::Mode;
use tempfile::tempdir;

use super::Devices;
use super::device::little_endian;
use super::slot::{RETRY_FRAMES, STALL_FRAMES};
use crate::config::Config;

pub(super) fn load(folder: &Path, audio: &str) -> Result<Config, String> {
    let rest = "vehicle = { vin = 'ECALLEXAMPLE02020', type = 'M1', propulsion = [] }
        sim = { imsi = '001010123456789', imei = '352099001761481' }
        ims = { pcscf = '127.0.0.1', security = 'giba' }";
    fs::write(folder.join("ivs.toml"), format!("{rest}\naudio = {{ {audio} }}")).unwrap();
    Config::load(folder.join("ivs.toml"), &[]).map_err(|error| error.to_string())
}

fn started(folder: &Path, audio: &str) -> Devices {
    let mut devices = Devices::new(&load(folder, audio).unwrap().audio);
    devices.start();
    devices
}

pub(super) fn capture(devices: &mut Devices, rate: u32) -> Vec<i16> {
    let mut frame = vec![-1; rate as usize / 50];
    devices.capture(rate, &mut frame);
    frame
}

pub(super) fn make_fifo(path: &Path) {
    nix::unistd::mkfifo(path, Mode::S_IRWXU).unwrap();
}

fn open_end(path: &Path, write: bool) -> File {
    let flags = OFlag::O_NONBLOCK.bits();
    File::options().read(!write).write(write).custom_flags(flags).open(path).unwrap()
}

/// What waits in a FIFO whose writer still has it open.
fn drain(fifo: &mut File) -> Vec<u8> {
    let mut bytes = Vec::new();
    fifo.read_to_end(&mut bytes).unwrap_err();
    bytes
}

#[test]
fn a_recording_loops_at_whatever_rate_the_call_has() {
    let folder = tempdir().unwrap();
    fs::write(folder.path().join("in.wav"), wav::write(&[900, 1000, 1100], 16_000)).unwrap();
    let mut devices = started(folder.path(), "microphone = 'in.wav'");
    assert_eq!(capture(&mut devices, 16_000)[..4], [900, 1000, 1100, 900]);
    assert_eq!(capture(&mut devices, 16_000)[..2], [1100, 900]);
    capture(&mut devices, 8000);
    assert_eq!(capture(&mut devices, 8000), [1000; 160]);
}

#[test]
fn the_speakers_file_is_always_valid_and_a_later_call_adds_to_it() {
    let folder = tempdir().unwrap();
    let path = folder.path().join("out.wav");
    fs::write(&path, [9; 5000]).unwrap();
    let mut devices = started(folder.path(), "speaker = 'out.wav'");
    devices.play(16_000, &[1; 320]);
    assert_eq!(fs::read(&path).unwrap(), wav::write(&[1; 320], 16_000));
    devices.stop();
    devices.start();
    devices.play(16_000, &[2; 320]);
    assert_eq!(fs::read(&path).unwrap(), wav::write(&[[1; 320], [2; 320]].concat(), 16_000));
    devices.play(8000, &[3; 160]);
    assert_eq!(wav::read(&fs::read(&path).unwrap(), 16_000).unwrap().len(), 960);
}

#[test]
fn raw_files_are_read_and_written_a_frame_at_a_time() {
    let folder = tempdir().unwrap();
    let sound: Vec<i16> = (0..8000).collect();
    fs::write(folder.path().join("in"), little_endian(&sound)).unwrap();
    let mut devices =
        started(folder.path(), "microphone = 'pipe:in', speaker = 'pipe:out', rate = 8000");
    for _ in 0..51 {
        let frame = capture(&mut devices, 8000);
        devices.play(8000, &frame);
    }
    let expected = little_endian(&[&sound[..], &[0; 160]].concat());
    assert_eq!(fs::read(folder.path().join("out")).unwrap(), expected);
}

#[test]
fn a_microphone_fifo_may_come_late_stall_and_flood() {
    let folder = tempdir().unwrap();
    let path = folder.path().join("in");
    let mut devices = started(folder.path(), "microphone = 'pipe:in'");
    assert_eq!(capture(&mut devices, 16_000), [0; 320]);
    make_fifo(&path);
    (0..RETRY_FRAMES).for_each(|_| assert_eq!(capture(&mut devices, 16_000), [0; 320]));
    let mut writer = open_end(&path, true);

    let frame = little_endian(&[7; 320]);
    writer.write_all(&frame[..333]).unwrap();
    (0..2 * STALL_FRAMES).for_each(|_| assert_eq!(capture(&mut devices, 16_000), [0; 320]));
    writer.write_all(&frame[333..]).unwrap();
    assert_eq!(capture(&mut devices, 16_000), [7; 320]);

    devices.stop();
    (1..=12).for_each(|n| writer.write_all(&little_endian(&[n; 320])).unwrap());
    devices.start();
    for newest in [11, 12, 0] {
        assert_eq!(capture(&mut devices, 16_000), [newest; 320]);
    }
}

#[test]
fn a_speaker_fifo_holds_200_ms_at_most_and_may_be_replaced() {
    let folder = tempdir().unwrap();
    let path = folder.path().join("out");
    make_fifo(&path);
    let mut devices = started(folder.path(), "speaker = 'pipe:out'");
    let mut play = |frames| (0..frames).for_each(|_| devices.play(16_000, &[5; 320]));
    play(1);
    let mut reader = open_end(&path, false);
    play(200);
    assert_eq!(drain(&mut reader), little_endian(&[5; 3200]));

    drop(reader);
    fs::remove_file(&path).unwrap();
    make_fifo(&path);
    let mut reader = open_end(&path, false);
    play(200);
    assert_eq!(drain(&mut reader).len(), 6400);
}

#[test]
fn a_fault_in_the_table_names_its_cause() {
    let folder = tempdir().unwrap();
    fs::write(folder.path().join("song.wav"), "OggS").unwrap();
    fs::write(folder.path().join("empty.wav"), wav::write(&[], 8000)).unwrap();
    fs::write(folder.path().join("good.wav"), wav::write(&[1], 8000)).unwrap();
    make_fifo(&folder.path().join("fifo.wav"));
    for (audio, cause) in [
        ("microphone = 'absent.wav'", "absent.wav, which cannot be read"),
        ("microphone = 'song.wav'", "song.wav, which is not a WAV file; it is Ogg"),
        ("microphone = 'empty.wav'", "holds no samples"),
        ("microphone = 'fifo.wav'", "not a regular file"),
        ("microphone = 'good.wav', speaker = './good.wav'", "the microphone's file too"),
        ("speaker = 'hw:0'", "pipe:PATH or alsa:NAME"),
        ("rate = 11025", "a multiple of 50"),
        ("codecs = []", "audio.codecs is empty"),
        ("codecs = ['amr', 'AMR']", "twice"),
        ("codecs = 'opus'", "one of amr-wb, amr, pcma, pcmu"),
        #[cfg(not(feature = "alsa"))]
        ("speaker = 'alsa:default'", "--features alsa"),
    ] {
        let error = load(folder.path(), audio).unwrap_err();
        assert!(error.contains(cause), "{error}");
    }
}

#[cfg(feature = "alsa")]
#[test]
fn alsa_plays_into_its_file_plugin_and_a_missing_device_is_silent() {
    let folder = tempdir().unwrap();
    let path = folder.path().join("out.raw");
    let speaker = format!("speaker = 'alsa:file:FILE={},FORMAT=raw'", path.display());
    let mut devices = started(folder.path(), &format!("microphone = 'alsa:absent', {speaker}"));
    for _ in 0..20 {
        assert_eq!(capture(&mut devices, 16_000), [0; 320]);
        devices.play(16_000, &[5; 320]);
    }
    devices.stop();
    assert_eq!(fs::read(&path).unwrap(), little_endian(&[5; 6400]));
}

#[cfg(feature = "alsa")]
#[test]
fn alsa_captures_from_its_null_plugin() {
    use super::device::Source;

    super::alsa::Pcm::capture("null", 16_000).unwrap().read(&mut [0; 320]).unwrap();
    assert!(super::probe_alsa("absent", 16_000, false).is_err());
}
