//! Which port's driver has the CS call, on a unit with both. No I/O.
//!
//! Both drivers see every call, but only the owner is given orders and is heard. AT is the owner
//! whenever it can be, since only AT loads the MSD and follows its transfer. QMI stands in while AT
//! is down or refuses.

use std::collections::VecDeque;
use std::time::Duration;

use ecall_core::CsEvent;
use tokio::time::Instant;

use super::driver::{Order, Port};

/// Within this time, what one port says of a call that is not ours repeats what the other has said.
const REPEAT_WINDOW: Duration = Duration::from_secs(5);

#[derive(Debug, Eq, PartialEq)]
pub(super) enum Action {
    Give(Port, Order),
    Report(CsEvent),
}

pub(super) struct CallOwner {
    /// The port that has our call, or had the last one, whose acknowledgement may come late.
    owner: Port,
    call: Option<Call>,
    /// Indexed by [`Port`].
    is_down: [bool; 2],
    /// Whether each driver has reported a call that it could adopt, which may be the owner's.
    has_found: [bool; 2],
    /// The latest report of each kind that either port may make.
    last_ring: Option<Said>,
    last_find: Option<Said>,
    last_handover: Option<(CsEvent, Said)>,
    actions: VecDeque<Action>,
}

struct Call {
    /// The dial or answer that the other port may repeat. It is gone once the call has made
    /// progress, or has been tried on both.
    retry: Option<Order>,
    progress: Option<CsEvent>,
    /// The newest MSD, for AT to load if it takes the call over.
    msd: Vec<u8>,
    /// Whether one driver has taken the call over from the other.
    has_moved: bool,
}

#[derive(Clone, Copy)]
struct Said {
    port: Port,
    at: Instant,
}

impl CallOwner {
    pub(super) fn new() -> Self {
        Self {
            owner: Port::At,
            call: None,
            is_down: [false; 2],
            has_found: [false; 2],
            last_ring: None,
            last_find: None,
            last_handover: None,
            actions: VecDeque::new(),
        }
    }

    /// What to do next. Call it until it gives `None`, after each of the methods below.
    pub(super) fn next_action(&mut self) -> Option<Action> {
        self.actions.pop_front()
    }

    pub(super) fn on_order(&mut self, order: Order, now: Instant) {
        match (&order, &mut self.call) {
            (Order::Answer(msd) | Order::Adopt(msd) | Order::Load(msd), Some(call)) => {
                call.msd.clone_from(msd);
            }
            (Order::Dial(_, msd) | Order::Answer(msd), _) => {
                let port = self.best_port();
                if port != self.owner {
                    self.disown();
                }
                self.owner = port;
                self.has_found = [false; 2];
                self.begin_call(Some(order.clone()), msd.clone());
            }
            (Order::Adopt(msd), None) => {
                let port = self.best_port();
                self.hand_to(if self.has_found[port as usize] { port } else { port.other() });
                self.begin_call(None, msd.clone());
            }
            (Order::HangUp, None) => {
                // A driver rejects only a call whose ring it has seen.
                let port = self.last_ring.map_or(self.best_port(), |ring| ring.port);
                return self.actions.push_back(Action::Give(port, order));
            }
            (Order::HangUp | Order::Disown, Some(_)) => self.end_call(now),
            (Order::Load(_) | Order::Disown, None) => {}
        }
        self.actions.push_back(Action::Give(self.owner, order));
    }

    pub(super) fn set_down(&mut self, port: Port, is_down: bool) {
        let was_down = std::mem::replace(&mut self.is_down[port as usize], is_down);
        if is_down && !was_down && port == self.owner && self.call.is_some() {
            // The agent sees no outage while the other port works, but an end with no cause must
            // not pass for a release.
            self.actions.push_back(Action::Report(CsEvent::ModuleLost));
        }
        self.reconsider();
    }

    pub(super) fn on_event(&mut self, port: Port, event: CsEvent, now: Instant) {
        let said = Said { port, at: now };
        let is_news = match event {
            CsEvent::Ringing => self.call.is_none() && self.is_new(self.last_ring, said),
            CsEvent::EmergencyCallFound | CsEvent::IncomingCallFound => self.on_find(said),
            CsEvent::HandoverStarted | CsEvent::HandoverDone | CsEvent::HandoverFailed => {
                self.on_handover(event, said)
            }
            _ => port == self.owner && self.on_owners_event(event, now),
        };
        if is_news {
            if event == CsEvent::Ringing {
                self.last_ring = Some(said);
            }
            self.actions.push_back(Action::Report(event));
        }
        self.reconsider();
    }

