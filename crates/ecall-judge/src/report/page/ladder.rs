//! The ladder of a case: an arrow for each message, which opens to its text, and the notes between.

use std::time::Duration;

use maud::{Markup, html};

use super::listing::listing;
use super::markup::{Text, left_out, tone};
use crate::caption;
use crate::findings::{Case, Packet, Side, Verdict};
use crate::report::timings;
use crate::report::wording::{counted, shortened};

/// The most messages, and the most notes, in a ladder.
pub(super) const MAX_MESSAGES: usize = 200;

/// The id of the `nth` message of the case that has this `number`. Both count from 1.
pub(super) fn message_id(number: usize, nth: usize) -> String {
    format!("c{number}m{nth}")
}

pub(super) fn ladder(number: usize, case: &Case) -> Markup {
    let start = timings::start(case).unwrap_or_default();
    let since = |time: Duration| format!("{:.1}", time.saturating_sub(start).as_secs_f64() * 1e3);
    let note = |(time, text): &(Duration, String)| {
        html! { div.row.note { i { (since(*time)) } span { (Text(text)) } } }
    };
    let mut notes: Vec<_> = case.notes.iter().take(MAX_MESSAGES).collect();
    notes.sort_by_key(|(time, _)| *time);
    let mut notes = notes.into_iter().peekable();
    html! {
        div.ladder {
            div.row.ends {
                i { "ms" }
                span {
                    b { "UE" }
                    small.quiet { "click a message to open it" }
                    b { "P-CSCF + PSAP" }
                }
            }
            @for (index, (side, packet)) in case.messages.iter().enumerate().take(MAX_MESSAGES) {
                @while let Some(earlier) = notes.next_if(|(time, _)| *time < packet.time) {
                    (note(earlier))
                }
                @let failures = failures_of(case, index);
                details open[failures.iter().any(|failure| failure.side == Side::Ue && failure.is_failure())] {
                    summary.row {
                        i { (since(packet.time)) }
                        (arrow(index + 1, *side, packet, &failures))
                    }
                    div.message id=(message_id(number, index + 1)) {
                        p.quiet {
                            (packet.from.to_string()) " → " (packet.to.to_string()) ", "
                            (counted(packet.bytes.len(), "byte"))
                            @if let Some(frame) = packet.frame { ", frame " (frame) }
                        }
                        (listing(&packet.bytes, &failures))
                    }
                }
            }
            @for later in notes { (note(later)) }
        }
        (left_out(case.messages.len(), MAX_MESSAGES, "message"))
        (left_out(case.notes.len(), MAX_MESSAGES, "note"))
    }
}

/// The failed checks of the message at `index`, the UE's first, and then its warnings.
fn failures_of(case: &Case, index: usize) -> Vec<&Verdict> {
    let failures =
        case.failures(Side::Ue).chain(case.failures(Side::Network)).chain(case.warnings());
    failures.filter(|failure| failure.message == Some(index)).collect()
}

/// A message's arrow. Its badge counts the UE's failures, or else the network's departures, or else
/// the warnings.
fn arrow(nth: usize, sender: Side, packet: &Packet, failures: &[&Verdict]) -> Markup {
    let (title, contents) = caption::message(&packet.bytes);
    html! {
        span {
            span.arrow.up[sender == Side::Ue].down[sender == Side::Network] {
                small { (nth) } " "
                b { (Text(&shortened(&title))) } " "
                @if let Some(worst) = failures.first() {
                    @let count = failures.iter().filter(|it| tone(it) == tone(worst)).count();
                    @let noun = match worst.side {
                        _ if !worst.is_failure() => "warning",
                        Side::Ue => "failure",
                        Side::Network => "departure",
                    };
                    span.badge.(tone(worst)) { (counted(count, noun)) } " "
                }
                small {
                    (packet.transport.to_string())
                    @if packet.protected == Some(true) { " in ESP" }
                }
            }
            small { (Text(&shortened(&contents))) }
        }
    }
}
