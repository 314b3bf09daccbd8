//! Why a command did not finish, and the exit status that says so.

use std::fmt::Display;
use std::io;
use std::process::ExitCode;

use ecall_ivs::{ConfigError, input, program};

pub(crate) enum Failure {
    /// The command was sound but did not succeed: exit 1.
    Failed(String),
    /// Wrong usage, configuration or input: exit 2.
    BadInput(String),
}

impl Failure {
    pub(crate) fn bad_input(cause: impl Display, place: impl Display) -> Self {
        Self::BadInput(format!("{}\n  --> {place}", input::shortened(cause.to_string())))
    }

    pub(crate) fn report(self) -> ExitCode {
        let (status, message) = match self {
            Self::Failed(message) => (1, message),
            Self::BadInput(message) => (2, message),
        };
        program::write_stderr(format!("error: {message}\n").as_bytes());
        ExitCode::from(status)
    }
}

impl From<ConfigError> for Failure {
    fn from(error: ConfigError) -> Self {
        Self::BadInput(error.to_string())
    }
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        Self::Failed(format!("the system refused a resource: {error}"))
    }
}
