//! The IMS and the PSAP behind it. They misbehave by the dice, and know which MSDs they really have.

pub(crate) mod call;
mod messages;
mod psap;
pub(crate) mod registrar;

use std::time::{Duration, Instant};

use call::{Call, Manner, Move, Stage};
use ecall_core::{Flow, Transmit, Transport};
use ecall_msd::Msd;
use ecall_sip::transaction::{Event, Incoming, Timers, Transactions};
use ecall_sip::{Method, Part, Request};
use registrar::{PORT_C, PORT_S, Registrar};

use crate::agenda::Agenda;
use crate::dice::Dice;
use crate::plan::{Plan, Temper};
use crate::wire;

pub(crate) struct FarEnd {
    /// Every call so far. A call is known by its index.
    pub(crate) calls: Vec<Call>,
    /// The MSDs that the PSAP has taken, until the world collects them.
    pub(crate) msds: Vec<Msd>,
    /// Percent of requests to treat badly.
    pub(crate) trouble: u32,
    /// When the oldest emergency happened that no MSD has told of yet.
    pub(crate) owed_since: Option<Duration>,
    temper: Temper,
    sip: Transactions,
    registrar: Registrar,
    moves: Agenda<(usize, Move)>,
    dice: Dice,
    start: Instant,
    now: Duration,
}

impl FarEnd {
    pub(crate) fn new(plan: &Plan, start: Instant, mut dice: Dice) -> Self {
        Self {
            calls: Vec::new(),
            msds: Vec::new(),
            trouble: plan.trouble,
            owed_since: None,
            temper: plan.temper,
            sip: Transactions::new(Timers::IMS, dice.0.fork()),
            registrar: Registrar::default(),
            moves: Agenda::new(),
            dice,
            start,
            now: Duration::ZERO,
        }
    }

    pub(crate) fn next_at(&self) -> Option<Duration> {
        let sip = self.sip.poll_timeout().map(|due| due - self.start);
        sip.into_iter().chain(self.moves.next_at()).min()
    }

    pub(crate) fn handle_timeout(&mut self, now: Duration) {
        self.now = now;
        self.sip.handle_timeout(self.instant());
        self.handle_events();
        if let Some((_, (index, next))) = self.moves.pop_until(now) {
            self.make(index, next);
        }
    }

    /// `flow` is as the UE sees it.
    pub(crate) fn receive(&mut self, now: Duration, flow: Flow, bytes: &[u8]) {
        self.now = now;
        let ignores_cancel = matches!(self.temper, Temper::Slow { ignores_cancel: true, .. });
        if !(ignores_cancel && bytes.starts_with(b"CANCEL")) {
            self.sip.receive(self.instant(), wire::reversed(flow), bytes);
            self.handle_events();
        }
    }

    /// The next message for the UE, with its flow as the UE sees it.
    pub(crate) fn poll_transmit(&mut self) -> Option<Transmit> {
        let Transmit { mut flow, bytes } = self.sip.poll_transmit()?;
        // Under IPsec, UDP leaves by the P-CSCF's client port (TS 33.203 7.1).
        if flow.transport == Transport::Udp && flow.local.port() == PORT_S {
            flow.local.set_port(PORT_C);
        }
        Some(Transmit { flow: wire::reversed(flow), bytes })
    }

    /// The call with this Call-ID, in which the far end has this tag.
    pub(crate) fn find(&self, call_id: &str, tag: &str) -> Option<usize> {
        let fits = |call: &Call| call.tag == tag && call.invite.headers.call_id() == Some(call_id);
        self.calls.iter().rposition(fits)
    }

    pub(crate) fn call_at_port(&self, rtp_port: u16) -> &Call {
        &self.calls[messages::call_at_port(rtp_port)]
    }

    /// Ends calls with no message, because what carried them is gone.
    pub(crate) fn cut(&mut self, is_cut: impl Fn(&Call) -> bool) {
        self.calls.iter_mut().filter(|call| is_cut(call)).for_each(|call| call.stage = Stage::Over);
    }

    /// Calls the UE at the contact that it registered last, if it ever has.
    pub(crate) fn call_ue(&mut self, now: Duration, manner: Manner) {
        let Some(hop) = self.registrar.contact else { return };
        self.now = now;
        let mut invite = messages::invite_to_ue(self.calls.len(), hop);
        if manner != Manner::Stranger && self.dice.chance(50) {
            invite = invite.with("Priority", "psap-callback");
        }
        let transaction = self.sip.request(self.instant(), invite.clone(), hop);
        self.calls.push(Call {
            invite,
            transaction,
            tag: "psap",
            dialog: None,
            ack: None,
            hop,
            began: now,
            manner,
            stage: Stage::SettingUp,
        });
    }

    fn instant(&self) -> Instant {
        self.start + self.now
    }

    fn handle_events(&mut self) {
        while let Some(event) = self.sip.poll_event() {
            match event {
                Event::Request(incoming) => self.on_request(incoming),
                Event::Response(reply) => self.on_reply(&reply),
                Event::Cancelled(id) | Event::Unacknowledged(id) => {
                    self.cut(|call| call.transaction == id);
                }
                _ => {}
            }
        }
    }

    fn on_request(&mut self, incoming: Incoming) {
        let request = &incoming.request;
        let is_troubled = self.dice.chance(self.trouble);
        let call = self.calls.iter().position(|call| {
            call.stage != Stage::Over && call.dialog.as_ref().is_some_and(|it| it.owns(request))
        });
        let response = match (&request.method, call) {
            (Method::Invite, _) => return self.on_invite(incoming, is_troubled),
            (Method::Register, _) if is_troubled => {
                request.response(self.dice.pick(&[401, 403, 420, 423, 500, 503]))
            }
            (Method::Register, _) => self.registrar.respond(&incoming, &mut self.dice),
            (Method::Subscribe, _) => request.response(200),
            (_, None) => request.response(481),
            (Method::Info, _) if is_troubled => request.response(self.dice.pick(&[404, 469, 500])),
            (method, Some(index)) => {
                if *method == Method::Bye {
                    self.calls[index].stage = Stage::Over;
                }
                self.take_msd(request);
                request.response(200)
            }
        };
        self.sip.respond(self.instant(), incoming.id, response);
    }

    /// Returns the Content-ID of the MSD, if the request holds one.
    fn take_msd(&mut self, request: &Request) -> Option<String> {
        let part = request.parts().unwrap().into_iter().find(Part::is_msd)?;
        self.msds.push(Msd::decode(&part.content).unwrap());
        Some(part.id()?.to_string())
    }
}
