//! The MSDs of a case: their fields, and a plan of their three positions.

use std::io::{self, Write};

use ecall_msd::{Delta, Msd};
use ecall_sip::{Message, Part};

use super::case::left_out;
use super::markup::Text;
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

pub(super) fn write_all(out: &mut impl Write, case: &Case) -> io::Result<()> {
    let mut count = 0;
    let mut last = None;
    for (index, (_, packet)) in case.messages.iter().enumerate() {
        let parts = Message::parse(&packet.bytes).ok().and_then(|message| message.parts().ok());
        for part in parts.into_iter().flatten().filter(Part::is_msd) {
            // A retransmission says nothing new.
            if last.as_ref() == Some(&part.content) {
                continue;
            }
            count += 1;
            if count <= MAX_MSDS {
                write(out, index + 1, &part.content, count == 1)?;
            }
            last = Some(part.content);
        }
    }
    left_out(out, count, MAX_MSDS, "MSD")
}

fn write(out: &mut impl Write, nth: usize, bytes: &[u8], open: bool) -> io::Result<()> {
    writeln!(
        out,
        "<details class=msd{}><summary><b>MSD</b> in message {nth}, {} bytes</summary>",
        if open { " open" } else { "" },
        bytes.len()
    )?;
    match Msd::decode(bytes) {
        Ok(msd) => {
            plan(out, &msd)?;
            write!(out, "<dl>")?;
            for line in msd.to_string().lines() {
                let (label, value) = line.split_at_checked(LABEL_WIDTH).unwrap_or(("", line));
                writeln!(out, "<dt>{}<dd>{}", Text(label.trim()), Text(value))?;
            }
            write!(out, "</dl>")?;
        }
        Err(error) => {
            writeln!(out, "<p class=notice>It does not decode: {}</p>", Text(&error.to_string()))?;
        }
    }
    writeln!(out, "</details>")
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

fn plan(out: &mut impl Write, msd: &Msd) -> io::Result<()> {
    let Some((latitude, _)) = msd.position.degrees() else { return Ok(()) };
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
    write!(
        out,
        "<svg viewBox='0 0 300 170' role=img aria-label='The positions of the MSD, north up'>\
         <polyline points='{}'/>",
        line.join(" ")
    )?;
    let heading = msd.direction.degrees();
    for (index, (name, x, y)) in points.iter().enumerate().rev() {
        write!(out, "<g transform='translate({x:.1} {y:.1})'>")?;
        if index > 0 {
            write!(out, "<circle r='3.5'/>")?;
        } else {
            if let Some(degrees) = heading {
                write!(out, "<path class=now d='M-5-9 0-18 5-9z' transform='rotate({degrees})'/>")?;
            }
            write!(out, "<circle class=now r='5.5'/>")?;
        }
        // A label goes under a track or heading that runs across, and beside any other.
        let across = match heading {
            Some(degrees) if index == 0 => (45..135).contains(&(degrees % 180)),
            _ => east - west > north - south,
        };
        let (dx, dy, anchor) = if across { (0, 22, "middle") } else { (14, 4, "start") };
        write!(out, "<text x={dx} y={dy} text-anchor={anchor}>{name}</text></g>")?;
    }
    let lengths = [2000, 1000, 500, 200, 100, 50, 20, 10];
    let metres =
        lengths.into_iter().find(|&metres| f64::from(metres) * scale <= 90.0).unwrap_or(10);
    writeln!(
        out,
        "<path class=scale d='M12 154v5h{:.1}v-5'/><text x=16 y=153>{metres} m</text>\
         <path class=north d='M282 24l5 17-5-4-5 4z'/><text x=282 y=19 text-anchor=middle>N</text></svg>",
        f64::from(metres) * scale
    )
}
