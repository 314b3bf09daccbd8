//! Whether an MSD would carry a position. The position itself is not printed.

use std::time::Duration;

use ecall_core::Fix;

use super::finding::{Judgement, fix, fix_if_live, note, ok};
use crate::config::{Config, PositionSource};
use crate::position::Health;

/// How long a receiver has for a fix, once the module has answered.
pub(super) const GNSS_LIMIT: Duration = Duration::from_secs(5);

pub(super) fn judge(config: &Config, latest: Option<Fix>, health: Health) -> Judgement {
    // An unknown or fixed position is fine on a bench, but in a vehicle it misleads the rescuers.
    let bench_only = |detail: &str| fix_if_live(config.is_live(), detail);
    match (&config.position, latest, health) {
        (None, ..) => {
            bench_only("no [position] table: every MSD says that the position is unknown")
        }
        (Some(PositionSource::Fixed { .. }), ..) => {
            bench_only("the position is fixed; a vehicle needs another position.source")
        }
        (Some(PositionSource::Api), ..) => note("your program supplies it, so it is not checked"),
        (_, Some(latest), _) if latest.simulated => bench_only(
            "the receiver gives a simulation or an entered position, which is never trusted; \
             take it out of that mode",
        ),
        (_, Some(latest), _) if latest.estimated => {
            note("the receiver gives dead reckoning, not a measurement")
        }
        (_, Some(Fix { accuracy: Some(radius), .. }), _) => {
            ok(format!("a fix within {radius:.0} m"))
        }
        (_, Some(_), _) => ok("a fix"),
        (_, None, Health::Receiving) => {
            note("the receiver talks but has no fix; check its antenna and its view of the sky")
        }
        (_, None, Health::Failed(fault)) => fix(fault),
        (Some(source), None, Health::Silent) => {
            let advice = match source {
                PositionSource::Gpsd(_) => "check that gpsd has a receiver",
                PositionSource::Modem(None) => "if NMEA has a port of its own, set position.port",
                _ => "check position.port and position.baud, and that the receiver is on",
            };
            fix(format!("nothing from the receiver in {GNSS_LIMIT:?}; {advice}"))
        }
    }
}
