//! The voice path of an IMS call. It is a task of its own, so that whatever goes wrong in signal
//! processing or a device, the call and its MSD go on.

mod audio_loop;
mod call;
mod inband;
mod reception;
mod ticker;

use std::time::Duration;

pub use audio_loop::{AudioLoop, AudioLoopError};
use call::{Call, SILENCE, Silence};
use ecall_core::{VoiceCommand, VoiceEvent};
use ecall_media::codec::Codecs;
use tokio::sync::{mpsc, oneshot, watch};
use tokio::task::JoinHandle;
use tokio::time::{Instant, sleep_until};

use crate::audio;
use crate::codec_libraries::Libraries;
use crate::config::{Audio, Config};
use crate::net::MediaSockets;

/// The length of the queue of commands, and of the queue of events.
const QUEUE_LEN: usize = 64;

/// How long an audio loop may echo.
const LOOP_LENGTHS: std::ops::RangeInclusive<Duration> =
    Duration::from_secs(1)..=Duration::from_secs(30);

type LoopReply = oneshot::Sender<Result<AudioLoop, AudioLoopError>>;

/// What the voice task is asked. Any request ends an audio loop.
enum Request {
    /// A command of the core's, with the RTP and RTCP sockets if it names a stream.
    Call(VoiceCommand, Option<MediaSockets>),
    Loop(Duration, LoopReply),
    EndLoop,
    /// The settings for the next call, with the devices if those have changed.
    Reconfigure(inband::Settings, Option<Box<Audio>>),
}

/// What the voice task says.
enum Report {
    Event(VoiceEvent),
    Silence(Silence),
    LoopEnded,
}

pub(crate) struct Voice {
    requests: mpsc::Sender<Request>,
    events: mpsc::Receiver<Report>,
    task: JoinHandle<()>,
    /// When to report silence next, if the task has failed in a call.
    silence_due: Option<Instant>,
    device_faults: watch::Sender<audio::Faults>,
    /// The codecs that the program has supplied, and EVS from its library.
    codecs: watch::Receiver<Codecs>,
    is_in_loop: bool,
}

impl Voice {
    pub(crate) fn start(
        config: &Config,
        codecs: watch::Receiver<Codecs>,
        device_faults: watch::Sender<audio::Faults>,
    ) -> Self {
        let (requests, request_queue) = mpsc::channel(QUEUE_LEN);
        let (event_queue, events) = mpsc::channel(QUEUE_LEN);
        let task = tokio::spawn(run(
            audio::Worker::new(&config.audio, device_faults.clone()),
            inband::Settings::of(config),
            codecs.clone(),
            Libraries::of(&config.audio),
            request_queue,
            event_queue,
        ));
        Self { requests, events, task, silence_due: None, device_faults, codecs, is_in_loop: false }
    }

    pub(crate) fn command(
        &mut self,
        config: &Config,
        command: VoiceCommand,
        sockets: Option<MediaSockets>,
    ) {
        self.send(config, Request::Call(command, sockets));
    }

    /// Runs an audio loop, unless a call or another loop has the devices.
    pub(crate) fn start_loop(
        &mut self,
        config: &Config,
        length: Duration,
        is_in_call: bool,
        to: LoopReply,
    ) {
        let refusal = if !LOOP_LENGTHS.contains(&length) {
            AudioLoopError::Length
        } else if config.audio.microphone.is_none() || config.audio.speaker.is_none() {
            AudioLoopError::NoDevice
        } else if is_in_call || self.is_in_loop {
            AudioLoopError::Busy
        } else {
            self.is_in_loop = self.send(config, Request::Loop(length, to));
            return;
        };
        let _ = to.send(Err(refusal));
    }

    pub(crate) fn is_in_loop(&self) -> bool {
        self.is_in_loop
    }

    /// Ends an audio loop, if one is running.
    pub(crate) fn end_loop(&mut self, config: &Config) {
        if std::mem::take(&mut self.is_in_loop) {
            self.send(config, Request::EndLoop);
        }
    }

    /// Takes a new configuration, between calls. Devices that have not changed stay as they are,
    /// since closing a FIFO would end the program at its other end.
    pub(crate) fn reconfigure(&mut self, old: &Config, new: &Config) {
        let devices = (old.audio != new.audio).then(|| new.audio.clone().into());
        self.send(new, Request::Reconfigure(inband::Settings::of(new), devices));
    }

    /// Returns whether the task has taken the request.
    fn send(&mut self, config: &Config, request: Request) -> bool {
        if self.task.is_finished() {
            tracing::error!("the voice path had failed; starting it again");
            *self = Self::start(config, self.codecs.clone(), self.device_faults.clone());
        }
        let outcome = self.requests.try_send(request);
        outcome.inspect_err(|_| tracing::error!("the voice path did not take a command")).is_ok()
    }

