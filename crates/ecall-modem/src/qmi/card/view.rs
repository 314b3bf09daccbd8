//! Picks the card in use out of the module's card status. No I/O.

use ecall_qmi::uim::{Application, ApplicationState, Card, CardState, CardStatus};

use crate::status::SimState;

/// What the driver needs to know of the card in use. The states of its other applications are left
/// out, since they may change with each channel that is opened.
#[derive(Clone, PartialEq, Eq)]
pub(super) struct View {
    pub(super) sim: SimState,
    /// Counted from 1.
    pub(super) slot: u8,
    /// The AIDs of the card's applications, with the USIM in use first. Empty unless it answers.
    pub(super) applications: Vec<Vec<u8>>,
}

/// For a module that gives no card status.
impl Default for View {
    fn default() -> Self {
        Self { sim: SimState::Unknown, slot: 1, applications: Vec::new() }
    }
}

impl View {
    pub(super) fn of(status: &CardStatus) -> Self {
        let chosen = status.in_use.and_then(|(slot, index)| {
            let card = status.cards.get(slot)?;
            Some((slot, card, Some(card.applications.get(index)?)))
        });
        // A module chooses nothing while its card is missing, broken or still starting.
        let most_promising = || {
            let cards = status.cards.iter().enumerate();
            let cards = cards.map(|(slot, card)| (slot, card, first_subscription(card)));
            cards.min_by_key(|(_, card, usim)| (usim.is_none(), card.state == CardState::Absent))
        };
        let Some((slot, card, usim)) = chosen.or_else(most_promising) else {
            return Self { sim: SimState::Absent, ..Self::default() };
        };
        let others = card.applications.iter().filter(|&other| Some(other) != usim);
        let applications = usim.into_iter().chain(others).map(|it| it.aid.clone());
        Self {
            sim: sim_state(card, usim),
            // A list has at most 255 slots.
            slot: slot as u8 + 1,
            applications: applications.filter(|_| card.state == CardState::Present).collect(),
        }
    }

    /// Whether the card may have stayed powered from `before` until now, and so kept its channels.
    pub(super) fn may_continue(&self, before: &Self) -> bool {
        (self.slot, &self.applications) == (before.slot, &before.applications)
    }
}

fn first_subscription(card: &Card) -> Option<&Application> {
    card.applications.iter().find(|application| application.is_subscription)
}

fn sim_state(card: &Card, usim: Option<&Application>) -> SimState {
    match (card.state, usim.map(|usim| usim.state)) {
        (CardState::Absent, _) => SimState::Absent,
        (CardState::Present, Some(ApplicationState::Ready)) => SimState::Ready,
        (CardState::Present, Some(ApplicationState::Locked)) => SimState::Locked,
        (CardState::Present, Some(ApplicationState::Starting)) => SimState::Busy,
        (CardState::Present, None) if card.applications.is_empty() => SimState::Busy,
        _ => SimState::Failed,
    }
}
