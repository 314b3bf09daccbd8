//! The agent and baresip, taking turns at calling one PSAP.

use std::time::{Duration, SystemTime};
use std::{fs, thread};

use ecall_sip::Part;
use tempfile::TempDir;

use crate::baresip::Baresip;
use crate::daemon::{Daemon, SOFT_SIM};
use crate::plain_psap::Psap;
use crate::samples::Samples;
use crate::verdict;

/// Enough for ten calls above the 99th percentile.
const TIMED_CALLS: usize = 1000;
/// Before each call, so that the caller is asleep when its command comes.
const REST: Duration = Duration::from_millis(20);
const VOICE_CALLS: usize = 40;
/// One second.
const VOICE_FRAMES: u32 = 50;

struct Rivals {
    psap: Psap,
    agent: Daemon,
    baresip: Baresip,
    _audio: TempDir,
}

/// 20 ms of a sawtooth at 16 kHz whose pitch moves, so that no encoder takes it for a pause.
pub(crate) fn speech(frame: u32) -> Vec<i16> {
    let period = 80 + frame as i16 % 25 * 2;
    (0..320).map(|sample: i16| (sample % period - period / 2) * 100).collect()
}

impl Rivals {
    fn start() -> Self {
        let (psap, audio) = (Psap::new(), TempDir::new().unwrap());
        let microphone = audio.path().join("microphone.wav");
        let samples: Vec<i16> = (0..VOICE_FRAMES).flat_map(speech).collect();
        fs::write(&microphone, ecall_media::wav::write(&samples, 16_000)).unwrap();
        let mut agent = Daemon::start(&format!(
            "agent.state_dir = 'state'
             audio = {{ microphone = {microphone:?}, speaker = 'pipe:/dev/null' }}
             ims = {{ pcscf = '{}', security = 'unregistered', transport = 'udp' }}{SOFT_SIM}",
            psap.address()
        ));
        agent.wait_for_status("state", "idle");
        Self { baresip: Baresip::start(psap.address()), psap, agent, _audio: audio }
    }

    /// One call from each, the agent's first. Gives the time from the command to the INVITE, and
    /// the voice packets that the PSAP got.
    fn round(&mut self, frames: u32) -> [(Duration, u64); 2] {
        [true, false].map(|is_ours| {
            thread::sleep(REST);
            let commanded = SystemTime::now();
            if is_ours {
                self.agent.trigger()
            } else {
                self.baresip.dial()
            }
            let call = self.psap.next_call();
            let parts = call.invite.parts().unwrap();
            assert_eq!(parts.len() == 3 && parts.iter().any(Part::is_msd), is_ours);
            let packets = self.psap.serve(&call, frames);
            match is_ours {
                true => self.agent.wait_for_status("state", "awaiting_callback"),
                false => self.baresip.wait_until_closed(),
            }
            (call.arrived.duration_since(commanded).unwrap(), packets)
        })
    }
}

pub(crate) fn latency() -> bool {
    let mut rivals = Rivals::start();
    let [mut ours, mut theirs] = [(); 2].map(|()| Samples::default());
    for _ in 0..TIMED_CALLS {
        let [agent, baresip] = rivals.round(0);
        ours.0.push(agent.0);
        theirs.0.push(baresip.0);
    }
    println!("agent, trigger to INVITE: {ours}\nbaresip, dial to INVITE:  {theirs}");
    println!(
        "the first call after the start: agent {:.2?}, baresip {:.2?}",
        ours.0[0], theirs.0[0]
    );
    let ratio = |percent| ours.percentile(percent) / theirs.percentile(percent);
    verdict("ratio of medians", ratio(50), 0.5)
        & verdict("ratio of 99th percentiles", ratio(99), 0.5)
}

pub(crate) fn memory() -> bool {
    let mut rivals = Rivals::start();
    for _ in 0..VOICE_CALLS {
        for (_, packets) in rivals.round(VOICE_FRAMES) {
            assert!(packets > u64::from(VOICE_FRAMES) / 2, "a call had {packets} voice packets");
        }
    }
    let programs = [("agent", &rivals.agent.program), ("baresip", &rivals.baresip.program)];
    let [ours, theirs] = programs.map(|(name, program)| {
        let [peak, own] = ["VmHWM", "RssAnon"].map(|key| program.kibibytes(key));
        println!("{name}: peak resident memory {peak} KiB; {own} KiB of heap and stack at the end");
        peak
    });
    verdict("ratio of peaks", ours / theirs, 0.8)
}
