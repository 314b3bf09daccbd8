//! Tells the host what to keep against a restart, and takes it back afterwards.

use std::time::Instant;

use ecall_msd::{Msd, Position};

use super::Life;
use crate::context::Context;
use crate::ecall::Stack;
use crate::incident::Incident;
use crate::standby::Standby;
use crate::{Fix, Output, Record};

/// What a record is made from. A new one is given only when this changes.
#[derive(Clone, Copy, Default, Eq, PartialEq)]
pub(super) struct Kept {
    incident: Option<Incident>,
    /// In a call, whether it is still owed.
    owes_call: Option<bool>,
    t9: Option<Instant>,
    t10: Option<(Instant, Instant)>,
}

impl Life {
    pub(super) fn save(&mut self, cx: &mut Context<'_>) {
        let incident = cx.incident.or(self.standby.incident().copied());
        let owes_call = self.ecall.as_ref().zip(incident).and_then(|(ecall, incident)| {
            match (incident.crash_from.is_some(), ecall.is_callback) {
                (true, _) => Some(true),
                (false, true) => None,
                (false, false) => Some(!incident.delivered),
            }
        });
        let kept = Kept {
            incident,
            owes_call,
            t9: self.standby.t9.map(|(due, _)| due),
            t10: self.standby.t10,
        };
        if kept == self.kept {
            return;
        }
        if std::mem::replace(&mut self.kept, kept).incident.is_some() && incident.is_none() {
            cx.crash_data = None;
        }
        let triggered = incident
            .map(|incident| incident.triggered)
            .or(kept.t10.map(|(_, triggered)| triggered));
        let record = triggered.map(|triggered| {
            let msd = incident.and_then(|incident| cx.msd_of(&incident)).map(|msd| msd.bytes);
            let mut record = Record::new(msd.unwrap_or_default(), cx.now - triggered);
            record.owes_call = owes_call == Some(true);
            record.delivered = incident.is_some_and(|incident| incident.delivered);
            (record.t9, record.t10) = match owes_call {
                Some(_) => Standby::lengths(cx),
                None => (kept.t9.map(|due| due - cx.now), kept.t10.map(|(due, _)| due - cx.now)),
            };
            record
        });
        cx.output(Output::Save(record));
    }

    /// A trigger that has come since the restart outranks the record.
    pub(crate) fn resume(&mut self, cx: &mut Context<'_>, stack: &mut Stack, record: &Record) {
        if self.kept != Kept::default() {
            return;
        }
        let triggered = cx.now.checked_sub(record.age).filter(|_| record.age < Record::LIFETIME);
        let incident = triggered.zip(Msd::decode(&record.msd).ok()).map(|(triggered, msd)| {
            restore_vehicle(cx, &msd);
            Incident::restored(&msd, triggered, record.delivered && !record.owes_call)
        });
        match (incident, record.t9) {
            (Some(incident), _) if record.owes_call && record.age <= cx.settings.timers.resume => {
                return self.start(cx, stack, incident);
            }
            (Some(incident), Some(left)) => self.standby.start_t9(cx, left, incident),
            _ => cx.crash_data = None,
        }
        match triggered.zip(record.t10) {
            Some((triggered, left)) => self.standby.start_t10(cx, left, triggered),
            None if !self.standby.is_answering() => cx.output(Output::Save(None)),
            None => {}
        }
    }
}

/// After a power cut the receiver and the vehicle's sensors may take long to speak again.
fn restore_vehicle(cx: &mut Context<'_>, msd: &Msd) {
    cx.settings.vehicle.occupants = msd.occupants.or(cx.settings.vehicle.occupants);
    cx.crash_data = cx.crash_data.take().or_else(|| msd.additional_data.clone());
    if cx.track.latest(cx.now).is_none() && msd.position != Position::UNKNOWN {
        let mut fix = Fix::new(msd.position);
        // The vehicle may have been moved, so only a new fix is trusted.
        (fix.direction, fix.estimated, fix.speed) = (msd.direction, true, Some(0.0));
        let now = cx.now;
        cx.track.push(now, fix);
    }
}
