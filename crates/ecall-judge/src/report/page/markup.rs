//! The small pieces of HTML that several parts of the page use.

use maud::{Markup, Render, html};

use crate::findings::{Outcome, Side, Verdict};
use crate::report::wording::counted;
use crate::terminal::printable;

/// Text from the wire. `maud` escapes the markup in any text; this also spells out control
/// characters and those that reorder a line.
pub(super) struct Text<'a>(pub(super) &'a str);

impl Render for Text<'_> {
    fn render_to(&self, buffer: &mut String) {
        printable(self.0).render_to(buffer);
    }
}

pub(super) fn badge(outcome: Outcome) -> Markup {
    html! {
        @match outcome {
            Outcome::Pass => span.badge.pass { "Pass" },
            Outcome::Fail => span.badge.fail { "Fail" },
            Outcome::Inconclusive => span.badge.skip { "Inconclusive" },
            Outcome::NotRun => span.badge.skip { "Not run" },
        }
    }
}

/// The class that colours a check that was not met.
pub(super) fn tone(verdict: &Verdict) -> &'static str {
    match verdict.side {
        _ if verdict.leniency.is_some() => "skip",
        Side::Ue => "fail",
        Side::Network => "departure",
    }
}

/// A notice of how many of `all` things are not shown, if there are more than `max`.
pub(super) fn left_out(all: usize, max: usize, noun: &str) -> Markup {
    html! {
        @if all > max {
            p.notice { "Not shown: " (counted(all - max, noun)) "." }
        }
    }
}
