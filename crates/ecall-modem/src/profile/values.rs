//! The values of a profile, each checked as it is read.

use std::time::Duration;

use serde::Deserialize;

use crate::at::Command;

/// The placeholder for the MSD in upper-case hex.
const MSD: &str = "{msd}";
/// The placeholder for the MSD's length in bytes, in decimal.
const LENGTH: &str = "{length}";
/// The placeholder for the number to dial.
const NUMBER: &str = "{number}";

const MAX_COMMAND: usize = 512;
/// The most commands in one list of steps or choices, since each command can delay a call.
const MAX_STEPS: usize = 4;
const MAX_DELAY_MS: u64 = 5000;

#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(try_from = "String")]
pub(super) struct Name(pub(super) String);

impl Default for Name {
    fn default() -> Self {
        Self("generic".into())
    }
}

impl TryFrom<String> for Name {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        check_printable(&text).map(|()| Self(text))
    }
}

/// A command line that is sent as it stands.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(try_from = "String")]
pub(super) struct AtCommand(pub(super) String);

impl TryFrom<String> for AtCommand {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        check_printable(&text)?;
        if !text.starts_with("AT") {
            Err("must start with AT".into())
        } else if text.contains(['{', '}']) {
            Err(format!(
                "holds a brace; the only placeholders are {MSD} and {LENGTH} in load_msd, and \
                 {NUMBER} in a command that dials"
            ))
        } else if ["AT+CMEE?", "AT+CMEE=?"].contains(&text.as_str()) {
            Err("is kept for getting in step with the module".into())
        } else {
            Ok(Self(text))
        }
    }
}

/// A command that dials, which may hold the placeholder for the number.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(try_from = "String")]
pub(super) struct DialCommand(pub(super) String);

impl TryFrom<String> for DialCommand {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        AtCommand::try_from(text.replace(NUMBER, "0")).map(|_| Self(text))
    }
}

impl DialCommand {
    /// The command line, or `None` if it needs a number and there is none.
    pub(super) fn with_number(&self, number: Option<&str>) -> Option<String> {
        match number {
            Some(number) => Some(self.0.replace(NUMBER, number)),
            None => (!self.0.contains(NUMBER)).then(|| self.0.clone()),
        }
    }
}

/// Commands that are tried in turn.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(try_from = "Vec<C>")]
pub(super) struct Choices<C>(pub(super) Vec<C>);

impl<C> TryFrom<Vec<C>> for Choices<C> {
    type Error = String;

    fn try_from(commands: Vec<C>) -> Result<Self, String> {
        check_count(commands).map(Self)
    }
}

/// Commands that are all sent during a call. There may be none.
#[derive(Clone, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(try_from = "Vec<AtCommand>")]
pub(super) struct Sequence(pub(super) Vec<AtCommand>);

impl TryFrom<Vec<AtCommand>> for Sequence {
    type Error = String;

    fn try_from(commands: Vec<AtCommand>) -> Result<Self, String> {
        let fits = commands.len() <= MAX_STEPS;
        fits.then_some(Self(commands))
            .ok_or_else(|| format!("must have at most {MAX_STEPS} entries"))
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(try_from = "u64")]
pub(super) struct Delay(pub(super) Duration);

impl TryFrom<u64> for Delay {
    type Error = String;

    fn try_from(ms: u64) -> Result<Self, String> {
        let delay = (ms <= MAX_DELAY_MS).then(|| Self(Duration::from_millis(ms)));
        delay.ok_or_else(|| format!("must be at most {MAX_DELAY_MS}"))
    }
}

/// A whole line, in which `*` stands for any text. Spaces, quotes and case do not count.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(try_from = "String")]
pub(super) struct Pattern(String);

impl TryFrom<String> for Pattern {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        check_printable(&text)?;
        let pattern: String = significant(&text).collect();
        if pattern.is_empty() || pattern.starts_with('*') {
            return Err("must start with the name of the report".into());
        }
        Ok(Self(pattern))
    }
}

