//! A TCP connection that the UE is about to need.

use std::time::Duration;

use ecall_sip::Flow;

/// Which connection to open, and what to do if its handshake stalls.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub struct Connect {
    /// The connection.
    pub flow: Flow,
    /// After how long without an answer to try another handshake, if at all. Use the first that
    /// succeeds, and close the others before anything is sent.
    pub retry_after: Option<Duration>,
    /// Whether IPsec binds the connection to its ports. Another handshake must then take the place
    /// of the first. Otherwise it can run beside the first, from any port.
    pub is_protected: bool,
}
