//! The two AT ports that the driver can use.

/// What an AT port is used for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    /// Carries every command, except that calls go to the control port while that port works.
    Main,
    /// An optional second port for calls alone, so that a slow command cannot delay a dial.
    Control,
}
