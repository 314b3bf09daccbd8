//! The SDP offers and answers of one dialog, and the audio stream that they have agreed on.

use ecall_sip::sdp::{Negotiator, Stream};
use ecall_sip::transaction::{Incoming, TransactionId};
use ecall_sip::{Method, Request};

pub(super) struct OfferAnswer {
    negotiator: Negotiator,
    pending: Pending,
    /// The latest answer in a response to our INVITE.
    answer: Option<Vec<u8>>,
    stream: Option<Stream>,
}

/// Where an offer of ours is that has had no answer yet.
#[derive(Clone, Copy, Eq, PartialEq)]
enum Pending {
    None,
    InInvite,
    /// In our 200 to this INVITE; the ACK will answer it.
    InResponse(TransactionId),
}

impl OfferAnswer {
    /// For a dialog of our INVITE, whose offer `negotiator` has made.
    pub(super) fn offered(negotiator: Negotiator) -> Self {
        Self { negotiator, pending: Pending::InInvite, answer: None, stream: None }
    }

    /// For the dialog of an incoming call.
    pub(super) fn new(negotiator: Negotiator) -> Self {
        Self { pending: Pending::None, ..Self::offered(negotiator) }
    }

    pub(super) fn stream(&self) -> Option<&Stream> {
        self.stream.as_ref()
    }

    /// The offer for a re-INVITE that is to change nothing. `None` while another offer is open.
    pub(super) fn offer_again(&mut self) -> Option<Vec<u8>> {
        (self.pending == Pending::None).then(|| {
            self.pending = Pending::InInvite;
            self.answer = None;
            self.negotiator.offer()
        })
    }

    /// SDP in an unreliable 18x gives early media. The answer still has to come reliably
    /// (RFC 3261 13.2.1).
    pub(super) fn on_early_media(&mut self, sdp: Option<Vec<u8>>) {
        if let Some(sdp) = sdp.filter(|_| self.pending == Pending::InInvite) {
            self.stream = self.negotiator.accept(&sdp).ok();
        }
    }

    /// SDP in a reliable 18x or a 2xx to our INVITE. RFC 3261 13.2.1 has us ignore all but the first.
    /// But one that differs is followed, since the PSAP listens where it said last.
    pub(super) fn on_reliable_response(&mut self, sdp: Option<Vec<u8>>) {
        if let Some(sdp) = sdp.filter(|sdp| self.answer.as_ref() != Some(sdp)) {
            self.accept(&sdp);
            self.answer = Some(sdp);
            self.on_invite_ended();
        }
    }

    /// Our INVITE has had its final response, so its offer is no longer open.
    pub(super) fn on_invite_ended(&mut self) {
        if self.pending == Pending::InInvite {
            self.pending = Pending::None;
        }
    }

    /// A useless answer costs the new voice path, never the call.
    fn accept(&mut self, sdp: &[u8]) {
        match self.negotiator.accept(sdp) {
            Ok(stream) => self.stream = Some(stream),
            Err(error) => tracing::warn!(%error, "the SDP answer gives no voice path"),
        }
    }

    /// The SDP for our 200 to an INVITE, UPDATE or PRACK, or the status that refuses the request. An
    /// INVITE with no offer gets ours, with every codec (RFC 3261 14.2).
    pub(super) fn on_request(&mut self, incoming: &Incoming) -> Result<Option<Vec<u8>>, u16> {
        let request = &incoming.request;
        request.parts().map_err(|_| 400_u16)?;
        match (request.sdp(), self.pending) {
            (None, _) if request.method != Method::Invite => Ok(None),
            (_, Pending::InInvite | Pending::InResponse(_)) => Err(491),
            (None, Pending::None) => {
                self.pending = Pending::InResponse(incoming.id);
                Ok(Some(self.negotiator.offer_every_codec()))
            }
            (Some(offer), Pending::None) => self.answer(&offer).map(Some).ok_or(488),
        }
    }

    fn answer(&mut self, offer: &[u8]) -> Option<Vec<u8>> {
        let error = match self.negotiator.answer(offer) {
            Ok((answer, stream)) => {
                self.stream = Some(stream);
                return Some(answer);
            }
            Err(error) => error,
        };
        // Such an offer is accepted, but the stream that we have goes on: a peer that means to end
        // the audio can ignore ours, and one that does not would otherwise lose the call's voice.
        let answer = self.negotiator.answer_without_media(offer);
        if answer.is_none() {
            tracing::warn!(%error, "refused an SDP offer; the session stays as it was");
        }
        answer
    }

    pub(super) fn on_ack(&mut self, ack: &Request) {
        if matches!(self.pending, Pending::InResponse(_)) {
            self.pending = Pending::None;
            if let Some(sdp) = ack.sdp() {
                self.accept(&sdp);
            }
        }
    }

    /// Our 200 to the INVITE `id` never got its ACK.
    pub(super) fn on_unacknowledged(&mut self, id: TransactionId) {
        if self.pending == Pending::InResponse(id) {
            self.pending = Pending::None;
        }
    }
}
