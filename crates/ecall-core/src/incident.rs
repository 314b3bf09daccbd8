//! One incident: all that is true of it, and the MSDs that describe it (EN 15722).

use std::time::{Duration, Instant};

use ecall_msd::{AdditionalData, Msd, Vin};

use crate::calendar::Calendar;
use crate::context::Context;
use crate::position::Track;
use crate::{Event, Kind, Record, Via};

/// It lasts from the trigger through every attempt and update until T9 runs out.
pub(crate) struct Incident {
    progress: Progress,
    pub(crate) readings: Readings,
    /// Whether a call has been placed for this incident.
    has_called: bool,
    /// The identifier of the MSD last delivered, and what the PSAP had before it. A negative ack
    /// that comes late goes back to that.
    before_last_delivery: Option<(u8, Delivered)>,
    /// The identifier of the MSD that an in-band modem last began to send at the PSAP's request.
    last_in_transfer: Option<u8>,
}

/// What the vehicle has reported about an incident.
#[derive(Clone, Default)]
pub(crate) struct Readings {
    /// The incident keeps its last position however old that gets, since a crash may destroy the
    /// GNSS antenna.
    pub(crate) track: Track,
    pub(crate) occupants: Option<u8>,
    /// `None` leaves the additional data of the settings in the MSD.
    pub(crate) crash_data: Option<AdditionalData>,
    /// `None` leaves the VIN of the settings in the MSD.
    pub(crate) vin: Option<Vin>,
}

/// What kind of incident it is and when it happened, and how far the PSAP has been told.
#[derive(Clone, Copy, Eq, PartialEq)]
pub(crate) struct Progress {
    kind: Kind,
    happened: Instant,
    /// When the latest trigger for this incident came.
    triggered: Instant,
    /// The Unix seconds at which it happened, once a clock is set.
    timestamp: Option<u32>,
    /// The identifier of the latest MSD. A re-attempt repeats it; a request for an MSD raises it.
    message_identifier: u8,
    delivered: Delivered,
}

/// Which MSDs a PSAP has.
#[derive(Clone, Copy, Default, Eq, PartialEq)]
struct Delivered {
    /// Whether it has any MSD of the incident.
    any: bool,
    /// If a crash or a further trigger came during the call and no MSD since has arrived: the
    /// identifier of the first MSD that follows it.
    awaits_crash_update: Option<u8>,
}

/// An MSD ready to send.
#[derive(Clone, Debug)]
pub(crate) struct EncodedMsd {
    pub(crate) message_identifier: u8,
    pub(crate) bytes: Vec<u8>,
}

impl Incident {
    pub(crate) fn new(
        kind: Kind,
        triggered: Instant,
        timestamp: Option<u32>,
        readings: Readings,
    ) -> Self {
        let delivered = Delivered::default();
        let progress = Progress {
            kind,
            happened: triggered,
            triggered,
            timestamp,
            message_identifier: 1,
            delivered,
        };
        Self {
            progress,
            readings,
            has_called: false,
            before_last_delivery: None,
            last_in_transfer: None,
        }
    }

    /// The incident that a stored MSD describes.
    pub(crate) fn restored(
        msd: &Msd,
        triggered: Instant,
        is_delivered: bool,
        readings: Readings,
    ) -> Self {
        let timestamp = Some(msd.timestamp).filter(|seconds| *seconds != 0);
        let mut incident = Self::new(Kind::read_from(msd), triggered, timestamp, readings);
        incident.progress.message_identifier = msd.message_identifier;
        incident.progress.delivered.any = is_delivered;
        incident.has_called = true;
        incident
    }

    pub(crate) fn kind(&self) -> Kind {
        self.progress.kind
    }

    pub(crate) fn triggered(&self) -> Instant {
        self.progress.triggered
    }

    /// Whether a call has been placed for this incident, in this run or an earlier one.
    pub(crate) fn has_called(&self) -> bool {
        self.has_called
    }

    /// Until when calls are to be placed because no PSAP has the MSD. `None` if one has, if that time
    /// has come, or if the incident is no emergency.
    pub(crate) fn owed_until(&self, cx: &Context<'_>) -> Option<Instant> {
        let until = self.progress.triggered + cx.settings.timers.retry.min(Record::LIFETIME);
        let is_owed = self.kind().is_emergency() && !self.psap_has_current_msd();
        (is_owed && cx.now < until).then_some(until)
    }

    /// Another trigger has come for this incident. The time for which it is owed starts anew.
    pub(crate) fn note_trigger(&mut self, now: Instant) {
        self.progress.triggered = now;
    }

    pub(crate) fn progress(&self) -> Progress {
        self.progress
    }

    /// Whether a PSAP has any MSD of this incident, even one from before a later crash.
    pub(crate) fn psap_has_any_msd(&self) -> bool {
        self.progress.delivered.any
    }

    /// Whether a PSAP has an MSD that tells of the incident as it is now.
    pub(crate) fn psap_has_current_msd(&self) -> bool {
        self.psap_has_any_msd() && !self.has_unreported_crash()
    }

    /// Whether a crash happened during the call, and no MSD that tells of it has arrived.
    pub(crate) fn has_unreported_crash(&self) -> bool {
        self.progress.delivered.awaits_crash_update.is_some()
    }

    /// The unreported crash as an incident of its own, for a call of its own.
    pub(crate) fn unreported_crash(&self) -> Option<Self> {
        let Progress { kind, triggered, timestamp, .. } = self.progress;
        self.has_unreported_crash()
            .then(|| Self::new(kind, triggered, timestamp, self.readings.clone()))
    }

