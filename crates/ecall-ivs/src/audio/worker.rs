//! Runs the devices on a thread of their own. Opening a sound card can block, and so can a file on
//! a slow disk; the call then has silence, but its SIP, RTP and in-band modem go on.

use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};
use tokio::sync::watch;

use super::{Devices, Faults};
use crate::config::Audio;
use crate::thread;

/// The most frames that the thread may be behind. Later ones are not given to it.
const MAX_BEHIND: usize = 25;
/// The most captured frames that wait after the thread has caught up. Each adds 20 ms of delay.
const MAX_WAITING: usize = 2;
/// How often a device that never worked in the last call is tried again.
const RETEST_PERIOD: Duration = Duration::from_secs(5);

/// What is wanted of the microphone.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Capture {
    /// Its sound after the echo canceller, if the build and the configuration have one.
    WithoutEcho,
    /// All that it hears. The echo canceller is bypassed.
    Raw,
}

enum Job {
    Start,
    Stop,
    /// Capture 20 ms at this rate and send them back, and then play this frame. It is one job, so
    /// that the thread wakes once for each frame.
    Exchange(u32, Vec<i16>, Capture),
}

/// The microphone and the speaker, as the voice path uses them.
pub(crate) struct Worker {
    config: Audio,
    faults: watch::Sender<Faults>,
    /// `None` if no device is configured, or while no thread can be had.
    link: Option<Link>,
}

struct Link {
    jobs: mpsc::Sender<Job>,
    captured: UnboundedReceiver<Vec<i16>>,
    /// The captures asked for and not yet taken. It bounds both queues.
    behind: usize,
}

impl Worker {
    pub(crate) fn new(config: &Audio, faults: watch::Sender<Faults>) -> Self {
        let mut worker = Self { config: config.clone(), faults, link: None };
        worker.link();
        worker
    }

    /// Changes to other devices, between calls. The old thread closes the old ones as it ends.
    pub(crate) fn replace_devices(&mut self, config: &Audio) {
        self.faults.send_replace(Faults::default());
        *self = Self::new(config, self.faults.clone());
    }

    /// Begins a call.
    pub(crate) fn start(&mut self) {
        if let Some(link) = &mut self.link {
            link.discard_all_but(0);
            link.send(Job::Start);
        }
    }

    /// Ends a call, and releases the devices.
    pub(crate) fn stop(&mut self) {
        self.link.iter().for_each(|link| link.send(Job::Stop));
    }

    /// Gives the speaker the 20 ms of `played`, at `rate`. Fills `frame`, which is as long, with the
    /// microphone's next 20 ms, or with silence if `limit` ends first.
    pub(crate) async fn exchange(
        &mut self,
        rate: u32,
        played: &[i16],
        capture: Capture,
        frame: &mut [i16],
        limit: impl Future<Output = ()>,
    ) {
        frame.fill(0);
        let Some(link) = self.link() else { return };
        link.discard_all_but(MAX_WAITING);
        // A thread that still owes a frame is stuck, and waiting for it would only delay the RTP.
        let is_stuck = link.behind > link.captured.len();
        if link.behind < MAX_BEHIND {
            link.behind += 1;
            link.send(Job::Exchange(rate, played.to_vec(), capture));
        }
        if is_stuck && link.captured.is_empty() {
            return;
        }
        let captured = tokio::select! {
            biased;
            captured = link.captured.recv() => captured,
            () = limit => return,
        };
        let Some(captured) = captured else { return self.link = None };
        link.behind -= 1;
        // A new offer may have changed the rate since.
        if captured.len() == frame.len() {
            frame.copy_from_slice(&captured);
        }
    }

    /// Waits until the devices are closed.
    pub(crate) async fn close(self) {
        if let Some(Link { jobs, mut captured, .. }) = self.link {
            drop(jobs);
            while captured.recv().await.is_some() {}
        }
    }

    /// Starts the thread if it is needed and missing.
    fn link(&mut self) -> Option<&mut Link> {
        let Audio { microphone, speaker, .. } = &self.config;
        if self.link.is_none() && (microphone.is_some() || speaker.is_some()) {
            let ((jobs, queue), (sender, captured)) = (mpsc::channel(), unbounded_channel());
            let (devices, faults) = (Devices::new(&self.config), self.faults.clone());
            match thread::spawn("audio", move || serve(devices, &queue, &sender, &faults)) {
                Ok(()) => self.link = Some(Link { jobs, captured, behind: 0 }),
                Err(error) => tracing::warn!(%error, "no thread for the audio devices"),
            }
        }
        self.link.as_mut()
    }
}

impl Link {
    /// If the thread has failed, the next exchange finds that out.
    fn send(&self, job: Job) {
        let _ = self.jobs.send(job);
    }

    fn discard_all_but(&mut self, newest: usize) {
        while self.captured.len() > newest && self.captured.try_recv().is_ok() {
            self.behind -= 1;
        }
    }
}

fn serve(
    mut devices: Devices,
    jobs: &mpsc::Receiver<Job>,
    captured: &UnboundedSender<Vec<i16>>,
    faults: &watch::Sender<Faults>,
) {
    loop {
        let wait = if devices.needs_retest() { RETEST_PERIOD } else { Duration::MAX };
        match jobs.recv_timeout(wait) {
            Err(RecvTimeoutError::Disconnected) => return,
            Err(RecvTimeoutError::Timeout) => devices.retest(),
            Ok(Job::Start) => devices.start(),
            Ok(Job::Stop) => devices.stop(),
            #[cfg_attr(not(feature = "echo-canceller"), expect(unused_variables))]
            Ok(Job::Exchange(rate, played, capture)) => {
                #[cfg(feature = "echo-canceller")]
                devices.echo.switch(capture == Capture::WithoutEcho);
                let mut frame = vec![0; played.len()];
                devices.capture(rate, &mut frame);
                let _ = captured.send(frame);
                devices.play(rate, &played);
            }
        }
        faults.send_if_modified(|old| std::mem::replace(old, devices.faults()) != *old);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_stuck_device_gives_silence_and_then_adds_little_delay() {
        let ((jobs, queue), (device, captured)) = (mpsc::channel(), unbounded_channel());
        let config = Audio {
            microphone: None,
            speaker: None,
            speaker_pipe: crate::config::SpeakerPipe::File,
            rate: 8000,
            echo: crate::config::Echo::Off,
            codecs: Vec::new(),
            names_evs: false,
            evs_library: None,
            codec_libraries: true,
        };
        let mut worker = Worker {
            config,
            faults: watch::Sender::default(),
            link: Some(Link { jobs, captured, behind: 0 }),
        };
        let mut frame = [-1; 160];
        for _ in 0..1000 {
            worker.exchange(8000, &[0; 160], Capture::Raw, &mut frame, async {}).await;
            assert_eq!(frame, [0; 160]);
        }
        let jobs: Vec<Job> = queue.try_iter().collect();
        assert!(jobs.len() <= MAX_BEHIND);
        let captures = jobs.iter().filter(|job| matches!(job, Job::Exchange(..)));
        (1..).zip(captures).for_each(|(number, _)| device.send(vec![number; 160]).unwrap());
        worker.exchange(8000, &[0; 160], Capture::Raw, &mut frame, async {}).await;
        assert_eq!(frame, [(MAX_BEHIND - MAX_WAITING + 1) as i16; 160]);
    }
}
