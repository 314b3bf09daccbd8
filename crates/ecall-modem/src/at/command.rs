//! A command, and the shape of the lines that answer it.

use std::ops::RangeInclusive;
use std::time::Duration;

use super::fields::Fields;
use super::numbers::{imei_in, imsi_in};

/// How long a command that the module answers from memory may take.
const LOCAL_TIMEOUT: Duration = Duration::from_secs(2);

/// One command line.
#[derive(Clone, Debug)]
pub(crate) struct Command {
    text: String,
    timeout: Duration,
    is_dial: bool,
    /// A prompt to wait for, and the text to send after it.
    prompted: Option<(String, String)>,
}

impl Command {
    /// `text` starts with `AT` and has no line end.
    pub(crate) fn new(text: impl Into<String>) -> Self {
        Self { text: text.into(), timeout: LOCAL_TIMEOUT, is_dial: false, prompted: None }
    }

    /// Replaces the default time-out.
    pub(crate) fn within(self, timeout: Duration) -> Self {
        Self { timeout, ..self }
    }

    /// Marks a vendor's command as one that dials.
    pub(crate) fn setting_up_a_call(self) -> Self {
        Self { is_dial: true, ..self }
    }

    /// Makes the command wait for `prompt`, and then send `text`.
    pub(crate) fn prompted(self, prompt: &str, text: String) -> Self {
        Self { prompted: Some((prompt.to_owned(), text)), ..self }
    }

    pub(crate) fn prompt(&self) -> Option<&str> {
        self.prompted.as_ref().map(|(prompt, _)| prompt.as_str())
    }

    pub(crate) fn text_after_prompt(&self) -> &str {
        self.prompted.as_ref().map_or("", |(_, text)| text)
    }

    pub(crate) fn text(&self) -> &str {
        &self.text
    }

    pub(crate) fn timeout(&self) -> Duration {
        self.timeout
    }

    /// Whether the command waits for the network or the card, and so may rightly take long.
    pub(crate) fn is_slow(&self) -> bool {
        self.timeout > LOCAL_TIMEOUT
    }

    /// The command without `AT` and its arguments: `+CEREG` for `AT+CEREG=2`.
    pub(crate) fn name(&self) -> &str {
        let body = self.text.strip_prefix("AT").unwrap_or(&self.text);
        body.split(['=', '?']).next().unwrap_or(body)
    }

    /// Whether this command dials or answers. Only then are `NO CARRIER`, `BUSY` and the like its
    /// final result code; during any other command they are URCs.
    pub(super) fn sets_up_a_call(&self) -> bool {
        self.is_dial
            || self.text == "ATA"
            || self.text.starts_with("ATD")
            || self.text.starts_with("AT+CECALL=")
    }

    /// Whether `line` is part of this command's reply.
    pub(super) fn is_answered_by(&self, line: &str) -> bool {
        let fields = Fields::of(line);
        let has_prefix = fields.name == self.name();
        let is_digits = |count: RangeInclusive<usize>| {
            let digits = line.trim_matches('"');
            count.contains(&digits.len()) && digits.bytes().all(|byte| byte.is_ascii_digit())
        };
        match self.name() {
            "+CREG" | "+CGREG" | "+CEREG" | "+C5GREG" => {
                has_prefix && fields.is_registration_read()
            }
            "+CGSN" | "+GSN" => has_prefix || imei_in(line).is_some(),
            "+CIMI" => has_prefix || imsi_in(line).is_some(),
            "+CCHO" => has_prefix || is_digits(1..=10),
            "+CUAD" => has_prefix || line.starts_with('"'),
            _ => has_prefix,
        }
    }
}
