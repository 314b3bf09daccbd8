//! What the card's worker shares with the handle: what is known of the card, and what is to be done.

use std::collections::VecDeque;
use std::sync::Arc;

use ecall_aka::{Challenge, Outcome};
use ecall_qmi::uim::CardStatus;
use tokio::time::Instant;

use super::view::View;
use crate::agenda::{Agenda, Topic};
use crate::card_state::CardState;
use crate::qmi::context::Context;
use crate::qmi::link::Client;
use crate::qmi::watched::Watched;
use crate::requests::Responder;
use crate::uicc::reading::Card;

pub(super) struct Shared {
    pub(super) context: Arc<Context>,
    pub(super) state: Watched<State>,
}

#[derive(Default)]
pub(super) struct State {
    pub(super) client: Option<Arc<Client>>,
    pub(super) view: View,
    progress: CardState,
    /// Holds [`Topic::Sim`] when the card is to be read.
    pub(super) agenda: Agenda,
    /// How often `view` has changed.
    pub(super) changes: u64,
    /// How often the card has been reset or replaced, each of which closed its logical channels.
    pub(super) resets: u64,
    /// The oldest stays in the queue until it is answered, so that it outlasts the worker.
    pub(super) challenges: VecDeque<(Challenge, Responder<Outcome>)>,
    pub(super) stage: Stage,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Stage {
    #[default]
    Stopped,
    Serving,
    /// The worker is to close its channel, and then stop.
    Closing,
}

impl Shared {
    pub(super) fn new(context: Arc<Context>) -> Self {
        Self { context, state: Watched::default() }
    }

    /// Takes a card status. If the card in use has changed, this reports that at once, withdraws
    /// what was read from the card, and has it read again. Returns whether it has changed.
    pub(super) fn note_status(&self, status: &CardStatus) -> bool {
        let view = View::of(status);
        if self.state.with(|state| state.view == view) {
            return false;
        }
        self.state.change(|state| {
            state.resets += u64::from(!view.may_continue(&state.view));
            state.view = view;
            state.changes += 1;
            state.agenda.add(Topic::Sim);
        });
        self.report(None, Card::default());
        true
    }

    /// Takes the response to a request that was sent when the count of changes was `changes`. Behind
    /// `qmi-proxy` an indication that has come since may be newer, so the response is then ignored.
    pub(super) fn note_read_status(&self, status: &CardStatus, changes: u64) {
        if self.state.with(|state| state.changes == changes) {
            self.note_status(status);
        }
    }

    /// Puts the card's state into the status, with what has been read from it.
    pub(super) fn report(&self, imsi: Option<String>, card: Card) {
        let (now, may_be_unpowered) = (Instant::now(), self.context.radio.is_off());
        let (sim, is_stuck) = self.state.with(|State { progress, view, .. }| {
            progress.note(view.sim, imsi.is_some(), may_be_unpowered, now);
            (progress.state(), progress.is_stuck(now))
        });
        self.context.board.update(|status| {
            status.sim = sim;
            status.sim_is_stuck = is_stuck;
            card.describe_in(imsi, status);
        });
    }
}

impl State {
    /// The module has been lost. What is known of the card's place is kept, to see if that changes.
    pub(super) fn stop(&mut self) {
        self.client = None;
        self.progress = CardState::default();
        self.stage = Stage::Stopped;
    }
}
