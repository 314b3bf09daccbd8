//! The owner of every incident: the one that a call is about, and the one that awaits a callback.
//!
//! It decides which incident a reading from the vehicle belongs to, and it alone makes the record
//! that the host stores against a restart.

use std::time::{Duration, Instant};

use ecall_msd::{AdditionalData, Msd, Vin};

use crate::calendar::Calendar;
use crate::context::Context;
use crate::incident::{Incident, Progress, Readings};
use crate::position::Track;
use crate::standby::{Lengths, Standby};
use crate::{Event, Fix, Kind, Output, Record, Timer};

/// Crash data that comes while there is an incident may be an update of that incident, or belong to
/// a trigger that is about to follow. A trigger within this time takes it.
const SAME_MOMENT: Duration = Duration::from_secs(1);
/// The same for a trigger that an impact causes, since the crash sensor may report in two steps.
const SAME_IMPACT: Duration = Duration::from_secs(10);

pub(crate) struct Incidents {
    current: Option<Current>,
    /// The incident that T9 runs for. During a callback it is in `current` instead.
    awaiting_callback: Option<Incident>,
    standby: Standby,
    /// Where the vehicle is, how many are in it and which it is, for the next incident to start from.
    track: Track,
    occupants: Option<u8>,
    vin: Option<Vin>,
    unclaimed: Option<UnclaimedCrashData>,
    /// What the record that the host holds was made from.
    stored: Stored,
}

/// The incident that the call under way is about.
struct Current {
    incident: Incident,
    is_callback: bool,
}

/// Crash data that the next trigger may take.
enum UnclaimedCrashData {
    /// It came when there was no incident, and waits for the next trigger.
    Waiting(Option<AdditionalData>),
    /// It came at `since`, and is in the latest incident's MSD unless a trigger takes it.
    Lent { data: Option<AdditionalData>, since: Instant, replaced: Option<AdditionalData> },
}

/// All that a record depends on, but for the passing of time and the vehicle's movement. The host
/// gets a new record only when this changes, which spares its flash memory.
#[derive(Default, PartialEq)]
struct Stored {
    incident: Option<StoredIncident>,
    standby: Standby,
}

#[derive(PartialEq)]
struct StoredIncident {
    progress: Progress,
    stage: Stage,
    has_position: bool,
    occupants: Option<u8>,
    crash_data: Option<AdditionalData>,
    vin: Option<Vin>,
}

#[derive(Clone, Copy, PartialEq)]
enum Stage {
    /// The incident's own eCall is under way, so T9 and T10 have yet to start.
    Calling,
    AfterTheCall,
}

impl Incidents {
    pub(crate) fn new(occupants: Option<u8>) -> Self {
        Self {
            current: None,
            awaiting_callback: None,
            standby: Standby::default(),
            track: Track::default(),
            occupants,
            vin: None,
            unclaimed: None,
            stored: Stored::default(),
        }
    }

    /// The incident that the call under way is about.
    pub(crate) fn current(&self) -> Option<&Incident> {
        self.current.as_ref().map(|current| &current.incident)
    }

    pub(crate) fn current_mut(&mut self) -> Option<&mut Incident> {
        self.current.as_mut().map(|current| &mut current.incident)
    }

    /// The current incident, or else the one that awaits a callback.
    pub(crate) fn latest(&self) -> Option<&Incident> {
        self.current().or(self.awaiting_callback.as_ref())
    }

    /// The latest incident first.
    fn all_mut(&mut self) -> impl Iterator<Item = &mut Incident> {
        let current = self.current.as_mut().map(|current| &mut current.incident);
        current.into_iter().chain(&mut self.awaiting_callback)
    }

    /// Whether the call under way came in during T9.
    pub(crate) fn is_in_callback(&self) -> bool {
        self.current.as_ref().is_some_and(|current| current.is_callback)
    }

    /// Whether T9 runs.
    pub(crate) fn awaits_callback(&self) -> bool {
        self.standby.t9.is_some()
    }

    /// Whether T9 or T10 runs.
    pub(crate) fn is_on_standby(&self) -> bool {
        self.standby.poll_timeout().is_some()
    }

    /// Whether the incident that awaits a callback is an emergency.
    pub(crate) fn emergency_awaits_callback(&self) -> bool {
        self.awaiting_callback.as_ref().is_some_and(|incident| incident.kind().is_emergency())
    }

    /// There is one vehicle, so a new position is true of every incident.
    pub(crate) fn on_fix(&mut self, now: Instant, fix: Fix) {
        self.track.push(now, fix);
        self.all_mut().for_each(|incident| incident.readings.track.push(now, fix));
    }

    /// An incident that exists keeps its own position.
    pub(crate) fn forget_position(&mut self) {
        self.track = Track::default();
    }

    pub(crate) fn on_occupants(&mut self, count: Option<u8>) {
        self.occupants = count;
        self.all_mut().for_each(|incident| incident.readings.occupants = count);
    }