impl Pattern {
    pub(super) fn matches(&self, line: &str) -> bool {
        // The start is compared in place. A line is copied only once its start has matched, since
        // any other line may hold keys.
        let (head, tail) = self.0.split_once('*').unzip();
        let mut chars = significant(line);
        if !head.unwrap_or(&self.0).chars().all(|wanted| chars.next() == Some(wanted)) {
            return false;
        }
        let Some(tail) = tail else { return chars.next().is_none() };
        let rest: String = chars.collect();
        let (middle, end) = tail.rsplit_once('*').unwrap_or(("", tail));
        let after = middle.split('*').try_fold(&*rest, |rest, it| Some(rest.split_once(it)?.1));
        after.is_some_and(|rest| rest.ends_with(end))
    }
}

/// The characters of `text` that count in a comparison, in upper case.
fn significant(text: &str) -> impl Iterator<Item = char> {
    text.chars().filter(|c| !matches!(c, ' ' | '"')).map(|c| c.to_ascii_uppercase())
}

/// The commands that load an MSD.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(try_from = "Vec<MsdStep>")]
pub(super) struct Steps(pub(super) Vec<MsdStep>);

impl TryFrom<Vec<MsdStep>> for Steps {
    type Error = String;

    fn try_from(steps: Vec<MsdStep>) -> Result<Self, String> {
        let holds_msd = |step: &MsdStep| {
            step.command.contains(MSD) || step.prompted.iter().any(|(_, text)| text.contains(MSD))
        };
        if !steps.iter().any(holds_msd) {
            return Err(format!("no step holds {MSD}"));
        }
        check_count(steps).map(Self)
    }
}

/// One command towards loading an MSD, with its prompt and the text that follows it, if any.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(try_from = "WrittenStep")]
pub(crate) struct MsdStep {
    command: String,
    prompted: Option<(String, String)>,
}

/// An [`MsdStep`] as the file has it, before it is checked.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct WrittenStep {
    command: String,
    prompt: Option<String>,
    text: Option<String>,
}

impl TryFrom<WrittenStep> for MsdStep {
    type Error = String;

    fn try_from(WrittenStep { command, prompt, text }: WrittenStep) -> Result<Self, String> {
        AtCommand::try_from(fill(&command, &[0])).map_err(|cause| format!("command {cause}"))?;
        let prompted = match (prompt, text) {
            (None, None) => None,
            (Some(prompt), Some(text)) => {
                check_printable(prompt.trim()).map_err(|cause| format!("prompt {cause}"))?;
                check_printable(&text).map_err(|cause| format!("text {cause}"))?;
                if fill(&text, &[0]).contains(['{', '}']) {
                    return Err(format!("text holds a placeholder other than {MSD} and {LENGTH}"));
                }
                Some((prompt.trim().to_owned(), text))
            }
            _ => return Err("prompt and text go together".into()),
        };
        Ok(Self { command, prompted })
    }
}

impl MsdStep {
    pub(crate) fn command(&self, msd: &[u8]) -> Command {
        let command = Command::new(fill(&self.command, msd));
        match &self.prompted {
            Some((prompt, text)) => command.prompted(prompt, fill(text, msd)),
            None => command,
        }
    }
}

/// Replaces the placeholders in `template`.
fn fill(template: &str, msd: &[u8]) -> String {
    template.replace(MSD, &hex::encode_upper(msd)).replace(LENGTH, &msd.len().to_string())
}

fn check_printable(text: &str) -> Result<(), String> {
    if !(1..=MAX_COMMAND).contains(&text.len()) {
        return Err(format!("must have 1 to {MAX_COMMAND} characters"));
    }
    match text.chars().find(|c| !matches!(c, ' '..='~')) {
        Some(c) => Err(format!("holds {c:?}, which is not printable ASCII")),
        None => Ok(()),
    }
}

fn check_count<T>(items: Vec<T>) -> Result<Vec<T>, String> {
    let fits = (1..=MAX_STEPS).contains(&items.len());
    fits.then_some(items).ok_or_else(|| format!("must have 1 to {MAX_STEPS} entries"))
}
