//! `[call]` and `[timers]`: how long to wait, and when to try again.

use std::time::Duration;

use ecall_core::{Timers, is_fit_for_tests};

use super::entry::Entry;
use super::reading::Result;

/// The default of `timers.resume` where `timers.retry` is shorter.
const LEAST_DEFAULT_RESUME: Duration = Duration::from_secs(600);

#[derive(Clone, Debug, Eq, PartialEq)]
pub(crate) struct Call {
    /// Whether to call again after a 486, 600 or 603 that acknowledges the MSD.
    pub(crate) reattempt_after_ack: bool,
    /// Where a test call goes, whatever the card says.
    pub(crate) test_uri: Option<String>,
}

impl Call {
    pub(super) fn read(table: &Entry) -> Self {
        let [reattempt_after_ack, test_uri] = table.keys(["reattempt_after_ack", "test_uri"]);
        Self {
            reattempt_after_ack: reattempt_after_ack.or(true, Entry::boolean),
            test_uri: test_uri.optional(read_test_uri),
        }
    }
}

fn read_test_uri(entry: &Entry) -> Result<String> {
    let expected = "a sip:, tel: or urn:service:test URI that names no emergency number or service";
    entry.convert(expected, |uri| is_fit_for_tests(uri).then(|| uri.to_owned()))
}

pub(super) fn read_timers(table: &Entry) -> Timers {
    let [registration, request, ringing, redial, retry, t2, t9, t10, resume, sip_t1] =
        table.keys([
            "emergency_registration",
            "emergency_request",
            "ringing",
            "redial",
            "retry",
            "t2",
            "t9",
            "t10",
            "resume",
            "sip_t1",
        ]);
    let mut timers = Timers::default();
    let (least_t1, most_t1) = Timers::SIP_T1_RANGE.into_inner();
    for (entry, timer, range) in [
        (registration, &mut timers.emergency_registration, 0.1..=120.0),
        (request, &mut timers.emergency_request, 0.1..=120.0),
        (ringing, &mut timers.ringing, 0.1..=3600.0),
        (redial, &mut timers.redial, 0.0..=3600.0),
        (retry, &mut timers.retry, 0.0..=43_200.0),
        (t2, &mut timers.t2, 0.1..=86_400.0),
        (t9, &mut timers.t9, 0.0..=43_200.0),
        (t10, &mut timers.t10, 0.0..=43_200.0),
        (sip_t1, &mut timers.sip_t1, least_t1.as_secs_f64()..=most_t1.as_secs_f64()),
    ] {
        *timer = entry.or(*timer, |entry| entry.seconds(range));
    }
    // Unless the user says otherwise, a restart must not shorten the time that a call is owed.
    timers.resume =
        resume.or(timers.retry.max(LEAST_DEFAULT_RESUME), |entry| entry.seconds(0.0..=43_200.0));
    timers
}
