//! The text of a message, with its binary parts in hex and its failing lines marked.

use std::io::{self, Write};
use std::ops::Range;

use ecall_sip::Message;
use memchr::{memchr, memmem};

use super::case::{left_out, tone};
use super::counted;
use super::markup::Text;
use crate::findings::Verdict;

/// The most bytes of a message that are shown.
const MAX_BYTES: usize = 65_536;
const HEX_ROW: usize = 16;

pub(super) fn write(out: &mut impl Write, bytes: &[u8], failures: &[&Verdict]) -> io::Result<()> {
    let shown = &bytes[..bytes.len().min(MAX_BYTES)];
    write!(out, "<pre>")?;
    // What is missing has no line to mark, so it is said at the top.
    for failure in
        failures.iter().filter(|failure| failure.offset.is_none_or(|at| at >= shown.len()))
    {
        remark(out, failure)?;
    }
    // A body with no mark is folded, lest it part a failing header from the rest of the ladder.
    let body = body_start(shown);
    let in_body = |failure: &&Verdict| failure.offset.is_some_and(|at| at >= body);
    let folded = body < shown.len() && !failures.is_empty() && !failures.iter().any(in_body);
    for (range, binary) in lines(shown, body) {
        if folded && range.start == body {
            let size = counted(bytes.len() - body, "byte");
            write!(out, "</pre><details><summary>Body, {size}</summary><pre>")?;
        }
        let is_here = |failure: &&&Verdict| failure.offset.is_some_and(|at| range.contains(&at));
        let line = &shown[range.clone()];
        if folded && range.end == body && !failures.iter().any(|failure| is_here(&failure)) {
            continue;
        }
        let text = if binary { hex(line) } else { text(line) };
        match failures.iter().find(is_here) {
            Some(worst) => write!(out, "<mark class={}>{text}\n</mark>", tone(worst.side))?,
            None => writeln!(out, "{text}")?,
        }
        failures.iter().filter(is_here).try_for_each(|failure| remark(out, failure))?;
    }
    writeln!(out, "</pre>{}", if folded { "</details>" } else { "" })?;
    left_out(out, bytes.len(), MAX_BYTES, "byte")
}

fn remark(out: &mut impl Write, failure: &Verdict) -> io::Result<()> {
    let (row, expected) = (Text(&failure.row), Text(&failure.expected));
    write!(out, "<span class='remark {}'>{row}: expected {expected}</span>", tone(failure.side))
}

fn body_start(bytes: &[u8]) -> usize {
    let ends = [&b"\r\n\r\n"[..], b"\n\n"].map(|end| Some(memmem::find(bytes, end)? + end.len()));
    ends.into_iter().flatten().min().unwrap_or(bytes.len())
}

/// Each line, and whether it is a row of hex.
fn lines(bytes: &[u8], body: usize) -> Vec<(Range<usize>, bool)> {
    let mut parts = binary_parts(bytes, body).into_iter().peekable();
    let (mut lines, mut at) = (Vec::new(), 0);
    while at < bytes.len() {
        let (end, binary) = if let Some(part) = parts.next_if(|part| part.start == at) {
            (part.end, true)
        } else {
            let stop = parts.peek().map_or(bytes.len(), |part| part.start);
            let end = memchr(b'\n', &bytes[at..stop]).map_or(stop, |length| at + length + 1);
            (end, at >= body && is_binary(&bytes[at..end]))
        };
        let step = if binary { HEX_ROW } else { end - at };
        lines.extend((at..end).step_by(step).map(|row| (row..end.min(row + step), binary)));
        at = end;
    }
    lines
}

/// Where the binary parts are, in order. A line feed inside one ends no line.
fn binary_parts(bytes: &[u8], mut at: usize) -> Vec<Range<usize>> {
    let parts = Message::parse(bytes).ok().and_then(|message| message.parts().ok());
    let parts = parts.iter().flatten().filter(|part| !part.content.is_empty());
    let binary = parts.filter(|part| part.is_msd() || is_binary(&part.content));
    let ranges = binary.filter_map(|part| {
        let start = at + memmem::find(&bytes[at..], &part.content)?;
        at = start + part.content.len();
        Some(start..at)
    });
    ranges.collect()
}

fn is_binary(bytes: &[u8]) -> bool {
    str::from_utf8(bytes).is_err()
        || bytes.iter().any(|byte| byte.is_ascii_control() && !byte.is_ascii_whitespace())
}

fn hex(row: &[u8]) -> String {
    let pairs: Vec<_> = row.iter().map(|byte| format!("{byte:02x}")).collect();
    format!("<span class=hex>{}</span>", pairs.join(" "))
}

fn text(line: &[u8]) -> String {
    let line = line.strip_suffix(b"\r\n").or(line.strip_suffix(b"\n")).unwrap_or(line);
    let chunks = line.utf8_chunks();
    chunks
        .map(|chunk| format!("{}{}", Text(chunk.valid()), chunk.invalid().escape_ascii()))
        .collect()
}
