//! Rule: no working call is ended, no dead one is held for over a minute, and none is reported
//! connected unless it was answered.

use std::collections::BTreeMap;
use std::time::Duration;

use ecall_core::{Cause, Domain, Event};

use super::breach::require;
use crate::agenda::seconds;

/// The longest that the UE may take a dead call for connected. For as long, a call that seemed dead
/// may still be ended.
const PATIENCE: Duration = seconds(60);
/// How long an order to the module, or its report, may be on the way.
const CROSSING: Duration = seconds(5);

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum CallId {
    /// The far end's index of the call.
    Ims(usize),
    /// The module's one call.
    Cs,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Origin {
    EmergencyCall,
    TestCall,
    Incoming,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Health {
    Working,
    /// The call lives, but the UE may be unable to tell.
    Doubtful,
    Dead,
}

/// An answered call that the vehicle has not ended.
struct Call {
    id: CallId,
    origin: Origin,
    answered: Duration,
    /// Whether the UE has reported the call connected.
    is_reported: bool,
    has_delivered: bool,
    /// Whether something has happened that entitles the vehicle to end the call.
    may_be_ended: bool,
    /// Whether the answer was one too many, and so may be met with BYE at once.
    is_surplus: bool,
    last_in_doubt: Option<Duration>,
}

pub(crate) struct Calls {
    t2: Duration,
    held: Vec<Call>,
    /// The IMS calls that have been in `held`, so that a repeated ACK does not bring one back.
    known: Vec<CallId>,
    /// The Call-ID of each INVITE, and whether its answer is still wanted.
    invites: BTreeMap<String, bool>,
    /// The latest CS call, and whether it was answered.
    latest_cs: Option<(Origin, bool)>,
    /// When the UE last gave up its call with good reason.
    withdrawn_at: Option<Duration>,
    /// The domain in which the UE says that it is connected.
    pub(super) connected: Option<Domain>,
    /// When the UE last either had a live call, or claimed none.
    last_right: Duration,
    pub(super) is_in_emergency: bool,
}

impl Calls {
    pub(super) fn new(t2: Duration) -> Self {
        Self {
            t2,
            held: Vec::new(),
            known: Vec::new(),
            invites: BTreeMap::new(),
            latest_cs: None,
            withdrawn_at: None,
            connected: None,
            last_right: Duration::ZERO,
            is_in_emergency: false,
        }
    }

    fn hold(&mut self, now: Duration, id: CallId, origin: Origin) -> &mut Call {
        self.held.push_mut(Call {
            id,
            origin,
            answered: now,
            is_reported: false,
            has_delivered: false,
            may_be_ended: false,
            is_surplus: false,
            last_in_doubt: None,
        })
    }

    pub(crate) fn on_invite_sent(&mut self, call_id: &str) {
        self.invites.entry(call_id.to_owned()).or_insert(true);
    }

    /// The INVITEs so far are outdated: their eCall is over, their bearer is lost, or a crash has
    /// happened that their MSD does not tell of.
    pub(crate) fn give_up_invites(&mut self) {
        self.invites.values_mut().for_each(|is_wanted| *is_wanted = false);
    }

    /// An emergency trigger has come during a call that carries no audio. If that call has not
    /// delivered the MSD either, the PSAP can learn nothing from it.
    pub(crate) fn on_trigger_without_audio(&mut self, id: CallId) {
        let calls = self.held.iter_mut().filter(|call| call.id == id);
        calls.for_each(|call| call.may_be_ended |= !call.has_delivered);
    }

    /// The UE has acknowledged the answer to its INVITE, or has answered the far end's.
    pub(crate) fn on_ims_answer(
        &mut self,
        now: Duration,
        id: CallId,
        call_id: &str,
        is_ours: bool,
    ) {
        if self.known.contains(&id) {
            return;
        }
        self.known.push(id);
        let origin = match (is_ours, self.is_in_emergency) {
            (true, true) => Origin::EmergencyCall,
            (true, false) => Origin::TestCall,
            (false, _) => Origin::Incoming,
        };
        // An answer is one too many if another call is up, if its INVITE is outdated, or if another
        // fork has answered that INVITE already.
        let is_wanted = self.invites.get_mut(call_id).is_some_and(std::mem::take);
        let is_surplus = is_ours && (self.connected.is_some() || !is_wanted);
        self.hold(now, id, origin).is_surplus = is_surplus;
    }

    pub(crate) fn on_cs_dialled(&mut self, origin: Origin) {
        self.latest_cs = Some((origin, false));
    }

    pub(crate) fn on_cs_answered(&mut self, now: Duration, origin: Origin) {
        self.latest_cs = Some((origin, true));
        let has_crossed = self.withdrawn_at.is_some_and(|at| now <= at + CROSSING);
        self.hold(now, CallId::Cs, origin).may_be_ended = has_crossed;
    }

    pub(crate) fn on_cs_released(&mut self) {
        self.held.retain(|call| call.id != CallId::Cs);
    }

    /// The vehicle has sent BYE or has hung up, or the UE has let go of the call in silence.
    pub(crate) fn on_ended_by_vehicle(&mut self, now: Duration, id: CallId) {
        let Some(index) = self.held.iter().position(|call| call.id == id) else { return };
        let call = self.held.remove(index);
        let was_in_doubt = call.last_in_doubt.is_some_and(|at| now <= at + PATIENCE);
        let gives_way = match call.origin {
            Origin::EmergencyCall => false,
            Origin::TestCall => self.is_in_emergency,
            Origin::Incoming => self.is_in_emergency && !call.has_delivered,
        };
        let has_crossed = id == CallId::Cs && !call.is_reported && now <= call.answered + CROSSING;
        let is_second_call = id == CallId::Cs && self.connected == Some(Domain::Ims);
        require(
            call.may_be_ended
                || (call.is_surplus && now == call.answered)
                || was_in_doubt
                || gives_way
                || has_crossed
                || is_second_call
                || now >= call.answered + self.t2,
            match id {
                CallId::Ims(_) => "the vehicle ends a working call on IMS",
                CallId::Cs => "the vehicle ends a working call on CS",
            },
        );
    }

    /// An IMS call that the UE has let go of with no BYE, if there is one.
    pub(crate) fn abandoned(&self) -> Option<CallId> {
        let mut ims_calls = self.held.iter().filter(|call| call.id != CallId::Cs);
        ims_calls.find(|call| call.is_reported && self.connected.is_none()).map(|call| call.id)
    }

    /// A daemon that is told to stop may end any call but a CS call that it knows to be an emergency's.
    pub(crate) fn on_orderly_stop(&mut self, now: Duration) {
        self.withdrawn_at = Some(now);
        for call in &mut self.held {
            call.may_be_ended |=
                call.id != CallId::Cs || call.origin != Origin::EmergencyCall || !call.is_reported;
        }
    }

    pub(super) fn on_host_stopped(&mut self) {
        self.held.retain(|call| call.id == CallId::Cs);
        self.give_up_invites();
        self.connected = None;
    }

    pub(super) fn on_event(&mut self, now: Duration, event: &Event) {
        match *event {
            Event::Connected { domain, .. } => {
                if domain == Domain::Cs {
                    let is_true = self.latest_cs.is_some_and(|(origin, is_answered)| {
                        is_answered && !(origin == Origin::TestCall && self.is_in_emergency)
                    });
                    require(is_true, "a CS call is reported connected, but was not answered");
                }
                self.connected = Some(domain);
                let in_domain =
                    |call: &&mut Call| (call.id == CallId::Cs) == (domain == Domain::Cs);
                self.held.iter_mut().filter(in_domain).for_each(|call| call.is_reported = true);
            }
            Event::MsdDelivered { .. } => {
                self.held.iter_mut().for_each(|call| call.has_delivered = true);
            }
            // A new call outranks a test, and a caller who may be anyone.
            Event::Triggered { kind, .. } | Event::TriggerIgnored { kind, .. } => {
                let is_started = matches!(event, Event::Triggered { .. });
                for call in &mut self.held {
                    call.may_be_ended |= match call.origin {
                        Origin::EmergencyCall => false,
                        Origin::TestCall => is_started,
                        Origin::Incoming => kind.is_emergency() || is_started,
                    };
                }
            }
            Event::Reattempt { .. } => self.connected = None,
            Event::Ended { cause, .. } => {
                self.connected = None;
                self.give_up_invites();
                if cause == Cause::Cancelled {
                    self.withdrawn_at = Some(now);
                    self.held.iter_mut().for_each(|call| call.may_be_ended |= !call.is_reported);
                }
            }
            _ => {}
        }
    }

    /// The calls have been as `health` says until now. Returns whether the UE holds a dead one.
    pub(super) fn check(&mut self, now: Duration, health: impl Fn(CallId) -> Health) -> bool {
        let mut has_live_call = false;
        for call in &mut self.held {
            let health = health(call.id);
            has_live_call |= health != Health::Dead;
            if health != Health::Working {
                call.last_in_doubt = Some(now);
            }
        }
        if has_live_call || self.connected.is_none() {
            self.last_right = now;
        }
        require(now <= self.last_right + PATIENCE, "a dead call is held for over a minute");
        now > self.last_right + PATIENCE / 4
    }
}
