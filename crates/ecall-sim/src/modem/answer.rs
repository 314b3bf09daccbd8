//! How a command of the virtual module ends, if it does.

/// A way in which the module stops answering.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Hang {
    /// It takes no command at all.
    Deaf,
    /// It still obeys the command that restarts it.
    UntilReset,
}

/// Why an AT command does not end in `OK`.
pub(super) enum Failure {
    Syntax,
    NoSim,
    SimUnpowered,
    NoNetwork,
    NotSubscribed,
    NoCarrier,
    /// The command wants text first.
    Prompt,
    Stuck,
    Wedged,
}

/// The information line, if the command has one.
pub(super) type Answer = Result<Option<String>, Failure>;
