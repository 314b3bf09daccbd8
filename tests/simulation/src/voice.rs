//! The host's voice path with its in-band modem, as far as the core can tell. No audio is made.

use std::time::Duration;

use ecall_core::{Cause, VoiceCommand, VoiceEvent};
use ecall_msd::Msd;

use crate::agenda::seconds;

/// How long an in-band transfer takes.
const TRANSFER: Duration = seconds(4);
/// How long the peer may be silent before the core is told.
const SILENCE: Duration = seconds(20);

#[derive(Default)]
pub(crate) struct Voice(Option<Running>);

struct Running {
    /// The peer's RTP port, by which the far end knows its call.
    peer_port: u16,
    msd: Option<Vec<u8>>,
    is_pushing: bool,
    /// When the peer was last heard, or its silence last reported.
    quiet_from: Duration,
    next_turn: Duration,
}

/// What is at the other end of the voice path.
#[derive(Clone, Copy)]
pub(crate) struct Peer {
    pub(crate) is_heard: bool,
    /// Whether a transfer that ends now succeeds.
    pub(crate) takes_msd: bool,
    pub(crate) asks_for_msd: bool,
}

impl Voice {
    pub(crate) fn command(&mut self, now: Duration, command: VoiceCommand) {
        match (command, &mut self.0) {
            (VoiceCommand::Carry(stream), Some(running)) => {
                running.peer_port = stream.remote.port();
                running.quiet_from = now;
            }
            (VoiceCommand::Carry(stream), None) => {
                self.0 = Some(Running {
                    peer_port: stream.remote.port(),
                    msd: None,
                    is_pushing: false,
                    quiet_from: now,
                    next_turn: now + TRANSFER,
                });
            }
            (VoiceCommand::Load(_, msd), Some(running)) => running.msd = Some(msd),
            (VoiceCommand::Push, Some(running)) => {
                running.is_pushing = true;
                running.next_turn = now + TRANSFER;
            }
            (VoiceCommand::Stop, _) => self.0 = None,
            (command, _) => panic!("unexpected {command:?}"),
        }
    }

    pub(crate) fn peer_port(&self) -> Option<u16> {
        self.0.as_ref().map(|running| running.peer_port)
    }

    pub(crate) fn next_turn(&self) -> Option<Duration> {
        self.0.as_ref().map(|running| running.next_turn)
    }

    /// Notes that the peer has been heard until now.
    pub(crate) fn hear(&mut self, now: Duration) {
        self.0.iter_mut().for_each(|running| running.quiet_from = now);
    }

    /// Returns what to tell the core, with the MSD if the PSAP has taken one.
    pub(crate) fn turn(&mut self, now: Duration, peer: Peer) -> Option<(VoiceEvent, Option<Msd>)> {
        let running = self.0.as_mut()?;
        let was_pushing = std::mem::take(&mut running.is_pushing);
        let is_sent = peer.is_heard && peer.takes_msd && (was_pushing || peer.asks_for_msd);
        let outcome = if let Some(msd) = running.msd.as_ref().filter(|_| is_sent) {
            let msd = Msd::decode(msd).unwrap();
            Some((VoiceEvent::MsdDelivered(msd.message_identifier), Some(msd)))
        } else if was_pushing {
            Some((VoiceEvent::MsdFailed(Cause::T5Expired), None))
        } else if now >= running.quiet_from + SILENCE {
            running.quiet_from = now;
            Some((VoiceEvent::Silence, None))
        } else {
            None
        };
        running.next_turn = now.max(running.quiet_from + SILENCE);
        outcome
    }
}
