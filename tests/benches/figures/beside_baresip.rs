//! The agent and baresip, taking turns at calling one PSAP.

use std::thread;
use std::time::{Duration, SystemTime};

use ecall_sip::Part;
use tempfile::TempDir;

use crate::baresip::{Baresip, LOOPED_AUDIO};
use crate::daemon::Daemon;
use crate::plain_psap::Psap;
use crate::program::START_UP;
use crate::samples::Samples;
use crate::{speech, verdict};

/// Fresh processes of each program. A car makes one call, so only the first of each is timed.
const STARTS: usize = 200;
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

impl Rivals {
    fn start(codec_libraries: bool) -> Self {
        let (psap, directory) = (Psap::new(), TempDir::new().unwrap());
        let microphone = directory.path().join("microphone.wav");
        // The agent holds the whole file in memory, so it is short.
        speech::save(&microphone, &speech::OCCUPANT[..VOICE_FRAMES as usize * speech::FRAME_LEN]);
        let devices = format!("microphone = {microphone:?}, speaker = 'pipe:/dev/null'");
        let audio = format!("{devices}, codec_libraries = {codec_libraries}");
        let agent = Daemon::unregistered(psap.address(), &audio);
        let baresip = Baresip::start(psap.address(), LOOPED_AUDIO, "");
        Self { psap, agent, baresip, _audio: directory }
    }

    /// One call. Gives the time from the command to the INVITE, and the voice packets that the PSAP
    /// got.
    fn call(&mut self, is_ours: bool, frames: u32) -> (Duration, usize) {
        thread::sleep(REST);
        let commanded = SystemTime::now();
        match is_ours {
            true => self.agent.trigger(),
            false => self.baresip.dial(),
        }
        let call = self.psap.next_call();
        let parts = call.invite.parts().unwrap();
        assert_eq!(parts.len() == 3 && parts.iter().any(Part::is_msd), is_ours);
        let packets = self.psap.serve(&call, frames).frame_types.len();
        match is_ours {
            true => self.agent.wait_for_status("state", "awaiting_callback"),
            false => self.baresip.wait_until_closed(),
        }
        (call.arrived.duration_since(commanded).unwrap(), packets)
    }
}

/// It has no target: either time is lost in the half second that the network takes.
pub(crate) fn latency() -> bool {
    let [mut ours, mut theirs] = [(); 2].map(|()| Samples::default());
    for start in 0..STARTS {
        let mut rivals = Rivals::start(true);
        thread::sleep(START_UP);
        // They take turns at being first, since the second finds the kernel's code in the cache.
        for is_ours in [start % 2 == 0, start % 2 != 0] {
            let times = if is_ours { &mut ours } else { &mut theirs };
            times.0.push(rivals.call(is_ours, 0).0);
        }
    }
    println!("the first call of a fresh process");
    println!("agent, trigger to INVITE: {ours}\nbaresip, dial to INVITE:  {theirs}");
    let [median, slow] = [50, 90].map(|at| ours.percentile(at) / theirs.percentile(at));
    println!("ratio of medians: {median:.3}, and of 90th percentiles: {slow:.3}; no target");
    true
}

pub(crate) fn memory() -> bool {
    let [with_libraries, without] = thread::scope(|scope| {
        let runs = [true, false].map(|libraries| scope.spawn(move || peaks(libraries)));
        runs.map(|run| run.join().unwrap())
    });
    println!("ratio of peaks, Rust codecs: {without:.3}");
    verdict("ratio of peaks", with_libraries, 0.8)
}

/// The agent's peak memory as a ratio to baresip's.
fn peaks(codec_libraries: bool) -> f64 {
    let mut rivals = Rivals::start(codec_libraries);
    for _ in 0..VOICE_CALLS {
        for is_ours in [true, false] {
            let (_, packets) = rivals.call(is_ours, VOICE_FRAMES);
            assert!(packets > VOICE_FRAMES as usize / 2, "a call had {packets} voice packets");
        }
    }
    assert_eq!(rivals.agent.has_c_encoder(), codec_libraries, "libvo-amrwbenc is loaded");
    let [ours, theirs] = [&rivals.agent.program, &rivals.baresip.program]
        .map(|program| ["VmHWM", "RssAnon"].map(|key| program.kibibytes(key)));
    let name = if codec_libraries { "agent" } else { "agent, Rust codecs" };
    println!(
        "{name}: peak {} KiB, and {} KiB of heap and stack at the end; baresip: {} and {} KiB",
        ours[0], ours[1], theirs[0], theirs[1]
    );
    ours[0] / theirs[0]
}
