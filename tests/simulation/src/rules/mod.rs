//! What must hold, whatever goes wrong. Each rule has a file; this one tells each what happens.

pub(crate) mod breach;
pub(crate) mod calls;
mod debts;
pub(crate) mod incidents;
mod pestering;
pub(crate) mod sightings;

use std::time::Duration;

use calls::{CallId, Calls, Health};
use debts::{Debt, Debts};
use ecall_core::{Cause, Domain, Event, Kind, Record, Timers, Via};
use ecall_msd::Msd;
use incidents::Incidents;
use pestering::Pestering;
use sightings::Sightings;

pub(crate) struct Rules {
    pub(crate) seen: Sightings,
    pub(crate) calls: Calls,
    incidents: Incidents,
    debts: Debts,
    pestering: Pestering,
    redial: Duration,
    host_stopped_at: Option<Duration>,
}

impl Rules {
    pub(crate) fn new(timers: Timers) -> Self {
        Self {
            seen: Sightings::new(),
            calls: Calls::new(timers.t2),
            incidents: Incidents::default(),
            debts: Debts::new(timers),
            pestering: Pestering::default(),
            redial: timers.redial,
            host_stopped_at: None,
        }
    }

    pub(crate) fn see(&mut self, thing: &'static str) {
        self.seen.insert(thing);
    }

    /// The UE is about to be given a trigger. Returns the trigger's number.
    pub(crate) fn on_trigger(&mut self, now: Duration, kind: Kind) -> usize {
        let (number, incident) = self.incidents.on_trigger(now, kind);
        if self.incidents.began(incident, true) == Some(now) {
            self.calls.give_up_invites();
        }
        if kind.is_emergency() {
            self.debts.open.push(Debt { incident, since: now, is_crash: kind == Kind::Automatic });
            self.settle_debts(now);
        }
        number
    }

    pub(crate) fn on_msd_received(&mut self, now: Duration, msd: Msd) {
        self.incidents.on_msd_received(msd);
        self.settle_debts(now);
    }

    fn settle_debts(&mut self, now: Duration) {
        let is_paid =
            |debt: &mut Debt| self.incidents.msds_of(debt.incident).any(|msd| debt.is_paid_by(msd));
        for debt in self.debts.open.extract_if(.., is_paid) {
            if self.host_stopped_at.is_some_and(|at| debt.since < at) {
                self.seen.insert("MSD after a restart");
            }
            if now > debt.since + 2 * self.redial {
                self.seen.insert("MSD after the redial window");
            }
        }
    }

    /// When the oldest emergency happened that is owed to the PSAP.
    pub(crate) fn owed_since(&self) -> Option<Duration> {
        self.debts.open.iter().filter_map(|it| self.incidents.began(it.incident, it.is_crash)).min()
    }

    /// No route is sure to work until then.
    pub(crate) fn hinder_until(&mut self, until: Duration) {
        self.debts.hinder_until(until);
    }

    /// `unsaved_since` is the time of the first write that was lost. The agent confirms a trigger
    /// only once it is written, so no trigger from then on is owed.
    pub(crate) fn on_host_stopped(&mut self, now: Duration, unsaved_since: Option<Duration>) {
        if let Some(unsaved_since) = unsaved_since {
            self.debts.open.retain(|debt| debt.since < unsaved_since);
            self.see("write lost");
        }
        self.host_stopped_at = Some(now);
        self.incidents.on_host_stopped();
        self.calls.on_host_stopped();
        self.calls.is_in_emergency = false;
        self.pestering = Pestering::default();
    }

    pub(crate) fn on_resume(&mut self, record: &Record) {
        if !record.msd.is_empty() {
            self.incidents.on_resume(&Msd::decode(&record.msd).unwrap());
        }
    }

    pub(crate) fn on_cs_call_ordered(&mut self) {
        self.pestering.on_call_placed();
    }

    pub(crate) fn on_retry_after(&mut self, now: Duration) {
        self.pestering.on_retry_after(now);
        self.see("busy with Retry-After");
    }

    pub(crate) fn on_event(&mut self, now: Duration, event: &Event) {
        if let Some(thing) = self.sighting(event) {
            self.see(thing);
        }
        if let Event::Ended { cause: Cause::Cancelled, .. } = event {
            let cancelled = self.incidents.emergency_under_way();
            self.debts.open.retain(|debt| debt.is_crash || Some(debt.incident) != cancelled);
        }
        self.calls.on_event(now, event);
        self.incidents.on_event(event);
        self.calls.is_in_emergency = self.incidents.emergency_under_way().is_some();
        self.pestering.on_event(event);
    }

    fn sighting(&self, event: &Event) -> Option<&'static str> {
        let is_connected = self.calls.connected.is_some();
        Some(match event {
            Event::MsdDelivered { via: Via::Invite, .. } => "MSD by INVITE",
            Event::MsdDelivered { via: Via::Info, .. } => "MSD by INFO",
            Event::MsdDelivered { via: Via::Inband, .. } => "MSD in-band",
            Event::MsdDelivered { via: Via::Modem, .. } => "MSD by the module",
            Event::Triggered { kind: Kind::Automatic, .. } if is_connected => "second crash",
            Event::Callback { .. } if self.calls.is_in_emergency => "caller between attempts",
            Event::Callback { domain: Domain::Cs, .. } => "callback on CS",
            Event::Callback { domain: Domain::Ims, .. } => "callback on IMS",
            Event::Reattempt { .. } if is_connected => "dropped",
            Event::Reattempt { .. } => "reattempt",
            Event::Ended { cause: Cause::T2Expired, .. } => "T2",
            Event::Ended { cause: Cause::Cancelled, .. } => "cancelled",
            Event::Ended { cause: Cause::Superseded, .. } => "superseded",
            _ => return None,
        })
    }

    /// Time has passed until `now`, with each call as `health` says.
    pub(crate) fn check(&mut self, now: Duration, health: impl Fn(CallId) -> Health) {
        if self.debts.check(now) {
            self.see("retry time over");
        }
        if self.calls.check(now, health) {
            self.see("dead call");
        }
    }

    pub(crate) fn check_end(&self) {
        self.debts.check_end();
    }
}