    /// Waits for an event of the voice path, or for the end of an audio loop. Cancel-safe.
    ///
    /// A PSAP that rings owes us no media, so a stream on which none has ever come counts as silent
    /// only once the call `is_answered`.
    pub(crate) async fn next_event(&mut self, is_answered: bool) -> Option<VoiceEvent> {
        while let Some(report) = self.events.recv().await {
            match report {
                Report::Event(event) => return Some(event),
                Report::LoopEnded => {
                    self.is_in_loop = false;
                    return None;
                }
                Report::Silence(Silence::NeverHeard) if !is_answered => {}
                Report::Silence(Silence::Ended) => return Some(VoiceEvent::SilenceEnded),
                Report::Silence(_) => return Some(VoiceEvent::Silence),
            }
        }
        // The task has failed, so nothing will be heard until the next command starts another.
        if !is_answered {
            return std::future::pending().await;
        }
        sleep_until(*self.silence_due.get_or_insert_with(|| Instant::now() + SILENCE)).await;
        self.silence_due = None;
        Some(VoiceEvent::Silence)
    }

    /// Waits until the last commands are carried out and the devices are closed.
    pub(crate) async fn close(self) {
        drop(self.requests);
        let _ = self.task.await;
    }
}

/// The voice task. It carries one stream at a time, from `Carry` to `Stop`.
async fn run(
    mut audio: audio::Worker,
    mut settings: inband::Settings,
    codecs: watch::Receiver<Codecs>,
    mut libraries: Libraries,
    mut requests: mpsc::Receiver<Request>,
    events: mpsc::Sender<Report>,
) {
    libraries.load_soon();
    let mut next = requests.recv().await;
    while let Some(request) = next.take() {
        match request {
            Request::Call(VoiceCommand::Carry(stream), sockets) => {
                let supplied = codecs.borrow().clone();
                let codecs = supplied.or(&libraries.codecs().await);
                let call = Call::new(&stream, sockets, &settings, codecs);
                // Unboxed, it would make this task large, and spawning copies a task many times.
                Box::pin(carry(call, &mut audio, &mut requests, &events)).await;
            }
            Request::Call(VoiceCommand::Push, _) => {
                let failure = VoiceEvent::MsdFailed(ecall_core::Cause::NoVoice);
                let _ = events.try_send(Report::Event(failure));
            }
            Request::Loop(length, to) => {
                audio.start();
                let outcome = tokio::select! {
                    biased;
                    request = requests.recv() => {
                        next = request;
                        Err(AudioLoopError::Busy)
                    }
                    heard = audio_loop::run(&mut audio, length) => Ok(heard),
                };
                audio.stop();
                let _ = events.try_send(Report::LoopEnded);
                let _ = to.send(outcome);
            }
            Request::Reconfigure(new, devices) => {
                settings = new;
                if let Some(devices) = devices {
                    audio.replace_devices(&devices);
                    libraries = Libraries::of(&devices);
                    libraries.load_soon();
                }
            }
            Request::Call(..) | Request::EndLoop => {}
        }
        if next.is_none() {
            next = requests.recv().await;
        }
    }
    audio.close().await;
}

/// Carries one stream until `Stop`.
async fn carry(
    mut call: Call,
    audio: &mut audio::Worker,
    requests: &mut mpsc::Receiver<Request>,
    events: &mpsc::Sender<Report>,
) {
    let report = |event| _ = events.try_send(Report::Event(event));
    audio.start();
    loop {
        tokio::select! {
            biased;
            request = requests.recv() => match request {
                None | Some(Request::Call(VoiceCommand::Stop, _)) => break,
                Some(Request::Call(command, sockets)) => call.handle_command(command, sockets, report),
                // The agent asks for a loop or a new configuration only between calls.
                Some(_) => {}
            },
            () = call.next_tick() => {
                call.process_frame(audio, report).await;
                if let Some(silence) = call.take_silence() {
                    let _ = events.try_send(Report::Silence(silence));
                }
            }
        }
    }
    call.close();
    audio.stop();
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_peer_that_was_never_heard_is_silent_only_once_it_has_answered() {
        for (is_answered, first) in [(false, VoiceEvent::ClearDown), (true, VoiceEvent::Silence)] {
            let ((requests, _), (reports, events)) = (mpsc::channel(1), mpsc::channel(2));
            let task = tokio::spawn(async {});
            let mut voice = Voice {
                requests,
                events,
                task,
                silence_due: None,
                device_faults: watch::Sender::default(),
                codecs: watch::channel(Codecs::default()).1,
                is_in_loop: false,
            };
            assert!(reports.try_send(Report::Silence(Silence::NeverHeard)).is_ok());
            assert!(reports.try_send(Report::Event(VoiceEvent::ClearDown)).is_ok());
            assert_eq!(voice.next_event(is_answered).await, Some(first));
        }
    }
}
