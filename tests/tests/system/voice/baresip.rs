//! A tone each way between the agent and baresip, in a namespace that has only loopback.
//!
//! baresip refuses a service URN and a multipart body, so Kamailio stands in front, rewrites the
//! Request-URI and passes on the SDP alone. No ack comes back, so the tones are heard only once the
//! in-band modem has given up and handed the voice path back.

use std::fs;
use std::path::Path;
use std::process::Command;

use ecall_tests::*;
use tempfile::TempDir;

use super::{LEVEL, holds_tone};
use crate::call::CONFIG;

const UPLINK: u32 = 440;
const DOWNLINK: u32 = 700;

const BARESIP: &str = "
sip_listen 127.0.0.1:5090
net_interface 127.0.0.1
dns_server 127.0.0.1:53
audio_source aufile,downlink.wav
audio_player aubridge,speaker
audio_alert aubridge,bell
snd_path .
module_path /usr/lib/baresip/modules
module amr.so
module g711.so
module aubridge.so
module aufile.so
module sndfile.so
module_tmp account.so
module_app menu.so
";

const AGENT: &str = "
[ims]
pcscf = '127.0.0.1:5060'
security = 'unregistered'
transport = 'udp'

[audio]
microphone = 'uplink.wav'
speaker = 'heard.wav'
";

#[test]
fn amr_wb() {
    call("amr-wb", 16_000, true);
}

#[test]
fn amr_wb_built_in() {
    call("amr-wb", 16_000, false);
}

#[test]
fn amr() {
    call("amr", 8000, true);
}

#[test]
fn amr_built_in() {
    call("amr", 8000, false);
}

#[test]
fn pcma() {
    call("pcma", 8000, false);
}

#[test]
fn pcmu() {
    call("pcmu", 8000, false);
}

fn synthesize(file: &Path, rate: u32, frequency: u32) {
    let effects = format!("synth {} sine {frequency} vol {}", DEADLINE.as_secs(), LEVEL / 32_768.0);
    let mut sox = Command::new("sox");
    sox.args(["-r", &rate.to_string(), "-n", "-b", "16"]).arg(file).args(effects.split(' '));
    assert_eq!(Process::spawn(&mut sox).wait(), Some(0));
}

fn call(codec: &str, rate: u32, with_libraries: bool) {
    let what = "calls to baresip";
    if !has_tools(what, &["baresip", "kamailio", "sox"]) {
        return;
    }
    let Some(namespace) = Namespace::create() else {
        return skip(what, "no network namespace can be made");
    };
    let (mut ivs, directory) = (ivs(), TempDir::new().unwrap());
    let file = |name| directory.path().join(name);
    fs::write(file("config"), BARESIP).unwrap();
    fs::write(file("accounts"), "<sip:psap@127.0.0.1>;regint=0;answermode=auto\n").unwrap();
    let codecs = format!("codecs = ['{codec}']\ncodec_libraries = {with_libraries}");
    fs::write(file("ivs.toml"), format!("{CONFIG}{AGENT}{codecs}")).unwrap();
    synthesize(&file("uplink.wav"), 16_000, UPLINK);
    synthesize(&file("downlink.wav"), rate, DOWNLINK);

    let mut baresip = Command::new("baresip");
    baresip.current_dir(&directory).arg("-f").arg(directory.path());
    let mut baresip = Process::spawn(&mut namespace.enter(&baresip));
    baresip.wait_for_port(Protocol::Udp, 5090);
    let _kamailio = Kamailio::retargeting(&namespace, 5060, ([127, 0, 0, 1], 5090).into());
    ivs.current_dir(&directory).args(["call", "--automatic", "--config", "ivs.toml"]);
    let mut agent = Agent::spawn(&mut namespace.enter(&ivs));
    agent.wait_for("connected");

    wait_until("the agent has played baresip's tone", || {
        holds_tone(&file("heard.wav"), 16_000, DOWNLINK)
    });
    wait_until("baresip has decoded the agent's tone", || {
        let mut files = fs::read_dir(&directory).unwrap().map(|entry| entry.unwrap().path());
        files.any(|path| {
            path.to_string_lossy().ends_with("-dec.wav") && holds_tone(&path, rate, UPLINK)
        })
    });
    agent.process.interrupt();
    agent.finish();
    assert_eq!(agent.fields("connected", "domain"), ["ims"]);
    assert!(!agent.names().contains(&"reattempt"));
    // baresip's own AMR needs the same libraries, so they are installed.
    let log = agent.process.stderr();
    assert_eq!(log.contains(": libopencore-amr"), with_libraries, "{log}");
}
