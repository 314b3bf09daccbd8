//! The words that the summary, the JUnit file and the page have in common.

use crate::caption;
use crate::findings::{Case, Outcome, Side, Verdict};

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

/// The checks of the UE's messages: how many passed, and how many there are.
pub(super) fn score(case: &Case) -> (usize, usize) {
    let all = case.verdicts.iter().filter(|verdict| verdict.side == Side::Ue).count();
    (all - case.failures(Side::Ue).count(), all)
}

/// Such as `1 case` or `2 cases`.
pub(super) fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// A failed check of a case, in a few lines.
pub(super) fn explain(case: &Case, verdict: &Verdict) -> Vec<String> {
    let place = verdict.message.and_then(|index| {
        let (title, _) = caption::message(&case.messages.get(index)?.1.bytes);
        Some(format!("message {}, {}", index + 1, shortened(&title)))
    });
    lines(verdict, place)
}

/// A failed check in a few lines, the last of which says where it was seen.
pub(super) fn lines(verdict: &Verdict, place: Option<String>) -> Vec<String> {
    let mut lines = vec![
        format!("{}, {}  [{}]", verdict.clause, verdict.row, verdict.check),
        format!("  expected  {}", shortened(&verdict.expected)),
        format!("  got       {}", shortened(&verdict.got)),
    ];
    lines.extend(place.map(|place| format!("  seen      {place}")));
    lines
}

/// `text`, cut at [`MAX_VALUE`].
pub(super) fn shortened(text: &str) -> String {
    match text.char_indices().nth(MAX_VALUE) {
        Some((end, _)) => format!("{}…", &text[..end]),
        None => text.into(),
    }
}
