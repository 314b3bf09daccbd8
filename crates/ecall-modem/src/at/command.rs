//! A command, and the shape of the lines that answer it.

use std::ops::RangeInclusive;
use std::time::Duration;

use super::Fields;

/// How long a command that the module answers from memory may take.
const LOCAL_TIMEOUT: Duration = Duration::from_secs(2);

/// One command line.
#[derive(Clone, Debug)]
pub(crate) struct Command {
    text: String,
    timeout: Duration,
}

impl Command {
    /// `text` starts with `AT` and has no line end.
    pub(crate) fn new(text: impl Into<String>) -> Self {
        Self { text: text.into(), timeout: LOCAL_TIMEOUT }
    }

    pub(crate) fn within(self, timeout: Duration) -> Self {
        Self { timeout, ..self }
    }

    pub(crate) fn text(&self) -> &str {
        &self.text
    }

    pub(crate) fn timeout(&self) -> Duration {
        self.timeout
    }

    /// `+CEREG` for `AT+CEREG=2`.
    pub(crate) fn name(&self) -> &str {
        let body = self.text.strip_prefix("AT").unwrap_or(&self.text);
        body.split(['=', '?']).next().unwrap_or(body)
    }

    /// Whether `NO CARRIER` and its like end this command. Otherwise they are news of a call.
    pub(super) fn sets_up_a_call(&self) -> bool {
        self.text == "ATA" || self.text.starts_with("ATD") || self.text.starts_with("AT+CECALL=")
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
            "+CGSN" => has_prefix || is_digits(14..=17),
            "+CIMI" => has_prefix || is_digits(6..=15),
            "+CCHO" => has_prefix || is_digits(1..=10),
            "+CUAD" => has_prefix || line.starts_with('"'),
            _ => has_prefix,
        }
    }
}
