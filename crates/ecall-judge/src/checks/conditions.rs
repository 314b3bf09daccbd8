//! What the tester knows about a call that its messages cannot tell.

use ecall_aka::Algorithm;

use crate::expected::Expected;

/// How the call was started.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub enum Kind {
    /// By an occupant (A.2.1, A20).
    Manual,
    /// By the vehicle (A21).
    Automatic,
    /// As a test (A25).
    Test,
}

/// The UE's access.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub enum Radio {
    /// LTE.
    Eutran,
    /// 5G.
    Nr,
}

/// What the messages cannot tell. A row that depends on something unknown accepts either answer.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Conditions {
    /// How the call was started.
    pub kind: Option<Kind>,
    /// Whether the cell indicates support of eCall over IMS.
    pub ecall_flag: Option<bool>,
    /// Whether the UE knows where it is (A.2.1, A8).
    pub position_known: Option<bool>,
    /// The access.
    pub radio: Option<Radio>,
    /// Whether the UE is set up for IMS security with IPsec.
    pub ipsec: Option<bool>,
    /// Whether the UE is able to provide an updated MSD (A.2.19, A3 or A4).
    pub can_update: Option<bool>,
    /// The UE had no emergency registration before the first message.
    pub from_the_start: bool,
    /// Nothing more will come, so what is missing is missing.
    pub complete: bool,
    /// Whether the network's departures fail a case too.
    pub judges_network: bool,
    /// The values that the lab expects.
    pub expected: Expected,
    /// The subscriber's keys. They count as known only for a challenge that was made with them, so
    /// a default that may be wrong does no harm.
    pub subscriber: Option<Algorithm>,
}
