//! Applies the deviations to the agent's messages, and keeps track of which have happened.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use ecall_ivs::Rewrite;
use ecall_sip::Message;

use super::evs::EvsOffer;
use super::fault::Deviation;

/// The changes to one UE's messages. Its clones share the record of what has happened.
#[derive(Clone, Debug)]
pub struct Rewriter(Arc<Mutex<State>>);

#[derive(Debug)]
struct State {
    deviations: Vec<Deviation>,
    /// Those that have not yet changed what was sent.
    pending: Vec<Deviation>,
    evs: Option<EvsOffer>,
}

impl Rewriter {
    /// What a log or a report must say of a UE that offers EVS.
    pub const EVS_NOTE: &str =
        "EVS is offered in signalling only: the UE has no EVS codec, and carries no EVS audio.";

    /// Commits these deviations in their order, each once however often it is named.
    pub fn new(named: Vec<Deviation>, offers_evs: bool) -> Self {
        let mut deviations: Vec<Deviation> = Vec::new();
        for deviation in named {
            if deviations.iter().all(|earlier| earlier.name != deviation.name) {
                deviations.push(deviation);
            }
        }
        let (pending, evs) = (deviations.clone(), offers_evs.then(EvsOffer::default));
        Self(Arc::new(Mutex::new(State { deviations, pending, evs })))
    }

    /// The agent's hook. A message that nothing touches is sent byte for byte.
    pub fn hook(&self) -> Option<Rewrite> {
        let (state, rewriter) = (self.state(), self.clone());
        (state.evs.is_some() || !state.deviations.is_empty())
            .then(|| Rewrite(Box::new(move |bytes| rewriter.state().rewrite(bytes))))
    }

    /// The deviations that have so far made no difference to what was sent.
    pub fn never_happened(&self) -> Vec<Deviation> {
        self.state().pending.clone()
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl State {
    fn rewrite(&mut self, bytes: Vec<u8>) -> Option<Vec<u8>> {
        let Ok(original) = Message::parse(&bytes) else { return Some(bytes) };
        let sound = match &mut self.evs {
            Some(evs) => evs.apply(original.clone()),
            None => original.clone(),
        };
        let all_but = |left_out: &str| {
            let mut others = self.deviations.iter().filter(|it| it.name != left_out);
            others.try_fold(sound.clone(), |message, it| it.apply(message))
        };
        let sent = all_but("");
        // A deviation has not happened if another undid it, or dropped the message that it changed.
        self.pending.retain(|deviation| all_but(deviation.name) == sent);
        Some(match sent? {
            message if message == original => bytes,
            Message::Request(request) => request.to_bytes(),
            Message::Response(response) => response.to_bytes(),
        })
    }
}