    /// Each of these `on_` methods returns whether the agent is to hear of the event.
    fn on_owners_event(&mut self, event: CsEvent, now: Instant) -> bool {
        let Some(call) = &mut self.call else { return event == CsEvent::MsdDelivered };
        match event {
            CsEvent::Alerting | CsEvent::Connected => {
                call.retry = None;
                // A driver that adopts the call reports its state anew.
                let is_new = ![Some(event), Some(CsEvent::Connected)].contains(&call.progress);
                if is_new {
                    call.progress = Some(event);
                }
                is_new
            }
            CsEvent::Ended(cause) => {
                // With a cause it is the network that has refused, and the core decides what next.
                let is_retried = cause.is_none() && self.retry_on_other_port();
                if !is_retried {
                    self.end_call(now);
                }
                !is_retried
            }
            // QMI says this of every call, but the PSAP may have had the MSD through AT.
            CsEvent::MsdFailed => !(call.has_moved && self.owner == Port::Qmi),
            _ => true,
        }
    }

    fn on_find(&mut self, said: Said) -> bool {
        if self.call.is_some() && said.port == self.owner {
            // The found call stands in for our dial.
            return true;
        }
        self.has_found[said.port as usize] = true;
        let is_news = self.call.is_none() && self.is_new(self.last_find, said);
        if is_news {
            self.last_find = Some(said);
        }
        is_news
    }

    /// After SRVCC, each driver that has seen it takes the call for its own.
    fn on_handover(&mut self, event: CsEvent, said: Said) -> bool {
        let last = self.last_handover.filter(|(last, _)| *last == event).map(|(_, said)| said);
        let is_news = self.is_new(last, said);
        if is_news {
            self.last_handover = Some((event, said));
        }
        if event == CsEvent::HandoverDone {
            match &self.call {
                None if is_news => {
                    self.hand_to(said.port);
                    self.begin_call(None, Vec::new());
                }
                Some(_) if said.port == self.owner => {}
                Some(_) if said.port == Port::At => self.has_found[Port::At as usize] = true,
                _ => self.actions.push_back(Action::Give(said.port, Order::Disown)),
            }
        }
        is_news
    }

    /// Moves our call to the other port, if that is the better one and can take it.
    fn reconsider(&mut self) {
        let other = self.owner.other();
        if self.is_down(other) || (self.is_down(self.owner) && self.retry_on_other_port()) {
            return;
        }
        let is_better = other == Port::At || self.is_down(self.owner);
        if let Some(call) = self.call.as_mut().filter(|_| is_better)
            && self.has_found[other as usize]
        {
            let msd = call.msd.clone();
            call.has_moved = true;
            call.retry = None;
            self.disown();
            self.hand_to(other);
            self.actions.push_back(Action::Give(other, Order::Adopt(msd)));
        }
    }

    /// If the first dial did reach the network, the other driver finds that call and follows it.
    fn retry_on_other_port(&mut self) -> bool {
        let other = self.owner.other();
        let can_retry = !self.is_down(other);
        let call = self.call.as_mut().filter(|_| can_retry);
        let Some(order) = call.and_then(|call| call.retry.take()) else { return false };
        tracing::warn!(failed = ?self.owner, "trying the CS call on the modem's other port");
        self.disown();
        self.hand_to(other);
        self.actions.push_back(Action::Give(other, order));
        true
    }

    /// This also withdraws a hang-up that a dead port owes, which would end the other port's call.
    fn disown(&mut self) {
        self.actions.push_back(Action::Give(self.owner, Order::Disown));
    }

    fn hand_to(&mut self, port: Port) {
        self.owner = port;
        self.has_found[port as usize] = false;
    }

    fn begin_call(&mut self, retry: Option<Order>, msd: Vec<u8>) {
        self.call = Some(Call { retry, progress: None, msd, has_moved: false });
        self.last_ring = None;
    }

    fn end_call(&mut self, now: Instant) {
        self.call = None;
        self.has_found = [false; 2];
        // The other port may yet report the call that is being cleared.
        self.last_find = Some(Said { port: self.owner, at: now });
    }

    fn best_port(&self) -> Port {
        if self.is_down(Port::At) && !self.is_down(Port::Qmi) { Port::Qmi } else { Port::At }
    }

    fn is_down(&self, port: Port) -> bool {
        self.is_down[port as usize]
    }

    fn is_new(&self, last: Option<Said>, said: Said) -> bool {
        last.is_none_or(|last| {
            last.port == said.port || self.is_down(last.port) || last.at + REPEAT_WINDOW <= said.at
        })
    }
}

