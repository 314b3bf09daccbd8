//! A call's offers and answers, and the audio that follows from them (RFC 3264).

use std::time::Instant;

use ecall_sip::Request;

use super::{Call, State};
use crate::network::link::Link;
use crate::network::voice::Voice;

impl Call {
    /// The answer to the request's offer, or an offer if it has none. `None` refuses the offer.
    pub(super) fn describe(&mut self, request: &Request) -> Option<Vec<u8>> {
        self.has_offered = request.sdp().is_none();
        let Some(offer) = request.sdp() else { return Some(self.media.offer()) };
        let (answer, stream) = self.media.answer(&offer).ok()?;
        self.agreed = Some(stream);
        Some(answer)
    }

    /// Takes the answer to our offer, if one is outstanding.
    pub(super) fn accept(&mut self, answer: Option<impl AsRef<[u8]>>) {
        if let Some(answer) = answer.filter(|_| self.has_offered) {
            self.has_offered = false;
            self.agreed = self.media.accept(answer.as_ref()).ok();
        }
    }

    /// Starts or changes the audio. Like signalling, it goes to no host but the UE's own.
    pub(super) fn carry(&mut self, now: Instant, link: &mut Link) {
        let Some(stream) = self.agreed.take().filter(|_| link.media_port.is_some()) else { return };
        match &mut self.voice {
            _ if [stream.remote.ip(), stream.remote_rtcp.ip()] != [self.hop.remote.ip(); 2] => {
                self.voice = None;
                if matches!(self.state, State::AwaitingPush { .. } | State::Inband) {
                    self.talk(now);
                }
            }
            Some(voice) => voice.update(&stream),
            None => self.voice = Some(Voice::new(now, self.number, &stream, link)),
        }
    }
}
