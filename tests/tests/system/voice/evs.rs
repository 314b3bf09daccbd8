//! Calls with an EVS library. It is a stand-in, whose frames have the sizes of EVS and hold plain
//! 8-bit samples. No real EVS codec runs here.

use std::f64::consts::TAU;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use ecall_ivs::codec::{Codec, Codecs};
use ecall_ivs::{Config, Kind, Options};
use ecall_tests::*;
use tempfile::TempDir;
use tokio::net::UdpSocket;
use tokio::time::timeout;

use super::wire::Peer;
use super::{LEVEL, holds_tone};
use crate::call::{CONFIG, Call};

/// A frame of 24.4 kbit/s has 61 bytes, of which the stand-in fills 60.
const STAND_IN_RATE: u32 = 60 * 50;

/// Builds the stand-in with one of its faults, or with `NONE`. Compiler options may follow.
fn stand_in(folder: &Path, fault: &str) -> Option<PathBuf> {
    has_tools("the EVS library", &["cc"]).then_some(())?;
    let (mut cc, library) = (Command::new("cc"), folder.join(format!("{fault}.so")));
    cc.current_dir(workspace()).args(["-std=c99", "-Wall", "-Werror", "-shared", "-fPIC"]);
    cc.args(["-Icrates/ecall-codecs/include", "tests/tests/system/voice/evs_stand_in.c"]);
    cc.args(format!("-DFAULT={fault}").split(' ')).arg("-o").arg(&library);
    assert_eq!(Process::spawn(&mut cc).wait(), Some(0));
    Some(library)
}

fn set(key: &str, path: &Path) -> String {
    format!("audio.{key}='{}'", path.display())
}

fn tone(frequency: u32, rate: u32) -> Vec<i16> {
    let sample = |n| (LEVEL * (TAU * f64::from(frequency * n) / f64::from(rate)).sin()) as i16;
    (0..rate).map(sample).collect()
}

/// The first codec of the offer in the agent's INVITE, as tshark reads it.
fn first_offered(call: &Call) -> Option<String> {
    Some(call.sent()?.all("sdp.mime.type")[0].into())
}

#[test]
fn sound_passes_both_ways_through_a_stand_in_for_evs() {
    let folder = TempDir::new().unwrap();
    let Some(library) = stand_in(folder.path(), "NONE") else { return };
    let [microphone, speaker, uplink] =
        ["in.wav", "out.wav", "up"].map(|it| folder.path().join(it));
    fs::write(&microphone, ecall_media::wav::write(&tone(450, 16_000), 16_000)).unwrap();
    let settings =
        [set("evs_library", &library), set("microphone", &microphone), set("speaker", &speaker)];
    let format = "a=rtpmap:110 EVS/16000\na=fmtp:110 br=13.2-24.4; bw=wb-swb";
    let agreed = "fmtp:110 br=13.2-24.4;bw=wb-swb";
    let Some(peer) = Peer::start(format, agreed, &settings.each_ref().map(String::as_str)) else {
        return;
    };

    let samples = tone(300, STAND_IN_RATE).into_iter().map(|sample| (sample >> 8) as u8);
    let frame: Vec<u8> = samples.take(60).chain([0]).collect();
    let mut heard = Vec::new();
    for number in 0.. {
        let (payload, agent) = peer.receive();
        // The first packets may be those of a pause.
        if payload.len() == 61 {
            heard.extend(payload[..60].iter().flat_map(|sample| [0, *sample]));
        }
        peer.send(agent, number, 320, &frame);
        if number % 25 == 0 {
            fs::write(&uplink, &heard).unwrap();
            if holds_tone(&uplink, STAND_IN_RATE, 450) && holds_tone(&speaker, 16_000, 300) {
                // A request for the AMR-WB IO mode at 12.65 kbit/s, with no frame.
                peer.send(agent, number + 1, 320, &[0x92, 0x0f]);
                break;
            }
        }
    }
    while peer.receive().0.len() != 32 {}
    first_offered(&peer.finish()).inspect(|codec| assert_eq!(codec, "EVS"));
}

#[test]
fn a_missing_or_broken_evs_library_leaves_the_call_on_amr_wb() {
    let folder = TempDir::new().unwrap();
    let Some(crashing) = stand_in(folder.path(), "CRASH") else { return };
    // With nothing left of its list, the second agent offers every built-in codec.
    for (library, codecs, cause) in [
        (crashing, "audio.codecs=['evs', 'amr-wb', 'amr']", "died of SIGABRT"),
        (folder.path().join("absent.so"), "audio.codecs=['evs']", "is not installed"),
    ] {
        let format = "a=rtpmap:110 AMR-WB/16000";
        let settings = [&set("evs_library", &library), codecs];
        let Some(peer) = Peer::start(format, "AMR-WB", &settings) else { return };
        peer.receive();
        let call = peer.finish();
        first_offered(&call).inspect(|codec| assert_eq!(codec, "AMR-WB"));
        let log = call.agent.process.stderr();
        assert!(log.contains("EVS is not offered") && log.contains(cause), "{log}");
    }
}

/// An agent in this process, whose P-CSCF is a socket that never answers.
struct Unanswered {
    agent: ecall_ivs::Agent,
    pcscf: UdpSocket,
}

impl Unanswered {
    /// Starts it with the program's `codecs` and these settings.
    async fn start(folder: &Path, codecs: Codecs, settings: &[&str]) -> Self {
        let pcscf = UdpSocket::bind("127.0.0.1:0").await.unwrap();
        let address = pcscf.local_addr().unwrap();
        let ims = format!("[ims]\npcscf='{address}'\nsecurity='unregistered'\ntransport='udp'");
        let file = folder.join("ivs.toml");
        fs::write(&file, format!("{CONFIG}{ims}")).unwrap();
        let settings: Vec<_> = settings.iter().map(|it| it.to_string()).collect();
        let mut options = Options::default();
        options.codecs = codecs;
        let agent = ecall_ivs::Agent::start_with(Config::load(&file, &settings).unwrap(), options);
        Self { agent, pcscf }
    }

