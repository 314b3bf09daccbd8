//! The voice path of an IMS call. It is a task of its own, so that whatever goes wrong in signal
//! processing or a device, the call and its MSD go on.

mod call;
mod inband;

use std::net::UdpSocket;

use call::Call;
use ecall_core::{VoiceCommand, VoiceEvent};
use tokio::sync::mpsc;
use tokio::task::JoinHandle;

use crate::audio::Devices;
use crate::config::Config;

/// The length of the queue of commands, and of the queue of events.
const QUEUE_LEN: usize = 64;

/// A command, with the RTP and RTCP sockets if it names a stream.
type Request = (VoiceCommand, Option<[UdpSocket; 2]>);

pub(crate) struct Voice {
    requests: mpsc::Sender<Request>,
    events: mpsc::Receiver<VoiceEvent>,
    task: JoinHandle<()>,
}

impl Voice {
    pub(crate) fn start(config: &Config) -> Self {
        let (requests, request_queue) = mpsc::channel(QUEUE_LEN);
        let (event_queue, events) = mpsc::channel(QUEUE_LEN);
        let task = tokio::spawn(run(
            Devices::new(&config.audio),
            inband::Settings::of(config),
            request_queue,
            event_queue,
        ));
        Self { requests, events, task }
    }

    pub(crate) fn command(
        &mut self,
        config: &Config,
        command: VoiceCommand,
        sockets: Option<[UdpSocket; 2]>,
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
    pub(crate) async fn next_event(&mut self) -> VoiceEvent {
        match self.events.recv().await {
            Some(event) => event,
            None => std::future::pending().await,
        }
    }

    /// Waits until the last commands are carried out and the devices are closed.
    pub(crate) async fn close(self) {
        drop(self.requests);
        let _ = self.task.await;
    }
}

/// The voice task. It carries one stream at a time, from `Carry` to `Stop`.
async fn run(
    mut devices: Devices,
    settings: inband::Settings,
    mut requests: mpsc::Receiver<Request>,
    events: mpsc::Sender<VoiceEvent>,
) {
    let report = |event| _ = events.try_send(event);
    while let Some(request) = requests.recv().await {
        let (stream, sockets) = match request {
            (VoiceCommand::Carry(stream), sockets) => (stream, sockets),
            (VoiceCommand::Push, _) => {
                report(VoiceEvent::MsdFailed(ecall_core::Cause::NoVoice));
                continue;
            }
            _ => continue,
        };
        let Some(mut call) = sockets.and_then(|sockets| Call::new(stream, sockets, &settings))
        else {
            tracing::warn!("no RTP socket; the call goes on without voice");
            continue;
        };
        devices.start();
        loop {
            tokio::select! {
                biased;
                request = requests.recv() => match request {
                    None | Some((VoiceCommand::Stop, _)) => break,
                    Some((command, _)) => call.handle_command(command, report),
                },
                () = call.step(&mut devices, report) => {}
            }
        }
        call.close();
        devices.stop();
    }
}