    /// Fills in the time of the trigger, if no clock was set until now.
    pub(crate) fn learn_timestamp(&mut self, calendar: &Calendar) {
        let Progress { timestamp, happened, .. } = &mut self.progress;
        *timestamp = timestamp.or_else(|| calendar.unix_time_at(*happened));
    }

    /// A graver trigger has come, such as a crash during a manual call. The MSDs that were sent so
    /// far no longer describe the incident.
    pub(crate) fn escalate(&mut self, now: Instant, kind: Kind, timestamp: Option<u32>) {
        self.progress.kind = kind;
        self.progress.happened = now;
        self.progress.triggered = now;
        self.progress.timestamp = timestamp;
        self.owe_new_msd();
    }

    /// The PSAP is to hear of the incident again, as it must of a crash during the call: by an update,
    /// or else by a new call.
    pub(crate) fn owe_new_msd(&mut self) {
        if self.has_called {
            self.progress.message_identifier = self.following_identifier();
            // The acknowledgement of an MSD that is on its way must not pass for that of the crash.
            if self.last_in_transfer == Some(self.progress.message_identifier) {
                self.progress.message_identifier = self.following_identifier();
            }
            self.progress.delivered.awaits_crash_update = Some(self.progress.message_identifier);
        }
    }

    /// A call is being placed. If it is the first since a crash, it is that crash's own call: the
    /// MSDs from before the crash no longer count as delivered.
    pub(crate) fn note_call(&mut self) {
        if self.has_unreported_crash() {
            self.progress.delivered = Delivered::default();
        }
        self.has_called = true;
        self.before_last_delivery = None;
    }

    /// An in-band modem has begun to send the MSD that it holds, which has this identifier.
    pub(crate) fn note_transfer(&mut self, message_identifier: u8) {
        self.last_in_transfer = Some(message_identifier);
    }

    /// The PSAP has acknowledged an MSD. Tells the application.
    pub(crate) fn note_delivery(&mut self, cx: &mut Context<'_>, via: Via, message_identifier: u8) {
        // Identifiers wrap round, so the nearer half counts as later.
        let is_at_least = |other: u8| message_identifier.wrapping_sub(other) < 128;
        let progress = &mut self.progress;
        self.before_last_delivery = Some((message_identifier, progress.delivered));
        progress.delivered.any = true;
        progress.delivered.awaits_crash_update.take_if(|first| is_at_least(*first));
        if is_at_least(progress.message_identifier) {
            progress.message_identifier = message_identifier;
        }
        cx.emit(Event::MsdDelivered { via, message_identifier });
    }

    /// The PSAP could not use this MSD after all. If another was delivered since, that one stands.
    pub(crate) fn revoke_delivery(&mut self, message_identifier: u8) {
        let last = self.before_last_delivery.take_if(|(last, _)| *last == message_identifier);
        if let Some((_, before)) = last {
            let delivered = &mut self.progress.delivered;
            delivered.any = before.any;
            delivered.awaits_crash_update =
                delivered.awaits_crash_update.or(before.awaits_crash_update);
        }
    }

    /// The MSD under its present identifier.
    pub(crate) fn msd(&self, cx: &Context<'_>) -> Option<EncodedMsd> {
        self.msd_numbered(cx, self.progress.message_identifier)
    }

    /// The MSD that answers a request of the PSAP. It takes the next identifier.
    pub(crate) fn requested_msd(&mut self, cx: &Context<'_>) -> Option<EncodedMsd> {
        self.progress.message_identifier = self.following_identifier();
        self.msd(cx)
    }

    /// The MSD for an in-band modem to hold in readiness.
    pub(crate) fn msd_to_hold(&self, cx: &Context<'_>) -> Option<EncodedMsd> {
        self.msd_numbered(cx, self.identifier_to_hold())
    }

    pub(crate) fn message_identifier(&self) -> u8 {
        self.progress.message_identifier
    }

    /// The present identifier until its MSD is delivered, and then the one that a request would get.
    pub(crate) fn identifier_to_hold(&self) -> u8 {
        if self.psap_has_current_msd() {
            self.following_identifier()
        } else {
            self.progress.message_identifier
        }
    }

    /// The standard does not say what follows 255. We start again at 1.
    fn following_identifier(&self) -> u8 {
        self.progress.message_identifier.checked_add(1).unwrap_or(1)
    }

    /// The MSD with the latest readings. Additional data that does not fit is left out.
    pub(crate) fn msd_numbered(
        &self,
        cx: &Context<'_>,
        message_identifier: u8,
    ) -> Option<EncodedMsd> {
        let Readings { track, occupants, crash_data, vin } = &self.readings;
        let mut msd = cx.settings.vehicle.clone();
        msd.message_identifier = message_identifier;
        msd.timestamp = self.progress.timestamp.unwrap_or(0);
        msd.occupants = *occupants;
        msd.vin = vin.clone().unwrap_or(msd.vin);
        msd.additional_data = crash_data.clone().or(msd.additional_data);
        self.kind().write_into(&mut msd);
        track.write_into(cx.now, &mut msd);
        let encoded = msd.encode().or_else(|error| {
            tracing::error!(%error, "the MSD does not encode; trying without additional data");
            msd.additional_data = None;
            msd.encode()
        });
        Some(EncodedMsd { message_identifier, bytes: encoded.ok()? })
    }

    /// The time since the latest trigger.
    pub(crate) fn age(&self, now: Instant) -> Duration {
        now.saturating_duration_since(self.progress.triggered)
    }
}