    pub(crate) fn on_vin(&mut self, vin: Option<Vin>) {
        self.all_mut().for_each(|incident| incident.readings.vin.clone_from(&vin));
        self.vin = vin;
    }

    pub(crate) fn on_clock(&mut self, calendar: &Calendar) {
        self.all_mut().for_each(|incident| incident.learn_timestamp(calendar));
    }

    pub(crate) fn on_crash_data(&mut self, now: Instant, data: Option<AdditionalData>) {
        let latest = self.all_mut().next();
        self.unclaimed = Some(match latest {
            Some(incident) => {
                let replaced = std::mem::replace(&mut incident.readings.crash_data, data.clone());
                UnclaimedCrashData::Lent { data, since: now, replaced }
            }
            None => UnclaimedCrashData::Waiting(data),
        });
    }

    /// Takes the crash data that came with a trigger of this kind. If that was lent to an incident,
    /// the incident gets its own back.
    pub(crate) fn take_crash_data(&mut self, now: Instant, kind: Kind) -> Option<AdditionalData> {
        let within = if kind.follows_an_impact() { SAME_IMPACT } else { SAME_MOMENT };
        match self.unclaimed.take()? {
            UnclaimedCrashData::Waiting(data) => data,
            UnclaimedCrashData::Lent { since, .. } if now > since + within => None,
            UnclaimedCrashData::Lent { data, replaced, .. } => {
                if let Some(incident) = self.all_mut().next() {
                    incident.readings.crash_data = replaced;
                }
                data
            }
        }
    }

    /// Leaves the crash data that has come so far with the incident that has it.
    pub(crate) fn settle_crash_data(&mut self) {
        self.unclaimed.take_if(|data| matches!(data, UnclaimedCrashData::Lent { .. }));
    }

    /// A new incident for a trigger that has just come. [`begin`](Self::begin) makes it current.
    pub(crate) fn triggered(
        &mut self,
        now: Instant,
        kind: Kind,
        timestamp: Option<u32>,
    ) -> Incident {
        let crash_data = self.take_crash_data(now, kind);
        Incident::new(kind, now, timestamp, self.readings(now, crash_data))
    }

    /// The MSD that a test call would carry if it were triggered now. Nothing is changed.
    pub(crate) fn present_msd(&self, cx: &Context<'_>) -> Option<Vec<u8>> {
        let crash_data = match &self.unclaimed {
            Some(UnclaimedCrashData::Waiting(data)) => data.clone(),
            _ => None,
        };
        let timestamp = cx.facts.calendar.unix_time_at(cx.now);
        let incident =
            Incident::new(Kind::Test, cx.now, timestamp, self.readings(cx.now, crash_data));
        incident.msd(cx).map(|msd| msd.bytes)
    }

    fn readings(&self, now: Instant, crash_data: Option<AdditionalData>) -> Readings {
        Readings {
            track: self.track.if_recent(now).unwrap_or_default(),
            occupants: self.occupants,
            crash_data,
            vin: self.vin.clone(),
        }
    }

    /// An eCall for `incident` begins.
    pub(crate) fn begin(&mut self, incident: Incident) -> &mut Incident {
        &mut self.current.insert(Current { incident, is_callback: false }).incident
    }

    /// A callback begins, about the incident that awaits it.
    pub(crate) fn begin_callback(&mut self) -> Option<&mut Incident> {
        let incident = self.awaiting_callback.take()?;
        Some(&mut self.current.insert(Current { incident, is_callback: true }).incident)
    }

    /// The eCall of the incident that awaits a callback turns out to be still under way.
    pub(crate) fn reopen(&mut self) -> Option<&mut Incident> {
        let incident = self.awaiting_callback.take()?;
        self.standby.t9 = None;
        Some(self.begin(incident))
    }

    /// The call under way is over. After a callback, its incident waits for the next one as long as
    /// T9 runs. After an eCall, T9 and T10 start for it if `may_be_called_back`.
    pub(crate) fn end(&mut self, cx: &mut Context<'_>, may_be_called_back: bool) {
        self.settle_crash_data();
        let Some(Current { incident, is_callback }) = self.current.take() else { return };
        if !is_callback && may_be_called_back {
            self.standby.start(cx, Lengths::whole(cx), incident.triggered());
        }
        if (is_callback || may_be_called_back) && self.awaits_callback() {
            self.awaiting_callback = Some(incident);
        }
    }

    /// Ends T9 early if it runs for a test. Returns whether it did.
    pub(crate) fn stop_awaiting_test_callback(&mut self, cx: &mut Context<'_>) -> bool {
        let test = self.awaiting_callback.take_if(|incident| !incident.kind().is_emergency());
        if test.is_some() {
            self.standby.t9 = None;
            cx.emit(Event::TimerExpired { timer: Timer::T9 });
        }
        test.is_some()
    }

    /// Forgets every incident without erasing the host's record, so that a restart can go on.
    pub(crate) fn forget(&mut self) {
        *self =
            Self { track: self.track.clone(), vin: self.vin.take(), ..Self::new(self.occupants) };
    }

