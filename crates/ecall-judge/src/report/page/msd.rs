//! The MSDs of a case: their fields, and a plan of their three positions.

use ecall_msd::{Delta, Msd};
use ecall_sip::{Message, Part};
use maud::{Markup, html};

use super::markup::{Text, left_out};
use crate::findings::Case;

/// The most MSDs shown for a case.
const MAX_MSDS: usize = 20;
/// The column at which an [`Msd`] displays its values.
const LABEL_WIDTH: usize = 19;
/// A delta's step is 100 milliarcseconds; this is that much of a mean meridian.
const METRES_PER_STEP: f64 = 3.0887;
/// The middle of the plan, and the room for the track around it, in the SVG's units.
const CENTRE: (f64, f64) = (150.0, 80.0);
const ROOM: (f64, f64) = (170.0, 90.0);

/// Each MSD of the case, with the first one unfolded.
pub(super) fn all(case: &Case) -> Markup {
    let mut msds = Vec::new();
    for (nth, (_, packet)) in (1..).zip(&case.messages) {
        let parts = Message::parse(&packet.bytes).ok().and_then(|message| message.parts().ok());
        let parts = parts.into_iter().flatten().filter(Part::is_msd);
        msds.extend(parts.map(|part| (nth, part.content)));
    }
    // A retransmission says nothing new.
    msds.dedup_by(|(_, later), (_, earlier)| later == earlier);
    html! {
        @for (index, (nth, bytes)) in msds.iter().enumerate().take(MAX_MSDS) {
            (one(*nth, bytes, index == 0))
        }
        (left_out(msds.len(), MAX_MSDS, "MSD"))
    }
}

/// The MSD in the `nth` message.
fn one(nth: usize, bytes: &[u8], open: bool) -> Markup {
    html! {
        details.msd open[open] {
            summary { b { "MSD" } " in message " (nth) ", " (bytes.len()) " bytes" }
            @match Msd::decode(bytes) {
                Ok(msd) => { (plan(&msd)) (fields(&msd)) },
                Err(error) => p.notice { "It does not decode: " (Text(&error.to_string())) },
            }
        }
    }
}

fn fields(msd: &Msd) -> Markup {
    html! {
        dl {
            @for line in msd.to_string().lines() {
                @let (label, value) = line.split_at_checked(LABEL_WIDTH).unwrap_or(("", line));
                dt { (Text(label.trim())) }
                dd { (Text(value)) }
            }
        }
    }
}

/// The vehicle, N1 and N2, in metres east and north of the vehicle. A zero delta is left out, as it
/// also stands for an unknown one.
fn track(msd: &Msd, latitude: f64) -> Vec<(&'static str, f64, f64)> {
    let mut points = vec![("vehicle", 0.0, 0.0)];
    let (mut east, mut north) = (0.0, 0.0);
    for (name, delta) in [("N1", msd.recent_location_n1), ("N2", msd.recent_location_n2)] {
        let Some(delta) = delta else { break };
        east += f64::from(delta.longitude()) * METRES_PER_STEP * latitude.to_radians().cos();
        north += f64::from(delta.latitude()) * METRES_PER_STEP;
        if delta != Delta::ZERO {
            points.push((name, east, north));
        }
    }
    points
}

/// The three positions, north up and to scale. Empty if the position is unknown.
fn plan(msd: &Msd) -> Markup {
    let Some((latitude, _)) = msd.position.degrees() else { return html! {} };
    let track = track(msd, latitude);
    let [west, east, south, north] = track
        .iter()
        .fold([0.0_f64; 4], |[w, e, s, n], &(_, x, y)| [w.min(x), e.max(x), s.min(y), n.max(y)]);
    let scale = (ROOM.0 / (east - west).max(20.0)).min(ROOM.1 / (north - south).max(20.0));
    let place = |&(name, x, y): &(&'static str, f64, f64)| {
        let (x, y) = (x - west.midpoint(east), y - south.midpoint(north));
        (name, CENTRE.0 + x * scale, CENTRE.1 - y * scale)
    };
    let points: Vec<_> = track.iter().map(place).collect();
    let line: Vec<_> = points.iter().map(|(_, x, y)| format!("{x:.1},{y:.1}")).collect();
    let heading = msd.direction.degrees();
    // A label goes under a track or heading that runs across, and beside any other.
    let label_place = |is_vehicle: bool| {
        let across = match heading {
            Some(degrees) if is_vehicle => (45..135).contains(&(degrees % 180)),
            _ => east - west > north - south,
        };
        if across { (0, 22, "middle") } else { (14, 4, "start") }
    };
    let lengths = [2000, 1000, 500, 200, 100, 50, 20, 10];
    let metres =
        lengths.into_iter().find(|&metres| f64::from(metres) * scale <= 90.0).unwrap_or(10);
    html! {
        svg viewBox="0 0 300 170" role="img" aria-label="The positions of the MSD, north up" {
            polyline points=(line.join(" ")) {}
            @for (index, (name, x, y)) in points.iter().enumerate().rev() {
                g transform=(format!("translate({x:.1} {y:.1})")) {
                    @if index > 0 {
                        circle r="3.5" {}
                    } @else {
                        @if let Some(degrees) = heading {
                            path.now d="M-5-9 0-18 5-9z" transform={ "rotate(" (degrees) ")" } {}
                        }
                        circle.now r="5.5" {}
                    }
                    @let (dx, dy, anchor) = label_place(index == 0);
                    text x=(dx) y=(dy) text-anchor=(anchor) { (name) }
                }
            }
            path.scale d=(format!("M12 154v5h{:.1}v-5", f64::from(metres) * scale)) {}
            text x="16" y="153" { (metres) " m" }
            path.north d="M282 24l5 17-5-4-5 4z" {}
            text x="282" y="19" text-anchor="middle" { "N" }
        }
    }
}
