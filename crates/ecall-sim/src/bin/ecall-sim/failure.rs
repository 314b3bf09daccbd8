//! How a command fails.

use std::error::Error;

/// Why a command failed.
pub(crate) type Failure = Box<dyn Error>;

/// A failure that is the user's to put right, with exit status 2.
#[derive(Debug)]
pub(crate) struct Usage(pub(crate) String);

impl Usage {
    pub(crate) fn from_error(cause: impl ToString) -> Failure {
        Box::new(Self(cause.to_string()))
    }
}

impl std::fmt::Display for Usage {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.0)
    }
}

impl Error for Usage {}

/// Nothing failed, but something was not seen to its end. Its exit status is 3.
#[derive(Debug)]
pub(crate) struct Inconclusive(pub(crate) &'static str);

impl std::fmt::Display for Inconclusive {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(self.0)
    }
}

impl Error for Inconclusive {}
