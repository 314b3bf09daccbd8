//! The words that the summary, the JUnit file and the page have in common.

use crate::caption;
use crate::findings::{Case, Leniency, Outcome, Side, Verdict};

/// The most characters of a value in a line of text.
const MAX_VALUE: usize = 300;

/// The name and variant, which together tell a case from the others.
pub(super) fn label(case: &Case) -> String {
    match case.variant.as_str() {
        "" => case.name.clone(),
        variant => format!("{} [{variant}]", case.name),
    }
}

/// Why a case did not run, or not to its end.
pub(super) fn why_not_run(case: &Case) -> Option<&str> {
    let unchecked = (case.outcome() == Outcome::NotRun).then_some("nothing was checked");
    case.not_run.as_deref().or(unchecked)
}

/// Why a case was not seen to its end, whether it ran or not.
pub(super) fn why_open(case: &Case) -> Option<&str> {
    why_not_run(case).or(case.inconclusive.as_deref())
}

/// The warnings and then the waived checks, which show but fail nothing.
pub(super) fn remarks(case: &Case) -> impl Iterator<Item = &Verdict> {
    case.warnings().chain(case.waived())
}

/// The frame of the capture that completed a verdict's message.
pub(super) fn frame(case: &Case, verdict: &Verdict) -> Option<u64> {
    case.messages.get(verdict.message?)?.1.frame
}

/// The checks of the UE's messages: how many passed, and how many there are.
pub(super) fn score(case: &Case) -> (usize, usize) {
    let all = case.verdicts.iter().filter(|verdict| verdict.side == Side::Ue);
    (all.clone().filter(|verdict| verdict.passed).count(), all.count())
}

/// Such as `1 case` or `2 cases`.
pub(super) fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// A failed check of a case, in a few lines.
pub(super) fn explain(case: &Case, verdict: &Verdict) -> Vec<String> {
    let place = verdict.message.and_then(|index| {
        let (title, _) = caption::message(&case.messages.get(index)?.1.bytes);
        let frame =
            frame(case, verdict).map(|frame| format!(" (frame {frame})")).unwrap_or_default();
        Some(format!("message {}{frame}, {}", index + 1, shortened(&title)))
    });
    lines(verdict, place)
}

/// A check that was not met, in a few lines. `place` says where it was seen.
pub(super) fn lines(verdict: &Verdict, place: Option<String>) -> Vec<String> {
    let kind = match (verdict.leniency, verdict.side) {
        (Some(Leniency::Warning), Side::Ue) => "warning: ",
        (Some(Leniency::Warning), Side::Network) => "warning to the network: ",
        (Some(Leniency::Waived(_)), _) => "waived: ",
        (None, Side::Network) => "network: ",
        (None, Side::Ue) => "",
    };
    let mut lines = vec![
        format!("{kind}{}, {}  [{}]", verdict.clause, verdict.row, verdict.check),
        format!("  expected  {}", shortened(&verdict.expected)),
        format!("  got       {}", shortened(&verdict.got)),
    ];
    lines.extend(place.map(|place| format!("  seen      {place}")));
    if let Some(Leniency::Waived(reason)) = verdict.leniency {
        lines.push(format!("  reason    {reason}"));
    }
    lines
}

/// `text`, cut at [`MAX_VALUE`].
pub(super) fn shortened(text: &str) -> String {
    match text.char_indices().nth(MAX_VALUE) {
        Some((end, _)) => format!("{}…", &text[..end]),
        None => text.into(),
    }
}
