//! How an AT command of the virtual module ends.

/// Why a command does not end in `OK`.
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
