//! The rules between calls: which trigger wins, who may cancel, which incoming call is answered,
//! and when the UE stays registered.

use std::time::{Duration, Instant, SystemTime};

use ecall_sip::transaction::Incoming;

use crate::calendar;
use crate::context::Context;
use crate::ecall::{Caller, Ecall, Pickup};
use crate::ims::Ims;
use crate::incident::Incident;
use crate::incidents::Incidents;
use crate::kind::Precedence;
use crate::link::Need;
use crate::{Cause, CsEvent, Domain, Event, Kind, Purpose, Record, State, Status};

/// How long after a CS call the module may still report on that call's MSD.
const OLD_CALL_REPORTS: Duration = Duration::from_secs(30);
/// How long a call that the module has found waits for the stored record that explains it.
const FOUND_CALL_WAITS: Duration = Duration::from_secs(10);

pub(crate) struct CallControl {
    pub(crate) incidents: Incidents,
    /// The call under way. There is one exactly when there is a current incident.
    ecall: Option<Ecall>,
    /// Whether the host wants a normal registration between calls.
    pub(crate) stay_registered: bool,
    last_cs_call: LastCsCall,
    /// The report of a call that the module has found, and when it came.
    found_call: Option<(CsEvent, Instant)>,
}

/// The latest CS call that connected.
#[derive(Clone, Copy)]
enum LastCsCall {
    None,
    /// The module has found it, and we do not follow it, so it may last until we dial.
    Found,
    Connected,
    EndedAt(Instant),
}

impl CallControl {
    pub(crate) fn new(incidents: Incidents) -> Self {
        Self {
            incidents,
            ecall: None,
            stay_registered: false,
            last_cs_call: LastCsCall::None,
            found_call: None,
        }
    }

    /// The call under way, and the incident that it is about.
    fn under_way(&mut self) -> Option<(&mut Ecall, &mut Incident)> {
        self.ecall.as_mut().zip(self.incidents.current_mut())
    }

    /// `happened` is the time of the incident, if the host knows that it was earlier than now.
    pub(crate) fn trigger(
        &mut self,
        cx: &mut Context<'_>,
        ims: &mut Ims,
        kind: Kind,
        happened: Option<SystemTime>,
    ) {
        let timestamp = happened
            .and_then(calendar::timestamp)
            .or_else(|| cx.facts.calendar.unix_time_at(cx.now));
        let precedence = match self.incidents.current() {
            None => Precedence::Supersedes,
            // Any caller is answered during T9, so a callback is no proof that a PSAP is listening.
            Some(_) if self.incidents.is_in_callback() && kind.is_emergency() => {
                Precedence::Supersedes
            }
            Some(current) => kind.during(current.kind()),
        };
        match precedence {
            Precedence::Supersedes => {
                let incident = self.incidents.triggered(cx.now, kind, timestamp);
                self.start(cx, ims, incident);
            }
            Precedence::Escalates => {
                self.incidents.settle_crash_data();
                if let Some((ecall, incident)) = self.under_way() {
                    ecall.escalate(cx, ims, incident, kind, timestamp);
                }
            }
            Precedence::Yields if kind.is_emergency() => {
                self.incidents.settle_crash_data();
                if let Some((ecall, incident)) = self.under_way() {
                    ecall.on_repeated_trigger(cx, ims, incident, kind);
                }
            }
            Precedence::Yields => {
                // The data of a test must not get into the MSD of the call under way.
                self.incidents.take_crash_data(cx.now, kind);
                cx.emit(Event::TriggerIgnored { kind });
            }
        }
    }

    /// Goes on from the record that the host stored before a restart.
    pub(crate) fn resume(&mut self, cx: &mut Context<'_>, ims: &mut Ims, record: &Record) {
        if let Some(incident) = self.incidents.restore(cx, record) {
            self.start(cx, ims, incident);
        }
        if let Some((found, _)) = self.found_call.filter(|(_, at)| cx.now <= *at + FOUND_CALL_WAITS)
        {
            self.adopt(cx, ims, found);
        }
    }