    /// Waits until the running agent's `check` has these words.
    async fn await_finding(&self, words: &str) {
        let findings =
            async || serde_json::to_string(&self.agent.control().check().await.unwrap()).unwrap();
        let found = async { while !findings().await.contains(words) {} };
        timeout(DEADLINE, found).await.expect(words);
    }

    /// Triggers a call, and gives its INVITE.
    async fn invite(self) -> String {
        self.agent.trigger(Kind::Automatic).await.unwrap();
        let mut datagram = vec![0; 8192];
        let length = timeout(DEADLINE, self.pcscf.recv(&mut datagram)).await.unwrap().unwrap();
        String::from_utf8_lossy(&datagram[..length]).into()
    }
}

#[tokio::test]
async fn a_reload_takes_up_a_library_that_was_missing() {
    let folder = TempDir::new().unwrap();
    let setting = set("evs_library", &folder.path().join("NONE.so"));
    let unit = Unanswered::start(folder.path(), Codecs::default(), &[&setting]).await;
    unit.await_finding("NONE.so is not installed").await;
    let Some(_) = stand_in(folder.path(), "NONE") else { return };
    unit.agent.control().reload().await.unwrap().unwrap();
    unit.await_finding("EVS is offered").await;
    assert!(unit.invite().await.contains("a=rtpmap:102 EVS/16000\r\n"));
}

#[tokio::test]
async fn a_program_that_supplies_an_encoder_and_a_decoder_has_evs_offered() {
    let folder = TempDir::new().unwrap();
    // Nobody answers, so neither is made.
    let mut half = Codecs::default();
    half.supply_encoder(Codec::Evs, 32_000, |_| Err("not in this test".into())).unwrap();
    let mut whole = half.clone();
    whole.supply_decoder(Codec::Evs, 32_000, |_| Err("not in this test".into())).unwrap();
    for (codecs, settings, types) in [
        (&whole, &[][..], "102 96 97 98 99 8 0 100 101"),
        (&whole, &["audio.codecs=['amr', 'evs']"], "98 99 102 101 100"),
        (&whole, &["audio.codecs=amr"], "98 99 101"),
        (&half, &[], "96 97 98 99 8 0 100 101"),
        (&half, &["audio.codecs=['evs', 'amr']"], "98 99 101"),
    ] {
        let invite =
            Unanswered::start(folder.path(), codecs.clone(), settings).await.invite().await;
        assert!(invite.contains(&format!(" RTP/AVP {types}\r\n")), "{settings:?}: {invite}");
    }
}

/// The finding of `check` on EVS, if it has one, and its finding on audio.
fn check(folder: &Path, settings: &[&str]) -> (Option<String>, String) {
    let config = folder.join("ivs.toml");
    fs::write(&config, format!("{CONFIG}[ims]\npcscf = '127.0.0.1:9'\nsecurity = 'giba'")).unwrap();
    let mut command = ivs();
    command.args(["check", "--config"]).arg(config);
    let mut agent = Agent::spawn(command.args(settings.iter().flat_map(|it| ["--set", it])));
    assert_eq!(agent.finish(), Some(0));
    let [topics, verdicts, details] =
        ["topic", "verdict", "detail"].map(|key| agent.fields("checked", key));
    let finding = |topic| {
        let place = topics.iter().position(|it| it == topic)?;
        Some(format!("{}: {}", verdicts[place].as_str()?, details[place].as_str()?))
    };
    (finding("evs"), finding("audio").unwrap())
}

#[test]
fn check_says_whether_evs_is_offered_and_why_not() {
    let folder = TempDir::new().unwrap();
    let says = |settings: &[&str], verdict: &str, words: &str| {
        let (evs, audio) = check(folder.path(), settings);
        let evs = evs.unwrap();
        assert!(evs.starts_with(verdict) && evs.contains(words), "{evs}");
        assert_eq!(audio.contains("EVS"), verdict == "ok", "{audio}");
    };
    let Some(sound) = stand_in(folder.path(), "NONE") else { return };
    says(&[&set("evs_library", &sound)], "ok", "EVS is offered, with");
    says(&[&set("evs_library", &sound), "audio.codecs=amr"], "note", "audio.codecs leaves it out");
    says(&["audio.codecs=['evs', 'amr']"], "note", "no codec is supplied");
    says(&[&set("evs_library", &folder.path().join("ivs.toml"))], "note", "is refused");
    for (fault, cause) in [
        ("NONE -Decall_evs_decode=misnamed", "it has no function ecall_evs_decode"),
        ("VERSION", "version 2 of ecall_evs.h"),
        ("RATE", "sample rate is 44100"),
        ("NO_ENCODER", "cannot create an encoder"),
        ("NO_IO_MODE", "ecall_evs_encode returned -7"),
        ("WRONG_TYPE", "a frame of type AmrWb(2) for AmrWb(8)"),
        ("LONG_FRAME", "too long a frame"),
        ("MUTE", "a tone does not pass"),
    ] {
        says(&[&set("evs_library", &stand_in(folder.path(), fault).unwrap())], "note", cause);
    }
    let (evs, audio) = check(folder.path(), &[]);
    assert!(evs.is_none() && audio.contains("codecs AMR-WB, AMR, PCMA, PCMU"), "{audio}");
}
