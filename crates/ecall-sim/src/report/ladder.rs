//! The ladder of a case: an arrow for each message, which opens to its text, and the notes between.

use std::io::{self, Write};
use std::time::Duration;

use super::case::{left_out, tone};
use super::markup::Text;
use super::summary::shortened;
use super::{counted, listing, timings};
use crate::caption;
use crate::findings::{Case, Packet, Side, Verdict};

/// The most messages, and the most notes, in a ladder.
pub(super) const MAX_MESSAGES: usize = 200;

pub(super) fn write(out: &mut impl Write, number: usize, case: &Case) -> io::Result<()> {
    let start = timings::start(case).unwrap_or_default();
    let since = |time: Duration| format!("{:.1}", time.saturating_sub(start).as_secs_f64() * 1e3);
    let mut notes: Vec<_> = case.notes.iter().take(MAX_MESSAGES).collect();
    notes.sort_by_key(|(time, _)| *time);
    let mut notes = notes.into_iter().peekable();
    writeln!(
        out,
        "<div class=ladder><div class='row ends'><i>ms</i><span><b>UE</b><small class=quiet>click a message to open it</small><b>P-CSCF + PSAP</b></span></div>"
    )?;
    for (index, (side, packet)) in case.messages.iter().enumerate().take(MAX_MESSAGES) {
        while let Some((time, text)) = notes.next_if(|(time, _)| *time < packet.time) {
            note(out, &since(*time), text)?;
        }
        let failures = case.failures(Side::Ue).chain(case.failures(Side::Network));
        let failures: Vec<_> = failures.filter(|failure| failure.message == Some(index)).collect();
        arrow(out, index + 1, &since(packet.time), *side, packet, &failures)?;
        let (from, to, size) = (packet.from, packet.to, counted(packet.bytes.len(), "byte"));
        write!(out, "<div class=message id=c{number}m{}>", index + 1)?;
        writeln!(out, "<p class=quiet>{from} → {to}, {size}</p>")?;
        listing::write(out, &packet.bytes, &failures)?;
        writeln!(out, "</div></details>")?;
    }
    notes.try_for_each(|(time, text)| note(out, &since(*time), text))?;
    writeln!(out, "</div>")?;
    left_out(out, case.messages.len(), MAX_MESSAGES, "message")?;
    left_out(out, case.notes.len(), MAX_MESSAGES, "note")
}

fn note(out: &mut impl Write, time: &str, text: &str) -> io::Result<()> {
    writeln!(out, "<div class='row note'><i>{time}</i><span>{}</span></div>", Text(text))
}

/// Opens a message's `details`. The UE's failures lead in `failures`, and unfold it.
fn arrow(
    out: &mut impl Write,
    nth: usize,
    time: &str,
    side: Side,
    packet: &Packet,
    failures: &[&Verdict],
) -> io::Result<()> {
    let (title, contents) = caption::message(&packet.bytes);
    let worst = failures.first().map(|failure| failure.side);
    let badge = worst.map(|worst| {
        let count = failures.iter().filter(|failure| failure.side == worst).count();
        let noun = if worst == Side::Ue { "failure" } else { "departure" };
        format!(" <span class='badge {}'>{}</span>", tone(worst), counted(count, noun))
    });
    write!(
        out,
        "<details{}><summary class=row><i>{time}</i><span><span class='arrow {}'>\
         <small>{nth}</small> <b>{}</b>{} <small>{}{}</small></span><small>{}</small></span></summary>",
        if worst == Some(Side::Ue) { " open" } else { "" },
        if side == Side::Ue { "up" } else { "down" },
        Text(&shortened(&title)),
        badge.unwrap_or_default(),
        packet.transport,
        if packet.protected == Some(true) { " in ESP" } else { "" },
        Text(&shortened(&contents)),
    )
}