    /// Starts the eCall for `incident`, in place of any call that is under way.
    fn start(&mut self, cx: &mut Context<'_>, ims: &mut Ims, incident: Incident) {
        self.stop(cx, ims, Cause::Superseded);
        self.ecall = Some(Ecall::start(cx, ims, self.incidents.begin(incident)));
    }

    /// An occupant can take back a call of their own.
    pub(crate) fn cancel(&mut self, cx: &mut Context<'_>, ims: &mut Ims) {
        let is_allowed = !self.incidents.is_in_callback()
            && self.under_way().is_some_and(|(ecall, incident)| {
                incident.kind().may_be_cancelled() && ecall.may_be_cancelled(cx.now, ims)
            });
        if is_allowed {
            self.stop(cx, ims, Cause::Cancelled);
        } else {
            cx.emit(Event::CancelIgnored);
        }
    }

    /// Ends a test call or its callback, and the time in which a test lets any caller into the cabin.
    pub(crate) fn end_test(&mut self, cx: &mut Context<'_>, ims: &mut Ims) {
        let is_in_test = self.incidents.current().is_some_and(|it| !it.kind().is_emergency());
        if is_in_test {
            self.stop(cx, ims, Cause::HungUp);
        }
        if !self.incidents.stop_awaiting_test_callback(cx) && !is_in_test {
            cx.emit(Event::CancelIgnored);
        }
    }

    /// Ends the call under way from our side, if there is one.
    pub(crate) fn stop(&mut self, cx: &mut Context<'_>, ims: &mut Ims, cause: Cause) {
        if let Some((ecall, incident)) = self.under_way() {
            ecall.stop(cx, ims, incident, cause);
        }
        self.conclude(cx, ims);
    }

    /// Hangs up and forgets every incident, but leaves the stored record for the next start.
    pub(crate) fn shut_down(&mut self, cx: &mut Context<'_>, ims: &mut Ims) {
        if let Some((ecall, incident)) = self.under_way() {
            ecall.stop(cx, ims, incident, Cause::HungUp);
            let msd_delivered = incident.psap_has_any_msd();
            cx.emit(Event::Ended { cause: Cause::HungUp, msd_delivered });
        }
        ims.sessions.refuse_late_answers();
        self.ecall = None;
        self.stay_registered = false;
        self.incidents.forget();
    }

    /// Shuts down, but leaves a connected or adopted emergency call on CS to the module, which needs
    /// no host to keep the occupants talking to the PSAP.
    pub(crate) fn shut_down_for_restart(&mut self, cx: &mut Context<'_>, ims: &mut Ims) {
        let is_emergency = self.incidents.current().is_some_and(|it| it.kind().is_emergency());
        let is_adopted = self.ecall.as_ref().is_some_and(Ecall::has_adopted_call);
        if is_emergency && (is_adopted || self.is_connected_on_cs()) {
            tracing::info!("the CS call stays up, for the next start to adopt");
            self.ecall = None;
        }
        self.shut_down(cx, ims);
    }

    pub(crate) fn is_connected(&self) -> bool {
        self.ecall.as_ref().is_some_and(Ecall::is_connected)
    }

    fn is_connected_on_cs(&self) -> bool {
        self.ecall.as_ref().is_some_and(|ecall| ecall.is_on_cs() && ecall.is_connected())
    }

    /// What was failing on the bearer for this `purpose` may work now.
    pub(crate) fn on_service_returned(
        &mut self,
        cx: &mut Context<'_>,
        ims: &mut Ims,
        purpose: Purpose,
    ) {
        if purpose == Purpose::Emergency {
            if let Some((ecall, incident)) = self.under_way() {
                ecall.on_service_returned(cx, ims, incident);
            }
        } else if !ims.sessions.uses(purpose) {
            ims.links.get(purpose).on_service_returned(cx);
        }
    }

    /// An incoming call is answered during T9, and between the attempts of an emergency call.
    fn would_answer(&self) -> bool {
        match self.ecall.as_ref().zip(self.incidents.current()) {
            Some((ecall, incident)) => {
                incident.kind().is_emergency() && ecall.is_between_attempts()
            }
            None => self.incidents.awaits_callback(),
        }
    }

