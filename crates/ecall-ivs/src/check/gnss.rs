//! Whether an MSD would carry a position. The position itself is not printed.

use super::{GNSS_LIMIT, Judgement, fix, note, ok};
use crate::Config;
use crate::config::PositionSource;
use crate::position::{Health, Reading};

pub(super) fn judge(config: &Config, reading: Option<Reading>, health: Health) -> Judgement {
    // What suits a bench sends the rescuers astray from a vehicle.
    let bench_only = |detail: &str| if config.is_live() { fix(detail) } else { note(detail) };
    match (&config.position, reading, health) {
        (None, ..) => {
            bench_only("no [position] table: every MSD says that the position is unknown")
        }
        (Some(PositionSource::Fixed { .. }), ..) => {
            bench_only("the position is fixed; a vehicle needs another position.source")
        }
        (Some(PositionSource::Api), ..) => note("your program supplies it, so it is not checked"),
        (_, Some(reading), _) if reading.estimated => {
            note("the receiver gives dead reckoning or a simulation, not a measurement")
        }
        (_, Some(Reading { accuracy: Some(radius), .. }), _) => {
            ok(format!("a fix within {radius:.0} m"))
        }
        (_, Some(_), _) => ok("a fix"),
        (_, None, Health::Talking) => {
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
