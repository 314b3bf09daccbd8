//! What the network does with a call, as data: one scenario for each outcome of TS 24.229 5.1.6.11.

use std::time::Duration;

/// How one call goes.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub struct Scenario {
    /// Its name on the command line.
    pub name: &'static str,
    /// One line on what happens.
    pub summary: &'static str,
    /// Whether the P-CSCF accepts a registration. If not, it answers 403.
    pub registration: bool,
    /// What is wrong with the first challenges of a registration.
    pub flaw: Option<Flaw>,
    /// The seconds granted to an emergency registration at first. The PSAP awaits its refresh.
    pub short_registration: Option<u32>,
    /// Whether an INVITE with a location gets 424 in place of the scenario's status.
    pub refuses_location: bool,
    /// Whether a reliable 183 carries the SDP answer first (RFC 3262).
    pub reliable_provisional: bool,
    /// The final status of the INVITE, or `None` for no response at all.
    pub status: Option<u16>,
    /// What the final response says of the MSD.
    pub receipt: Receipt,
    /// The datatype that the PSAP asks for once the call is up.
    pub request: Option<&'static str>,
    /// Whether the PSAP asks for an MSD with its in-band modem once the call is up.
    pub inband_request: bool,
    /// How long the PSAP stays on the line once it has nothing more to ask.
    pub talk: Duration,
    /// Whether the PSAP calls back once the call is over.
    pub callback: bool,
    /// Whether the PSAP stays on the line until its operator hangs up.
    pub operator: bool,
    /// Whether an occupant starts the call. This is for whoever sets up the UE.
    pub manual: bool,
    /// Whether the cell indicates eCall support. This too is for whoever sets up the UE.
    pub ecall_flag: bool,
    /// Whether there is a CS domain. So is this.
    pub cs: bool,
}

/// A challenge that a card must refuse.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub enum Flaw {
    /// Two with a wrong MAC (TS 34.229-1 9.1).
    WrongMac,
    /// One whose SQN is out of range (TS 34.229-1 9.2).
    StaleSqn,
}

/// What the PSAP says of the MSD in an INVITE.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub enum Receipt {
    /// `received="true"` if the MSD decodes, and `"false"` if not.
    Positive,
    /// `received="false"`.
    Negative,
    /// Nothing, as from a PSAP behind a legacy gateway.
    Absent,
}

pub(crate) const ACK: Scenario = Scenario {
    name: "ack",
    summary: "The PSAP answers, acknowledges the MSD and hangs up",
    registration: true,
    flaw: None,
    short_registration: None,
    refuses_location: false,
    reliable_provisional: false,
    status: Some(200),
    receipt: Receipt::Positive,
    request: None,
    inband_request: false,
    talk: Duration::from_millis(250),
    callback: false,
    operator: false,
    manual: false,
    ecall_flag: true,
    cs: true,
};

impl Scenario {
    /// TS 34.229-1 test case 21.5.
    pub const DEFAULT: Self = Self {
        name: "msd-update",
        summary: "The PSAP acknowledges the MSD, then asks for a fresh one (test 21.5)",
        request: Some("eCall.MSD"),
        ..ACK
    };

    /// Every built-in scenario, the default first.
    pub const ALL: &[Self] = &[
        Self::DEFAULT,
        ACK,
        Self {
            name: "unsupported-data",
            summary: "The PSAP asks for data that the vehicle must refuse (test 21.6)",
            request: Some("eCall.invalidMSD"),
            ..ACK
        },
        Self {
            name: "negative-ack",
            summary: "The PSAP says that it did not receive the MSD, which goes in-band",
            receipt: Receipt::Negative,
            ..ACK
        },
        Self {
            name: "no-ack",
            summary: "A legacy PSAP says nothing of the MSD, which goes in-band",
            receipt: Receipt::Absent,
            ..ACK
        },
        Self {
            name: "inband-update",
            summary: "The PSAP acknowledges the MSD, then asks for a fresh one in-band",
            inband_request: true,
            ..ACK
        },
        Self {
            name: "busy",
            summary: "486 Busy Here acknowledges the MSD",
            status: Some(486),
            ..ACK
        },
        Self {
            name: "busy-everywhere",
            summary: "600 Busy Everywhere acknowledges the MSD",
            status: Some(600),
            ..ACK
        },
        Self {
            name: "decline",
            summary: "603 Decline acknowledges the MSD",
            status: Some(603),
            ..ACK
        },
        Self {
            name: "failure",
            summary: "480 Temporarily Unavailable, with no acknowledgement",
            status: Some(480),
            receipt: Receipt::Absent,
            ..ACK
        },
        Self {
            name: "silence",
            summary: "Nothing answers the INVITE",
            status: None,
            receipt: Receipt::Absent,
            ..ACK
        },
        Self {
            name: "provisional",
            summary: "A reliable 183 and its PRACK come before the answer",
            reliable_provisional: true,
            ..ACK
        },
        Self {
            name: "resynchronisation",
            summary: "The first challenge is stale, so the card resynchronises (test 9.2)",
            flaw: Some(Flaw::StaleSqn),
            ..ACK
        },
        Self {
            name: "wrong-mac",
            summary: "Two challenges with a wrong MAC come before a good one (test 9.1)",
            flaw: Some(Flaw::WrongMac),
            ..ACK
        },
        Self {
            name: "reauthentication",
            summary: "A short registration is challenged anew before the MSD update",
            short_registration: Some(4),
            ..Self::DEFAULT
        },
        Self {
            name: "alternative-service",
            summary: "380 Alternative Service sends the call to another domain",
            status: Some(380),
            receipt: Receipt::Absent,
            ..ACK
        },
        Self {
            name: "bad-location",
            summary: "424 Bad Location Information, until the INVITE has no location",
            refuses_location: true,
            ..ACK
        },
        Self {
            name: "callback",
            summary: "The PSAP hangs up, calls back and asks for a fresh MSD",
            callback: true,
            ..ACK
        },
        Self {
            name: "operator",
            summary: "The PSAP acknowledges the MSD, and waits for its operator",
            operator: true,
            ..ACK
        },
        Self {
            name: "manual",
            summary: "An occupant presses the button; the PSAP asks for a fresh MSD",
            manual: true,
            ..Self::DEFAULT
        },
        Self {
            name: "unregistered",
            summary: "The network takes no registration, so the vehicle calls without one",
            registration: false,
            ..ACK
        },
        Self {
            name: "no-ecall-flag",
            summary: "The cell does not indicate eCall support, so CS comes first",
            ecall_flag: false,
            ..ACK
        },
        Self {
            name: "no-flag-no-cs",
            summary: "With no eCall flag and no CS domain, the MSD goes in-band",
            ecall_flag: false,
            cs: false,
            ..ACK
        },
    ];

    /// The built-in scenario of that name, in any letter case.
    pub fn named(name: &str) -> Option<Self> {
        Self::ALL.iter().find(|scenario| scenario.name.eq_ignore_ascii_case(name)).copied()
    }
}
