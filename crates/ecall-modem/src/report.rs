//! What the driver tells the program.

use ecall_core::{CsEvent as CallEvent, Purpose};
use tokio::sync::watch;

use crate::error::Error;
use crate::status::Status;

/// What the driver tells the program about the module.
///
/// Of `Status` and `Unavailable`, only the newest is kept. The other reports are queued.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[expect(clippy::large_enum_variant, reason = "reports are rare, and few are kept")]
pub enum Report {
    /// Set-up has finished, or the status has changed since it was last reported.
    Status(Status),
    /// The module cannot be used, and the last status no longer holds. The driver keeps trying.
    Unavailable(Error),
    /// Something happened to a circuit-switched call.
    ///
    /// - `Ringing` is reported for each ring, but only while we have no call.
    /// - `MsdDelivered` is the application layer's acknowledgement of an MSD that was loaded for
    ///   this call. It may follow `Ended` by up to five seconds.
    /// - After `HandoverDone` (SRVCC, TS 27.007 8.64), the driver follows the CS call as ours.
    /// - `EmergencyCallFound` and `IncomingCallFound` offer a call to
    ///   [`Modem::adopt`](crate::Modem::adopt). At start-up they come ahead of the first status.
    /// - `ModuleLost` precedes the `Ended` of a call that a working port has failed to confirm. The
    ///   loss of the port itself is [`Report::Unavailable`].
    Call(CallEvent),
    /// The network or the module says that an open bearer has gone.
    BearerLost(Purpose),
    /// The module restarted, hung or was unplugged while this bearer was open.
    BearerInDoubt(Purpose),
    /// An NMEA sentence from the AT port, unchecked. A slow caller loses the oldest sentences.
    Nmea(String),
}

/// Sends [`Report::Status`] and [`Report::Unavailable`], each of which replaces the one before.
#[derive(Clone)]
pub(crate) struct StatusSender(pub(crate) watch::Sender<Option<Report>>);

impl StatusSender {
    /// Publishes `report` and returns true, unless it equals the report published last.
    pub(crate) fn publish(&self, report: Report) -> bool {
        self.0.send_if_modified(|last| {
            let has_changed = last.as_ref() != Some(&report);
            *last = Some(report);
            has_changed
        })
    }
}
