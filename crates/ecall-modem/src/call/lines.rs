//! Parses the URCs and replies about calls.

use ecall_core::CsEvent as CallEvent;

use crate::at::{Fields, Reply};
use crate::profile::{Profile, VendorUrc};

/// The causes of TS 24.008 10.5.4.11 that mean a normal release.
pub(super) const NORMAL_CLEARING: u8 = 16;
pub(super) const NORMAL_UNSPECIFIED: u8 = 31;
const USER_BUSY: u8 = 17;
const NO_ANSWER: u8 = 19;

/// The number that every module and network takes for an emergency (TS 22.101 10.1.1).
pub(crate) const EMERGENCY_NUMBER: &str = "112";
/// The emergency numbers that a module knows without a card (TS 22.101 10.1.1).
const EMERGENCY_NUMBERS: [&str; 8] = ["112", "911", "000", "08", "110", "999", "118", "119"];

/// Phrases in `+CEER` reports, and their causes. The first entry that a report contains is used.
const CAUSES: [(&str, u8); 15] = [
    ("normal call clearing", NORMAL_CLEARING),
    ("normal clearing", NORMAL_CLEARING),
    ("normal unspecified", NORMAL_UNSPECIFIED),
    ("unassigned", 1),
    ("unallocated", 1),
    ("user busy", USER_BUSY),
    ("no user responding", 18),
    ("no answer", NO_ANSWER),
    ("call rejected", 21),
    ("destination out of order", 27),
    ("no circuit", 34),
    ("network out of order", 38),
    ("temporary failure", 41),
    ("congestion", 42),
    ("recovery on timer expiry", 102),
];

/// Words that mark a `+CEER` report as one about the packet domain, whose causes are others.
const PACKET_WORDS: [&str; 6] = ["sm", "esm", "emm", "gmm", "gprs", "pdp"];

/// A URC about a call.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum CallUrc {
    Ring,
    /// Some call has ended, not necessarily ours, with the cause that the line implies.
    Release(Option<u8>),
    /// `MsdRequested`, `MsdDelivered` or `MsdFailed`.
    Msd(CallEvent),
    /// An acknowledgement of the MSD that also orders the call to be cleared (EN 16062).
    ClearDown,
    /// `HandoverStarted`, `HandoverDone` or `HandoverFailed` (SRVCC, TS 27.007 8.64).
    Handover(CallEvent),
}

impl CallUrc {
    pub(crate) fn parse(line: &str, profile: &Profile) -> Option<Self> {
        let fields = Fields::of(line);
        Some(match fields.name {
            "RING" => Self::Ring,
            "+CRING" if fields.text(0)?.starts_with("VOICE") => Self::Ring,
            "NO CARRIER" | "NO DIALTONE" => Self::Release(None),
            "BUSY" => Self::Release(Some(USER_BUSY)),
            "NO ANSWER" => Self::Release(Some(NO_ANSWER)),
            "+CIREPH" => Self::Handover(match fields.decimal::<u8>(0)? {
                0 => CallEvent::HandoverStarted,
                1 => CallEvent::HandoverDone,
                2 | 3 => CallEvent::HandoverFailed,
                _ => return None,
            }),
            _ => match profile.urc(line)? {
                VendorUrc::MsdRequested => Self::Msd(CallEvent::MsdRequested),
                VendorUrc::MsdDelivered => Self::Msd(CallEvent::MsdDelivered),
                VendorUrc::MsdFailed => Self::Msd(CallEvent::MsdFailed),
                VendorUrc::ClearDown => Self::ClearDown,
                VendorUrc::CallEnded => Self::Release(None),
            },
        })
    }
}

/// A voice call in `+CLCC` (TS 27.007 7.18).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct ListedCall {
    pub(crate) id: u8,
    pub(crate) is_incoming: bool,
    /// `<stat>`: 0 active, 1 held, 2 dialling, 3 alerting, 4 incoming, 5 waiting.
    pub(crate) stat: u8,
    pub(crate) number: Number,
}

/// The kind of number that `+CLCC` gives for the far end.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Number {
    Emergency,
    Other,
    /// An emergency call is set up without a number (TS 24.008 9.3.8), so it may be listed so.
    Missing,
}

impl Number {
    pub(crate) fn parse(text: Option<&str>) -> Self {
        match text {
            None => Self::Missing,
            Some(text) if is_emergency_number(text) => Self::Emergency,
            Some(text) if text.starts_with("urn:service:sos") => Self::Emergency,
            Some(_) => Self::Other,
        }
    }
}

pub(crate) fn is_emergency_number(number: &str) -> bool {
    EMERGENCY_NUMBERS.contains(&number)
}

impl ListedCall {
    pub(crate) const ACTIVE: u8 = 0;
    pub(crate) const HELD: u8 = 1;
    pub(crate) const DIALLING: u8 = 2;
    pub(crate) const ALERTING: u8 = 3;
    pub(crate) const WAITING: u8 = 5;

    /// Whether this is an incoming or waiting call that has not been answered.
    pub(crate) fn is_ringing(self) -> bool {
        self.stat > Self::ALERTING
    }
}

/// The voice calls in a `+CLCC` reply. Some modules also list data bearers and ended calls, which
/// are left out.
pub(crate) fn voice_calls(reply: &Reply) -> Vec<ListedCall> {
    let listed = reply.lines.iter().filter_map(|line| {
        let fields = Fields::of(line);
        let stat = fields.decimal(2).filter(|&stat| stat <= ListedCall::WAITING)?;
        let number = Number::parse(fields.text(5));
        let call =
            ListedCall { id: fields.decimal(0)?, is_incoming: fields.flag(1)?, stat, number };
        (fields.decimal::<u8>(3)? == 0).then_some(call)
    });
    listed.collect()
}

/// The cause in a `+CEER` report, whose form TS 27.007 6.10 leaves to the vendor.
pub(crate) fn cause(reply: &Reply, profile: &Profile) -> Option<u8> {
    let fields = reply.fields()?;
    let text = reply.lines.last()?.to_ascii_lowercase();
    let words: Vec<_> =
        text.split(|c: char| !c.is_ascii_alphanumeric()).filter(|it| !it.is_empty()).collect();
    if words.iter().any(|word| PACKET_WORDS.contains(word)) {
        return None;
    }
    let words = format!("{} ", words.join(" "));
    let named = CAUSES.iter().find(|(name, _)| words.contains(&format!(" {name} ")));
    let first = fields.text(0)?;
    let is_call_control = first.starts_with("CC ")
        || first.parse().is_ok_and(|it| profile.is_call_control_category(it));
    // The number stands alone, before the cause's name, or after the category of call control.
    let number = if fields.len() == 1 || fields.text(1).is_some_and(|it| it.starts_with("CM_")) {
        fields.decimal(0)
    } else {
        fields.decimal(1).filter(|_| is_call_control)
    };
    named.map(|&(_, cause)| cause).or(number.filter(|cause| (1..=127).contains(cause)))
}