    /// An INVITE outside any dialog.
    pub(crate) fn on_invite(&mut self, cx: &mut Context<'_>, ims: &mut Ims, incoming: &Incoming) {
        let Some(access) = ims.links.access_for(&incoming.flow).filter(|_| self.would_answer())
        else {
            return cx.respond_with(incoming, if self.ecall.is_some() { 486 } else { 480 });
        };
        if ims.sessions.answer(cx, access, incoming) {
            let is_marked = incoming.request.headers.contains("Priority", "psap-callback");
            let caller = if is_marked { Caller::ProbablyPsap } else { Caller::Anyone };
            self.answer(cx, ims, Pickup::Ims, caller);
        }
    }

    pub(crate) fn on_cs(&mut self, cx: &mut Context<'_>, ims: &mut Ims, event: CsEvent) {
        // Until a new call has connected, a report about an MSD can only be of the call before it.
        let follows_a_call = match self.last_cs_call {
            LastCsCall::None | LastCsCall::Connected => false,
            LastCsCall::Found => true,
            LastCsCall::EndedAt(end) => cx.now < end + OLD_CALL_REPORTS,
        };
        match event {
            CsEvent::Ringing if self.would_answer() => {
                self.answer(cx, ims, Pickup::RingingOnCs, Caller::Anyone);
            }
            CsEvent::EmergencyCallFound | CsEvent::IncomingCallFound => {
                self.found_call = Some((event, cx.now));
                self.last_cs_call = LastCsCall::Found;
                match self.under_way() {
                    Some((ecall, incident)) if ecall.is_on_cs() => {
                        ecall.on_cs(cx, ims, incident, event)
                    }
                    _ => self.adopt(cx, ims, event),
                }
            }
            CsEvent::MsdRequested | CsEvent::MsdDelivered if follows_a_call => {
                tracing::debug!(?event, "ignored a report of the previous CS call");
            }
            _ => {
                if let Some((ecall, incident)) = self.under_way() {
                    ecall.on_cs(cx, ims, incident, event);
                }
            }
        }
    }

    /// Takes over a call that the module has `found`, if that can belong to an emergency for which we
    /// have called before and no call is up. A new incident gets a call of its own, since only that
    /// makes the module send its MSD.
    fn adopt(&mut self, cx: &mut Context<'_>, ims: &mut Ims, found: CsEvent) {
        let may_be_ours =
            |incident: &Incident| incident.kind().is_emergency() && incident.has_called();
        let has_a_call = |ecall: &Ecall| ecall.is_connected() || ecall.is_on_cs();
        if self.incidents.is_in_callback() || self.ecall.as_ref().is_some_and(has_a_call) {
            return;
        }
        // A test that went on would end the emergency's call in order to dial its own.
        let is_in_test = self.incidents.current().is_some_and(|it| !it.kind().is_emergency());
        if is_in_test && self.incidents.emergency_awaits_callback() {
            self.stop(cx, ims, Cause::Superseded);
        }
        if !self.incidents.latest().is_some_and(may_be_ours) {
            return;
        }
        self.found_call = None;
        if found == CsEvent::IncomingCallFound {
            self.answer(cx, ims, Pickup::FoundOnCs, Caller::ProbablyPsap);
        } else if let Some((ecall, incident)) = self.under_way() {
            ecall.adopt(cx, ims, incident);
        } else if let Some(incident) = self.incidents.reopen() {
            self.ecall = Some(Ecall::reopened(cx, incident));
        }
    }

    fn answer(&mut self, cx: &mut Context<'_>, ims: &mut Ims, pickup: Pickup, caller: Caller) {
        let domain = if pickup == Pickup::Ims { Domain::Ims } else { Domain::Cs };
        cx.emit(Event::Callback { domain });
        let caller = if self.incidents.awaits_callback() { Caller::ProbablyPsap } else { caller };
        if let Some((ecall, incident)) = self.under_way() {
            ecall.answer_between_attempts(cx, ims, incident, pickup, caller);
        } else if let Some(incident) = self.incidents.begin_callback() {
            self.ecall = Some(Ecall::callback(cx, incident, pickup));
        }
    }

