//! The work that call control hands to an AT port, and the results that come back.

use crate::call_type::CallType;

/// How the program wants a call to begin.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Order {
    Dial(CallType),
    Answer,
}

/// What a hang-up is meant to end.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum HangUp {
    /// Only an incoming call that still rings.
    Ringing,
    /// A call that was dialled or answered. The job waits for it to leave `+CLCC`, so that it is
    /// not taken for the next call.
    Established,
}

/// One sequence of commands for the port that controls calls.
#[derive(Clone)]
pub(crate) enum Job {
    HangUp(HangUp),
    /// Load the MSD, if there is one, and then dial or answer.
    SetUp(Order, Option<Vec<u8>>),
    LoadMsd(Vec<u8>),
    /// Ask for the module's calls with `+CLCC`.
    ListCalls,
    /// Ask with `+CEER` why the call ended.
    ReadCause,
    /// Send the profile's commands for a call that has been answered.
    OnConnect,
    /// Send the profile's commands for a call that is over.
    OnRelease,
}

/// How the module answered the command that dials or answers.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum SetUpResult {
    Accepted,
    /// No result code could be tied to the command, so the call may or may not have begun.
    Unknown,
    /// `NO CARRIER`, `BUSY` or the like, which may also be about another call.
    Failed,
    /// `ERROR`: the module did not try to set the call up.
    Refused,
}
