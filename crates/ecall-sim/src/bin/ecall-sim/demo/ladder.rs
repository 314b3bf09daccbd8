//! Draws a call as a ladder, a row at a time.

use std::time::Instant;

use ecall_msd::Msd;
use ecall_sim::caption;
use ecall_sim::modem::CsEvent;
use ecall_sim::network::{Direction, Record, Signal};

use crate::failure::Failure;
use crate::terminal::{print, printable};

/// The columns left of the vehicle's line, which hold the time.
const MARGIN: usize = 9;
/// The columns between the two lines.
const SPAN: usize = 68;
/// The most columns of text in a row.
const TEXT: usize = SPAN - 12;

pub(super) struct Ladder {
    start: Instant,
}

impl Ladder {
    /// Draws the heads. Times count from now.
    pub(super) fn open() -> Result<Self, Failure> {
        print("")?;
        print(format!(
            "{:>7}  {:<half$}{:>half$}",
            "ms",
            "Vehicle",
            "P-CSCF + PSAP",
            half = SPAN / 2 + 1
        ))?;
        print(format!("{:MARGIN$}┬{:SPAN$}┬", "", ""))?;
        Ok(Self { start: Instant::now() })
    }

    /// An event of the agent, on the vehicle's line.
    pub(super) fn note(&self, text: &str) -> Result<(), Failure> {
        let mut left = format!("{}●", self.time(Instant::now()));
        for line in wrap(text, SPAN - 2) {
            print(format!("{left}{:SPAN$}│", format!(" {line}")))?;
            left = format!("{:MARGIN$}│", "");
        }
        Ok(())
    }

    /// A message, with what it carries underneath.
    pub(super) fn arrow(&self, record: &Record) -> Result<(), Failure> {
        let (title, contents) = caption::message(&record.bytes);
        let bearer = record.flow.transport.to_string();
        self.draw(record.at, record.direction, &bearer, &title, &contents)
    }

    /// A step of a CS call, between the module and its PSAP.
    pub(super) fn cs_arrow(&self, event: &CsEvent) -> Result<(), Failure> {
        let (direction, title, contents) = caption::cs(event);
        self.draw(Instant::now(), direction, "CS", title, &contents)
    }

    /// A signal of the in-band modem, when the PSAP hears it or begins to send it.
    pub(super) fn signal(&self, signal: Signal) -> Result<(), Failure> {
        let (direction, meaning) = caption::signal(signal);
        self.draw(Instant::now(), direction, "RTP", &format!("in-band {signal}"), meaning)
    }

    /// The end of an in-band transfer.
    pub(super) fn inband_msd(&self, msd: &Msd) -> Result<(), Failure> {
        let contents = format!("MSD {} of {}, CRC good", msd.message_identifier, msd.vin.as_str());
        self.draw(Instant::now(), Direction::Uplink, "RTP", "in-band data", &contents)
    }

    fn draw(
        &self,
        at: Instant,
        direction: Direction,
        bearer: &str,
        title: &str,
        contents: &str,
    ) -> Result<(), Failure> {
        let title = format!(" {} ", wrap(title, TEXT).first().map_or("", String::as_str));
        let shaft = format!("{title:─<width$} {bearer} ─", width = SPAN - 7 - bearer.len());
        let time = self.time(at);
        print(match direction {
            Direction::Uplink => format!("{time}├───{shaft}▶│"),
            Direction::Downlink => format!("{time}│◀──{shaft}─┤"),
        })?;
        wrap(contents, TEXT).iter().try_for_each(|line| {
            print(format!("{:MARGIN$}│{:SPAN$}│", "", format!("      {line}")))
        })
    }

    pub(super) fn close(self) -> Result<(), Failure> {
        print(format!("{:MARGIN$}┴{:SPAN$}┴", "", ""))
    }

    fn time(&self, at: Instant) -> String {
        format!("{:>7.1}  ", at.saturating_duration_since(self.start).as_secs_f64() * 1000.0)
    }
}

/// Printable lines of at most `width` characters, broken between words where possible.
fn wrap(text: &str, width: usize) -> Vec<String> {
    let mut lines: Vec<String> = Vec::new();
    for word in printable(text).split_whitespace() {
        let word: Vec<char> = word.chars().collect();
        for piece in word.chunks(width) {
            match lines.last_mut() {
                Some(line) if line.chars().count() + piece.len() < width => {
                    line.push(' ');
                    line.extend(piece);
                }
                _ => lines.push(piece.iter().collect()),
            }
        }
    }
    lines
}
