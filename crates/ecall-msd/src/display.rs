//! An MSD for people: degrees, a date and words, one field a line.

use alloc::format;
use alloc::string::{String, ToString};
use alloc::vec;
use alloc::vec::Vec;
use core::fmt;

use chrono::DateTime;

use crate::{
    AdditionalData, Delta, Direction, Energy, EuroNcap, EuroNcapError, Msd, Position, Propulsion,
};

type Line = (&'static str, String);

/// The last line has no line break.
impl fmt::Display for Msd {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [n1, n2] = self.recent_positions();
        let mut lines: Vec<Line> = vec![
            ("MSD version", self.version.number().to_string()),
            ("Message", self.message_identifier.to_string()),
            ("Activation", if self.automatic_activation { "automatic" } else { "manual" }.into()),
            ("Call", if self.test_call { "test" } else { "emergency" }.into()),
            ("Vehicle type", format!("{} ({})", self.vehicle_type, self.vehicle_type.meaning())),
            ("VIN", self.vin.to_string()),
            ("Propulsion", propulsion(self.propulsion)),
            ("Time", time(self.timestamp)),
            ("Position", position(self.position)),
            ("Position trusted", yes_or_no(self.position_can_be_trusted)),
            ("Direction", direction(self.direction)),
            ("Recent location 1", recent(self.recent_location_n1, n1)),
            ("Recent location 2", recent(self.recent_location_n2, n2)),
            ("Occupants", occupants(self.occupants)),
        ];
        lines.extend(self.additional_data.iter().flat_map(additional_data));
        for (index, (label, value)) in lines.iter().enumerate() {
            write!(f, "{}{label:<19}{value}", if index == 0 { "" } else { "\n" })?;
        }
        Ok(())
    }
}

fn yes_or_no(flag: bool) -> String {
    if flag { "yes" } else { "no" }.into()
}

fn propulsion(propulsion: Propulsion) -> String {
    let words = propulsion.iter().map(|energy| match energy {
        Energy::Cng => "compressed natural gas",
        Energy::Lpg => "liquid propane gas",
        energy => energy.name(),
    });
    let words: Vec<_> = words.collect();
    if words.is_empty() { "unknown".into() } else { words.join(", ") }
}

fn time(timestamp: u32) -> String {
    match DateTime::from_timestamp(timestamp.into(), 0) {
        Some(time) if timestamp != 0 => time.to_string(),
        _ => "unknown".into(),
    }
}

fn position(position: Position) -> String {
    match position.degrees() {
        Some((latitude, longitude)) => format!(
            "{:.6}° {}, {:.6}° {}",
            latitude.abs(),
            if latitude < 0.0 { 'S' } else { 'N' },
            longitude.abs(),
            if longitude < 0.0 { 'W' } else { 'E' },
        ),
        None if position == Position::UNKNOWN => "unknown".into(),
        None => format!(
            "unusable (latitude {}, longitude {} milliarcseconds)",
            position.latitude, position.longitude
        ),
    }
}

fn direction(direction: Direction) -> String {
    const POINTS: [&str; 8] =
        ["north", "north-east", "east", "south-east", "south", "south-west", "west", "north-west"];
    match direction.degrees() {
        Some(degrees) => format!("{degrees}° ({})", POINTS[usize::from(degrees + 22) / 45 % 8]),
        None if direction == Direction::UNKNOWN => "unknown".into(),
        None => format!("unusable (sent as {})", direction.0),
    }
}

fn recent(delta: Option<Delta>, rebuilt: Position) -> String {
    match delta {
        None => "not given".into(),
        Some(_) if rebuilt.is_known() => position(rebuilt),
        Some(Delta::ZERO) => "unknown".into(),
        Some(Delta { latitude, longitude }) => {
            format!("{latitude} steps north, {longitude} east of an unknown point")
        }
    }
}

fn occupants(count: Option<u8>) -> String {
    count.filter(|&count| count != u8::MAX).map_or("unknown".into(), |count| count.to_string())
}

fn additional_data(block: &AdditionalData) -> Vec<Line> {
    const LABEL: &str = "Additional data";
    let note = match EuroNcap::try_from(block) {
        Ok(crash) => {
            let EuroNcap { delta_v_x: x, delta_v_y: y, range_limit, .. } = crash;
            return vec![
                (LABEL, format!("Euro NCAP (OID {})", block.oid)),
                ("  Impact", crash.impact.to_string()),
                ("  Rollover", crash.rollover.map_or("not sensed".into(), yes_or_no)),
                ("  Delta-v", format!("{x} along, {y} across (sensor limit {range_limit})")),
            ];
        }
        Err(EuroNcapError::OtherOid) => "",
        Err(_) => " (not a valid Euro NCAP block)",
    };
    let bytes: String = block.data.iter().map(|byte| format!("{byte:02X}")).collect();
    let bytes = if bytes.is_empty() { "no bytes" } else { &bytes };
    vec![(LABEL, format!("OID {}: {bytes}{note}", block.oid))]
}