#[cfg(test)]
mod tests {
    use CsEvent::*;
    use Port::{At, Qmi};
    use ecall_modem::CallType;

    use super::Action::{Give, Report};
    use super::*;

    fn dial() -> Order {
        Order::Dial(CallType::Automatic, vec![1])
    }

    impl CallOwner {
        fn actions(&mut self) -> Vec<Action> {
            self.actions.drain(..).collect()
        }

        fn order(&mut self, order: Order) -> Vec<Action> {
            self.on_order(order, Instant::now());
            self.actions()
        }

        fn hear(&mut self, events: &[(Port, CsEvent)]) -> Vec<Action> {
            events.iter().for_each(|&(port, event)| self.on_event(port, event, Instant::now()));
            self.actions()
        }

        fn lose(&mut self, port: Port) -> Vec<Action> {
            self.set_down(port, true);
            self.actions()
        }
    }

    #[tokio::test(start_paused = true)]
    async fn a_refused_dial_is_tried_once_on_the_other_port_but_a_busy_psap_is_not() {
        let mut owner = CallOwner::new();
        assert_eq!(owner.order(dial()), [Give(At, dial())]);
        assert_eq!(owner.hear(&[(At, Ended(Some(17)))]), [Report(Ended(Some(17)))]);
        owner.order(dial());
        assert_eq!(owner.hear(&[(At, Ended(None))]), [Give(At, Order::Disown), Give(Qmi, dial())]);
        assert_eq!(owner.hear(&[(Qmi, Ended(None))]), [Report(Ended(None))]);
    }

    #[tokio::test(start_paused = true)]
    async fn a_hang_up_that_a_dead_port_owes_cannot_end_the_next_call() {
        let mut owner = CallOwner::new();
        owner.order(dial());
        assert_eq!(owner.order(Order::HangUp), [Give(At, Order::HangUp)]);
        assert_eq!(owner.lose(At), []);
        assert_eq!(owner.order(dial()), [Give(At, Order::Disown), Give(Qmi, dial())]);
    }

    #[tokio::test(start_paused = true)]
    async fn qmi_follows_a_call_while_at_is_down_and_at_gets_it_back_with_the_newest_msd() {
        let mut owner = CallOwner::new();
        owner.order(dial());
        assert_eq!(owner.hear(&[(Qmi, EmergencyCallFound), (At, Connected)]), [Report(Connected)]);
        let to_qmi =
            [Report(ModuleLost), Give(At, Order::Disown), Give(Qmi, Order::Adopt(vec![1]))];
        assert_eq!(owner.lose(At), to_qmi);
        assert_eq!(
            owner.hear(&[
                (Qmi, Connected),
                (Qmi, MsdFailed),
                (At, Ended(None)),
                (At, EmergencyCallFound)
            ]),
            []
        );
        assert_eq!(owner.order(Order::Load(vec![2])), [Give(Qmi, Order::Load(vec![2]))]);
        owner.set_down(At, false);
        assert_eq!(owner.actions(), [Give(Qmi, Order::Disown), Give(At, Order::Adopt(vec![2]))]);
        let end = [(At, Connected), (At, Ended(Some(16))), (At, MsdDelivered)];
        assert_eq!(owner.hear(&end), [Report(Ended(Some(16))), Report(MsdDelivered)]);
    }

    #[tokio::test(start_paused = true)]
    async fn what_both_ports_see_is_reported_once_and_the_call_goes_to_at() {
        for [first, second] in [[At, Qmi], [Qmi, At]] {
            for event in [Ringing, EmergencyCallFound, IncomingCallFound, HandoverDone] {
                let mut owner = CallOwner::new();
                let mut actions = owner.hear(&[(first, event), (second, event)]);
                actions.retain(|action| matches!(action, Report(_)));
                assert_eq!(actions, [Report(event)]);
                let order = match event {
                    Ringing => Order::Answer(vec![1]),
                    HandoverDone => Order::Load(vec![1]),
                    _ => Order::Adopt(vec![1]),
                };
                assert_eq!(owner.order(order.clone()), [Give(At, order)], "{first:?} {event:?}");
            }
        }
    }

    #[tokio::test(start_paused = true)]
    async fn a_ring_is_rejected_where_it_was_heard_and_our_cleared_call_is_not_found() {
        let mut owner = CallOwner::new();
        owner.hear(&[(Qmi, Ringing)]);
        assert_eq!(owner.order(Order::HangUp), [Give(Qmi, Order::HangUp)]);
        owner.order(dial());
        owner.order(Order::HangUp);
        assert_eq!(owner.hear(&[(Qmi, EmergencyCallFound)]), []);
    }
}