    /// Runs T9 and T10.
    pub(crate) fn advance(&mut self, cx: &mut Context<'_>) {
        self.standby.advance(cx);
        if !self.awaits_callback() {
            self.awaiting_callback = None;
        }
    }

    pub(crate) fn poll_timeout(&self) -> Option<Instant> {
        self.standby.poll_timeout()
    }

    /// The incident that a restart must not lose. A test never displaces an emergency.
    fn incident_to_store(&self) -> Option<(&Incident, Stage)> {
        match &self.current {
            Some(Current { incident, is_callback: true }) => Some((incident, Stage::AfterTheCall)),
            Some(Current { incident, .. })
                if incident.kind().is_emergency() || !self.emergency_awaits_callback() =>
            {
                Some((incident, Stage::Calling))
            }
            _ => self.awaiting_callback.as_ref().map(|incident| (incident, Stage::AfterTheCall)),
        }
    }

    /// Gives the host a new record, if the one that it holds is out of date.
    pub(crate) fn save(&mut self, cx: &mut Context<'_>) {
        let incident = self.incident_to_store().map(|(incident, stage)| StoredIncident {
            progress: incident.progress(),
            stage,
            has_position: incident.readings.track.updated().is_some(),
            occupants: incident.readings.occupants,
            crash_data: incident.readings.crash_data.clone(),
            vin: incident.readings.vin.clone(),
        });
        let stored = Stored { incident, standby: self.standby };
        if stored != self.stored {
            self.stored = stored;
            let record = self.record(cx);
            tracing::debug!(
                owes_call = record.as_ref().map(|it| it.owes_call),
                "the stored record changes"
            );
            cx.output(Output::Save(record));
        }
    }

    fn record(&self, cx: &Context<'_>) -> Option<Record> {
        let mut timers = self.standby.remaining(cx.now);
        let mut record = match self.incident_to_store() {
            Some((incident, stage)) => {
                let msd = incident.msd(cx).map(|msd| msd.bytes).unwrap_or_default();
                let mut record = Record::new(msd, incident.age(cx.now));
                record.position_age = incident.readings.track.age(cx.now);
                record.delivered = incident.psap_has_any_msd();
                if stage == Stage::Calling {
                    record.owes_call = !incident.psap_has_current_msd();
                    timers = Lengths::whole(cx);
                }
                record
            }
            None => Record::new(Vec::new(), cx.now - self.standby.t10?.triggered),
        };
        record.t9 = timers.t9;
        record.t10 = timers.t10;
        Some(record)
    }

    /// Takes back the record from before a restart. Returns its incident if a call is to be placed
    /// for it. A trigger that has come since the restart outranks the record, unless it is a test
    /// and the record is of an emergency.
    pub(crate) fn restore(&mut self, cx: &mut Context<'_>, record: &Record) -> Option<Incident> {
        let triggered = cx.now.checked_sub(record.age).filter(|_| record.age < Record::LIFETIME);
        let msd = Msd::decode(&record.msd).ok();
        let outranks_a_test = msd.as_ref().is_some_and(|msd| Kind::read_from(msd).is_emergency())
            && !self.all_mut().any(|incident| incident.kind().is_emergency());
        if self.stored != Stored::default() && !outranks_a_test {
            return None;
        }
        if let Some(triggered) = triggered {
            let (age_s, owes_call) = (record.age.as_secs(), record.owes_call);
            tracing::info!(age_s, owes_call, "going on from the record stored before the restart");
            let incident = msd.map(|msd| self.restored(cx, record, &msd, triggered));
            if incident.is_some() && record.owes_call && record.age <= cx.settings.timers.resume {
                return incident;
            }
            let t9 = record.t9.filter(|_| incident.is_some());
            self.standby.start(cx, Lengths { t9, t10: record.t10 }, triggered);
            if t9.is_some() {
                self.awaiting_callback = incident;
            }
        }
        if self.current.is_none() && !self.is_on_standby() {
            cx.output(Output::Save(None));
        }
        None
    }

    /// After a power cut the receiver and the vehicle's sensors may take long to speak again, so
    /// the stored readings stand in for theirs.
    fn restored(
        &mut self,
        cx: &Context<'_>,
        record: &Record,
        msd: &Msd,
        triggered: Instant,
    ) -> Incident {
        if self.track.if_recent(cx.now).is_none() {
            let measured = record.position_age.and_then(|age| cx.now.checked_sub(age));
            self.track = Track::restored(msd, measured.unwrap_or(triggered));
        }
        let readings = Readings {
            track: self.track.clone(),
            occupants: msd.occupants.or(self.occupants),
            crash_data: msd.additional_data.clone(),
            vin: self.vin.clone().or_else(|| Some(msd.vin.clone())),
        };
        let is_delivered = record.delivered && !record.owes_call;
        let mut incident = Incident::restored(msd, triggered, is_delivered, readings);
        incident.learn_timestamp(&cx.facts.calendar);
        incident
    }
}