    pub(crate) fn advance(&mut self, cx: &mut Context<'_>, ims: &mut Ims) {
        if let Some((ecall, incident)) = self.under_way() {
            ecall.advance(cx, ims, incident);
        }
        self.conclude(cx, ims);
        self.last_cs_call = match self.last_cs_call {
            _ if self.is_connected_on_cs() => LastCsCall::Connected,
            LastCsCall::Connected => LastCsCall::EndedAt(cx.now),
            unchanged => unchanged,
        };
        self.hold_links(cx, ims);
        self.incidents.save(cx);
    }

    /// Tells each link whether it is still needed.
    fn hold_links(&self, cx: &mut Context<'_>, ims: &mut Ims) {
        let awaits_callback = self.incidents.awaits_callback();
        let for_calls =
            if self.ecall.is_some() || awaits_callback { Need::Bearer } else { Need::Nothing };
        // An eCall-only UE is silent until it has called (TS 23.401 4.3.12.11).
        let may_register = !cx.facts.is_ecall_only()
            || self.incidents.is_in_callback()
            || self.ecall.as_ref().is_some_and(Ecall::has_connected);
        let stays_registered = !cx.facts.awaits_modem
            && (self.incidents.is_on_standby() || (self.stay_registered && may_register));

        let normal = ims.links.get(Purpose::Normal);
        normal.set_awaits_callback(cx, self.ecall.is_none() && awaits_callback);
        normal.set_need(cx, if stays_registered { Need::Registration } else { for_calls });
        ims.links.get(Purpose::Emergency).set_need(cx, for_calls);
    }

    /// If the call under way is over, reports that and begins what follows it.
    fn conclude(&mut self, cx: &mut Context<'_>, ims: &mut Ims) {
        let Some((ecall, incident)) = self.ecall.as_ref().zip(self.incidents.current()) else {
            return;
        };
        let Some(cause) = ecall.outcome() else { return };
        cx.emit(Event::Ended { cause, msd_delivered: incident.psap_has_any_msd() });
        let is_withdrawn =
            matches!(cause, Cause::Cancelled | Cause::HungUp | Cause::NotLive | Cause::Superseded);
        let may_be_called_back = if incident.kind().is_emergency() {
            !is_withdrawn || incident.psap_has_any_msd() || ecall.has_connected()
        } else {
            // A test must not take the place of an incident that a PSAP may still ask about.
            ecall.has_connected() && !self.incidents.emergency_awaits_callback()
        };
        let crash = incident.unreported_crash().filter(|_| !is_withdrawn);
        ims.sessions.refuse_late_answers();
        self.ecall = None;
        self.incidents.end(cx, may_be_called_back);
        if let Some(crash) = crash {
            self.start(cx, ims, crash);
            self.conclude(cx, ims);
        }
    }

    /// The status, as far as it is about calls.
    pub(crate) fn status(&self, ims: &Ims) -> Status {
        let state = match &self.ecall {
            Some(ecall) if ecall.is_connected() => State::Connected,
            Some(_) => State::Calling,
            None if self.incidents.awaits_callback() => State::AwaitingCallback,
            None => State::Idle,
        };
        let incident = self.incidents.latest();
        let mut status = Status {
            state,
            kind: incident.map(Incident::kind),
            msd_delivered: incident.is_some_and(Incident::psap_has_current_msd),
            may_suspend: self.ecall.is_none(),
            ..Status::default()
        };
        self.ecall.iter().for_each(|ecall| ecall.describe(ims, &mut status));
        status
    }

    pub(crate) fn poll_timeout(&self) -> Option<Instant> {
        let call = self.ecall.as_ref().and_then(Ecall::poll_timeout);
        call.into_iter().chain(self.incidents.poll_timeout()).min()
    }
}
