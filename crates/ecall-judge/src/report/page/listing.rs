//! The text of a message, with its binary parts in hex and its failing lines marked.

use std::ops::Range;

use ecall_sip::Message;
use maud::{Markup, html};
use memchr::{memchr, memmem};

use super::markup::{Text, left_out, tone};
use crate::findings::Verdict;
use crate::report::wording::counted;

/// The most bytes of a message that are shown.
const MAX_BYTES: usize = 65_536;
const HEX_ROW: usize = 16;

pub(super) fn listing(bytes: &[u8], failures: &[&Verdict]) -> Markup {
    let shown = &bytes[..bytes.len().min(MAX_BYTES)];
    let body = body_start(shown);
    let mut lines = lines(shown, body);
    // A body with no mark is folded, lest it part a failing header from the rest of the ladder.
    let in_body = |failure: &&Verdict| failure.offset.is_some_and(|at| at >= body);
    let mut folded = Vec::new();
    if body < shown.len() && !failures.is_empty() && !failures.iter().any(in_body) {
        folded = lines.split_off(lines.partition_point(|(range, _)| range.start < body));
        // The fold takes the place of the empty line before the body.
        lines.pop_if(|(range, _)| failures_in(range, failures).is_empty());
    }
    html! {
        pre {
            // What is missing has no line to mark, so it is said at the top.
            @for failure in failures {
                @if failure.offset.is_none_or(|at| at >= shown.len()) { (remark(failure)) }
            }
            (marked(shown, &lines, failures))
        }
        @if !folded.is_empty() {
            details {
                summary { "Body, " (counted(bytes.len() - body, "byte")) }
                pre { (marked(shown, &folded, failures)) }
            }
        }
        (left_out(bytes.len(), MAX_BYTES, "byte"))
    }
}

/// These lines of a message. A failing line is marked, and followed by what was expected.
fn marked(bytes: &[u8], lines: &[(Range<usize>, bool)], failures: &[&Verdict]) -> Markup {
    html! {
        @for (range, binary) in lines {
            @let line = &bytes[range.clone()];
            @let line = if *binary { hex(line) } else { text(line) };
            @let here = failures_in(range, failures);
            @match here.first() {
                Some(worst) => mark.(tone(worst)) { (line) "\n" },
                None => { (line) "\n" },
            }
            @for failure in here { (remark(failure)) }
        }
    }
}

fn failures_in<'a>(line: &Range<usize>, failures: &[&'a Verdict]) -> Vec<&'a Verdict> {
    let is_here = |failure: &&Verdict| failure.offset.is_some_and(|at| line.contains(&at));
    failures.iter().copied().filter(is_here).collect()
}

fn remark(failure: &Verdict) -> Markup {
    html! {
        span.remark.(tone(failure)) {
            (Text(&failure.row)) ": expected " (Text(&failure.expected))
        }
    }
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

fn hex(row: &[u8]) -> Markup {
    let pairs: Vec<_> = row.iter().map(|byte| format!("{byte:02x}")).collect();
    html! { span.hex { (pairs.join(" ")) } }
}

/// A line without its end. Bytes that are not UTF-8 are written as `\xff`.
fn text(line: &[u8]) -> Markup {
    let line = line.strip_suffix(b"\r\n").or(line.strip_suffix(b"\n")).unwrap_or(line);
    html! {
        @for chunk in line.utf8_chunks() {
            (Text(chunk.valid())) (chunk.invalid().escape_ascii().to_string())
        }
    }
}
