//! The voice path of an IMS call. It is a task of its own, so that whatever goes wrong in signal
//! processing or a device, the call and its MSD go on.

mod call;
mod inband;

use call::{Call, SILENCE, Silence};
use ecall_core::{VoiceCommand, VoiceEvent};
use tokio::sync::mpsc;
use tokio::task::JoinHandle;
use tokio::time::{Instant, sleep_until};

use crate::audio;
use crate::config::Config;
use crate::net::MediaSockets;

/// The length of the queue of commands, and of the queue of events.
const QUEUE_LEN: usize = 64;

/// A command, with the RTP and RTCP sockets if it names a stream.
type Request = (VoiceCommand, Option<MediaSockets>);

/// What the voice task says.
enum Report {
    Event(VoiceEvent),
    Silence(Silence),
}

pub(crate) struct Voice {
    requests: mpsc::Sender<Request>,
    events: mpsc::Receiver<Report>,
    task: JoinHandle<()>,
    /// When to report silence next, if the task has failed in a call.
    silence_due: Option<Instant>,
}

impl Voice {
    pub(crate) fn start(config: &Config) -> Self {
        let (requests, request_queue) = mpsc::channel(QUEUE_LEN);
        let (event_queue, events) = mpsc::channel(QUEUE_LEN);
        let task = tokio::spawn(run(
            audio::Worker::new(&config.audio),
            inband::Settings::of(config),
            request_queue,
            event_queue,
        ));
        Self { requests, events, task, silence_due: None }
    }

    pub(crate) fn command(
        &mut self,
        config: &Config,
        command: VoiceCommand,
        sockets: Option<MediaSockets>,
    ) {
        if self.task.is_finished() {
            tracing::error!("the voice path had failed; starting it again");
            *self = Self::start(config);
        }
        if self.requests.try_send((command, sockets)).is_err() {
            tracing::error!("the voice path did not take a command");
        }
    }

    /// Waits for an event of the voice path. Cancel-safe.
    ///
    /// A PSAP that rings owes us no media, so a stream on which none has ever come counts as silent
    /// only once the call `is_answered`.
    pub(crate) async fn next_event(&mut self, is_answered: bool) -> VoiceEvent {
        while let Some(report) = self.events.recv().await {
            match report {
                Report::Event(event) => return event,
                Report::Silence(Silence::NeverHeard) if !is_answered => {}
                Report::Silence(Silence::Ended) => return VoiceEvent::SilenceEnded,
                Report::Silence(_) => return VoiceEvent::Silence,
            }
        }
        // The task has failed, so nothing will be heard until the next command starts another.
        if !is_answered {
            return std::future::pending().await;
        }
        sleep_until(*self.silence_due.get_or_insert_with(|| Instant::now() + SILENCE)).await;
        self.silence_due = None;
        VoiceEvent::Silence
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
    settings: inband::Settings,
    mut requests: mpsc::Receiver<Request>,
    events: mpsc::Sender<Report>,
) {
    let report = |event| _ = events.try_send(Report::Event(event));
    while let Some(request) = requests.recv().await {
        let (stream, sockets) = match request {
            (VoiceCommand::Carry(stream), sockets) => (stream, sockets),
            (VoiceCommand::Push, _) => {
                report(VoiceEvent::MsdFailed(ecall_core::Cause::NoVoice));
                continue;
            }
            _ => continue,
        };
        let mut call = Call::new(&stream, sockets, &settings);
        audio.start();
        loop {
            tokio::select! {
                biased;
                request = requests.recv() => match request {
                    None | Some((VoiceCommand::Stop, _)) => break,
                    Some((command, sockets)) => call.handle_command(command, sockets, report),
                },
                () = call.next_tick() => {
                    call.process_frame(&mut audio, report).await;
                    if let Some(silence) = call.take_silence() {
                        let _ = events.try_send(Report::Silence(silence));
                    }
                    // Yield after each frame, so that the sockets are polled while we catch up.
                    tokio::task::yield_now().await;
                }
            }
        }
        call.close();
        audio.stop();
    }
    audio.close().await;
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_peer_that_was_never_heard_is_silent_only_once_it_has_answered() {
        for (is_answered, first) in [(false, VoiceEvent::ClearDown), (true, VoiceEvent::Silence)] {
            let ((requests, _), (reports, events)) = (mpsc::channel(1), mpsc::channel(2));
            let task = tokio::spawn(async {});
            let mut voice = Voice { requests, events, task, silence_due: None };
            assert!(reports.try_send(Report::Silence(Silence::NeverHeard)).is_ok());
            assert!(reports.try_send(Report::Event(VoiceEvent::ClearDown)).is_ok());
            assert_eq!(voice.next_event(is_answered).await, first);
        }
    }
}
